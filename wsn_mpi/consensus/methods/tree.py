"""Exact aggregation: sums go up a spanning tree to a central node, and the total comes back down.

With the root at most R hops from every node, that takes 2R rounds and 2(N − 1) messages. A message
holds a sum and a bound on its rounding error, from which every node gets the same enclosure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import Parameters
from wsn_mpi.consensus.outcome import Costs, Outcome, Status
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

    height: int
    depth: Indices
    """By node, the hops from the root."""
    from_parent: Mask
    """By link, whether its sender is the parent of its receiver."""
    from_child: Mask

    def restricted(self, nodes: Indices, links: Indices) -> TreeTuning:
        return replace(
            self,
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
    return TreeTuning(
        int(depth.max()), depth, parent[graph.dst] == graph.src, parent[graph.src] == graph.dst
    )


class _Level(NamedTuple):
    """A subdomain's links in the tree whose lower end has one depth."""

    from_child: Indices
    from_parent: Indices


class TreeConsensus:
    """One subdomain's share of the aggregation. Only the tree's links carry messages."""

    def __init__(
        self, subdomain: Subdomain, start: InformationPair, tree: TreeTuning, rule: StoppingRule
    ) -> None:
        self._subdomain, self._tree, self._rule = subdomain, tree, rule
        self._layout, self._peers = start.layout, subdomain.src_rank
        self._rows = np.hstack([start.values, start.rounding])
        self._sums = self._rows[:, : start.layout.width]
        self._child = np.where(tree.from_child, subdomain.src, subdomain.dst)
        self._messages = 0
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)
        self.precision, self.expected_rounds = math.inf, 2 * tree.height

    def agree(self, communicator: Communicator, std: float | Reals) -> Outcome:
        """Run the rounds. `std` is the ML estimate's standard deviation, as in `Consensus`."""
        subdomain, levels, recorder = self._subdomain, self._levels(), self.recorder
        for now, level in enumerate([*levels[::-1], *levels][: self._rule.max_rounds], 1):
            if now <= len(levels):
                self._add(level.from_child, self._pass(communicator, *level))
            else:
                totals = self._pass(communicator, level.from_parent, level.from_child)
                self._rows[subdomain.dst_row[level.from_parent]] = totals
            recorder.rounds = now
            recorder.record_bytes(self._messages * self._rows[0].nbytes)
            if now == recorder.due:
                recorder.record(self._rows[:, : self._layout.width])
        costs = Costs(recorder.rounds, self._messages, self._messages * self._rows[0].nbytes)

        with np.errstate(all="ignore"):
            extremes = self._layout.extremes(*np.hsplit(self._rows[:1], 2))
        enclosure = self._layout.enclose(extremes[0])
        if enclosure is None or recorder.rounds < self.expected_rounds:
            estimates = self._layout.solve(self._sums)
            bounds = np.full(estimates.shape, np.nan)
            return Outcome(Status.MAX_ROUNDS, estimates, bounds, self._sums, costs)
        self.precision = enclosure.precision(std)
        recorder.record_bound(enclosure.radius)
        status = Status.CONVERGED if self.precision < self._rule.tol else Status.MAX_ROUNDS
        return Outcome(status, *enclosure.at_nodes(len(self._rows)), self._sums, costs)

    def _levels(self) -> list[_Level]:
        """Return the levels from the root's children down to the deepest leaves."""
        tree, depth = self._tree, self._tree.depth[self._subdomain.dst_row]

        def by_depth(is_chosen: Mask, lower_depth: Indices) -> list[Indices]:
            links = np.flatnonzero(is_chosen)
            links = links[np.argsort(lower_depth[links], kind="stable")]
            ends = np.searchsorted(lower_depth[links], np.arange(1, tree.height + 1), "right")
            return np.split(links, ends)[:-1]

        ups, downs = by_depth(tree.from_child, depth + 1), by_depth(tree.from_parent, depth)
        return list(map(_Level, ups, downs))

    def _pass(self, communicator: Communicator, incoming: Indices, outgoing: Indices) -> Reals:
        """Send own rows back along the `outgoing` links. Return the rows on the `incoming` ones."""
        subdomain, rows = self._subdomain, self._rows
        self._messages += len(outgoing)
        received = rows.take(subdomain.src_row[incoming], 0, mode="clip")
        if subdomain.routes:
            places = self._by_rank(incoming)
            buffers = {rank: np.empty_like(received[at]) for rank, at in places.items()}
            senders = subdomain.dst_row[outgoing]
            sent = {rank: rows[senders[at]] for rank, at in self._by_rank(outgoing).items()}
            communicator.transfer(sent, buffers)
            for rank, at in places.items():
                received[at] = buffers[rank]
        return received

    def _by_rank(self, links: Indices) -> dict[int, Indices]:
        """Group places in `links` by the other rank, in an order that both ranks can work out."""
        order = np.argsort(self._child[links])
        peers = self._peers[links[order]]
        return {rank: order[peers == rank] for rank in set(peers.tolist()) - {-1}}

    def _add(self, links: Indices, received: Reals) -> None:
        """Add the children's rows to their parents'. k additions err by at most k ε Σ |terms|."""
        if not len(links):
            return
        width, receivers = self._layout.width, self._subdomain.dst_row[links]
        parents, first, count = np.unique(receivers, return_index=True, return_counts=True)
        gross = abs(self._sums[parents]) + np.add.reduceat(abs(received[:, :width]), first)
        self._rows[parents] += np.add.reduceat(received, first)
        self._rows[parents, width:] += EPSILON * count[:, None] * gross
