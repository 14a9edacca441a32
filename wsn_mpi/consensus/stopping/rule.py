"""What the nodes are told about when to stop."""

import math
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Indices

HUB_DEGREE = 100
"""Above this degree, a node spreads its rounding bound over its neighbours before a snapshot.

Only the network's sum of those bounds matters, and all at one node they would widen the enclosure.
"""

_FEWEST_ALLOWED, _MOST_ALLOWED = 10_000, 1_000_000  # rounds, unless the user sets the limit


class StoppingRule(NamedTuple):
    """The tolerances, and the facts about the whole network that the stopping test needs."""

    tol: float
    """The error to prove, relative to the larger of the estimate and its standard deviation."""
    max_rounds: Any
    diameter_bound: Any
    """In an ensemble, this and `max_rounds` are columns by node."""
    network_size: int
    has_hubs: bool = False
    """Whether any node's degree is above `HUB_DEGREE`."""
    std_tol: float = 0
    """Unless 0, the nodes go on to prove this share of the standard deviation, if they can."""
    start_error: float = 0
    """Unless 0, a guess at the relative error at the start, so that no snapshot need measure it."""

    def restricted(self, nodes: Indices) -> "StoppingRule":
        most, diameter = (
            x[nodes] if np.ndim(x) else x for x in (self.max_rounds, self.diameter_bound)
        )
        return self._replace(max_rounds=most, diameter_bound=diameter)

    @property
    def most_scale(self) -> float:
        """The cap for `Enclosure.precision` under which proving `tol` also proves `std_tol`."""
        return self.std_tol / self.tol if self.std_tol and self.tol else math.inf

    @property
    def proof_rounds(self) -> Any:
        """The rounds from a snapshot until every node has its enclosure."""
        return self.diameter_bound + self.has_hubs


def default_max_rounds(rate: float, diameter_bound: int) -> int:
    """Return twenty times the rounds expected to reach full precision, within fixed limits."""
    expected = math.log(EPSILON) / math.log(min(max(rate, 0.1), 1 - EPSILON))
    most = max(_MOST_ALLOWED, 100 * diameter_bound)
    return min(max(1000 * math.ceil(20 * expected / 1000), _FEWEST_ALLOWED), most)
