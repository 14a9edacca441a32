"""A record of convergence whose size has a limit."""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals

MOST_NODES = 256
MOST_ROUNDS = 4096


def followed(nodes: Indices, network_size: int) -> Indices:
    """The places, among `nodes`, of those whose history is kept: all, or every k-th."""
    return np.flatnonzero(nodes % -(-network_size // MOST_NODES) == 0)


@dataclass(frozen=True, eq=False)
class History:
    nodes: Indices
    rounds: Indices
    states: Reals
    """Shape (nodes, rounds, 3)."""
    bounds: Reals
    """The radius of the best bracket by each round; NaN before the first."""


class Recorder:
    """Keeps every round; when full, every second one, and so on. The last is always kept."""

    def __init__(self, nodes: Indices, network_size: int) -> None:
        self._places = followed(nodes, network_size)
        self._nodes = nodes[self._places]
        self._stride = 1
        self._rows: list[tuple[int, Reals, float]] = []

    def record(self, round_number: int, state: Reals, bound: float, *, last: bool) -> None:
        if round_number % self._stride and not last:
            return
        self._rows.append((round_number, state.take(self._places, axis=0), bound))
        if len(self._rows) == MOST_ROUNDS and not last:
            self._stride *= 2
            del self._rows[::2]

    def history(self) -> History:
        rounds, states, bounds = zip(*self._rows, strict=True)
        return History(self._nodes, np.array(rounds), np.stack(states, axis=1), np.array(bounds))
