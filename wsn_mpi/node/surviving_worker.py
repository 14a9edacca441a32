"""One rank's share of a run that goes on when other ranks die."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.node.messages import (
    ComponentSums,
    EpochPlan,
    EstimateSums,
    RankInput,
    RankReport,
    SurvivedBatch,
    SurvivorReport,
)
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.survivors import Survivors, survivors_of, until_none_dies

T = TypeVar("T")


def run_surviving_worker(given: RankInput, communicator: Communicator) -> Any:
    """Do what `run_worker` does. Rank 0 is in `simulation.surviving.run_surviving_root`."""
    survivors = survivors_of(communicator)
    worker = SurvivingWorker(given, survivors)
    survivors.gather(worker.sensors.scheme.setup)
    plan = survivors.receive()
    survivors.gather(os.getpid())
    survivors.start()
    worker.run_epochs(plan)
    return worker.deliver(lambda reports: survivors.successor()(reports))


class SurvivingWorker(Worker):
    """Repeats a batch's analog hop, or its consensus, if a rank dies during it.

    So all ranks know who was heard in each batch, and who agreed on it. The last batch's consensus
    is also repeated after a death in the final gather, so that the result is about exactly the
    ranks that reported.
    """

    def __init__(self, given: RankInput, survivors: Survivors) -> None:
        super().__init__(given, survivors)
        self.survivors, self._batches = survivors, list[SurvivedBatch]()

    def run_epochs(self, plan: EpochPlan) -> None:
        """Measure all batches, and agree on all but the last. Call `survivors.start` first."""
        for first in range(0, len(plan.epochs), self.given.batch_epochs):
            if first:
                batch = until_none_dies(self.survivors.attempt, self._agree_on_batch)[1]
                self._batches.append(batch)
                self.epochs_done += len(self._std)
            self.consensus.loop = None
            place = slice(first, first + self.given.batch_epochs)
            self._measure(plan, plan.epochs[place], plan.std[place])

    def deliver(self, conclude: Callable[[list[RankReport]], T]) -> T | None:
        """Agree on the last batch, and return `conclude(reports)` on the lowest survivor."""

        def alone(reports: list[RankReport]) -> T:
            with survivors.working_alone():
                return conclude(reports)

        def gather_and_conclude() -> T | None:
            reports = survivors.attempt(lambda: survivors.gather(self.finish()))
            return survivors.on_root(lambda: alone(reports))

        survivors = self.survivors
        return until_none_dies(gather_and_conclude)

    def finish(self) -> RankReport:
        outcome, batch = self._agree_on_batch()
        survivor = SurvivorReport(self.survivors.rank, [*self._batches, batch])
        return self._report(outcome)._replace(survivor=survivor)

    def _measure(self, plan: EpochPlan, epochs: Indices, std: Reals) -> None:
        def transmit() -> tuple[Complexes, Complexes, InformationPair]:
            has_gaps = plan.has_gaps or bool(self.survivors.lost and self.sensors.scheme.hop)
            return self.sensors.measure(plan._replace(has_gaps=has_gaps), epochs)

        readings, received, self._pair = until_none_dies(self.survivors.attempt, transmit)
        self._epochs, self._std, self._unheard = epochs, std, self.survivors.lost
        self._keep(readings, received)

    def _agree_on_batch(self) -> tuple[Outcome, SurvivedBatch]:
        """An interrupted attempt adds to the costs, and must leave no other trace."""
        pair, std, started = self._pair, self._std, time.perf_counter()
        witness = int(self.given.subdomain.nodes.min())  # the root may report from any rank
        outcome = self.consensus.agree(pair, std if len(std) > 1 else float(std[0]), witness)
        self._seconds += time.perf_counter() - started
        self._costs = self._costs.plus(outcome.costs)
        if self.given.local.is_real:
            outcome.estimates.imag = 0
        assert outcome.components is not None
        information, sums = pair.values[:, : pair.layout.informations], {}
        for label in np.unique(outcome.components).tolist():
            nodes = outcome.components == label
            estimates = EstimateSums.of(outcome.estimates, outcome.error_bound, nodes)
            sums[label] = ComponentSums(estimates, information[nodes].sum(axis=0))
        lost, labels = self.survivors.lost, outcome.components
        if self._batches and self._batches[-1].lost == lost:
            labels = self._batches[-1].components  # the same, so one copy serves all batches
        batch = SurvivedBatch(self._epochs, std, self._unheard, lost, outcome.status, labels, sums)
        return outcome, batch
