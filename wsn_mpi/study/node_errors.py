"""The errors of the nodes' own estimates, against the true value."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals

SOME_LACK_ONE = (
    "some live nodes ended an epoch with no estimate, and the nodes' error leaves them out"
)


def node_errors(estimates: NDArray[Any], truth: ArrayLike) -> tuple[Reals, Reals, Mask]:
    """Return the nodes' mean squared error, the worst node's, and whether some lack an estimate.

    No result depends on the leading axes, even in its last bit. With no estimate at all, the errors
    are NaN.

    Args:
        estimates: Shape (..., nodes, epochs). NaN is no estimate, and is left out; ∞ is not.
        truth: Broadcast against `estimates`.

    >>> [float(x) for x in node_errors(np.array([[1.0, 3], [2, np.nan], [0, 0]]), truth=0)]
    [2.8, 5.0, 1.0]
    """
    totals = Totals.of(estimates, truth)
    return *totals.mean_and_worst(), (totals.counts < estimates.shape[-1]).any(axis=-1)


class Totals(NamedTuple):
    """By node, a sum over the epochs in which it has an estimate, and their number."""

    sums: Reals
    counts: Indices

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, estimates: NDArray[Any], truth: ArrayLike) -> Totals:
        """Sum the squared errors. NumPy rounds a sum alike only along a contiguous last axis."""
        errors = np.subtract(estimates, truth, order="C")
        squares = np.where(np.isinf(errors), np.inf, errors.real**2 + errors.imag**2)
        is_known = ~np.isnan(squares)
        return cls(np.where(is_known, squares, 0).sum(axis=-1), is_known.sum(axis=-1))

    def plus(self, other: Totals) -> Totals:
        return Totals(self.sums + other.sums, self.counts + other.counts)

    def among(self, nodes: Mask) -> Totals:
        return Totals(self.sums[nodes], self.counts[nodes])

    @np.errstate(over="ignore", invalid="ignore")
    def mean_and_worst(self) -> tuple[Reals, Reals]:
        mean = self.sums.sum(axis=-1) / self.counts.sum(axis=-1)
        return mean, np.fmax.reduce(self.sums / self.counts, axis=-1)
