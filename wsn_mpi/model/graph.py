"""Who can talk to whom. SciPy loads only for a graph that is large enough to repay it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask, Reals

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# A search from every node, which gives the exact diameter, may visit this many links in all.
_EXACT_DIAMETER_WORK = 20_000_000
_LANDMARKS = 4

SMALL = 100
"""Up to so many nodes, dense matrices take less time than importing SciPy does."""


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph, held as its links in both directions and sorted by (dst, src)."""

    size: int
    src: Indices
    dst: Indices

    @classmethod
    def from_pairs(cls, size: int, one: Indices, other: Indices) -> Graph:
        """Join each `one[k]` and `other[k]`. Repeated pairs merge, and loops are left out."""
        # Sorted by hand: np.unique hashes, which takes ten times as long on a large graph.
        keys = np.sort(np.concatenate([one * size + other, other * size + one]))
        dst, src = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
        return cls(size, src[src != dst], dst[src != dst])

    def with_loops(self, nodes: Indices) -> Graph:
        """The same, with a link from each of these nodes to itself."""
        keys = np.concatenate([self.dst * self.size + self.src, nodes * (self.size + 1)])
        dst, src = np.divmod(np.sort(keys), self.size)
        return Graph(self.size, src, dst)

    @property
    def edges(self) -> int:
        return len(self.src) // 2

    @cached_property
    def degree(self) -> Indices:
        return np.bincount(self.dst, minlength=self.size)

    @cached_property
    def adjacency(self) -> csr_matrix[np.float64]:
        return self.matrix(np.ones(len(self.src)))

    def matrix(self, by_link: Reals) -> csr_matrix[np.float64]:
        """With a row for each receiver."""
        from scipy.sparse import csr_matrix

        starts = np.concatenate([[0], np.cumsum(self.degree)])
        return csr_matrix((by_link, self.src, starts), shape=(self.size, self.size))

    def find(self, src: Indices, dst: Indices) -> Indices:
        """The positions of links that are known to exist."""
        return np.searchsorted(self.dst * self.size + self.src, dst * self.size + src)

    @cached_property
    def components(self) -> Indices:
        """A label for each node, which is 0 for node 0 and shared by those that can reach it."""
        if self.size <= SMALL:
            earliest: Indices = (self._all_hops < self.size).argmax(axis=1)
            return earliest
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1].astype(np.int64)

    @property
    def is_connected(self) -> bool:
        return not self.components.any()

    def largest_component(self) -> Mask:
        """Its nodes. Of equally large ones, that with the earliest node."""
        return _largest(self.components)

    @cached_property
    def diameter_bound(self) -> int:
        """Never below the diameter of this connected graph; equal to it when the graph is small."""
        if self.size * len(self.src) <= _EXACT_DIAMETER_WORK:
            return int(self._hops(np.arange(self.size)).max())
        # Every node is within the eccentricity of any other; it is least far from the rim.
        from_rim, bound = self.hops_from_rim.max(axis=0), self.size - 1
        for _ in range(3):
            hops = self._hops(np.array([from_rim.argmin()]))[0]
            bound = min(bound, 2 * int(hops.max()))
            if bound <= self.hops_from_rim.max() + 1:
                break
            from_rim = np.maximum(from_rim, self._hops(np.array([hops.argmax()]))[0])
        return bound

    def directed_diameter_bound(self, works: Mask) -> int:
        """The same if only these links work, by which every node still reaches every other."""
        from scipy.sparse.csgraph import dijkstra

        arcs = self._only(works)
        if self.size * len(self.src) <= _EXACT_DIAMETER_WORK:
            return int(dijkstra(arcs, unweighted=True).max())
        ways = (dijkstra(matrix, indices=[0], unweighted=True) for matrix in (arcs, arcs.T.tocsr()))
        return int(sum(hops.max() for hops in ways))

    def largest_strong_component(self, works: Mask) -> Mask:
        from scipy.sparse.csgraph import connected_components

        return _largest(
            connected_components(self._only(works), connection="strong")[1].astype(np.int64)
        )

    def _only(self, works: Mask) -> csr_matrix[np.float64]:
        return Graph(self.size, self.src[works], self.dst[works]).adjacency

    @cached_property
    def hops_from_rim(self) -> Indices:
        """A row of distances from each of a few nodes, each the furthest from those before it."""
        nearest, rows = self._hops(np.array([0]))[0], []
        for _ in range(_LANDMARKS):
            rows.append(self._hops(np.array([nearest.argmax()]))[0])
            nearest = np.min(rows, axis=0)
        return np.array(rows)

    def _hops(self, sources: Indices) -> Indices:
        if self.size <= SMALL:
            return self._all_hops[sources]
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self.adjacency, indices=sources, unweighted=True).astype(np.int64)

    @cached_property
    def _all_hops(self) -> Indices:
        """By Floyd and Warshall. Nodes that cannot meet are `size` hops apart."""
        hops = np.full((self.size, self.size), self.size)
        hops[self.dst, self.src] = 1
        np.fill_diagonal(hops, 0)
        for node in range(self.size):
            np.minimum(hops, hops[:, node, None] + hops[node], out=hops)
        return hops


def _largest(labels: Indices) -> Mask:
    members: Mask = labels == labels[np.bincount(labels)[labels].argmax()]
    return members
