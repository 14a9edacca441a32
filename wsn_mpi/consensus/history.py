"""A record of the last epoch's convergence, whose size has a limit."""

from dataclasses import dataclass
from struct import Struct

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals

MOST_NODES = 256
MOST_ROUNDS = 4096
_ROW = Struct("3d")


@dataclass(frozen=True, eq=False)
class History:
    nodes: Indices
    rounds: Indices
    states: Reals
    """Shape (nodes, rounds, 3)."""
    bounds: Reals
    """The radius of the best bracket by each round; NaN before the first."""


class Recorder:
    """Keeps every round; when full, every second one, and so on. The last is always kept.

    Of a large network it follows every k-th node.
    """

    def __init__(self, nodes: Indices, network_size: int, width: int) -> None:
        places = np.flatnonzero(nodes % -(-network_size // MOST_NODES) == 0)
        self._nodes = nodes[places]
        self._cells: Indices = places[:, None] * width + np.array([0, width - 2, width - 1])
        self._states = np.empty((MOST_ROUNDS, len(places), 3))  # only the pages in use cost memory
        self._bytes = self._states.data
        self._count, self._stride = 0, 1
        self._proved_in, self._bounds = [0], [np.nan]
        self._due = 1
        self.rounds = 0

    def tick(self) -> bool:
        """Count a round, and tell whether to record it."""
        self.rounds += 1
        if self.rounds < self._due:
            return False
        self._due += self._stride
        if self._count == MOST_ROUNDS:  # this round is an odd one, so it goes too
            self._count, self._stride = self._count // 2, 2 * self._stride
            self._states[: self._count] = self._states[1::2]
            return False
        self._count += 1
        return len(self._nodes) > 0

    def record(self, state: Reals) -> None:
        state.take(self._cells, None, self._states[self._count - 1], "clip")

    def record_one(self, row: tuple[float, float, float]) -> None:
        _ROW.pack_into(self._bytes, _ROW.size * (self._count - 1), *row)

    def prove(self, bound: float) -> None:
        self._proved_in.append(self.rounds)
        self._bounds.append(bound)

    def history(self, state: Reals) -> History:
        earlier = np.arange(self._stride, self.rounds, self._stride)
        states = np.concatenate([self._states[: len(earlier)], state.take(self._cells)[None]])
        rounds = np.append(earlier, self.rounds)
        bounds = np.take(self._bounds, np.searchsorted(self._proved_in, rounds, "right") - 1)
        return History(self._nodes, rounds, states.swapaxes(0, 1), bounds)
