"""The consensus loop for a method that proves nothing: a plug-in, or one under unfit faults."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.consensus.faults.injector import Faults
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import Parameters, Tuning
from wsn_mpi.consensus.methods.tree import TreeTuning
from wsn_mpi.consensus.outcome import Costs, Outcome
from wsn_mpi.consensus.plugin.algorithm import NodeInfo
from wsn_mpi.consensus.plugin.built_in import BuiltInRounds
from wsn_mpi.consensus.plugin.links import PluginLinks
from wsn_mpi.consensus.plugin.monitor import ENDINGS, Monitor
from wsn_mpi.consensus.plugin.nodes import PluginNodes
from wsn_mpi.consensus.runner import ConsensusConfig, ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.rank_tree import RankTree
from wsn_mpi.transport.subdomain import Subdomain


@dataclass(frozen=True, eq=False)
class PluginTuning:
    """A loaded plug-in or a built-in method, with what the simulator needs to judge it."""

    plugin: Plugin | Tuning
    link_weights: Reals
    faults: Faults
    components: Indices
    """By node, the lowest node of its connected component after all faults, or −1 if it is dead."""
    tree: TreeTuning
    wait: int
    """The rounds for which the nodes must stand still to have settled."""

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        plugin = self.plugin
        return replace(
            self,
            plugin=plugin.restricted(nodes, links) if isinstance(plugin, Tuning) else plugin,
            link_weights=self.link_weights[links],
            faults=self.faults.restricted(nodes, links),
            components=self.components[nodes],
            tree=self.tree.restricted(nodes, links),
        )

    def describe(self) -> Parameters:
        """A plug-in has the numbers that its `setup` chose. Its others are among the settings."""
        return (
            self.plugin.describe() if isinstance(self.plugin, Tuning) else dict(self.plugin.tuned)
        )


class PluginRunner(ConsensusRunner):
    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        self.loop = loop = PluginConsensus(self._subdomain, start, self._config)
        return loop.agree(self._communicator, std, stream)


class PluginConsensus:
    """One subdomain's share of the loop. As under faults, all crashes and cuts happen first."""

    expected_rounds, precision, has_stalled = 0, math.inf, False  # nothing is foreseen or proved

    def __init__(
        self, subdomain: Subdomain, start: InformationPair, config: ConsensusConfig
    ) -> None:
        self._subdomain, self._start, self._config = subdomain, start, config
        self.recorder = Recorder(subdomain.nodes, config.rule.network_size, start.layout)

    @np.errstate(all="ignore")  # a plug-in may diverge, and is then told so
    def agree(self, communicator: Communicator, std: float | Reals, stream: int) -> Outcome:
        """Run the rounds. `stream` keys the draws."""
        tuning, recorder, status = self._config.tuning, self.recorder, None
        monitor, rounds = self.begin(communicator, std, stream)
        with rounds.connected(communicator):
            while status is None:
                states, has_state = rounds.round()
                now = recorder.rounds = rounds.injector.round
                recorder.record_bytes(rounds.bytes)
                if now == recorder.due:
                    recorder.record(states)
                may_end = now >= tuning.faults.last_event
                status = ENDINGS[monitor.judge(states, has_state, now, may_end=may_end)[0]]

        estimates, distance = self._start.layout.solve(states), float(monitor.latest.distance[0])
        sent = self._subdomain.reduce(np.add, rounds.bytes_by_link)
        costs = Costs(now, rounds.messages, rounds.bytes, rounds.injector.lost, sent)
        no_bound = np.full(estimates.shape, np.nan)
        return Outcome(
            status, estimates, no_bound, states, costs, distance, None, tuning.components
        )

    def begin(
        self, communicator: Communicator, std: float | Reals, stream: int
    ) -> tuple[Monitor, "BuiltInRounds | _PluginRounds"]:
        subdomain, start, (_, tuning, rule, bits, *_) = self._subdomain, self._start, self._config
        ranks = RankTree(communicator, subdomain, tuning.tree.depth, tuning.tree.from_parent)
        monitor = Monitor(ranks, subdomain.nodes, tuning.components, start, std, rule, tuning.wait)
        if isinstance(tuning.plugin, Tuning):
            method = tuning.plugin, tuning.link_weights, tuning.faults, bits, stream
            return monitor, BuiltInRounds(subdomain, start.values, *method, rule.network_size)
        nodes = PluginNodes(tuning.plugin, self._infos(stream), start.values)
        links = PluginLinks(subdomain, communicator, tuning.faults, bits, stream)
        return monitor, _PluginRounds(nodes, links)

    def _infos(self, stream: int) -> list[NodeInfo]:
        subdomain, tuning, size = (
            self._subdomain,
            self._config.tuning,
            self._config.rule.network_size,
        )
        senders, weights = (
            (part.tolist() for part in np.split(by_link, subdomain.first_link[1:]))
            for by_link in (subdomain.src, tuning.link_weights)
        )
        seed = tuning.faults.seed
        return [
            NodeInfo(node, tuple(near), dict(zip(near, own, strict=True)), size, seed, stream)
            for node, near, own in zip(subdomain.nodes.tolist(), senders, weights, strict=True)
        ]


class _PluginRounds:
    """What `BuiltInRounds` is, for the user's own nodes."""

    def __init__(self, nodes: PluginNodes, links: PluginLinks) -> None:
        self._nodes, self._links, self.injector = nodes, links, links.injector
        self.messages = self.bytes = 0

    @property
    def bytes_by_link(self) -> Indices:
        return np.array(self._links.bytes_by_link)

    def connected(self, communicator: Communicator) -> AbstractContextManager[None]:
        return nullcontext()

    def round(self) -> tuple[Reals, Mask]:
        nodes, links, awake = self._nodes, self._links, self.injector.next_round()
        nodes.receive(awake, links.carry(nodes.send(awake, self.injector.round)))
        self.messages, self.bytes = links.messages, links.bytes
        return nodes.states(self.injector.alive)
