"""One rank's share of a run: it takes the epochs in batches through the sensors and consensus."""

import time

import numpy as np

from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.node.messages import EpochPlan, EstimateSums, RankInput, RankReport
from wsn_mpi.node.sensors import Sensors
from wsn_mpi.transport.communicator import Communicator


class Worker:
    """Runs the epochs for the sensors of one rank. Rank 0 uses one too, for its own sensors."""

    def __init__(self, given: RankInput, communicator: Communicator) -> None:
        self.given = given
        self.sensors = Sensors(given, communicator)
        self.consensus = ConsensusRunner(given.subdomain, communicator, given.consensus)
        self.epochs_done = 0
        self._pending: list[tuple[InformationPair, Reals]] = []  # each with its epochs' std
        self._measured: list[tuple[Complexes, Complexes]] = []  # readings and receptions
        self._sums: list[EstimateSums] = []
        self._status, self._costs, self._seconds = Status.CONVERGED, Costs(), 0.0
        self._distance = 0.0
        self._is_reported, self._witness = np.ones(len(given.subdomain.nodes), bool), 0

    def run_epochs(self, plan: EpochPlan) -> None:
        """Measure the plan's epochs. Consensus waits for a full batch, even across plans."""
        given = self.given
        if plan.reported_nodes is not None:
            self._is_reported = plan.reported_nodes[given.subdomain.nodes]
            self._witness = int(plan.reported_nodes.argmax())
        for first in range(0, len(plan.epochs), given.batch_epochs):
            batch = slice(first, first + given.batch_epochs)
            if sum(len(std) for _, std in self._pending) >= given.batch_epochs:
                self._agree_on_pending()
            self.consensus.loop = None  # frees the last batch's memory; progress reads this too
            readings, received, pair = self.sensors.measure(plan, plan.epochs[batch])
            self._pending.append((pair, plan.std[batch]))
            self._keep(readings, received)

    def finish(self) -> RankReport:
        """Run consensus on the last batch, and return the report for rank 0."""
        return self._report(self._agree_on_pending())

    def _keep(self, readings: Complexes, received: Complexes) -> None:
        if self.given.reports_every_epoch:
            self._measured.append((readings, received))
        else:
            self._measured = [(readings[:, -1:], received[:, -1:])]

    def _report(self, outcome: Outcome) -> RankReport:
        readings, received = (np.hstack(each) for each in zip(*self._measured, strict=True))
        assert self.consensus.loop is not None
        history = self.consensus.loop.recorder.history(outcome.state)
        self.consensus.loop = None  # frees its memory before the results are gathered
        return RankReport(
            self._status,
            self._costs,
            self._seconds,
            readings,
            received,
            self._sums,
            outcome.estimates[:, -1],
            outcome.error_bound[:, -1],
            history,
            self._distance,
        )

    def _agree_on_pending(self) -> Outcome:
        pairs, stds = zip(*self._pending, strict=True)
        pair = InformationPair.concatenate(pairs) if len(pairs) > 1 else pairs[0]
        std = np.concatenate(stds)
        del pairs, self._pending[:]
        outcome = self._agree(pair, std if len(std) > 1 else float(std[0]))
        if self.given.local.is_real:  # noise on the messages may have left an imaginary part
            outcome.estimates.imag = 0
        self.epochs_done += len(std)
        self._add_sums(outcome)
        return outcome

    def _agree(self, pair: InformationPair, std: float | Reals) -> Outcome:
        started = time.perf_counter()
        outcome = self.consensus.agree(pair, std, self._witness)
        self._seconds += time.perf_counter() - started
        self._costs = self._costs.plus(outcome.costs)
        self._distance = max(self._distance, outcome.distance)
        if outcome.status is not Status.CONVERGED:
            self._status = outcome.status
        return outcome

    def _add_sums(self, outcome: Outcome) -> None:
        sums = EstimateSums.of(outcome.estimates, outcome.error_bound, self._is_reported)
        self._sums.append(sums)
