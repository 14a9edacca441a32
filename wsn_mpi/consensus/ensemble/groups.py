"""The loops of consensus, one round at a time, for a subdomain that holds whole networks."""

from abc import ABC, abstractmethod
from collections import defaultdict
from contextlib import ExitStack
from typing import Any

import numpy as np

from wsn_mpi.consensus.driver import link_weights
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.choice import array_kernel
from wsn_mpi.consensus.lossy_driver import LossyConsensus
from wsn_mpi.consensus.methods.tree import TreeConsensus, plan_rounds
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.plugin.driver import PluginConsensus
from wsn_mpi.consensus.plugin.monitor import ENDINGS
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.lockstep import LockstepTest
from wsn_mpi.consensus.stopping.schedule import lockstep_rounds
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.transport.communicator import SingleProcess
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

_ALONE = SingleProcess()
_COST_IN_CACHE = 1 / 3  # of NumPy's rounds on a group, beside those on one large network


class Group(ABC):
    """K networks of N nodes. What is by network holds for one that has just ended.

    Args:
        rows: Shape (K, N): each node's row in the subdomain.
        std: By network, the ML estimate's standard deviation.
        stack: Closes the group's exchanges.

    Attributes:
        status: None for a network whose method must start again, which only a run can do.
        proofs: Each round in which a better bound was proved, with that bound.
    """

    sorts_by_degree = False
    """Whether the subdomain's nodes should be in that order, and not network by network."""

    def __init__(
        self,
        subdomain: Subdomain,
        rows: Indices,
        start: InformationPair,
        config: ConsensusConfig,
        std: Reals,
        stack: ExitStack,
    ) -> None:
        self._subdomain, self._rows, self._start, self._config = subdomain, rows, start, config
        self._std, self._stack, networks = std, stack, len(rows)
        self._max_rounds = self._by_network(config.rule.max_rounds)
        self._diameter = self._by_network(config.rule.diameter_bound)
        self.messages, self.bytes = np.zeros((2, networks), np.int64)
        self.distance = np.zeros(networks)
        self.status: list[Status | None] = [Status.MAX_ROUNDS] * networks
        self.proofs: list[list[tuple[int, float]]] = [[(0, np.nan)] for _ in range(networks)]
        self._best: list[Enclosure | None] = [None] * networks
        self._begin()

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def round(self, now: int) -> Mask:
        """Run a round. A network ends with the first in which the mask has it."""

    @abstractmethod
    def state(self) -> Reals:
        """Return, by row, the information pair that gives the node's own estimate."""

    def enclosures(self) -> tuple[list[Enclosure | None], Indices, Mask]:
        """At the end, return the best ones, each node's place there, and who takes a centre."""
        takes = np.array([status is Status.CONVERGED for status in self.status])
        return self._best, np.arange(len(takes))[:, None], takes[:, None]

    def estimates(self, states: Reals) -> tuple[Complexes, Reals]:
        """From the networks' last states, return the estimates and bounds of an `Outcome`."""
        own, (enclosures, places, takes) = self._start.layout.solve(states), self.enclosures()
        nothing = Enclosure(*np.full((3, own.shape[-1]) if own.shape[-1] > 1 else 3, np.nan))
        fields = zip(*(each or nothing for each in [*enclosures, None]), strict=True)
        held = Enclosure(*(np.reshape(x, (len(x), -1))[places] for x in fields))
        takes = takes[..., None]
        bounds = np.where(takes, held.radius, held.error_bound(own))
        return np.where(takes, held.centre, own), bounds

    def _by_network(self, by_node: Any) -> Any:
        return np.broadcast_to(np.ravel(by_node), len(self._subdomain.nodes))[self._rows[:, 0]]

    def _record_bound(self, network: int, now: int, enclosure: Enclosure) -> None:
        radius = enclosure.radius
        self.proofs[network].append((now, radius if isinstance(radius, float) else radius[-1]))


class LockstepGroup(Group):
    """As `Consensus`. A flood is counted, but its outcome is read off: the network's maxima."""

    sorts_by_degree = True

    def _begin(self) -> None:
        subdomain, layout, (_, tuning, rule, *_) = self._subdomain, self._start.layout, self._config
        quantiser = self._config.quantiser(layout)
        exchange = HaloExchange(subdomain, quantiser.width if quantiser else layout.width, 1)
        exchange = quantiser.wrap(subdomain, exchange) if quantiser else exchange
        recorder = Recorder(subdomain.nodes, rule.network_size, layout)
        recorder.due = 0  # never: the driver records
        work = layout.width * np.mean(lockstep_rounds(rule, tuning.rate))
        kind = array_kernel(subdomain, work * _COST_IN_CACHE)
        weights = link_weights(tuning, subdomain, _ALONE)
        self._kernel = kind(subdomain, exchange, weights, recorder, has_hubs=False)
        self._kernel.begin(tuning, self._start)

        self._in_use = tuning.links_in_use(self._config.seed, 0)
        self._links = subdomain.degree[self._rows].sum(axis=1)
        self._network_of_link = (
            np.argsort(self._rows, None).repeat(subdomain.degree) // rule.network_size
        )
        self._message_bytes = quantiser.bytes if quantiser else 8 * layout.width
        self._flood_bytes = self._links * 8 * layout.extremes_width
        self._floods_until, self._ends = 0 * self._links, self._max_rounds.copy()
        self._due: defaultdict[int, list[int]] = defaultdict(list)  # networks, by round
        by_network = self._max_rounds, self._diameter, self._by_network(tuning.rate)
        self._tests = [
            LockstepTest(rule._replace(max_rounds=most, diameter_bound=hops), rate)
            for most, hops, rate in zip(*(each.tolist() for each in by_network), strict=True)
        ]
        for network, test in enumerate(self._tests):
            if test.has_time:
                self._due[test.schedule.due].append(network)

    def round(self, now: int) -> Mask:
        if due := self._due.pop(now - 1, None):
            self._take_snapshots(np.array(due), now - 1)
        used, floods = self._links, self._floods_until >= now
        if self._in_use:
            self._kernel.set_link_weights(is_used := next(self._in_use))
            used = np.bincount(self._network_of_link[is_used], minlength=len(used))
        self._kernel.run(1)
        self.messages += np.where(floods, self._links, used)
        self.bytes += used * self._message_bytes + floods * self._flood_bytes
        has_ended: Mask = self._ends == now
        return has_ended

    def state(self) -> Reals:
        return self._kernel.state()

    def _take_snapshots(self, networks: Indices, now: int) -> None:
        extremes = self._kernel.snapshot_at(self._rows[networks].T.ravel())
        maxima = extremes.reshape(-1, len(networks), extremes.shape[1]).max(axis=0)
        self._floods_until[networks] = flooded = now + self._diameter[networks]
        each = networks.tolist(), maxima, self._std[networks].tolist(), flooded.tolist()
        for network, row, std, end in zip(*each, strict=True):
            test, latest = self._tests[network], self._start.layout.enclose(row)
            is_met = test.is_met_by(latest, std)
            if latest and latest is test.best:
                self._best[network] = latest
                self._record_bound(network, end, latest)
            if not is_met and test.diverges:
                self.status[network], self._ends[network] = None, end
                continue
            if not is_met:
                test.advance()
            if not is_met and test.has_time:
                self._due[test.schedule.due].append(network)
            elif is_met or test.proves_tol(std):
                self.status[network], self._ends[network] = Status.CONVERGED, end


class TreeGroup(Group):
    """Its trees must all have one height."""

    def _begin(self) -> None:
        self._plans = plan_rounds(self._subdomain, self._config.tuning)
        self._loop = TreeConsensus(self._subdomain, self._start, self._plans, self._config.rule)

    def round(self, now: int) -> Mask:
        (networks, size), rule = self._rows.shape, self._config.rule
        self._loop.round(_ALONE, now)
        self.messages += np.bincount(self._plans[now - 1].receivers // size, minlength=networks)
        self.bytes = self.messages * self._loop.message_bytes
        if now == len(self._plans):
            self._best = [*map(self._start.layout.enclose, self._loop.extremes(np.s_[::size]))]
        for network, enclosure in enumerate(self._best):
            if enclosure:
                self._record_bound(network, now, enclosure)
                if enclosure.precision(self._std.item(network)) < rule.tol:
                    self.status[network] = Status.CONVERGED
        has_ended: Mask = now >= np.minimum(self._max_rounds, len(self._plans))
        return has_ended

    def state(self) -> Reals:
        return self._loop.sums

    def enclosures(self) -> tuple[list[Enclosure | None], Indices, Mask]:
        takes = np.array([enclosure is not None for enclosure in self._best])
        return self._best, np.arange(len(takes))[:, None], takes[:, None]


class LossyGroup(Group):
    """As `LossyConsensus`. Termination is detected a diameter after the last node is done."""

    def _begin(self) -> None:
        self._loop = loop = LossyConsensus(self._subdomain, self._start, self._config)
        self._kernel, self._injector = loop.start_kernel(0)
        self._stack.enter_context(self._kernel.connected(_ALONE.exchange))
        self._std_by_node = self._std.repeat(self._rows.shape[1])[:, None]
        self._ends, self._is_running = self._max_rounds.copy(), np.ones(len(self._rows), bool)

    def round(self, now: int) -> Mask:
        loop, size = self._loop, self._rows.shape[1]
        if better := loop.take(self._kernel.round(self._std_by_node), now):
            witnesses = better.among(better.nodes % size == 0)
            for row, place in zip(witnesses.nodes.tolist(), witnesses.which.tolist(), strict=True):
                if enclosure := witnesses.results[place].enclosure:
                    self._record_bound(row // size, now, enclosure)
        self.messages[:], self.bytes[:] = loop.nodes.messages, loop.nodes.bytes

        is_done = loop.is_done.reshape(-1, size)
        for network in np.flatnonzero(self._is_running & is_done.all(axis=1)).tolist():
            self._is_running[network], end = False, now + self._diameter[network]
            if end <= self._ends[network]:
                self.status[network], self._ends[network] = Status.CONVERGED, end
        has_ended: Mask = self._ends == now
        is_done[has_ended], self._is_running[has_ended] = True, False  # they keep what they hold
        return has_ended

    def state(self) -> Reals:
        return self._loop.nodes.method.state()

    def enclosures(self) -> tuple[list[Enclosure | None], Indices, Mask]:
        loop = self._loop
        return loop.enclosures, loop.best[self._rows], loop.proves_tol[self._rows]


class JudgedGroup(Group):
    """As `PluginConsensus`, for a built-in method under faults that it cannot stand."""

    def _begin(self) -> None:
        loop = PluginConsensus(self._subdomain, self._start, self._config)
        std = self._std.repeat(self._rows.shape[1])[:, None]
        self._monitor, self._rounds = loop.begin(_ALONE, std, 0)
        self._stack.enter_context(self._rounds.connected(_ALONE))
        self._has_ended = np.zeros(len(self._rows), bool)

    def round(self, now: int) -> Mask:
        self._states, has_state = self._rounds.round()
        endings = self._monitor.judge(self._states, has_state, now, may_end=True)
        self.messages[:], self.bytes[:] = self._rounds.messages, self._rounds.bytes
        for network in np.flatnonzero(endings * ~self._has_ended).tolist():
            self.status[network], self._has_ended[network] = ENDINGS[endings[network]], True
            self.distance[network] = self._monitor.latest.distance[network]
        return self._has_ended

    def state(self) -> Reals:
        return self._states

    def enclosures(self) -> tuple[list[Enclosure | None], Indices, Mask]:
        nowhere = np.zeros((len(self._rows), 1), np.int64)
        return [], nowhere, nowhere > 0
