"""Detects that an enclosure has stopped shrinking, as it does at the level of rounding."""

import math

import numpy as np

from wsn_mpi.consensus.method import ByNode, spread
from wsn_mpi.model.arrays import Indices, Mask, Reals

# An enclosure has stalled if it has not halved in the longer of these two times.
_E_FOLDS = 10  # the rounds in which the error should have fallen by e to this power
_SHARE_OF_RUN = 1 / 3  # of the rounds up to the last halving, in case the method is slow


class StallDetector:
    """Remembers when each node's enclosure last halved."""

    def __init__(self, nodes: int, decay: ByNode) -> None:
        self._least_wait = spread(_E_FOLDS / decay, nodes)
        self._precision, self._round = np.full(nodes, np.inf), np.zeros(nodes)

    def update(self, nodes: Indices, precision: Reals, taken: Reals) -> Mask:
        """Record snapshots of the rounds `taken` at these nodes. Return which of them stalled."""
        has_halved = precision < self._precision[nodes] / 2
        halved = nodes[has_halved]
        self._precision[halved], self._round[halved] = precision[has_halved], taken[has_halved]
        since = self._round[nodes]
        wait = np.maximum(self._least_wait[nodes], _SHARE_OF_RUN * since)
        has_stalled: Mask = taken - since >= wait
        return has_stalled


class FloatStallDetector:
    """The same for one enclosure. On 16 ranks, NumPy's calls would add a quarter to a short run."""

    def __init__(self, decay: float) -> None:
        self._least_wait, self._precision, self._round = _E_FOLDS / decay, math.inf, 0.0

    def update(self, precision: float, taken: float) -> bool:
        if precision < self._precision / 2:
            self._precision, self._round = precision, taken
        return taken - self._round >= max(self._least_wait, _SHARE_OF_RUN * self._round)
