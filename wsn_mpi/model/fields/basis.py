"""A change of basis that makes J about the identity, whatever the units of the regressors.

The nodes work with the regressors b T and the coefficients T⁻¹ θ. The user's regressors may be
nearly dependent, as 1, x and x² are far from the origin, so b T is computed in twice the precision.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import EPSILON, Reals

_DEPENDENT_BELOW = 1e-12  # the share of a column that the columns before it leave unexplained
_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True, eq=False)
class WorkingBasis:
    """A linear model in the working basis. Each `rounding` bounds the error of its namesake."""

    transform: Reals
    """T, of shape (p, p). It is upper triangular, so leading columns keep their span."""
    prior: Reals
    prior_rounding: Reals
    mean: Reals
    """The mean of the regressors over the sensors."""
    mean_rounding: Reals

    @classmethod
    def of(cls, regressors: Reals, prior: Reals, information: Reals) -> tuple[WorkingBasis, Reals]:
        """Return the basis in which J is the identity, and the sensors' regressors in it.

        `prior` is the diagonal of Λ, and `information` has each sensor's f.
        """
        scale, triangle = _factored(stacked(regressors, prior, information))
        transform = np.triu(np.linalg.inv(triangle)) / scale[:, None]
        working, size = accurate_product(regressors, transform)
        mean = np.array([math.fsum(column) for column in working.T.tolist()]) / len(working)
        # Regressors that are centred have a mean of 0, and not of a rounding error.
        dropped = mean if (abs(mean) < _DEPENDENT_BELOW * size.mean(axis=0)).all() else 0 * mean
        terms = prior[:, None] * transform
        precision = transform.T @ terms
        basis = cls(
            transform,
            (precision + precision.T) / 2,
            (len(prior) + 4) * EPSILON * abs(transform.T) @ abs(terms),
            mean - dropped,
            4 * EPSILON * size.mean(axis=0) + abs(dropped),
        )
        return basis, working

    @classmethod
    def constant(cls) -> WorkingBasis:
        """Return the basis of a scalar θ."""
        return cls(np.eye(1), np.zeros((1, 1)), np.zeros((1, 1)), np.ones(1), np.zeros(1))

    def regressors_at(self, users: Reals) -> Reals:
        """Convert rows of the user's regressors."""
        return accurate_product(users, self.transform)[0]

    def users_coefficients(self, working: NDArray[Any]) -> NDArray[Any]:
        """Convert rows of coefficients to the user's basis."""
        return ordered_product(working, self.transform.T)

    def users_bounds(self, working: NDArray[Any], bounds: Reals) -> Reals:
        """Convert the bounds on the errors of these coefficients, and add the rounding of that."""
        rounding = 2 * (len(self.mean) + 2) * EPSILON
        return ordered_product(bounds + rounding * (abs(working) + bounds), abs(self.transform.T))

    def users_covariance(self, working: Reals) -> Reals:
        covariance: Reals = self.transform @ working @ self.transform.T
        return (covariance + covariance.swapaxes(-1, -2)) / 2


def stacked(regressors: Reals, prior: Reals, information: Reals) -> Reals:
    """Return the rows A with Aᵀ A = J."""
    return np.vstack([regressors * np.sqrt(information)[:, None], np.diag(np.sqrt(prior))])


def first_dependent(rows: Reals) -> int | None:
    """Return the first column that is a combination of those before it, if there is one.

    >>> first_dependent(np.array([[1.0, 5e8, 3], [1, 7e8, 3], [1, 9e8, 3]]))
    2
    """
    is_dependent = abs(np.diag(_factored(rows)[1])) < _DEPENDENT_BELOW
    return int(is_dependent.argmax()) if is_dependent.any() else None


def _factored(rows: Reals) -> tuple[Reals, Reals]:
    """Return the columns' norms, and the R of a QR factorisation of the columns at norm 1."""
    scale = np.sqrt(np.sum(rows**2, axis=0))
    scale[scale == 0] = 1
    triangle = np.asarray(np.linalg.qr(rows / scale, "r"))
    return scale, triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]


def ordered_product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """Return left @ right, with a rounding that, unlike BLAS's, is the same for any set of rows."""
    total: NDArray[Any] = np.multiply.outer(left[..., 0], right[0])
    for k in range(1, len(right)):
        total = total + np.multiply.outer(left[..., k], right[k])
    return total


def accurate_product(left: Reals, right: Reals) -> tuple[Reals, Reals]:
    """Return left @ right, and sizes s such that each entry errs by at most ε s.

    The errors of all products and sums are found exactly and added at the end: the algorithm Dot2
    of Ogita, Rump and Oishi. So s is about the entry's own modulus, even if its terms cancel.

    >>> accurate_product(np.array([[1e16, 1.0, -1e16]]), np.ones((3, 1)))[0]
    array([[1.]])
    """
    total, error, gross = np.zeros((3, len(left), right.shape[1]))
    for column, row in zip(left.T[:, :, None], right, strict=True):
        (high, low), (row_high, row_low) = _halves(column), _halves(row)
        term = column * row
        error += low * row_low - (((term - high * row_high) - low * row_high) - high * row_low)
        summed = total + term
        added = summed - total
        error += (total - (summed - added)) + (term - added)
        total, gross = summed, gross + abs(term)
    total = total + error
    return total, abs(total) + (len(right) + 1) ** 2 * EPSILON * gross


def _halves(numbers: Reals) -> tuple[Reals, Reals]:
    """Split each number into two of 26 bits, whose products are then exact."""
    scaled = _SPLITTER * numbers
    high = scaled - (scaled - numbers)
    return high, numbers - high
