"""The consensus loop. It talks through an exchange and through nothing else."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from wsn_mpi.consensus.bracket import Bracket, snapshot
from wsn_mpi.consensus.history import History, Recorder
from wsn_mpi.consensus.ledger import Ledger
from wsn_mpi.consensus.method import Shares, Tuning
from wsn_mpi.consensus.schedule import Schedule, Stop
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.exchange import Exchange
from wsn_mpi.transport.stencil import Stencil

_GROWTH = 1000  # of the bracket, beyond which the method is taken to diverge


class Status(StrEnum):
    """How consensus ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max_rounds"


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a block's nodes ended."""

    status: Status
    rounds: int
    estimates: Complexes
    """A row a node, a column an epoch: the bracket's centre if converged, or else P / I, or NaN."""
    error_bound: Reals
    """For each epoch; NaN if none was proved."""
    history: History


def message_widths(epochs: int) -> tuple[int, int]:
    """Of what a node says in every round, and of what it adds during a flood."""
    return 1 + 2 * epochs, 4 * epochs


def own_estimates(states: Reals) -> Complexes:
    """P / I for each epoch along the last axis; NaN for a node that holds no positive I yet."""
    information = np.where(states[..., :1] > 0, states[..., :1], np.nan)
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(states[..., 1:] / information).view(np.complex128)


class Consensus:
    """One block's part in reaching agreement. All ranks return from `agree` in the same round.

    Another thread may read `rounds`, `precision` and `schedule`, to show progress.
    """

    def __init__(
        self,
        block: Block,
        exchange: Exchange,
        start: Shares,
        tuning: Tuning,
        stop: Stop,
        link_weights: Reals | None = None,
    ) -> None:
        self._block, self._exchange, self._start, self._stop = block, exchange, start, stop
        self._heard = Stencil(block, exchange.tables[0], link_weights)
        self._flooded = Stencil(block, exchange.tables[1])
        self.rounds, self.precision = 0, math.inf
        self._begin(tuning)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")  # a snapshot may divide by I = 0
    def agree(self, std: float, recorder: Recorder) -> Outcome:
        """Run rounds until a bracket proves the tolerance, relative to at least `std`."""
        stop, extremes = self._stop, self._exchange.outboxes[1]
        best: Bracket | None = None
        while self.schedule.snapshot + stop.diameter_bound <= stop.max_rounds:
            if stop.has_hubs and self.rounds < self.schedule.snapshot:
                self._run_to(self.schedule.snapshot - 1, recorder)
                self._ledger.give(extremes)
                self._run_to(self.rounds + 1, recorder, self._take_allowance)
            self._run_to(self.schedule.snapshot, recorder)
            extremes[:] = snapshot(self._ledger.shares(self._method.weight))
            self._run_to(self.rounds + stop.diameter_bound, recorder, self._flood)

            latest = Bracket.close(extremes[0])  # every row is the same by now
            precision = latest.precision(std) if latest else math.inf
            if latest and precision < self.precision:
                best, self.precision = latest, precision
                recorder.prove(self.rounds, float(latest.radius[-1]))
            if best and self.precision < stop.tol:
                centres = np.broadcast_to(best.centre, (len(extremes), len(best.centre)))
                history = recorder.history(self.rounds, self._method.state)
                return Outcome(Status.CONVERGED, self.rounds, centres, best.radius, history)
            if self._diverges(precision) and (safer := self._tuning.safer()):
                self._begin(safer)
            else:
                self.schedule.advance(precision)

        self._run_to(stop.max_rounds, recorder)
        estimates = own_estimates(self._method.state)
        bound = best.reach(estimates) if best else np.full(estimates.shape[1], np.nan)
        history = recorder.history(self.rounds, self._method.state)
        return Outcome(Status.MAX_ROUNDS, self.rounds, estimates, bound, history)

    def _begin(self, tuning: Tuning) -> None:
        self._tuning, self._ledger = tuning, Ledger(self._start, self._block.degree)
        said = self._exchange.outboxes[0]
        self._method = tuning.start(self._block.degree, self._ledger.held, said)
        self.schedule = Schedule(self._stop, tuning.rate, self.rounds)

    def _diverges(self, precision: float) -> bool:
        if precision == math.inf:
            return self.rounds > self.schedule.settled
        return precision > _GROWTH * self.precision

    def _run_to(
        self, end: int, recorder: Recorder, rider: Callable[[], None] | None = None
    ) -> None:
        """With a `rider`, messages also carry the second table, and it reads what came."""
        method, ledger, heard, swap = self._method, self._ledger, self._heard, self._exchange.swap
        while self.rounds < end:
            method.speak()
            swap(2 if rider else 1)
            method.listen(ledger.book(heard, method.step))
            if rider:
                rider()
            self.rounds += 1
            if self.rounds == recorder.due:
                recorder.record(method.state)

    def _flood(self) -> None:
        self._flooded.find_maxima()
        extremes = self._exchange.outboxes[1]
        np.maximum(extremes, self._flooded.combined, out=extremes)

    def _take_allowance(self) -> None:
        self._ledger.take(self._flooded, self._exchange.outboxes[1])
