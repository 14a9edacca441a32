"""The consensus loop for a network with faults."""

import math

import numpy as np

from wsn_mpi.consensus.faults.injector import Faults
from wsn_mpi.consensus.faults.quantiser import LinkCoder, Quantiser
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.choice import link_kernel
from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.consensus.stopping.schedule import rounds_under_faults
from wsn_mpi.consensus.stopping.snapshot import SnapshotResult
from wsn_mpi.consensus.stopping.stall import StallDetector
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.subdomain import Subdomain


class LossyConsensus:
    """Injects the faults between the nodes, and runs until every live one has proved the tolerance.

    A snapshot counts only if it began after the last crash or cut. So all of those happen, and the
    result is about the nodes that are left.
    """

    expected_rounds = 0
    """Under faults the number of rounds cannot be predicted, so progress shows none."""

    def __init__(
        self,
        subdomain: Subdomain,
        start: InformationPair,
        tuning: LinkTuning,
        rule: StoppingRule,
        faults: Faults,
        links: LinkConfig,
        quantiser: Quantiser | None,
    ) -> None:
        self._subdomain, self._layout = subdomain, start.layout
        self._rule, self._faults = rule, faults
        coder = LinkCoder(quantiser, len(subdomain.src), faults.delay) if quantiser else None
        rounds = rounds_under_faults(rule, tuning.decay, faults.last_event)
        self._kernel = link_kernel(subdomain, start.layout.width * rounds)
        self._nodes = self._kernel.nodes_type(subdomain, start, tuning, rule, links, coder)
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)
        self.precision = math.inf
        """The least relative error that any node has proved so far."""
        # By node: its best enclosure, as an index into the list or −1, and what that proves.
        self._enclosures: list[Enclosure] = []
        self._best: Indices = np.full(len(subdomain.nodes), -1)
        self._precisions = np.full(len(subdomain.nodes), math.inf)
        self._proves_tol, self._is_done = np.zeros((2, len(subdomain.nodes)), bool)
        self._stall = StallDetector(len(subdomain.nodes), tuning.decay)

    @np.errstate(all="ignore")
    def agree(
        self, communicator: Communicator, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        """Run the rounds. `stream` keys the draws; see `ConsensusRunner.agree` for the others."""
        subdomain, nodes, rule, faults = self._subdomain, self._nodes, self._rule, self._faults
        injector = self._kernel.injector_type(subdomain, faults, nodes.value_columns, stream)
        kernel = self._kernel(subdomain, nodes, injector, rule.diameter_bound)
        status = Status.MAX_ROUNDS
        with kernel.connected(communicator):
            while injector.round < rule.max_rounds and status is not Status.CONVERGED:
                results, now = kernel.round(std), injector.round
                self.recorder.rounds = now
                self.recorder.record_bytes(nodes.bytes)
                if now == self.recorder.due:
                    self.recorder.record(self._state(injector.alive))
                for finished, result in results:
                    if result.round > faults.last_event:
                        self._keep_if_better(finished & ~self._is_done, result, witness)
                if now >= rule.max_rounds - rule.diameter_bound - 1:
                    # Give up on `std_tol`: termination detection needs the rounds that are left.
                    self._is_done |= self._proves_tol
                if kernel.may_stop(~injector.alive | self._is_done):
                    status = Status.CONVERGED

        state = self._state(injector.alive)
        costs = Costs(injector.round, nodes.messages, nodes.bytes, injector.lost)
        indices = np.unique(self._best[self._best >= 0])
        held = [(self._best == index, self._enclosures[index]) for index in indices]
        return Outcome(status, *self._estimates(state, held), state, costs, enclosures=held)

    def _state(self, alive: Mask) -> Reals:
        state = self._nodes.method.state()
        return state if alive.all() else np.where(alive[:, None], state, np.nan)

    def _keep_if_better(self, nodes: Mask, result: SnapshotResult, witness: int) -> None:
        enclosure, precision, tol = result.enclosure, result.precision, self._rule.tol
        if enclosure is None:
            return
        if (better := nodes & (precision < self._precisions)).any():
            self._best[better], self._precisions[better] = len(self._enclosures), precision
            self._proves_tol[better] = result.tol_precision < tol
            self._enclosures.append(enclosure)
            self.precision = min(self.precision, precision)
            if witness in self._subdomain.nodes[better]:
                self.recorder.record_bound(enclosure.radius)
        self._is_done |= self._precisions < tol
        self._is_done |= self._stall.update(nodes & self._proves_tol, precision, result.round)

    def _estimates(
        self, state: Reals, held: list[tuple[Mask, Enclosure]]
    ) -> tuple[Complexes, Reals]:
        """Return estimates and bounds. A node that proved `tol` takes its enclosure's centre."""
        estimates = self._layout.solve(state)
        bounds = np.full(estimates.shape, np.nan)
        for nodes, enclosure in held:
            if self._proves_tol[nodes.argmax()]:
                estimates[nodes], bounds[nodes] = enclosure.centre, enclosure.radius
            else:
                bounds[nodes] = enclosure.error_bound(estimates[nodes])
        return estimates, bounds
