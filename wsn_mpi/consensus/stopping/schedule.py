"""When to take the next snapshot.

Flooding a snapshot makes messages longer, so there should be few. Each one shows how large the
error still is, and the method's decay then predicts when it will be small enough. Nodes that have
seen the same snapshots make the same prediction, so they need no message to agree on it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.consensus.method import spread
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Indices, Reals

_AIM = 0.6  # times the tolerance: the error does not fall smoothly, and a miss costs a whole flood
_FINEST = 1e-15  # no relative error below this is aimed at
_LONGEST_WAIT = 3  # times the rounds run so far, in case the prediction is far too pessimistic


def rounds_needed(precision: float, tol: float, decay: Any) -> Any:
    """Predict the rounds in which the relative error falls from `precision` to below `tol`."""
    return math.log(max(1, precision / max(_AIM * tol, _FINEST))) / decay


class _Proof(NamedTuple):
    """The relative error that a snapshot proved, and the round in which it was taken."""

    precision: float
    round: float


def lockstep_rounds(rule: StoppingRule, rate: Any) -> Any:
    """Guess the rounds of a run without faults. In an ensemble, these are by node."""
    needed = rounds_needed(1, rule.tol, -np.log(np.clip(rate, 1e-16, 1 - 1e-16)))
    return np.minimum(needed + rule.proof_rounds, rule.max_rounds)


def rounds_under_faults(rule: StoppingRule, decay: Any, last_event: int) -> Any:
    """Guess the rounds of a run under faults, which goes on past the last crash or cut."""
    needed = np.maximum(rounds_needed(1, rule.tol, decay), last_event)
    return np.minimum(needed, rule.max_rounds)


class LockstepScheduler:
    """Without faults, all nodes take each snapshot in the same round.

    Attributes:
        due: The round after which the next snapshot is taken.
        expected_rounds: A guess at the last round, for showing progress.
        mixed_by: The round by which every node should long have had a positive I.
    """

    _FIRST = 1 / 3  # of the rounds predicted; an early snapshot shows how large the error is
    _LATEST_FIRST = 20  # floods' worth of rounds, in case the rate is far too pessimistic

    def __init__(self, rule: StoppingRule, rate: float, now: int = 0) -> None:
        self._rule, self.decay = rule, -math.log(min(max(rate, 1e-16), 1 - 1e-16))
        self._begun, self._flood = now, (flood := rule.proof_rounds)
        self._previous: _Proof | None = None
        needed = rounds_needed(1, rule.tol, self.decay)
        self.expected_rounds = min(now + math.ceil(needed) + flood, rule.max_rounds)
        self.mixed_by: float = now + rounds_needed(1e3, rule.tol, self.decay) / 2 + 2 * flood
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
            self._previous, decay = _Proof(precision, taken), self.decay
            if previous and precision < previous.precision:
                gained = math.log(previous.precision / precision)
                decay = max(gained / max(taken - previous.round, 1), decay)
            wait = rounds_needed(precision, self._rule.tol, decay)
            self.expected_rounds = math.ceil(max(now, taken + wait)) + flood
            if previous and precision > previous.precision * 0.9:
                wait = max(wait, age / 8)  # the error has stalled, so test ever more rarely
        self.expected_rounds = min(self.expected_rounds, self._rule.max_rounds)
        self.due = self._within_limit(taken + min(wait, _LONGEST_WAIT * age), now)

    def _within_limit(self, wanted: float, now: int) -> int:
        """Bring a snapshot forward if need be, so that its flood ends by the last round."""
        return max(now, min(math.ceil(wanted), self._rule.max_rounds - self._flood))


class PerNodeScheduler:
    """Under faults, each node plans its own snapshots, and never stops: a fault may still come.

    Attributes:
        due: By node, the round in which to begin the next snapshot; infinite during one.
    """

    _LEAST_DECAY = 0.1  # of the expected one; a lower decay that is observed is taken for a fluke
    _FIRST = 0.9  # of the rounds predicted; a miss costs less than waiting too long

    def __init__(self, rule: StoppingRule, decay: Any, nodes: int) -> None:
        self._tol, self._decay = rule.tol, spread(decay, nodes)
        self._max_rounds = spread(rule.max_rounds, nodes)
        first = self._FIRST * rounds_needed(1, rule.tol, self._decay)
        self.due = _by(self._max_rounds - 4 * spread(rule.diameter_bound, nodes), first, 0)
        self._precision, self._taken = np.zeros((2, nodes))  # of the last proof; 0 for none

    @np.errstate(all="ignore")
    def advance(self, nodes: Indices, precision: Reals, taken: Reals, now: int) -> None:
        """Plan the next snapshot of these nodes, which have just finished one begun in `taken`."""
        before, decay, took = self._precision[nodes], self._decay[nodes], now - taken
        seen = np.log(before / precision) / np.maximum(taken - self._taken[nodes], 1)
        decay = np.where(precision < before, np.maximum(seen, self._LEAST_DECAY * decay), decay)
        proved = np.where(precision < math.inf, precision, 0)
        wait = np.log(np.maximum(1, proved / max(_AIM * self._tol, _FINEST))) / decay
        wait = np.where(proved > 0, wait, taken / 2)
        # Leave time for slower nodes to finish. With nothing to gain, test ever more rarely.
        is_idle = (precision < self._tol) | (before > 0) & (before / 2 < precision)
        soonest = now + 1 + np.where(is_idle, np.maximum(2 * took, now / 8), took / 2)
        wanted = np.maximum(soonest, taken + np.minimum(wait, _LONGEST_WAIT * taken))
        self.due[nodes] = _by(self._max_rounds[nodes] - 2 * took, wanted, now + took)
        self._precision[nodes], self._taken[nodes] = proved, taken


def _by(last: Reals, wanted: Reals, soonest: Reals | int) -> Reals:
    """Bring snapshots forward to the last round from which they end in time, if that is to come."""
    return np.where(last > soonest, np.minimum(wanted, last), wanted)
