"""Exact aggregation: sums go up a spanning tree to a central node, and the total comes back down.

With the root at most R hops from every node, that takes 2R rounds and 2(N − 1) messages. A message
holds a sum and a bound on its rounding error, from which every node gets the same enclosure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import ByNode, Parameters, at_nodes
from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.model.arrays import EPSILON, Indices, Mask, Reals

if TYPE_CHECKING:
    from wsn_mpi.consensus.state.pair import InformationPair
    from wsn_mpi.consensus.stopping.rule import StoppingRule
    from wsn_mpi.model.graph import Graph
    from wsn_mpi.transport.communicator import Communicator
    from wsn_mpi.transport.subdomain import Subdomain


@dataclass(frozen=True, eq=False)
class TreeTuning:
    """The tree, for the whole network or for one subdomain."""

    height: ByNode
    depth: Indices
    """By node, the hops from the root."""
    from_parent: Mask
    """By link, whether its sender is the parent of its receiver."""
    from_child: Mask

    def restricted(self, nodes: Indices, links: Indices) -> TreeTuning:
        return replace(
            cast(TreeTuning, at_nodes(self, nodes)),
            depth=self.depth[nodes],
            from_parent=self.from_parent[links],
            from_child=self.from_child[links],
        )

    def describe(self) -> Parameters:
        return {"height": self.height}


def tune_tree(graph: Graph, rho: None, relax: None) -> TreeTuning:
    """Take shortest paths from a central node. A node's parent is its first neighbour above it."""
    depth, parent = graph.hops_from_centre(), np.full(graph.size, graph.size)
    is_above = depth[graph.src] < depth[graph.dst]
    np.minimum.at(parent, graph.dst[is_above], graph.src[is_above])
    height = graph.by_node(depth.reshape(graph.networks, -1).max(axis=1))
    return TreeTuning(height, depth, parent[graph.dst] == graph.src, parent[graph.src] == graph.dst)


class _Round(NamedTuple):
    """One subdomain's part in a round. `received` below has a row for each message that comes."""

    receivers: Indices
    """For each row of `received`, the own node that it is for. Equal ones are consecutive."""
    senders: Indices
    """For each, the own node that sends it; any node if it comes from another rank."""
    from_rank: dict[int, Indices]
    """The rows of `received` that each other rank sends."""
    to_rank: dict[int, Indices]
    """The own nodes whose rows go to each other rank, in the order in which it expects them."""
    sending: Indices
    """The own node that sends each message."""

    @property
    def messages(self) -> int:
        return len(self.sending)


def plan_rounds(subdomain: Subdomain, tree: TreeTuning) -> list[_Round]:
    """Return the rounds on the way up, from the deepest nodes, and then those on the way down.

    The trees of an ensemble must all have one height.
    """
    depth, peers = tree.depth[subdomain.dst_row], subdomain.src_rank
    child = np.where(tree.from_child, subdomain.src, subdomain.dst)

    def by_depth(is_chosen: Mask, child_depth: Indices) -> list[Indices]:
        links = np.flatnonzero(is_chosen)
        links = links[np.argsort(child_depth[links], kind="stable")]
        ends = np.searchsorted(child_depth[links], np.arange(1, np.max(tree.height) + 1), "right")
        return np.split(links, ends)[:-1]

    def by_rank(links: Indices) -> dict[int, Indices]:
        """Group places in `links` by the other rank, in an order that both ranks can work out."""
        order = np.argsort(child[links])
        ranks = peers[links[order]]
        return {rank: order[ranks == rank] for rank in np.unique(ranks[ranks >= 0]).tolist()}

    def planned(incoming: Indices, outgoing: Indices) -> _Round:
        """The own nodes receive on `incoming`, and send back along `outgoing`."""
        sent = {rank: subdomain.dst_row[outgoing[at]] for rank, at in by_rank(outgoing).items()}
        senders = subdomain.src_row[incoming].clip(max=len(subdomain.nodes) - 1)
        rows = subdomain.dst_row
        return _Round(rows[incoming], senders, by_rank(incoming), sent, rows[outgoing])

    levels = [
        *zip(by_depth(tree.from_child, depth + 1), by_depth(tree.from_parent, depth), strict=True)
    ]
    return [planned(*links) for links in levels[::-1]] + [planned(*links[::-1]) for links in levels]


class TreeRunner(ConsensusRunner):
    def _prepare(self) -> None:
        self._rounds = plan_rounds(self._subdomain, self._config.tuning)

    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        self.loop = loop = TreeConsensus(self._subdomain, start, self._rounds, self._config.rule)
        return loop.agree(self._communicator, std)


class TreeConsensus:
    """One subdomain's share of the aggregation. Only the tree's links carry messages."""

    has_stalled = False

    def __init__(
        self, subdomain: Subdomain, start: InformationPair, rounds: list[_Round], rule: StoppingRule
    ) -> None:
        self._rounds, self._rule, self._layout = rounds, rule, start.layout
        self._rows = np.concatenate([start.values, start.rounding], axis=1)
        self.sums, self.message_bytes = self._rows[:, : start.layout.width], self._rows[0].nbytes
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)
        self.precision, self.expected_rounds = math.inf, len(rounds)

    def agree(self, communicator: Communicator, std: float | Reals) -> Outcome:
        """Run the rounds. `std` is the ML estimate's standard deviation, as in `Consensus`."""
        layout, recorder, sums, messages = self._layout, self.recorder, self.sums, 0
        for now, plan in enumerate(self._rounds[: self._rule.max_rounds], 1):
            self.round(communicator, now)
            recorder.rounds, messages = now, messages + plan.messages
            recorder.record_bytes(messages * self.message_bytes)
            if now == recorder.due:
                recorder.record(sums)

        sending = np.concatenate([plan.sending for plan in self._rounds[: recorder.rounds]])
        sent = np.bincount(sending, minlength=len(sums)) * self.message_bytes
        costs = Costs(recorder.rounds, messages, messages * self.message_bytes, 0, sent)
        enclosure = layout.enclose(self.extremes(slice(1))[0])
        if enclosure is None or recorder.rounds < self.expected_rounds:
            estimates = layout.solve(sums)
            return Outcome(
                Status.MAX_ROUNDS, estimates, np.full(estimates.shape, np.nan), sums, costs
            )
        self.precision = enclosure.precision(std)
        recorder.record_bound(enclosure.radius)
        status = Status.CONVERGED if self.precision < self._rule.tol else Status.MAX_ROUNDS
        held = [(slice(None), enclosure)]
        return Outcome(status, *enclosure.at_nodes(len(sums)), sums, costs, enclosures=held)

    def round(self, communicator: Communicator, now: int) -> None:
        plan = self._rounds[now - 1]
        if plan.messages or len(plan.receivers):
            received = self._exchanged(communicator, plan)
            if 2 * now > len(self._rounds):
                self._rows[plan.receivers] = received
            elif len(received):
                self._add(plan.receivers, received)

    @np.errstate(all="ignore")
    def extremes(self, nodes: slice) -> Reals:
        """Return those of these nodes' sums, which after the last round are the network's."""
        return self._layout.extremes(self.sums[nodes], self._rows[nodes, self._layout.width :])

    def _exchanged(self, communicator: Communicator, plan: _Round) -> Reals:
        rows = self._rows
        received = rows.take(plan.senders, 0)
        buffers = {rank: np.empty((len(at), rows.shape[1])) for rank, at in plan.from_rank.items()}
        communicator.transfer(
            {rank: rows.take(at, 0) for rank, at in plan.to_rank.items()}, buffers
        )
        for rank, at in plan.from_rank.items():
            received[at] = buffers[rank]
        return received

    def _add(self, receivers: Indices, received: Reals) -> None:
        """Add the children's rows to their parents'. k additions err by at most k ε Σ |terms|."""
        rows, width = self._rows, self._layout.width
        parents, first, count = np.unique(receivers, return_index=True, return_counts=True)
        gross = abs(rows[parents, :width]) + np.add.reduceat(abs(received[:, :width]), first)
        rows[parents] += np.add.reduceat(received, first)
        rows[parents, width:] += EPSILON * count[:, None] * gross
