"""What the nodes of a network without faults conclude from its snapshots. All conclude the same."""

import math

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.consensus.stopping.schedule import LockstepScheduler
from wsn_mpi.consensus.stopping.stall import FloatStallDetector
from wsn_mpi.model.arrays import Reals

_DIVERGENCE = 1000  # an enclosure this many times wider than the best one shows divergence


class LockstepTest:
    """Keeps the best enclosure, and plans the next snapshot.

    The test is met once an enclosure proves `tol`. If `rule.std_tol` asks for more, that must be
    proved too, unless the enclosure stalls. `std` is the ML estimate's standard deviation: a
    number, or one for each epoch.
    """

    def __init__(self, rule: StoppingRule, rate: float) -> None:
        self._rule, self._flood = rule, int(rule.proof_rounds)
        self._last_due = int(rule.max_rounds) - self._flood
        self.best: Enclosure | None = None
        self.precision = self._latest = math.inf
        self._std_stall: FloatStallDetector | None = None
        self.begin(rate, 0)

    def begin(self, rate: float, now: int) -> None:
        """Plan for a method that starts, or starts again, in this round."""
        self.schedule = LockstepScheduler(self._rule, rate, now)
        self._stall, self.has_stalled = FloatStallDetector(self.schedule.decay), False

    @property
    def has_time(self) -> bool:
        """Whether the flood of the snapshot that is due would end by the last round."""
        return self.schedule.due <= self._last_due

    def is_met_by(self, latest: Enclosure | None, std: float | Reals) -> bool:
        """Take the enclosure of the snapshot that was due, or None if it proved nothing."""
        rule, due = self._rule, self.schedule.due
        self._latest = latest.precision(std, rule.most_scale) if latest else math.inf
        if self._latest < self.precision:
            self.best, self.precision = latest, self._latest
        if not (self.best and rule.tol):
            return False
        if self.precision < rule.tol:
            return True
        self.has_stalled = self._stall.update(self.precision, due)
        if not (rule.std_tol and self.proves_tol(std)):
            return False
        self._std_stall = self._std_stall or FloatStallDetector(self.schedule.decay)
        return self._std_stall.update(self.precision, due)

    def proves_tol(self, std: float | Reals) -> bool:
        """Whether the run has converged even so, should the rounds run out."""
        return self.best is not None and self.best.precision(std) < self._rule.tol

    @property
    def diverges(self) -> bool:
        if self._latest == math.inf:
            return self.schedule.due + self._flood > self.schedule.mixed_by
        return self._latest > _DIVERGENCE * self.precision

    def advance(self) -> None:
        self.schedule.advance(self._latest)
