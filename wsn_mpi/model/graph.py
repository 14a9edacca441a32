"""Who can talk to whom. SciPy loads only when asked for, which sensor ranks never do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# A search from every node, which gives the exact diameter, may visit this many links in all.
_EXACT_DIAMETER_WORK = 20_000_000


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph, held as its links in both directions and sorted by (dst, src)."""

    size: int
    src: Indices
    dst: Indices

    @classmethod
    def from_pairs(cls, size: int, one: Indices, other: Indices) -> Graph:
        """Join each `one[k]` and `other[k]`. Repeated pairs merge, and loops are left out."""
        keys = np.unique(np.concatenate([one * size + other, other * size + one]))
        dst, src = np.divmod(keys, size)
        return cls(size, src[src != dst], dst[src != dst])

    def with_loops(self) -> Graph:
        """The same, with a link from each node to itself."""
        keys = np.concatenate(
            [self.dst * self.size + self.src, np.arange(self.size) * (self.size + 1)]
        )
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
        from scipy.sparse import csr_matrix

        starts = np.concatenate([[0], np.cumsum(self.degree)])
        return csr_matrix((np.ones(len(self.src)), self.src, starts), shape=(self.size, self.size))

    def find(self, src: Indices, dst: Indices) -> Indices:
        """The positions of links that are known to exist."""
        return np.searchsorted(self.dst * self.size + self.src, dst * self.size + src)

    @cached_property
    def components(self) -> Indices:
        """A label for each node, counting from 0, shared by the nodes that can reach it."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1].astype(np.int64)

    @property
    def is_connected(self) -> bool:
        return not self.components.any()

    def largest_component(self) -> Mask:
        """Its nodes. Of equally large ones, that with the earliest node."""
        sizes = np.bincount(self.components)[self.components]
        members: Mask = self.components == self.components[sizes.argmax()]
        return members

    @cached_property
    def diameter_bound(self) -> int:
        """Never below the diameter of this connected graph; equal to it when the graph is small."""
        if self.size * len(self.src) <= _EXACT_DIAMETER_WORK:
            return int(self._hops(np.arange(self.size)).max())
        # Every node is within the eccentricity of any other; it is least far from the rim.
        from_rim = np.zeros(self.size, dtype=np.int64)
        bound, hops = self.size - 1, self._hops(np.array([0]))[0]
        for _ in range(4):
            from_rim = np.maximum(from_rim, self._hops(np.array([hops.argmax()]))[0])
            hops = self._hops(np.array([from_rim.argmin()]))[0]
            bound = min(bound, 2 * int(hops.max()))
        return bound

    def _hops(self, sources: Indices) -> Indices:
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self.adjacency, indices=sources, unweighted=True).astype(np.int64)
