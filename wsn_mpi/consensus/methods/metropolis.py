"""Plain averaging, q ← q − L q, where L is the Laplacian with weights 1 / (1 + max(d_i, d_j))."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from wsn_mpi.consensus.method import ByNode, Method, Tuning
from wsn_mpi.consensus.methods.mixing import metropolis_spectrum, rounded
from wsn_mpi.model.graph import Graph

PLAIN_ROUND = (1.0, 0.0)
"""The coefficients `share` and `own` with which a node simply sends its state."""


@dataclass(frozen=True)
class MetropolisTuning(Tuning):
    def method(self, degree: ByNode) -> Method:
        return Method(repeat(PLAIN_ROUND))


def tune_metropolis(graph: Graph, rho: None, relax: None) -> MetropolisTuning:
    """Predict the rate, max |1 − λ| over the spectrum. The method has no parameter."""
    low, high = metropolis_spectrum(graph)
    return MetropolisTuning(graph.by_node(1 - rounded(np.minimum(low, 2 - high))))
