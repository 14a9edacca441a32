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


class _Maxima(NamedTuple):
    """Each is the greatest over the nodes, and infinite if some node has no such number."""

    distance: float
    """From the ML estimate."""
    error: float
    """That distance relative to the larger of the ML estimate and its standard deviation."""
    strict_error: float
    """The same, scaled so that a value below `tol` meets `std_tol` as well."""
    movement: float
    """Of the estimates since the present wait began, relative like `error`."""
    size: float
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
        gathered = ranks.gather([(nodes, components, start.values)])
        labels, sums, self._total = ranks.broadcast(_sums(gathered) if ranks.is_root else None)
        self._std, targets = std, start.layout.compared(sums, std)
        self._target: Complexes = targets[np.searchsorted(labels, components)]
        self._target[components < 0] = np.nan
        self._has_target: Mask = np.isfinite(self._target)
        self._scale = np.fmax(start.layout.sizes(self._target), std)
        self._strict_scale = np.minimum(self._scale, rule.most_scale * std)
        self._anchor = np.full_like(self._target, np.nan)
        self._anchored_in, self._anchor_size, self._first_error = 0, 0.0, math.nan
        self.latest = _Maxima(*[math.inf] * 5)

    def judge(self, states: Reals, has_state: Mask, now: int, *, may_end: bool) -> Status | None:
        """Return how the run ends, or None if it goes on. Only divergence ignores `may_end`."""
        estimates, rule = self._layout.compared(states, self._std), self._rule
        own = self._measure(estimates, states[has_state], has_state)
        latest = self.latest = _Maxima(*self._ranks.reduce(own, np.maximum).tolist())
        if now == 1:
            self._first_error = latest.error
        has_grown = latest.size > _DIVERGED * self._total and latest.error >= self._first_error
        if has_grown or latest.size == math.inf:
            return Status.DIVERGED
        is_still = latest.movement <= _STILL * min(latest.error, 1) + 16 * EPSILON
        if not (may_end and is_still and latest.size <= 1.001 * self._anchor_size):
            self._anchor, self._anchored_in, self._anchor_size = estimates, now, latest.size
        has_settled = rule.tol > 0 and now - self._anchored_in >= self._wait
        is_last = has_settled or now == rule.max_rounds
        if may_end and (latest.error if is_last else latest.strict_error) < rule.tol:
            return Status.CONVERGED
        return Status.WRONG_VALUE if has_settled else Status.MAX_ROUNDS if is_last else None

    def _measure(self, estimates: Complexes, states: Reals, has_state: Mask) -> Reals:
        distance, movement = abs(estimates - self._target), abs(estimates - self._anchor)
        # A node that says it has no state yet is still at work, however long that lasts.
        movement[np.isnan(estimates) & np.isnan(self._anchor) & has_state[:, None]] = 0
        measures = distance, distance / self._scale, distance / self._strict_scale
        maxima = np.max(
            [*measures, movement / self._scale], axis=(1, 2), initial=0, where=self._has_target
        )
        found = np.append(maxima, abs(states).max(initial=0))
        return np.where(np.isnan(found), np.inf, found)


def _sums(gathered: list[tuple[Indices, Indices, Reals]]) -> tuple[Indices, Reals, float]:
    """Return the components' labels, the sum of pairs for each, and the pairs' size.

    The sums are taken in the nodes' order, so that they do not depend on the number of ranks.
    """
    nodes, components, values = (np.concatenate(each) for each in zip(*gathered, strict=True))
    order, (labels, places) = np.argsort(nodes), np.unique(components, return_inverse=True)
    sums = np.zeros((len(labels), values.shape[1]), np.longdouble)
    np.add.at(sums, places[order], values[order])
    return labels, sums.astype(np.float64), len(values) * float(abs(values).max())
