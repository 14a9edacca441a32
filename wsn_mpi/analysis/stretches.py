"""Finds stretches of epochs in which a χ² statistic is too large, allowing for their number."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Mask, Reals

CHANCE = 1e-3
"""That a test finds something in readings that obey the model."""


def score(squares: Reals | float, freedom: Reals | float) -> Reals:
    """Turn χ² into a standard normal score (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return np.asarray((np.cbrt(squares / freedom) - 1 + spread) / np.sqrt(spread))


class Stretches(NamedTuple):
    """All runs of consecutive epochs of one length, by their first epoch."""

    length: int

    def sums(self, values: Reals) -> Reals:
        total: Reals = np.append(0, np.cumsum(values))
        return total[self.length :] - total[: -self.length]

    def scores(self, squares: Reals, freedom: Reals) -> Reals:
        # The score is far too high for a fraction of a degree of freedom.
        return score(self.sums(squares), self.sums(freedom).clip(min=1))

    def epochs(self, is_chosen: Mask) -> Mask:
        """Mark the epochs that the chosen stretches hold."""
        return self.sums(np.pad(is_chosen, self.length - 1).astype(float)) > 0


def excessive(squares: Reals, freedom: Reals, ratio: float) -> Iterator[tuple[Stretches, Mask]]:
    """For the lengths 1, 2, 4 and so on, mark the stretches whose χ² is significant and large.

    It is large if it exceeds `ratio` times its degrees of freedom.
    """
    # Overlapping stretches are far from independent, and count for about four tests an epoch.
    least = -NormalDist().inv_cdf(CHANCE / (4 * len(squares)))
    for power in range(len(squares).bit_length()):
        each = Stretches(2**power)
        is_large = each.sums(squares) > ratio * each.sums(freedom)
        yield each, is_large & (each.scores(squares, freedom) > least)
