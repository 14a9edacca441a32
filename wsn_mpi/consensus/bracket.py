"""The stop with a proof.

The ML estimate is Σ P_i / Σ I_i over what the nodes hold. If every I_i is positive, that is a
convex combination of the ratios P_i / I_i, so each of its parts lies between their least and their
greatest. The nodes take a snapshot and flood those extremes on their ordinary messages. After as
many rounds as the diameter, all hold the same box, and all draw the same conclusion.
"""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import Shares
from wsn_mpi.model.arrays import EPSILON, Complexes, Reals


def snapshot(shares: Shares) -> Reals:
    """The parts of each node's ratios and then their negatives, all rounded up.

    A node with no positive I, or with a NaN, has no box.
    """
    information, slack = shares.values[:, :1], shares.rounding[:, :1]
    ratio = shares.values[:, 1:] / information
    size = np.abs(ratio)
    margin = (shares.rounding[:, 1:] + size * slack) / (information - slack) + 2 * EPSILON * size
    extremes = np.concatenate([margin + ratio, margin - ratio], axis=1)
    return np.where((information > 2 * slack) & (extremes == extremes), extremes, np.inf)


@dataclass(frozen=True, eq=False)
class Bracket:
    """For each epoch, a box in the complex plane that holds the ML estimate."""

    centre: Complexes
    corner: Complexes
    """The upper right one, from the centre."""
    radius: Reals
    """The centre is no further than this from the ML estimate."""

    @classmethod
    def close(cls, extremes: Reals) -> "Bracket | None":
        """The boxes of a finished flood, if every node had them."""
        if not np.isfinite(extremes).all():
            return None
        upper, minus_lower = (extremes / 2).view(np.complex128).reshape(2, -1)
        centre, corner = upper - minus_lower, upper + minus_lower
        return cls(centre, corner, _rounded_up(corner, centre))

    def reach(self, points: Complexes) -> Reals:
        """No row of points is further than this from the ML estimates."""
        offset = points - self.centre
        far = abs(offset.real) + 1j * abs(offset.imag) + self.corner
        reach: Reals = _rounded_up(far, self.centre).max(axis=0)
        return reach

    def precision(self, std: float) -> float:
        """Every centre is within this times max(|θ̂|, std) of its ML estimate θ̂."""
        return float((self.radius / np.maximum(abs(self.centre) - self.radius, std)).max())


def _rounded_up(offset: Complexes, centre: Complexes) -> Reals:
    return np.abs(offset) * (1 + 4 * EPSILON) + EPSILON * np.abs(centre)
