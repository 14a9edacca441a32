"""A box that provably holds the ML estimate.

The formulas take plain numbers as well as arrays, since a single epoch is faster without NumPy.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Mask, Reals


class Enclosure(NamedTuple):
    """A box in the complex plane. Each field is a number, or an array with an entry per epoch."""

    centre: Any
    corner: Any
    """The upper right corner, relative to the centre."""
    radius: Any
    """A bound on the distance from the centre to the ML estimate."""

    @classmethod
    def between(cls, upper: Any, minus_lower: Any) -> Enclosure:
        """Return the box from its upper right corner and the negative of its lower left one."""
        centre, corner = (upper - minus_lower) / 2, (upper + minus_lower) / 2
        return cls(centre, corner, _modulus_rounded_up(corner, centre))

    def error_bound(self, points: Complexes) -> Reals:
        """Bound each point's distance from the ML estimate, by that to the farthest corner.

        `points` has shape (nodes, epochs), and so has the result.
        """
        offset = points - self.centre
        to_corner = abs(offset.real) + 1j * abs(offset.imag) + self.corner
        bound: Reals = _modulus_rounded_up(to_corner, self.centre)
        return bound

    def precision(self, std: Any, most_scale: float = math.inf) -> float:
        """Return the relative error that this proves, in the worst epoch.

        That is radius / scale, where scale = min(max(|θ̂|, std), most_scale · std).
        """
        least_modulus = abs(self.centre) - self.radius
        if isinstance(least_modulus, float) and isinstance(std, float):
            return float(self.radius / min(max(least_modulus, std), most_scale * std))
        scale = np.minimum(np.maximum(least_modulus, std), most_scale * std)
        return float(np.maximum.reduce(self.radius / scale))

    def at_nodes(self, nodes: int) -> tuple[Complexes, Reals]:
        """Return the centre and the radius, each repeated into the shape (nodes, epochs)."""
        centre, radius = np.array(self.centre, ndmin=2), np.array(self.radius, ndmin=2)
        return (centre.repeat(nodes, 0), radius.repeat(nodes, 0)) if nodes > 1 else (centre, radius)

    def only(self, epochs: Mask) -> Enclosure:
        """Return the same with NaN for the epochs outside the mask."""
        return Enclosure(*(np.where(epochs, field, np.nan) for field in self))


def _modulus_rounded_up(offset: Any, centre: Any) -> Any:
    return abs(offset) * (1 + 4 * EPSILON) + EPSILON * abs(centre)
