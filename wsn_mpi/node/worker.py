"""One rank's share of a run: it takes the epochs in batches through the sensors and consensus."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.node.deaths import Deaths
from wsn_mpi.node.estimators import Estimator, Reached
from wsn_mpi.node.messages import BatchReport, EpochPlan, RankInput, RankReport
from wsn_mpi.node.peers import Peers
from wsn_mpi.node.sensors import Sensors
from wsn_mpi.transport.communicator import Communicator


class Measured(NamedTuple):
    epochs: Indices
    std: Reals
    unheard: frozenset[int]
    readings: Complexes
    received: Complexes
    fused: Any


class Worker:
    """Runs the epochs for the sensors of one rank. Rank 0 uses one too, for its own sensors.

    The analog hop of a batch is one attempt, and its consensus another. So if ranks die, all know
    who was heard in each batch, and who agreed on it.
    """

    def __init__(
        self,
        given: RankInput,
        communicator: Communicator,
        deaths: Deaths,
        observe: Callable[[Indices, Reached], None] | None = None,
    ) -> None:
        self.given, self._rank, self._deaths = given, communicator.rank, deaths
        self.sensors = Sensors(given, communicator)
        self.peers = Peers(given, communicator, deaths.checkpoint)
        self.epochs_done, self._observe = 0, observe
        self._estimator: Estimator[Any] = given.estimator(given)
        self._components = np.zeros(len(given.subdomain.nodes), np.int64)
        self._waiting: list[Measured] = []
        self._batches: list[BatchReport] = []
        self._kept: list[tuple[Complexes, Complexes]] = []  # readings and receptions

    def run_epochs(self, plan: EpochPlan) -> None:
        """Measure the plan's epochs. Agree on each batch but the last, which awaits `finish`."""
        if plan.reported_nodes is not None:
            self.peers.witness = witness = int(plan.reported_nodes.argmax())
            self._components = np.where(
                plan.reported_nodes[self.given.subdomain.nodes], witness, -1
            )
        for batch in plan.batches:
            if plan.is_aside:
                self._conclude(self.measure(plan, batch))
                continue
            if self._waiting and (batch.start or not plan.joins):
                self._join_waiting()
                self._conclude(self._waiting.pop())
            self._waiting.append(self.measure(plan, batch))

    def measure(self, plan: EpochPlan, batch: slice) -> Measured:
        """Read, amplify, transmit and fuse."""
        self.peers.consensus.loop = None  # frees the last batch's memory; progress reads this too
        epochs, sensors = plan.epochs[batch], self.sensors
        readings = sensors.read(epochs)

        def transmit() -> tuple[Complexes, Any]:
            reach(Stage.HOP)
            has_gaps = plan.has_gaps or bool(self.peers.lost and sensors.scheme.hop)
            return self._estimator.fuse(sensors, plan._replace(has_gaps=has_gaps), batch, readings)

        received, fused = self._deaths.attempt(transmit)
        if not self.given.reports_every_epoch:
            readings, received = readings[:, -1:].copy(), received[:, -1:].copy()
        return Measured(epochs, plan.std[batch], self.peers.lost, readings, received, fused)

    def finish(self) -> RankReport:
        """Agree on the last batch, and return the report. If a rank dies, call this again."""
        last, peers = self._join_waiting(), self.peers
        found, batch = self._agree(last, is_last=True)
        reach(Stage.GATHER)
        kept = [*self._kept, (last.readings, last.received)]
        readings, received = (np.hstack(each) for each in zip(*kept, strict=True))
        assert peers.consensus.loop is not None
        history = peers.consensus.loop.recorder.history(found.outcome.state)
        peers.consensus.loop = None  # frees its memory before the results are gathered
        if not self.given.ranks_may_die:
            self._waiting.clear()
        return RankReport(
            self._rank,
            [*self._batches, batch],
            peers.costs,
            peers.seconds,
            readings,
            received,
            found.outcome.estimates[:, -1],
            found.outcome.error_bound[:, -1],
            found.coefficients,
            history,
            peers.distance,
        )

    def _join_waiting(self) -> Measured:
        if len(self._waiting) > 1:
            epochs, std, unheard, readings, received, fused = zip(*self._waiting, strict=True)
            kept = slice(None if self.given.reports_every_epoch else -1, None)
            joined = (
                np.hstack(readings[kept]),
                np.hstack(received[kept]),
                self._estimator.join(fused),
            )
            self._waiting = [Measured(np.hstack(epochs), np.hstack(std), unheard[0], *joined)]
        return self._waiting[0]

    def _conclude(self, measured: Measured) -> None:
        self._batches.append(self._deaths.attempt(lambda: self._agree(measured, is_last=False)[1]))
        if self.given.reports_every_epoch:
            self._kept.append((measured.readings, measured.received))
        self.epochs_done += len(measured.epochs)

    def _agree(self, measured: Measured, *, is_last: bool) -> tuple[Reached, BatchReport]:
        """An attempt that a death interrupts adds to the costs, and must leave no other trace."""
        given, peers = self.given, self.peers
        peers.status = Status.CONVERGED
        found = self._estimator.estimate(measured.fused, measured.std, peers, is_last)
        if self._observe:
            self._observe(measured.epochs, found)
        components = self._components
        if peers.lost:
            assert found.outcome.components is not None
            components = found.outcome.components
            if self._batches and self._batches[-1].lost == peers.lost:
                components = self._batches[-1].components  # the same, so one copy serves all
        # Rank 0 takes a component's coefficients from its lowest node, which may yet die.
        shares = {
            label: found.share(
                components == label, given.ranks_may_die or label in given.subdomain.nodes
            )
            for label in np.flatnonzero(np.bincount(1 + components)[1:]).tolist()
        }
        return found, BatchReport(
            *measured[:3], peers.lost, peers.status, components, shares, found.weights
        )
