"""How fast a graph mixes."""

import math

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.graph import SMALL, Graph

_BREAKDOWN = 1e-8
_FEWEST_STEPS = 100  # enough to find the greatest eigenvalue to a percent
_RELAXATION_TIMES = 3


def laplacian_spectrum(
    graph: Graph, link_weights: Reals, node_weights: Reals
) -> tuple[float, float]:
    """The least positive and the greatest μ in L v = μ diag(node_weights) v, for a connected graph.

    On a large graph they are estimates from within, by Lanczos steps. SciPy's eigsh restarts, which
    on long thin graphs costs more than the consensus that is to be tuned.
    """
    root = np.sqrt(node_weights)
    diagonal = np.bincount(graph.dst, link_weights) / node_weights
    coupling = link_weights / (root[graph.src] * root[graph.dst])
    if graph.size <= SMALL:
        laplacian = np.diag(diagonal)
        laplacian[graph.dst, graph.src] = -coupling
        exact = np.linalg.eigvalsh(laplacian)
        return float(exact[1]), float(exact[-1])

    matrix, steady = graph.matrix(coupling), root / np.linalg.norm(root)
    # The slowest modes run across the graph, as distances do. The noise brings in all the others.
    hops = graph.hops_from_rim
    across = np.cos(math.pi * hops / hops.max()).T @ 0.7 ** np.arange(len(hops))
    vector = root * (across + uniform(0, Purpose.SPECTRUM, np.arange(graph.size)))
    previous, steps = np.zeros(graph.size), _FEWEST_STEPS
    diagonals: list[float] = []
    norms: list[float] = []
    while True:
        vector -= (steady @ vector) * steady
        norm = float(np.linalg.norm(vector))
        is_exhausted = bool(norms) and (norm < _BREAKDOWN or len(norms) == graph.size - 1)
        if is_exhausted or len(norms) == steps:
            least, greatest = _extremes(diagonals, norms[1:])
            if is_exhausted or steps * math.sqrt(least / greatest) >= _RELAXATION_TIMES:
                return least, greatest
            steps += steps // 8
        vector /= norm
        image = diagonal * vector - matrix @ vector - norm * previous
        norms.append(norm)
        diagonals.append(float(vector @ image))
        previous, vector = vector, image - diagonals[-1] * vector


def _extremes(diagonal: list[float], beside: list[float]) -> tuple[float, float]:
    from scipy.linalg import eigvalsh_tridiagonal

    if not beside:  # SciPy 1.12 refuses a matrix of one entry
        return diagonal[0], diagonal[0]
    least, greatest = (
        float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(end, end))[0])
        for end in (0, len(diagonal) - 1)
    )
    return max(least, 1e-16), greatest
