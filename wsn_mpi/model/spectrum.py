"""Finds the extreme Laplacian eigenvalues, which set how fast consensus converges.

A small graph is solved exactly, and a larger one by Lanczos iteration. SciPy's `eigsh` is not used
because it restarts, which on long thin graphs costs more than the consensus that is being tuned.

From a rough start, the steps that Lanczos needs grow with the diameter. So on a large, wide graph,
nearby nodes are merged into cells, and the slowest mode of that coarse graph is the start. Its
errors are mostly no wider than a cell, and a few steps remove them. The steps go on until
the estimate has settled.

Cells misjudge a bottleneck, and a start that lacks its mode settles on the wrong eigenvalue. So the
coarse start is not used if there are hubs, or if any slow mode lies on a small part of the graph.
"""

import math
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.graph import MOST_DENSE_NODES, Graph

_BREAKDOWN = 1e-8  # a Lanczos vector shorter than this means that the Krylov space is exhausted
_MIN_STEPS = 100  # enough to find the greatest eigenvalue to a percent
_STEPS_PER_ROOT_CONDITION = 3  # the least eigenvalue takes this many times √(greatest / least)
_LEAST_COARSENED, _LEAST_WIDTH = 20_000, 60  # nodes, and hops across
_HOPS_PER_STEP = 8  # a long thin graph needs more steps; these cost about 1% of its consensus
_MOST_FALL, _MOST_RESIDUAL = 0.01, 1.0  # of a settled estimate, as multiples of it
_CELL = 16  # nodes, on average
_MOST_DEGREE = 4  # times the median; a hub's links get weights that the coarse graph ignores
_SLOW = 6  # times the least coarse eigenvalue: such a mode may be the whole graph's slowest
_MOST_KURTOSIS = 6  # waves have up to 4, and a mode that lies on a share p of the nodes 1 / p
_NOISE = 0.01  # beside a coarse mode of size 1; it gives the start a share of the fastest mode

_coarse_modes: WeakKeyDictionary[Graph, Reals | None] = WeakKeyDictionary()


def laplacian_spectrum(graph: Graph, link_weights: Reals, node_weights: Reals) -> tuple[Any, Any]:
    """Return the least positive and the greatest μ in Λ v = μ diag(node_weights) v.

    Λ is the Laplacian of a connected graph with the symmetric `link_weights`, (L,), and
    `node_weights` is (N,). On a large graph both are estimates that lie inside the true range.
    For an ensemble whose networks differ, each is an array by network.
    """
    laplacian = _Laplacian(graph, link_weights, node_weights)
    if graph.network_size <= MOST_DENSE_NODES:
        matrices = laplacian.dense()
        is_repeated = (matrices[-1] == matrices[0]).all() and (matrices == matrices[0]).all()
        exact = np.linalg.eigvalsh(matrices[:1] if is_repeated else matrices)[:, [1, -1]]
        low, high = exact[0].tolist() if is_repeated else exact.T
        return low, high
    if graph not in _coarse_modes:  # it suits any weights that follow from the degrees
        _coarse_modes[graph] = _coarse_mode(graph) if _suits_cells(graph) else None
    if (mode := _coarse_modes[graph]) is None:
        return _extremes(laplacian.converged(_rough_mode(graph)))
    start = mode + _NOISE * _noise(graph)
    steps = max(_MIN_STEPS, int(graph.landmark_distances.max()) // _HOPS_PER_STEP)
    return _extremes(laplacian.converged(start, steps, is_near=True))


_Tridiagonal = list[tuple[float, float]]
"""By row, the entry on the diagonal and the one before it."""


class _Laplacian:
    """The symmetric form diag(node_weights)^−½ Λ diag(node_weights)^−½."""

    def __init__(self, graph: Graph, link_weights: Reals, node_weights: Reals) -> None:
        self._graph, self._root = graph, np.sqrt(node_weights)
        self._diagonal = np.bincount(graph.dst, link_weights) / node_weights
        self._coupling = self._root[graph.src]
        self._coupling *= self._root.repeat(graph.degree)
        np.divide(link_weights, self._coupling, self._coupling)

    def dense(self) -> Reals:
        """Return a matrix for each network."""
        graph, size = self._graph, self._graph.network_size
        rows, nodes = np.zeros((graph.size, size)), np.arange(graph.size)
        rows[nodes, nodes % size] = self._diagonal
        rows[graph.dst, graph.src % size] = -self._coupling
        return rows.reshape(-1, size, size)

    def lanczos(self, start: Reals) -> Iterator[tuple[Reals, tuple[float, float]]]:
        """Yield each Lanczos vector with its row of the tridiagonal matrix."""
        matrix, null = self._graph.matrix(self._coupling), self._root / np.linalg.norm(self._root)
        previous, vector = np.zeros(len(start)), self._root * start
        for step in range(len(start) - 1):
            vector -= (null @ vector) * null  # project out the eigenvalue 0
            if (norm := float(np.linalg.norm(vector))) < _BREAKDOWN and step:
                return
            vector /= norm
            image = self._diagonal * vector - matrix @ vector - norm * previous
            entry = float(vector @ image)
            yield vector, (entry, norm)
            previous, vector = vector, image - entry * vector

    def converged(
        self, start: Reals, steps: int = _MIN_STEPS, *, is_near: bool = False
    ) -> _Tridiagonal:
        """Take at least `steps`, and as many as the least eigenvalue needs.

        If `start` is near the slowest mode, it is enough that the estimate has settled.
        """
        rows = []
        for _, row in self.lanczos(start):
            rows.append(row)
            if len(rows) == steps:
                least, greatest = _extremes(rows)
                if steps * math.sqrt(least / greatest) >= _STEPS_PER_ROOT_CONDITION:
                    break
                if is_near and _has_settled(rows):
                    break
                steps += steps // 8
        return rows

    def slow_modes(self, start: Reals) -> Reals:
        """Return those eigenvectors as rows, slowest first. A second pass saves storing a basis."""
        from scipy.linalg import eigh_tridiagonal

        rows = self.converged(start)
        diagonal, before = np.transpose(rows)
        slow = -1, _SLOW * _extremes(rows)[0]
        shares = eigh_tridiagonal(diagonal, before[1:], select="v", select_range=slow)[1]
        modes = np.zeros((shares.shape[1], len(start)))
        for share, (vector, _) in zip(shares, self.lanczos(start), strict=False):
            for mode, part in zip(modes, share, strict=True):
                mode += part * vector
        modes /= self._root
        modes /= modes.std(axis=1, keepdims=True)
        return modes


def _suits_cells(graph: Graph) -> bool:
    if graph.size < _LEAST_COARSENED or graph.landmark_distances.max() < _LEAST_WIDTH:
        return False
    return bool(graph.degree.max() <= _MOST_DEGREE * np.median(graph.degree))


def _noise(graph: Graph) -> Reals:
    return uniform(0, Purpose.SPECTRUM, np.arange(graph.size))


def _rough_mode(graph: Graph) -> Reals:
    """Return a smooth function of distance, like the slowest modes, plus a share of all others."""
    hops = graph.landmark_distances
    smooth: Reals = np.cos(math.pi * hops / hops.max()).T @ 0.7 ** np.arange(len(hops))
    return smooth + _noise(graph)


def _coarse_mode(graph: Graph) -> Reals | None:
    """Return, by node, the slowest mode of the graph of the cells around some random nodes.

    Return None if any of its slow modes shows a bottleneck.
    """
    centres = np.sort(np.argpartition(_noise(graph), graph.size // _CELL)[: graph.size // _CELL])
    cell = graph.nearest_of(centres).astype(np.int32)
    one, other = cell[graph.src], cell.repeat(graph.degree)
    crosses = one != other
    keys = np.sort(other[crosses].astype(np.int64) * len(centres) + one[crosses])
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    coarse = Graph(len(centres), *np.divmod(keys[firsts], len(centres))[::-1])
    links, sizes = np.diff(firsts, append=len(keys)), np.bincount(cell)
    laplacian = _Laplacian(coarse, links.astype(np.float64), sizes.astype(np.float64))
    modes = laplacian.slow_modes(_rough_mode(graph)[centres])
    kurtosis = graph.size * (modes**4 @ sizes) / (modes**2 @ sizes) ** 2
    return modes[0, cell] if kurtosis.max() <= _MOST_KURTOSIS else None


def _has_settled(rows: _Tridiagonal) -> bool:
    """Whether the least eigenvalue hardly fell in the later half of the steps, and fits its vector.

    The fall alone is not enough: it can pause for long, while the residual stays large.
    """
    least, shares = _least_pair(rows[:-1])
    residual = abs(float(shares[-1])) * rows[-1][1]
    fall = _least_pair(rows[: len(rows) // 2])[0] - least
    return fall <= _MOST_FALL * least and residual <= _MOST_RESIDUAL * least


def _least_pair(rows: _Tridiagonal) -> tuple[float, Reals]:
    """Return the least eigenvalue and its eigenvector."""
    from scipy.linalg import eigh_tridiagonal

    diagonal, before = np.transpose(rows)
    values, vectors = eigh_tridiagonal(diagonal, before[1:], select="i", select_range=(0, 0))
    return float(values[0]), np.asarray(vectors[:, 0], np.float64)


def _extremes(rows: _Tridiagonal) -> tuple[float, float]:
    """Return the least and the greatest eigenvalue."""
    from scipy.linalg import eigvalsh_tridiagonal

    if len(rows) == 1:  # SciPy 1.12 refuses a matrix of one entry
        return rows[0][0], rows[0][0]
    diagonal, before = np.transpose(rows)
    least, greatest = (
        float(eigvalsh_tridiagonal(diagonal, before[1:], select="i", select_range=(end, end))[0])
        for end in (0, len(rows) - 1)
    )
    return max(least, 1e-16), greatest
