"""How fast a graph mixes, as the methods need it to choose their parameters.

Each spectrum is a pair: the least eigenvalue above 0, and the greatest.
"""

import numpy as np

from wsn_mpi.consensus.method import metropolis_weights
from wsn_mpi.model.graph import MOST_DENSE_NODES, Graph
from wsn_mpi.model.spectrum import laplacian_spectrum


def degree_spectrum(graph: Graph, self_weight: int = 0) -> tuple[float, float]:
    """Return the spectrum of diag(degree + self_weight)⁻¹ L, with L the unweighted Laplacian."""
    degree = (graph.degree + self_weight).astype(np.float64)
    return laplacian_spectrum(graph, np.broadcast_to(1.0, len(graph.src)), degree)


def metropolis_spectrum(graph: Graph) -> tuple[float, float]:
    """Return the spectrum of the Laplacian with Metropolis weights."""
    degree = graph.degree.astype(np.int32)
    weights = metropolis_weights(degree[graph.src], degree.repeat(degree))
    return laplacian_spectrum(graph, weights, np.ones(graph.size))


def safety_factor(graph: Graph) -> float:
    """Return the factor by which to widen a spectrum, which for a large graph is an estimate.

    A spectrum taken a little too wide costs few rounds, and one a little too narrow costs many.
    """
    return 1.001 if graph.size <= MOST_DENSE_NODES else 1.02


def rounded(number: float) -> float:
    """Round to four digits, so that a parameter is the same under any BLAS."""
    return float(f"{number:.4g}")
