"""Ends a plug-in's run. This is the simulator's work: it knows the ML estimate, and nodes do not.

Its messages are not counted, and no fault touches them.
"""

import math
from typing import NamedTuple

import numpy as np

from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import EPSILON, Complexes, Indices, Mask, Reals
from wsn_mpi.transport.rank_tree import RankTree

_DIVERGED = 1e9  # times the values' total size; growth alone is no fault, as multiples are allowed
_STILL = 1e-6  # times their error; nodes that move less would need millions of such waits to arrive


ENDINGS = None, Status.CONVERGED, Status.WRONG_VALUE, Status.MAX_ROUNDS, Status.DIVERGED
"""What `Monitor.judge` returns a place in. None means that the run goes on."""


class _Maxima(NamedTuple):
    """By network, the greatest over its nodes; infinite if some node has no such number."""

    distance: Reals
    """From the ML estimate."""
    error: Reals
    """That distance relative to the larger of the ML estimate and its standard deviation."""
    strict_error: Reals
    """The same, scaled so that a value below `tol` meets `std_tol` as well."""
    movement: Reals
    """Of the estimates since the present wait began, relative like `error`."""
    size: Reals
    """Of the states' entries."""


class Monitor:
    """Judges the nodes' states after each round. All ranks must call it, and get the same answer.

    Args:
        nodes: The own nodes, as indices in the whole graph.
        components: By own node, see `PluginTuning`.
        wait: The rounds for which the nodes must stand still to have settled.
    """

    def __init__(
        self,
        ranks: RankTree,
        nodes: Indices,
        components: Indices,
        start: InformationPair,
        std: float | Reals,
        rule: StoppingRule,
        wait: int,
    ) -> None:
        self._ranks, self._layout, self._rule, self._wait = ranks, start.layout, rule, wait
        self._networks = networks = max(1, len(nodes) // rule.network_size)
        gathered = ranks.gather([(nodes, components, start.values)])
        labels, sums = ranks.broadcast(_sums(gathered) if ranks.is_root else None)
        largest = abs(start.values).reshape(networks, -1).max(axis=1)
        self._total = rule.network_size * ranks.reduce(largest, np.maximum)
        self._max_rounds = np.ravel(rule.max_rounds)[:: rule.network_size]
        self._std, targets = std, start.layout.compared(sums, std)
        self._target: Complexes = targets[np.searchsorted(labels, components)]
        self._target[components < 0] = np.nan
        self._has_target: Mask = np.isfinite(self._target)
        self._scale = np.fmax(start.layout.sizes(self._target), std)
        self._strict_scale = np.minimum(self._scale, rule.most_scale * std)
        self._anchor = np.full(self._target.shape, np.nan, self._target.dtype)
        self._anchored_in, self._anchor_size, self._first_error = np.zeros((3, networks))
        self.latest = _Maxima(*np.full((5, networks), math.inf))

    def judge(self, states: Reals, has_state: Mask, now: int, *, may_end: bool) -> Indices:
        """Return each network's place in `ENDINGS`. Only divergence ignores `may_end`."""
        estimates, tol = self._layout.compared(states, self._std), self._rule.tol
        own = self._measure(estimates, states, has_state)
        latest = self.latest = _Maxima(*self._ranks.reduce(own, np.maximum))
        if now == 1:
            self._first_error = latest.error
        has_grown = (latest.size > _DIVERGED * self._total) & (latest.error >= self._first_error)

        is_still = latest.movement <= _STILL * np.minimum(latest.error, 1) + 16 * EPSILON
        moves = ~(may_end & is_still & (latest.size <= 1.001 * self._anchor_size))
        self._anchored_in[moves], self._anchor_size[moves] = now, latest.size[moves]
        by_network = self._networks, -1
        self._anchor.reshape(by_network)[moves] = estimates.reshape(by_network)[moves]
        has_settled = (tol > 0) & (now - self._anchored_in >= self._wait)
        is_last = has_settled | (now == self._max_rounds)

        endings = np.where(has_settled, 2, 3 * is_last)
        endings[may_end & (np.where(is_last, latest.error, latest.strict_error) < tol)] = 1
        endings[has_grown | (latest.size == math.inf)] = 4
        return endings

    def _measure(self, estimates: Complexes, states: Reals, has_state: Mask) -> Reals:
        distance, movement = abs(estimates - self._target), abs(estimates - self._anchor)
        # A node that says it has no state yet is still at work, however long that lasts.
        movement[np.isnan(estimates) & np.isnan(self._anchor) & has_state[:, None]] = 0
        errors = distance, distance / self._scale, distance / self._strict_scale
        measures = np.where(self._has_target, [*errors, movement / self._scale], 0)
        sizes = np.where(has_state[:, None], abs(states), 0).reshape(1, self._networks, -1)
        found = np.vstack([measures.reshape(4, self._networks, -1).max(2), sizes.max(2)])
        return np.where(np.isnan(found), np.inf, found)


def _sums(gathered: list[tuple[Indices, Indices, Reals]]) -> tuple[Indices, Reals]:
    """Return the components' labels, and the sum of pairs for each.

    The sums are taken in the nodes' order, so that they do not depend on the number of ranks.
    """
    nodes, components, values = (np.concatenate(each) for each in zip(*gathered, strict=True))
    order, (labels, places) = np.argsort(nodes), np.unique(components, return_inverse=True)
    sums = np.zeros((len(labels), values.shape[1]), np.longdouble)
    np.add.at(sums, places[order], values[order])
    return labels, sums.astype(np.float64)
