"""When to take the next snapshot.

Flooding a snapshot makes messages longer, so there should be few. Each one shows how large the
error still is, and the method's decay then predicts when it will be small enough. Nodes that have
seen the same snapshots make the same prediction, so they need no message to agree on it.
"""

import math
from typing import NamedTuple

import numpy as np

from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Mask

_AIM = 0.6  # times the tolerance: the error does not fall smoothly, and a miss costs a whole flood
_FINEST = 1e-15  # no relative error below this is aimed at
_LONGEST_WAIT = 3  # times the rounds run so far, in case the prediction is far too pessimistic


def rounds_needed(precision: float, tol: float, decay: float) -> float:
    """Predict the rounds in which the relative error falls from `precision` to below `tol`."""
    return math.log(max(1, precision / max(_AIM * tol, _FINEST))) / decay


class _Proof(NamedTuple):
    """The relative error that a snapshot proved, and the round in which it was taken."""

    precision: float
    round: float


class SnapshotScheduler:
    """The prediction, which is the same with and without faults."""

    _least_decay: float
    """The share of the expected decay below which an observed decay is taken for a fluke."""

    def __init__(self, rule: StoppingRule, decay: float) -> None:
        self._rule, self.decay = rule, decay

    def _rounds_left(self, latest: _Proof, previous: _Proof | None) -> float:
        """Predict the rounds from the latest snapshot until the tolerance is met."""
        decay = self.decay
        if previous and latest.precision < previous.precision:
            gained = math.log(previous.precision / latest.precision)
            decay = max(gained / max(latest.round - previous.round, 1), self._least_decay * decay)
        return rounds_needed(latest.precision, self._rule.tol, decay)


def rounds_under_faults(rule: StoppingRule, decay: float, last_event: int) -> float:
    """Guess the rounds of a run under faults, which goes on past the last crash or cut."""
    return min(max(rounds_needed(1, rule.tol, decay), last_event), rule.max_rounds)


class LockstepScheduler(SnapshotScheduler):
    """Without faults, all nodes take each snapshot in the same round.

    Attributes:
        due: The round after which the next snapshot is taken.
        expected_rounds: A guess at the last round, for showing progress.
        mixed_by: The round by which every node should long have had a positive I.
    """

    _least_decay = 1
    _FIRST = 1 / 3  # of the rounds predicted; an early snapshot shows how large the error is
    _LATEST_FIRST = 20  # floods' worth of rounds, in case the rate is far too pessimistic

    def __init__(self, rule: StoppingRule, rate: float, now: int = 0) -> None:
        super().__init__(rule, -math.log(min(max(rate, 1e-16), 1 - 1e-16)))
        self._begun, self._flood = now, (flood := rule.proof_rounds)
        self._previous: _Proof | None = None
        needed = rounds_needed(1, rule.tol, self.decay)
        self.expected_rounds = min(now + math.ceil(needed) + flood, rule.max_rounds)
        self.mixed_by = now + rounds_needed(1e3, rule.tol, self.decay) / 2 + 2 * flood
        guess = rule.start_error
        first = rounds_needed(guess, rule.tol, self.decay) if guess else self._FIRST * needed
        first = min(first, self._LATEST_FIRST * (flood + 1))
        self.due = self._within_limit(now + first, now)

    def advance(self, precision: float) -> None:
        """Plan the next snapshot after one that proved this precision; infinity if none."""
        taken, flood = self.due, self._flood
        now, age, previous = taken + flood, taken - self._begun, self._previous
        wait = age / 2
        if precision < 1e100:
            self._previous = _Proof(precision, taken)
            wait = self._rounds_left(self._previous, previous)
            self.expected_rounds = math.ceil(max(now, taken + wait)) + flood
            if previous and precision > previous.precision * 0.9:
                wait = max(wait, age / 8)  # the error has stalled, so test ever more rarely
        self.expected_rounds = min(self.expected_rounds, self._rule.max_rounds)
        self.due = self._within_limit(taken + min(wait, _LONGEST_WAIT * age), now)

    def _within_limit(self, wanted: float, now: int) -> int:
        """Bring a snapshot forward if need be, so that its flood ends by the last round."""
        return max(now, min(math.ceil(wanted), self._rule.max_rounds - self._flood))


class PerNodeScheduler(SnapshotScheduler):
    """Under faults, each node plans its own snapshots, and never stops: a fault may still come.

    Attributes:
        due: By node, the round in which to begin the next snapshot; infinite during one.
    """

    _least_decay = 0.1
    _FIRST = 0.9  # of the rounds predicted; a miss costs less than waiting too long

    def __init__(self, rule: StoppingRule, decay: float, nodes: int) -> None:
        super().__init__(rule, decay)
        first = self._FIRST * rounds_needed(1, rule.tol, decay)
        self.due = np.full(nodes, self._within_limit(first, 0, 4 * rule.diameter_bound))
        self._previous = np.zeros((nodes, 2))  # a `_Proof` for each node; precision 0 means none

    def advance(self, nodes: Mask, precision: float, taken: float, now: int) -> None:
        """Plan the next snapshot of these nodes, which have just finished one begun in `taken`."""
        latest = _Proof(precision if precision < math.inf else 0, taken)
        left = nodes.copy()
        while left.any():  # more than once only if some of them missed the previous snapshot
            previous = self._previous[left.argmax()]
            alike = left & (self._previous == previous).all(axis=1)
            self.due[alike] = self._next(precision, taken, _Proof(*previous), now)
            left &= ~alike
        self._previous[nodes] = latest

    def _next(self, precision: float, taken: float, previous: _Proof, now: int) -> float:
        took, wait = now - taken, taken / 2
        if 0 < precision < math.inf:
            wait = self._rounds_left(_Proof(precision, taken), previous)
        # Leave time for slower nodes to finish. With nothing to gain, test ever more rarely.
        is_idle = precision < self._rule.tol or 0 < previous.precision / 2 < precision
        soonest = now + 1 + (max(2 * took, now / 8) if is_idle else took / 2)
        wanted = max(soonest, taken + min(wait, _LONGEST_WAIT * taken))
        return self._within_limit(wanted, now + took, 2 * took)

    def _within_limit(self, wanted: float, soonest: float, duration: float) -> float:
        """Bring a snapshot forward if need be, so that it ends by the last round."""
        last = self._rule.max_rounds - duration
        return float(min(wanted, last) if last > soonest else wanted)
