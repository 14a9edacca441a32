"""Cutting a graph into one block a rank, and putting the blocks' arrays back together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.block import Block, Number, Route


@dataclass(frozen=True, eq=False)
class Partition:
    """`nodes[r]` and `links[r]` are the places in the whole graph of rank r's nodes and links."""

    graph: Graph
    owner: Indices
    nodes: list[Indices]
    links: list[Indices]

    @classmethod
    def even(cls, graph: Graph, ranks: int) -> "Partition":
        """Runs of consecutive nodes, whose lengths differ by one at most."""
        owner = np.arange(graph.size) * ranks // graph.size
        return cls(graph, owner, _groups(owner), _groups(owner[graph.dst]))

    def of(self, graph: Graph) -> "Partition":
        """The same cut of other links between the same nodes."""
        return Partition(graph, self.owner, self.nodes, _groups(self.owner[graph.dst]))

    def block(self, rank: int) -> Block:
        nodes, links = self.nodes[rank], self.links[rank]
        src, dst = self.graph.src[links], self.graph.dst[links]
        src_row = np.searchsorted(nodes, src)
        routes, rows = [], len(nodes)
        for group in _groups(self.owner[src]):
            peer = int(self.owner[src[group[0]]])
            if peer == rank:
                continue
            # Links go both ways, so the nodes that hear a peer are those it must hear.
            senders, place = np.unique(src[group], return_inverse=True)
            outgoing = np.searchsorted(nodes, np.unique(dst[group]))
            routes.append(Route(peer, outgoing, slice(rows, rows + len(senders))))
            src_row[group] = rows + place
            rows += len(senders)
        return Block(nodes, self.graph.degree[nodes], src, src_row, tuple(routes))

    def join_nodes(self, pieces: Sequence[NDArray[Number]]) -> NDArray[Number]:
        return join(pieces, self.nodes)


def join(pieces: Sequence[NDArray[Number]], places: Sequence[Indices]) -> NDArray[Number]:
    """The pieces' rows, in the order of their places."""
    return np.concatenate(pieces)[np.argsort(np.concatenate(places), kind="stable")]


def _groups(labels: Indices) -> list[Indices]:
    """For each label that occurs, lowest first, the places where it does."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
