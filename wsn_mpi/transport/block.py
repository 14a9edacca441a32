"""The nodes that one rank plays, and its routes to the ranks that play their neighbours."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices

Number = TypeVar("Number", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Route:
    """The one message each way between this rank and a neighbouring one."""

    rank: int
    outgoing: Indices
    """The table rows to send."""
    incoming: slice
    """The table rows that the other rank's message fills."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some nodes, and the links into them in the graph's order: by receiver, then by sender.

    Messages pass through a table with a row for each own node, followed by a row for each
    neighbour on another rank. Every node has at least one link.
    """

    nodes: Indices
    degree: Indices
    src: Indices
    """For each link, the node that sends on it."""
    src_row: Indices
    """For each link, the sender's row in the table."""
    routes: tuple[Route, ...]

    @property
    def rows(self) -> int:
        return self.routes[-1].incoming.stop if self.routes else len(self.nodes)

    @cached_property
    def dst_row(self) -> Indices:
        """For each link, the receiver's row, which is also its place among the own nodes."""
        return np.repeat(np.arange(len(self.nodes)), self.degree)

    @cached_property
    def dst(self) -> Indices:
        return self.nodes[self.dst_row]

    @cached_property
    def _first_link(self) -> Indices:
        return np.cumsum(self.degree) - self.degree

    def replies(self) -> "Block":
        """A block with a node for each of these links, whose one neighbour is the reverse link."""
        links = np.arange(len(self.src))
        # In the order of their reverses, which is the order in which the other end lists them.
        reversed_order = np.lexsort((self.dst, self.src))
        reverse_row = np.empty_like(links)
        is_inner = self.src_row < len(self.nodes)
        reverse_row[is_inner] = reversed_order[is_inner[reversed_order]]
        routes, rows = [], len(links)
        for route in self.routes:
            crosses = (route.incoming.start <= self.src_row) & (self.src_row < route.incoming.stop)
            incoming = slice(rows, rows + int(crosses.sum()))
            routes.append(Route(route.rank, reversed_order[crosses[reversed_order]], incoming))
            reverse_row[crosses], rows = np.arange(rows, incoming.stop), incoming.stop
        return Block(links, np.ones_like(links), self.src, reverse_row, tuple(routes))

    def reduce(self, operation: np.ufunc, by_link: NDArray[Number]) -> NDArray[Number]:
        """Combine each node's links. Their order is the same on any number of ranks."""
        by_node: NDArray[Number] = operation.reduceat(by_link, self._first_link, axis=0)
        return by_node
