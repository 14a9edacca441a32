"""Solves J θ = r when J and r are known only to lie near J̃ and r̃, within ΔJ and Δr.

Let R be any matrix near J̃⁻¹, and θ̃ any vector. Since θ − θ̃ = R (r − J θ̃) + (1 − R J)(θ − θ̃),

    |θ − θ̃| ≤ c + B |θ − θ̃|,    c = |R| (|r̃ − J̃ θ̃| + Δr + ΔJ |θ̃|),    B = |1 − R J̃| + |R| ΔJ

entry by entry. If the largest row sum β of B is below 1, then J is regular, no entry of θ − θ̃
exceeds max c / (1 − β), and that can be put into the right side.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import EPSILON, Indices, Mask, Reals

_MOST_BETA = 0.5
_OWN_ROUNDING = 1 + 1e-9  # the bound is a sum of positive terms, so this covers its own rounding


class Interval(NamedTuple):
    """Each true entry is within `radius` of `centre`."""

    centre: NDArray[Any]
    radius: Reals


class Solution(NamedTuple):
    """All three are NaN where nothing was solved."""

    coefficients: NDArray[Any]
    """Shape (epochs, p)."""
    bounds: Reals
    """The same shape: the greatest distance of each from the true solution."""
    covariance: Reals
    """J̃⁻¹, of shape (sets, p, p)."""


@np.errstate(all="ignore")
def interval_solve(
    matrix: Interval, vector: Interval, set_of_epoch: Indices, is_wanted: Mask
) -> Solution | None:
    """Solve for each epoch whose set `is_wanted`. Return None unless their J are proved regular.

    `matrix` has shape (sets, p, p), and `vector` (epochs, p).
    """
    size = matrix.centre.shape[1]
    rounding, inverse = 2 * (size + 2) * EPSILON, np.full(matrix.centre.shape, np.nan)
    try:
        inverse[is_wanted] = np.linalg.inv(matrix.centre[is_wanted])
    except np.linalg.LinAlgError:
        return None
    spread = abs(inverse) @ (matrix.radius + rounding * abs(matrix.centre))
    row_sums = (abs(np.eye(size) - inverse @ matrix.centre) + spread).sum(axis=2)
    if not (row_sums[is_wanted] < _MOST_BETA).all():
        return None

    def times(matrices: Reals, vectors: NDArray[Any]) -> NDArray[Any]:
        product: NDArray[Any] = np.einsum("tjk,tk->tj", matrices[set_of_epoch], vectors)
        return product

    solution = times(inverse, vector.centre)
    solution += times(inverse, vector.centre - times(matrix.centre, solution))
    allowance = rounding * (times(abs(matrix.centre), abs(solution)) + abs(vector.centre))
    # The residual is nearly always below the allowance. Its digits, which differ between BLAS
    # libraries, then stay out of the bound, from which all ranks must take the same decision.
    residual = np.maximum(abs(vector.centre - times(matrix.centre, solution)), allowance)
    misses = residual + allowance + vector.radius + times(matrix.radius, abs(solution))
    first, row_sums = times(abs(inverse), misses), row_sums[set_of_epoch]
    largest = first.max(axis=1) / (1 - row_sums.max(axis=1))
    return Solution(solution, (first + row_sums * largest[:, None]) * _OWN_ROUNDING, inverse)
