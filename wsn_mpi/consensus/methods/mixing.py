"""How fast a graph mixes, as the methods need it to choose their parameters.

Each spectrum is a pair: the least eigenvalue above 0, and the greatest. In an ensemble these may be
arrays by network.
"""

from typing import Any

import numpy as np

from wsn_mpi.consensus.method import metropolis_weights
from wsn_mpi.model.graph import MOST_DENSE_NODES, Graph
from wsn_mpi.model.spectrum import laplacian_spectrum


def degree_spectrum(graph: Graph, self_weight: int = 0) -> tuple[Any, Any]:
    """Return the spectrum of diag(degree + self_weight)⁻¹ L, with L the unweighted Laplacian."""
    degree = (graph.degree + self_weight).astype(np.float64)
    return laplacian_spectrum(graph, np.broadcast_to(1.0, len(graph.src)), degree)


def metropolis_spectrum(graph: Graph) -> tuple[Any, Any]:
    """Return the spectrum of the Laplacian with Metropolis weights."""
    degree = graph.degree.astype(np.int32)
    weights = metropolis_weights(degree[graph.src], degree.repeat(degree))
    return laplacian_spectrum(graph, weights, np.ones(graph.size))


def safety_factor(graph: Graph) -> float:
    """Return the factor by which to widen a spectrum, which for a large graph is an estimate.

    A spectrum taken a little too wide costs few rounds, and one a little too narrow costs many.
    """
    return 1.001 if graph.network_size <= MOST_DENSE_NODES else 1.02


def rounded(numbers: Any) -> Any:
    """Round to four digits, so that a parameter is the same under any BLAS."""
    if isinstance(numbers, np.ndarray):
        return np.reshape([float(f"{x:.4g}") for x in numbers.ravel().tolist()], numbers.shape)
    return float(f"{numbers:.4g}")


def mean_degree(graph: Graph) -> Any:
    """Return it by network."""
    return graph.degree.reshape(graph.networks, -1).mean(axis=1)
