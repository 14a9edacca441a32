"""A record of the last epoch's convergence, whose size has a limit."""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals

MOST_NODES = 256
MOST_ROUNDS = 4096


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
        self._count, self._stride = 0, 1
        self._proved_in, self._bounds = [0], [np.nan]
        self.due = 1
        """The round to record next."""

    def record(self, state: Reals) -> None:
        if self._count == MOST_ROUNDS:
            return self._thin()
        state.take(self._cells, None, self._states[self._count], "clip")
        self._count += 1
        self.due += self._stride
        return None

    def prove(self, round_number: int, bound: float) -> None:
        self._proved_in.append(round_number)
        self._bounds.append(bound)

    def history(self, last_round: int, state: Reals) -> History:
        earlier = np.arange(self._stride, last_round, self._stride)
        states = np.concatenate([self._states[: len(earlier)], state.take(self._cells)[None]])
        rounds = np.append(earlier, last_round)
        bounds = np.take(self._bounds, np.searchsorted(self._proved_in, rounds, "right") - 1)
        return History(self._nodes, rounds, states.swapaxes(0, 1), bounds)

    def _thin(self) -> None:
        """The round that is due is an odd one, so it goes too."""
        self._count //= 2
        self._states[: self._count] = self._states[1::2]
        self.due += self._stride
        self._stride *= 2
