"""A subdomain holds the nodes that one rank simulates, and its routes to neighbouring ranks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals

Number = TypeVar("Number", bound=np.generic)


class Route(NamedTuple):
    """The rows that this rank and one neighbouring rank send each other in a halo exchange."""

    rank: int
    """The neighbouring rank."""
    outgoing: Indices
    """The table rows to send."""
    incoming: slice
    """The table rows that the other rank's message fills."""


@dataclass(frozen=True, eq=False)
class Subdomain:
    """One rank's nodes, and the directed links into them.

    Links are grouped by receiver, in the order of `nodes`, and sorted by sender within each group.
    Every node has at least one link. Messages pass through a table (see `HaloExchange`) with a row
    for each own node, followed by the halo: a row for each neighbour on another rank.

    Take the path 0 - 1 - 2 - 3, of which rank 0 simulates nodes 0 and 1. Rank 1 has nodes 2 and 3,
    and the links 1→2, 3→2 and 2→3. Its table has rows for nodes 2, 3 and 1, in that order. It sends
    row 0 (node 2) to rank 0, and receives row 2 (node 1) in return:

    >>> subdomain = Subdomain(
    ...     nodes=np.array([2, 3]),
    ...     degree=np.array([2, 1]),
    ...     src=np.array([1, 3, 2]),
    ...     src_row=np.array([2, 1, 0]),
    ...     routes=(Route(rank=0, outgoing=np.array([0]), incoming=slice(2, 3)),),
    ... )
    >>> subdomain.rows, subdomain.dst, subdomain.dst_row, subdomain.first_link
    (3, array([2, 2, 3]), array([0, 0, 1]), array([0, 2]))

    If node n sends 10 + n, these are the values on the links, and their sum at each own node:

    >>> table = np.array([12, 13, 11])
    >>> table[subdomain.src_row]
    array([11, 13, 12])
    >>> subdomain.reduce(np.add, table[subdomain.src_row])
    array([24, 12])
    """

    nodes: Indices
    """The own nodes, as indices in the whole graph."""
    degree: Indices
    """For each own node, the number of links into it."""
    src: Integers
    """For each link, the node that sends on it."""
    src_row: Integers
    """For each link, the sender's row in the table."""
    routes: tuple[Route, ...]
    """One for each neighbouring rank, in the order of their rows in the halo."""

    @cached_property
    def rows(self) -> int:
        """The number of rows in a table: the own nodes and the halo."""
        return self.routes[-1].incoming.stop if self.routes else len(self.nodes)

    @cached_property
    def is_single_node(self) -> bool:
        """Whether there is one node, with one neighbour on each route, so a message is one row."""
        return len(self.nodes) == 1 and len(self.src) == len(self.routes)

    @cached_property
    def dst_row(self) -> Indices:
        """For each link, the receiver's row in the table, which is also its index in `nodes`."""
        return np.repeat(np.arange(len(self.nodes)), self.degree)

    @property
    def dst(self) -> Integers:
        """For each link, the node that receives on it."""
        return self.nodes.astype(self.src.dtype).repeat(self.degree)

    @cached_property
    def first_link(self) -> Indices:
        """For each own node, the index of its first link."""
        return np.cumsum(self.degree) - self.degree

    @cached_property
    def src_rank(self) -> Integers:
        """For each link, the rank of its sender, or −1 if that is this rank."""
        by_row = np.full(self.rows, -1, np.int32)
        for route in self.routes:
            by_row[route.incoming] = route.rank
        return by_row[self.src_row]

    def by_link(self) -> "Subdomain":
        """Return a subdomain through which a node can send a different row to each neighbour.

        Each link of this subdomain becomes a node, whose only neighbour is the reverse link. In a
        halo exchange on the result, the row written for link j→i goes from node i back to node j,
        which reads it on its link i→j.
        """
        links = np.arange(len(self.src))
        # The receiving rank expects a route's links sorted by (dst, src). Each of them is the
        # reverse of a link here, so this rank sends them sorted by (src, dst).
        own_order, reversed_order = (
            np.lexsort((self.src, self.dst)),
            np.lexsort((self.dst, self.src)),
        )

        def links_from(order: Indices, rows: slice) -> Indices:
            senders = self.src_row[order]
            return np.extract((rows.start <= senders) & (senders < rows.stop), order)

        reverse_row, inside = np.empty_like(links), slice(0, len(self.nodes))
        reverse_row[links_from(own_order, inside)] = links_from(reversed_order, inside)
        routes, rows = [], len(links)
        for route in self.routes:
            outgoing = links_from(reversed_order, route.incoming)
            routes.append(Route(route.rank, outgoing, slice(rows, rows + len(outgoing))))
            reverse_row[links_from(own_order, route.incoming)] = rows + np.arange(len(outgoing))
            rows += len(outgoing)
        return Subdomain(links, np.ones_like(links), self.src, reverse_row, tuple(routes))

    def reduce(self, operation: np.ufunc, by_link: NDArray[Number]) -> NDArray[Number]:
        """Reduce an array with a row for each link to one with a row for each own node.

        A node's links are in the same order on any number of ranks, so the rounding is the same.
        """
        by_node: NDArray[Number] = operation.reduceat(by_link, self.first_link, axis=0)
        return by_node

    def sum(self, by_link: Reals) -> Reals:
        """Sum each node's rows from the first to the last, an order that compiled code can match.

        `reduce` adds in pairs, in a way that NumPy may change.
        """
        width = by_link.shape[1]
        if width not in self._cells:
            self._cells[width] = (self.dst_row[:, None] * width + np.arange(width)).ravel()
        sums = np.bincount(self._cells[width], by_link.ravel())
        return sums.astype(np.float64, copy=False).reshape(-1, width)

    def part(self, nodes: Mask) -> tuple["Subdomain", Mask]:
        """Return some nodes as a subdomain, for sums over their links, and a mask of the links."""
        links = nodes.repeat(self.degree)
        by_link = self.src[links], self.src_row[links]
        return Subdomain(self.nodes[nodes], self.degree[nodes], *by_link, ()), links

    @cached_property
    def _cells(self) -> dict[int, Indices]:
        """By width, the entry of the flattened sums that each entry by link goes to."""
        return {}
