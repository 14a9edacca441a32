"""The consensus loop for a network with faults."""

import math
from typing import Any

import numpy as np

from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.consensus.faults.injector import FaultInjector
from wsn_mpi.consensus.faults.quantiser import LinkCoder
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.choice import link_kernel
from wsn_mpi.consensus.kernels.links import LinkKernel
from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.runner import ConsensusConfig, ConsensusRunner
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.schedule import rounds_under_faults
from wsn_mpi.consensus.stopping.snapshot import Finished
from wsn_mpi.consensus.stopping.stall import StallDetector
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.subdomain import Subdomain


class LossyRunner(ConsensusRunner):
    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        self.loop = loop = LossyConsensus(self._subdomain, start, self._config)
        return loop.agree(self._communicator, std, stream, witness)


class LossyConsensus:
    """Injects the faults between the nodes, and runs until every live one has proved the tolerance.

    A snapshot counts only if it began after the last crash or cut. So all of those happen, and the
    result is about the nodes that are left.
    """

    expected_rounds, has_stalled = 0, False  # under faults, neither can be told

    def __init__(
        self,
        subdomain: Subdomain,
        start: InformationPair,
        config: ConsensusConfig,
        kernel: type[LinkKernel] | None = None,
    ) -> None:
        tuning, rule, faults, links = config.tuning, config.rule, config.faults, config.links
        assert faults is not None
        assert links is not None
        self._subdomain, self._layout = subdomain, start.layout
        self._rule, self._faults, quantiser = rule, faults, config.quantiser(start.layout)
        coder = LinkCoder(quantiser, len(subdomain.src), faults.delay) if quantiser else None
        rounds = np.mean(rounds_under_faults(rule, tuning.decay, faults.last_event))
        self._kernel = kernel or link_kernel(subdomain, start.layout.width * rounds)
        self.nodes = self._kernel.nodes_type(subdomain, start, tuning, rule, links, coder)
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)
        self.precision = math.inf
        """The least relative error that any node has proved so far."""
        # By node: its best enclosure, as an index into the list or −1, and what that proves.
        self.enclosures: list[Any] = []
        self.best: Indices = np.full(len(subdomain.nodes), -1)
        self._components = self.best.copy()
        self._precisions = np.full(len(subdomain.nodes), math.inf)
        self.proves_tol, self.is_done = np.zeros((2, len(subdomain.nodes)), bool)
        self._stall = StallDetector(len(subdomain.nodes), tuning.decay)
        # On `std_tol`, since termination detection needs the rounds that are then left.
        self._gives_up_in = np.ravel(rule.max_rounds - rule.diameter_bound - 1)
        self._first_to_give_up = int(self._gives_up_in.min())

    @np.errstate(all="ignore")
    def agree(
        self, communicator: Communicator, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        """Run the rounds. `stream` keys the draws; see `ConsensusRunner.agree` for the others."""
        (kernel, injector), rule = self.start_kernel(stream), self._rule
        status = Status.MAX_ROUNDS
        with kernel.connected(communicator.exchange):
            while injector.round < rule.max_rounds and status is not Status.CONVERGED:
                if better := self.take(self._round(kernel, injector, std), injector.round):
                    self._record_proof(better, witness)
                if kernel.may_stop(~injector.alive | self.is_done):
                    status = Status.CONVERGED
        return self._outcome(status, injector)

    def start_kernel(self, stream: int) -> tuple[LinkKernel, FaultInjector]:
        subdomain, nodes = self._subdomain, self.nodes
        injector = self._kernel.injector_type(subdomain, self._faults, nodes.value_columns, stream)
        return self._kernel(subdomain, nodes, injector, self._rule.diameter_bound), injector

    def _round(
        self, kernel: LinkKernel, injector: FaultInjector, std: float | Reals
    ) -> Finished | None:
        """Run a round and record it. Return the snapshots that finished, if any."""
        reach(Stage.ROUND)
        results, recorder = kernel.round(std), self.recorder
        recorder.rounds = injector.round
        recorder.record_bytes(self.nodes.bytes)
        if injector.round == recorder.due:
            recorder.record(self._state(injector.alive))
        return results

    def _outcome(self, status: Status, injector: FaultInjector) -> Outcome:
        nodes, state = self.nodes, self._state(injector.alive)
        costs = Costs(
            injector.round, nodes.messages, nodes.bytes, injector.lost, nodes.bytes_by_node()
        )
        indices = np.flatnonzero(np.bincount(1 + self.best)[1:])  # np.unique would load numpy.ma
        held = [(self.best == index, self.enclosures[index]) for index in indices]
        found = *self._estimates(state, held), state, costs
        return Outcome(status, *found, enclosures=held, components=self._components)

    def _state(self, alive: Mask) -> Reals:
        state = self.nodes.method.state()
        return state if alive.all() else np.where(alive[:, None], state, np.nan)

    def take(self, finished: Finished | None, now: int) -> Finished | None:
        """Mark the nodes that are done. Keep and return the enclosures that are better."""
        better = None
        if finished:
            counts = (finished.round > self._faults.last_event) & (finished.precision < math.inf)
            finished = finished.among(counts & ~self.is_done[finished.nodes])
            better = finished.among(finished.precision < self._precisions[finished.nodes])
            self._keep(better)
            self.is_done[better.nodes] = better.precision < self._rule.tol
            proved = finished.among(self.proves_tol[finished.nodes])
            has_stalled = self._stall.update(proved.nodes, proved.precision, proved.round)
            self.is_done[proved.nodes] |= has_stalled
        if now >= self._first_to_give_up:
            self.is_done |= self.proves_tol & (now >= self._gives_up_in)
        return better

    def _keep(self, finished: Finished) -> None:
        if len(nodes := finished.nodes):
            self.best[nodes] = len(self.enclosures) + finished.which
            self.enclosures += [result.enclosure for result in finished.results]
            self._precisions[nodes] = finished.precision
            self.proves_tol[nodes] = finished.tol_precision < self._rule.tol
            self._components[nodes] = self.nodes.references[nodes]

    def _record_proof(self, finished: Finished, witness: int) -> None:
        self.precision = float(finished.precision.min(initial=self.precision))
        for place in finished.which[self._subdomain.nodes[finished.nodes] == witness]:
            if enclosure := finished.results[place].enclosure:
                self.recorder.record_bound(enclosure.radius)

    def _estimates(
        self, state: Reals, held: list[tuple[Mask, Enclosure]]
    ) -> tuple[Complexes, Reals]:
        """Return estimates and bounds. A node that proved `tol` takes its enclosure's centre."""
        estimates = self._layout.solve(state)
        bounds = np.full(estimates.shape, np.nan)
        for nodes, enclosure in held:
            if self.proves_tol[nodes.argmax()]:
                estimates[nodes], bounds[nodes] = enclosure.centre, enclosure.radius
            else:
                bounds[nodes] = enclosure.error_bound(estimates[nodes])
        return estimates, bounds
