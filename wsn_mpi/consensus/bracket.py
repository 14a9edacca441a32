"""The stop with a proof.

The ML estimate is Σ P_i / Σ I_i over a method's conserved values. If every I_i is positive, that
is a convex combination of the ratios P_i / I_i, so each of its parts lies between their least and
their greatest. The nodes take a snapshot and flood those extremes on their ordinary messages.
After as many rounds as the diameter, all hold the same box, and all draw the same conclusion.
"""

import math
from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import Shares
from wsn_mpi.model.arrays import EPSILON, Complexes, Reals

WIDTH = 5
"""The maxima of Re, Im, −Re and −Im of the ratios, and of I."""


def snapshot(shares: Shares) -> Reals:
    """Each node's own extremes, widened by its rounding. A node with no positive I has no box."""
    information, slack = shares.values[:, :1], shares.rounding[:, :1]
    ratio = shares.values[:, 1:] / information
    size = np.abs(ratio)
    margin = (shares.rounding[:, 1:] + size * slack) / (information - slack) + 2 * EPSILON * size
    extremes = np.concatenate([margin + ratio, margin - ratio, information + slack], axis=1)
    extremes[information[:, 0] <= 2 * slack[:, 0], :4] = np.inf
    return extremes


@dataclass(frozen=True)
class Bracket:
    """A box in the complex plane that holds the ML estimate."""

    centre: complex
    half_width: float
    half_height: float
    least_std: float
    """The estimate's standard deviation is no smaller than this."""

    @classmethod
    def close(cls, extremes: Reals, network_size: int) -> "Bracket | None":
        """The box of a finished flood, if every node had one."""
        right, top, minus_left, minus_bottom, information = extremes.tolist()
        if not math.isfinite(right + top + minus_left + minus_bottom + information):
            return None
        return cls(
            complex(right - minus_left, top - minus_bottom) / 2,
            (right + minus_left) / 2,
            (top + minus_bottom) / 2,
            1 / math.sqrt(network_size * information),
        )

    @property
    def radius(self) -> float:
        """The centre is no further than this from the ML estimate."""
        return self._rounded_up(math.hypot(self.half_width, self.half_height))

    def reach(self, points: Complexes) -> float:
        """No point is further than this from the ML estimate."""
        offset = points - self.centre
        corner = np.hypot(abs(offset.real) + self.half_width, abs(offset.imag) + self.half_height)
        return self._rounded_up(float(corner.max()))

    def proves(self, tol: float) -> bool:
        """Whether the centre is within tol · max(|θ̂|, std) of the ML estimate θ̂."""
        radius = self.radius
        return radius < tol * max(abs(self.centre) - radius, self.least_std)

    def _rounded_up(self, distance: float) -> float:
        return distance * (1 + 4 * EPSILON) + EPSILON * abs(self.centre)
