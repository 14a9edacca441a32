"""The consensus loop for a plug-in."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.consensus.faults.injector import Faults
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import Parameters
from wsn_mpi.consensus.methods.tree import TreeTuning
from wsn_mpi.consensus.outcome import Costs, Outcome
from wsn_mpi.consensus.plugin.algorithm import NodeInfo
from wsn_mpi.consensus.plugin.links import PluginLinks
from wsn_mpi.consensus.plugin.monitor import Monitor
from wsn_mpi.consensus.plugin.nodes import PluginNodes
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.rank_tree import RankTree
from wsn_mpi.transport.subdomain import Subdomain


@dataclass(frozen=True, eq=False)
class PluginTuning:
    """A loaded plug-in, with what the simulator needs to run it and to judge it."""

    plugin: Plugin
    link_weights: Reals
    faults: Faults
    components: Indices
    """By node, the lowest node of its connected component after all faults, or −1 if it is dead."""
    tree: TreeTuning
    wait: int
    """The rounds for which the nodes must stand still to have settled."""

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        return replace(
            self,
            link_weights=self.link_weights[links],
            faults=self.faults.restricted(nodes, links),
            components=self.components[nodes],
            tree=self.tree.restricted(nodes, links),
        )

    def describe(self) -> Parameters:
        """Return the numbers that its `setup` chose. Its other keywords are among the settings."""
        return dict(self.plugin.tuned)


class PluginRunner(ConsensusRunner):
    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        config = self._config
        self.loop = loop = PluginConsensus(self._subdomain, start, config.tuning, config.rule)
        return loop.agree(self._communicator, std, stream, config.bits)


class PluginConsensus:
    """One subdomain's share of the loop. As under faults, all crashes and cuts happen first."""

    expected_rounds, precision, has_stalled = 0, math.inf, False  # nothing is foreseen or proved

    def __init__(
        self, subdomain: Subdomain, start: InformationPair, tuning: PluginTuning, rule: StoppingRule
    ) -> None:
        self._subdomain, self._start, self._tuning, self._rule = subdomain, start, tuning, rule
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)

    @np.errstate(all="ignore")  # a plug-in may diverge, and is then told so
    def agree(
        self, communicator: Communicator, std: float | Reals, stream: int, bits: int | None
    ) -> Outcome:
        """Run the rounds. `stream` keys the draws, and `bits` quantises the messages."""
        subdomain, start, tuning = self._subdomain, self._start, self._tuning
        ranks = RankTree(communicator, subdomain, tuning.tree.depth, tuning.tree.from_parent)
        monitor = Monitor(
            ranks, subdomain.nodes, tuning.components, start, std, self._rule, tuning.wait
        )
        nodes = PluginNodes(tuning.plugin, self._infos(stream), start.values)
        links = PluginLinks(subdomain, communicator, tuning.faults, bits, stream)
        recorder, injector, status = self.recorder, links.injector, None
        while status is None:
            awake = injector.next_round()
            now = recorder.rounds = injector.round
            nodes.receive(awake, links.carry(nodes.send(awake, now)))
            states, has_state = nodes.states(injector.alive)
            recorder.record_bytes(links.bytes)
            if now == recorder.due:
                recorder.record(states)
            status = monitor.judge(states, has_state, now, may_end=now >= tuning.faults.last_event)
        estimates = start.layout.solve(states)
        costs = Costs(now, links.messages, links.bytes, injector.lost)
        no_bound = np.full(estimates.shape, np.nan)
        return Outcome(
            status,
            estimates,
            no_bound,
            states,
            costs,
            monitor.latest.distance,
            None,
            tuning.components,
        )

    def _infos(self, stream: int) -> list[NodeInfo]:
        subdomain, size, seed = self._subdomain, self._rule.network_size, self._tuning.faults.seed
        senders, weights = (
            (part.tolist() for part in np.split(by_link, subdomain.first_link[1:]))
            for by_link in (subdomain.src, self._tuning.link_weights)
        )
        return [
            NodeInfo(node, tuple(near), dict(zip(near, own, strict=True)), size, seed, stream)
            for node, near, own in zip(subdomain.nodes.tolist(), senders, weights, strict=True)
        ]
