"""Weighted least squares for many epochs at once, as rank 0 computes it centrally."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis

MOST_CONDITION = 1e10
"""Readings whose J has a larger condition number, in the working basis, do not fix the field."""
LEAST_INFORMATION = 1e-200
"""Less information than this counts as none."""
_NUMBERS_AT_ONCE = 2_000_000


class Fit(NamedTuple):
    """Both arrays have shape (N, T), and are NaN in an epoch that does not fix the field."""

    residuals: NDArray[Any]
    """Also NaN where there is no reading."""
    variances: Reals
    """Of the fitted value at each sensor, bᵀ J⁻¹ b. Times the weight, that is the leverage."""


class Regression(NamedTuple):
    """Regressors, (N, p), and a prior precision, (p, p), in a working basis."""

    regressors: Reals
    prior: Reals

    @classmethod
    def of(cls, regressors: Reals, prior: Reals, information: Reals) -> Regression:
        """Take the user's regressors; the arguments are those of `WorkingBasis.of`."""
        if regressors.shape[1] == 1:  # no conditioning is needed, and a large network saves time
            return cls(regressors, np.diag(prior))
        basis, working = WorkingBasis.of(regressors, prior, information)
        return cls(working, basis.prior)

    def information(self, weights: Reals) -> Reals:
        """Return J for each column of weights: (N, S) to (S, p, p)."""
        rows = self.regressors
        parts = [(rows.T * weights.T[part, None]) @ rows for part in self._parts(weights.shape[1])]
        return np.concatenate(parts) + self.prior

    def fit(self, readings: NDArray[Any], weights: Reals) -> Fit:
        """Fit each epoch. `weights` must be 0 where a reading is NaN."""
        residuals, variances = np.empty_like(readings), np.empty(readings.shape)
        rows = self.regressors
        for part in self._parts(readings.shape[1]):
            covariance = inverses(self.information(weights[:, part]))
            terms = np.where(weights[:, part] > 0, weights[:, part] * readings[:, part], 0)
            coefficients = np.einsum("tjk,kt->jt", covariance, rows.T @ terms)
            residuals[:, part] = readings[:, part] - rows @ coefficients
            variances[:, part] = variances_at(rows, covariance).T
        return Fit(residuals, variances)

    def _parts(self, epochs: int) -> Iterator[slice]:
        size, p = self.regressors.shape
        step = max(1, _NUMBERS_AT_ONCE // (max(size, p) * p))
        return (slice(first, first + step) for first in range(0, epochs, step))


def fixes(information: Reals, doubt: Reals | float = 0) -> Mask:
    """Return which of a stack of J fix the field. Their eigenvalues must also exceed `doubt`."""
    spectrum = np.linalg.eigvalsh(information)
    least = np.maximum(spectrum[:, -1] / MOST_CONDITION, np.maximum(doubt, LEAST_INFORMATION))
    is_fixed: Mask = spectrum[:, 0] > least
    return is_fixed


def inverses(information: Reals) -> Reals:
    """Invert a stack of J, with NaN for each that does not fix the field."""
    if information.shape[1] == 1:
        return 1 / np.where(information > LEAST_INFORMATION, information, np.nan)
    is_fixed = fixes(information)
    covariance = np.full(information.shape, np.nan)
    covariance[is_fixed] = np.linalg.inv(information[is_fixed])
    return covariance


def pseudo_inverses(information: Reals) -> Reals:
    """Invert each J in the directions that it fixes, and give 0 in the others."""
    return np.asarray(np.linalg.pinv(information, 1 / MOST_CONDITION, hermitian=True))


def variances_at(regressors: Reals, covariance: Reals) -> Reals:
    """Return bᵀ C b for each covariance and each row of regressors: (n, p), (S, p, p) to (S, n)."""
    if regressors.shape[1] == 1:
        return covariance[:, 0] * regressors.T**2
    step = max(1, _NUMBERS_AT_ONCE // regressors.size)
    parts = (covariance[first : first + step] for first in range(0, len(covariance), step))
    return np.concatenate([np.einsum("snp,np->sn", regressors @ c, regressors) for c in parts])


def distinct_sets(present: Mask) -> tuple[Indices, Indices]:
    """Group the epochs by the sensors that read in them.

    Return one epoch for each distinct set of sensors, and each epoch's set.

    >>> distinct_sets(np.array([[True, False, True], [True, True, True]]))
    (array([1, 0]), array([1, 0, 1]))
    """
    packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
    keys = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, set_of_epoch = np.unique(keys, return_index=True, return_inverse=True)
    return first, set_of_epoch
