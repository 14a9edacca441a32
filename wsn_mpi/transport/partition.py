"""Cuts a graph into one subdomain for each rank, and reassembles their arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Integers, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.subdomain import Number, Route, Subdomain

_TILE = 4096  # about as many nodes as fit a core's cache, with their neighbours' rows


@dataclass(frozen=True, eq=False)
class Partition:
    """An assignment of a graph's nodes to ranks. A link belongs to the rank of its receiver.

    `nodes[r]` and `links[r]` index rank r's nodes and links in the whole graph, in the order in
    which that rank holds them.
    """

    graph: Graph
    nodes: list[Indices]

    @classmethod
    def cut(cls, graph: Graph, ranks: int, positions: Reals | None = None) -> "Partition":
        """Cut the graph into compact regions, whose sizes differ by one node at most.

        `positions` has a row of coordinates for each node. Without it, the hop counts from a few
        widely separated nodes serve as coordinates. Within a region, nodes are ordered in tiles
        that fit a core's cache, and within a tile by falling degree.
        """
        all_nodes = np.arange(graph.size)
        if ranks == graph.size:
            return cls(graph, list(all_nodes[:, None]))
        if positions is None and (ranks > 1 or graph.size > _TILE):
            positions = graph.landmark_distances.T.astype(np.float64)
        subdomains = []
        for region in _bisected(all_nodes, positions, ranks):
            tiles = _bisected(region, positions, -(-len(region) // _TILE))
            by_degree = [tile[np.argsort(-graph.degree[tile], kind="stable")] for tile in tiles]
            subdomains.append(np.concatenate(by_degree))
        return cls(graph, subdomains)

    def of(self, graph: Graph) -> "Partition":
        """Apply the same assignment to another graph on the same nodes."""
        return Partition(graph, self.nodes)

    @cached_property
    def owner(self) -> Indices:
        """The rank of each node, shape (N,)."""
        return self.join_nodes([np.full(len(nodes), rank) for rank, nodes in enumerate(self.nodes)])

    @cached_property
    def links(self) -> list[Integers]:
        """For each rank, the indices of the links into its nodes, node by node."""
        ends, links = np.cumsum(self.graph.degree), []
        for nodes in self.nodes:
            degree = self.graph.degree[nodes]
            shift = np.repeat((ends[nodes] - np.cumsum(degree)).astype(np.int32), degree)
            links.append(np.arange(len(shift), dtype=np.int32) + shift)
        return links

    def subdomain(self, rank: int) -> Subdomain:
        """Build one rank's subdomain, with its routes in order of the neighbouring rank."""
        nodes, links = self.nodes[rank], self.links[rank]
        src = self.graph.src[links].astype(np.int32)
        src_row, crossing = self._row[src], np.flatnonzero((self.owner != rank)[src])
        routes, rows = [], len(nodes)
        for group in _groups(self.owner[src[crossing]]):
            # Links go both ways, so the own nodes that receive from a peer also send to it.
            across = crossing[group]
            senders, place = np.unique(src[across], return_inverse=True)
            receivers = np.sort(self.graph.dst[links[across]])  # np.unique would load numpy.ma
            outgoing = self._row[receivers[np.diff(receivers, prepend=-1) > 0]].astype(np.int64)
            peer = int(self.owner[senders[0]])
            routes.append(Route(peer, outgoing, slice(rows, rows + len(senders))))
            src_row[across] = rows + place
            rows += len(senders)
        return Subdomain(nodes, self.graph.degree[nodes], src, src_row, tuple(routes))

    def with_neighbours(self, rank: int) -> Indices:
        """Return a rank's nodes and all their neighbours, sorted."""
        is_near = self.owner == rank
        is_near[self.graph.src[self.links[rank]]] = True
        return np.flatnonzero(is_near)

    def join_nodes(self, pieces: Sequence[NDArray[Number]]) -> NDArray[Number]:
        """Join the ranks' arrays, which have a row for each own node, in the graph's node order."""
        return join(pieces, self.nodes)

    @cached_property
    def _row(self) -> Integers:
        """Each node's row in its own subdomain, shape (N,)."""
        return self.join_nodes([np.arange(len(nodes), dtype=np.int32) for nodes in self.nodes])


def join(pieces: Sequence[NDArray[Number]], places: Sequence[Integers]) -> NDArray[Number]:
    """Put the pieces' rows at their `places`, which together hold each index once.

    >>> join([np.array([12, 10]), np.array([11])], [np.array([2, 0]), np.array([1])])
    array([10, 11, 12])
    """
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    whole = np.empty((sum(map(len, places)), *pieces[0].shape[1:]), dtype)
    for piece, rows in zip(pieces, places, strict=True):
        whole[rows] = piece
    return whole


def _bisected(nodes: Indices, coordinates: Reals | None, parts: int) -> list[Indices]:
    """Split `nodes` into `parts` by recursive bisection, each time along the widest coordinate."""
    if parts == 1 or coordinates is None:
        return [nodes]
    points = coordinates[nodes] - coordinates[nodes].mean(axis=0)
    nodes = nodes[np.argsort(points[:, np.square(points).sum(axis=0).argmax()], kind="stable")]
    lower = parts // 2
    middle = len(nodes) // parts * lower + min(len(nodes) % parts, lower)
    return [
        *_bisected(nodes[:middle], coordinates, lower),
        *_bisected(nodes[middle:], coordinates, parts - lower),
    ]


def _groups(labels: Indices) -> list[Indices]:
    """For each distinct label, lowest first, the indices at which it occurs."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
