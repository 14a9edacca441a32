"""The graph of which nodes are linked, with its components and diameter.

SciPy is imported only where it is needed, which is mostly for large graphs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# The exact diameter takes a search from every node. It is computed if N × L is at most this.
_EXACT_DIAMETER_WORK = 20_000_000
_CENTRE_STEPS, _CENTRE_WORK = 12, 20_000_000  # the fewest steps, and links visited in further ones
_SEARCH_WORK = 5000  # the cost of starting a search, in links
_LANDMARKS = 4  # the number of peripheral nodes in `landmark_distances`

MOST_DENSE_NODES = 100
"""Up to this many nodes, dense matrices take less time than importing SciPy does."""


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph of N = `size` nodes, stored as L directed links sorted by (dst, src).

    Link k goes from node `src[k]` to node `dst[k]`. Each edge appears once in each direction.

    An *ensemble* is several `networks` of one size, at most `MOST_DENSE_NODES`, numbered one after
    the other. What is a number for one network is then a column with a row for each node.
    """

    size: int
    src: Indices
    dst: Indices
    networks: int = 1

    @classmethod
    def joined(cls, graphs: Sequence[Graph]) -> Graph:
        """Return the ensemble of these graphs, which have one size."""
        size, count = graphs[0].size, len(graphs)
        first = np.repeat(size * np.arange(count), [len(each.src) for each in graphs])
        src, dst = map(np.concatenate, zip(*((each.src, each.dst) for each in graphs), strict=True))
        return cls(size * count, src + first, dst + first, count)

    @classmethod
    def from_pairs(cls, size: int, one: Indices, other: Indices) -> Graph:
        """Join each `one[k]` and `other[k]`. Repeated pairs merge, and loops are left out."""
        # Not np.unique: it hashes, which takes ten times as long as sorting on a large graph.
        if (is_loop := one == other).any():
            one, other = one[~is_loop], other[~is_loop]
        keys = np.concatenate([one * size + other, other * size + one])
        keys.sort()
        if (is_repeated := keys[1:] == keys[:-1]).any():
            keys = keys[np.append(True, ~is_repeated)]
        dst, src = np.divmod(keys, size, out=(np.empty_like(keys), keys))
        return cls(size, src, dst)

    def with_loops(self, nodes: Indices) -> Graph:
        """Return a copy with a link from each of `nodes` to itself."""
        keys = np.concatenate([self.dst * self.size + self.src, nodes * (self.size + 1)])
        dst, src = np.divmod(np.sort(keys), self.size)
        return Graph(self.size, src, dst, self.networks)

    @property
    def network_size(self) -> int:
        return self.size // self.networks

    def by_node(self, by_network: Any) -> Any:
        """Return a value for each network as a column by node, or a plain number if there is one.

        >>> pair = Graph.from_pairs(2, np.array([0]), np.array([1]))
        >>> pair.by_node([0.5]), Graph.joined([pair, pair]).by_node([0.5, 2]).T
        (0.5, array([[0.5, 0.5, 2. , 2. ]]))
        """
        if self.networks == 1:
            return np.asarray(by_network).item()
        return np.broadcast_to(by_network, self.networks).repeat(self.network_size)[:, None]

    def by_network(self, by_node: Any) -> NDArray[Any]:
        """Undo `by_node`. A plain number holds for all networks."""
        return np.broadcast_to(np.ravel(by_node)[:: self.network_size], self.networks)

    def for_each(self, function: Callable[..., Any], *by_node: Any) -> Any:
        """Call a function of plain numbers for each network, and return its values by node."""
        if self.networks == 1:
            return function(*by_node)
        return self.by_node([*map(function, *(self.by_network(x).tolist() for x in by_node))])

    @property
    def edges(self) -> int:
        """The number of undirected edges, for a graph with no loops."""
        return len(self.src) // 2

    @cached_property
    def degree(self) -> Indices:
        """The number of links into each node, (N,)."""
        return np.bincount(self.dst, minlength=self.size)

    @property
    def adjacency(self) -> csr_matrix[np.float64]:
        return self.matrix(np.ones(len(self.src)))

    def matrix(self, by_link: Reals) -> csr_matrix[np.float64]:
        """Return the N×N matrix with each link's value, from `by_link` (L,), at (dst, src)."""
        from scipy.sparse import csr_matrix

        return csr_matrix((by_link, *self._pattern), shape=(self.size, self.size))

    @cached_property
    def _pattern(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The columns and row starts of that matrix, in the type that SciPy would copy them to."""
        return self.src.astype(np.int32), np.append(0, np.cumsum(self.degree)).astype(np.int32)

    @property
    def _searchable(self) -> csr_matrix[np.float64]:
        """The adjacency matrix for a search, whose entries take no memory."""
        return self.matrix(np.broadcast_to(1.0, len(self.src)))

    def find(self, src: Indices, dst: Indices) -> Indices:
        """Return the indices of the links from `src` to `dst`, all of which must exist."""
        # Bisect each receiver's own links, which needs no array as long as all links.
        last = np.cumsum(self.degree)[dst] - 1
        first = last + 1 - self.degree[dst]
        while (is_open := first < last).any():
            middle = (first + last) // 2
            is_later = is_open & (self.src[middle] < src)
            first, last = np.where(is_later, middle + 1, first), np.where(is_later, last, middle)
        return first

    @cached_property
    def components(self) -> Indices:
        """The label of each node's connected component, (N,). Node 0 has the label 0."""
        if self.size <= MOST_DENSE_NODES:
            earliest: Indices = (self._all_hops[0] < self.size).argmax(axis=1)
            return earliest
        from scipy.sparse.csgraph import connected_components

        if self._hops_from_first.max() < self.size:
            return np.zeros(self.size, np.int64)
        return connected_components(self.adjacency, directed=False)[1].astype(np.int64)

    def components_among(self, alive: Mask, works: Mask | bool = True) -> Indices:
        """Number from 0 the components of these nodes, over the links that work; −1 elsewhere."""
        kept = alive[self.src] & alive[self.dst] & works
        labels = Graph(self.size, self.src[kept], self.dst[kept]).components
        component = np.full(self.size, -1)
        component[alive] = np.unique(labels[alive], return_inverse=True)[1]
        return component

    @property
    def is_connected(self) -> bool:
        return not self.components.any()

    def largest_component(self) -> Mask:
        """Return a mask, (N,), of the largest component. A tie goes to the earliest node."""
        return _largest(self.components)

    @cached_property
    def diameters(self) -> Indices:
        """By network of a small graph; `network_size` for one that is not connected."""
        diameters: Indices = self._all_hops.max(axis=(1, 2)).astype(np.int64)
        return diameters

    @cached_property
    def diameter_bound(self) -> Any:
        """An upper bound on the diameter of a connected graph, exact if the graph is small."""
        if self.network_size <= MOST_DENSE_NODES:
            return self.by_node(self.diameters)
        if self.size * len(self.src) <= _EXACT_DIAMETER_WORK:
            return int(self._hops(np.arange(self.size)).max())
        # The diameter is at most twice any node's eccentricity (its distance to the farthest node).
        # A central node gives the best bound, so try those closest to all the peripheral nodes.
        farthest, bound = self.landmark_distances.max(axis=0), self.size - 1
        for _ in range(3):
            hops = self._hops(np.array([farthest.argmin()]))[0]
            bound = min(bound, 2 * int(hops.max()))
            if bound <= self.landmark_distances.max() + 1:
                break
            farthest = np.maximum(farthest, self._hops(np.array([hops.argmax()]))[0])
        return bound

    def hops_from_centre(self) -> Indices:
        """Return the distances, (N,), from a node whose eccentricity is least.

        A search from any node w shows that node v has an eccentricity of at least d(v, w). Each
        step searches from the node with the least such bound, and from the node farthest from that.
        On a large graph in which all nodes are about as central, the steps may run out first.
        """
        size, networks = self.network_size, np.arange(self.networks)

        def hops_from(sources: Indices) -> Indices:
            if size > MOST_DENSE_NODES:
                return self._hops(sources)
            return self._all_hops[networks, sources].astype(np.int64)

        least, best = (
            np.zeros((self.networks, size), np.int64),
            np.full((self.networks, size), size),
        )
        links = len(self.src) // self.networks
        for _ in range(max(_CENTRE_STEPS, _CENTRE_WORK // (links + _SEARCH_WORK))):
            if (least.min(axis=1) >= best.max(axis=1)).all():
                break
            hops = hops_from(least.argmin(axis=1))
            farthest = hops.max(axis=1, keepdims=True)
            best = np.where(farthest < best.max(axis=1, keepdims=True), hops, best)
            least = np.max([least, hops, farthest - hops, hops_from(hops.argmax(axis=1))], axis=0)
        return best.ravel()

    def directed_diameter_bound(self, works: Mask) -> int:
        """Return an upper bound on the diameter over the directed links in `works`, (L,).

        Every node must reach every other over those links. On a large graph the bound is the
        longest distance to node 0 plus the longest distance from it.
        """
        from scipy.sparse.csgraph import dijkstra

        arcs = self._adjacency_of(works)
        if self.size * len(self.src) <= _EXACT_DIAMETER_WORK:
            return int(dijkstra(arcs, unweighted=True).max())
        out_and_in = (
            dijkstra(matrix, indices=[0], unweighted=True) for matrix in (arcs, arcs.T.tocsr())
        )
        return int(sum(hops.max() for hops in out_and_in))

    def largest_strong_component(self, works: Mask) -> Mask:
        """Return a mask, (N,), of the largest strongly connected component over `works`, (L,)."""
        from scipy.sparse.csgraph import connected_components

        return _largest(
            connected_components(self._adjacency_of(works), connection="strong")[1].astype(np.int64)
        )

    def _adjacency_of(self, works: Mask) -> csr_matrix[np.float64]:
        return Graph(self.size, self.src[works], self.dst[works]).adjacency

    @cached_property
    def landmark_distances(self) -> Indices:
        """The distances in hops from a few peripheral nodes to all nodes, (_LANDMARKS, N).

        The first is the node farthest from node 0, and each later one is the farthest from
        those already chosen.
        """
        nearest, rows = self._hops_from_first, []
        for _ in range(_LANDMARKS):
            rows.append(self._hops(np.array([nearest.argmax()]))[0])
            nearest = np.min(rows, axis=0)
        return np.array(rows)

    def nearest_of(self, sources: Indices) -> Indices:
        """Return, for each node of a connected graph, the place in `sources` of the nearest one."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import breadth_first_order

        # One search does it, from an added node that is linked to all the sources.
        size, (columns, starts) = self.size, self._pattern
        columns = np.concatenate([columns, sources.astype(np.int32)])
        entries = (
            np.broadcast_to(1.0, len(columns)),
            columns,
            np.append(starts, np.int32(len(columns))),
        )
        above = breadth_first_order(csr_matrix(entries, (size + 1, size + 1)), size)[1][:size]
        above[sources] = sources
        while ((further := above[above]) != above).any():
            above = further
        place = np.empty(size, np.int64)
        place[sources] = np.arange(len(sources))
        return place[above]

    @cached_property
    def _hops_from_first(self) -> Indices:
        hops: Indices = self._hops(np.array([0]))[0]
        return hops

    def _hops(self, sources: Indices) -> Indices:
        """Return the distances from each source. From a single one, `size` means no path."""
        if self.size <= MOST_DENSE_NODES:
            return np.asarray(self._all_hops[0, sources], np.int64)
        from scipy.sparse.csgraph import breadth_first_order, dijkstra

        if len(sources) > 1:
            return dijkstra(self.adjacency, indices=sources, unweighted=True).astype(np.int64)
        order, parent = breadth_first_order(self._searchable, int(sources[0]))
        # The depths in the search's tree follow by doubling each node's step towards the root.
        place = np.empty(self.size, np.int32)
        place[order] = np.arange(len(order))
        above = np.append(0, place[parent[order[1:]]])
        depth = np.sign(np.arange(len(order)))
        while above[-1]:
            depth, above = depth + depth[above], above[above]
        hops = np.full((1, self.size), self.size)
        hops[0, order] = depth
        return hops

    @cached_property
    def _all_hops(self) -> NDArray[np.uint8]:
        """All distances, (networks, N, N), by Floyd-Warshall. N stands for no path."""
        size, nodes = self.network_size, np.arange(self.network_size)
        hops = np.full((size, size, self.networks), size, np.uint8)  # the longest axis goes last
        network = self.dst // size
        hops[self.dst - network * size, self.src - network * size, network] = 1
        hops[nodes, nodes] = 0
        for node in range(size):
            np.minimum(hops, hops[:, node, None] + hops[node], out=hops)
        return hops.transpose(2, 0, 1)


def _largest(labels: Indices) -> Mask:
    """Return a mask of the most common label. A tie goes to the label that comes first."""
    members: Mask = labels == labels[np.bincount(labels)[labels].argmax()]
    return members
