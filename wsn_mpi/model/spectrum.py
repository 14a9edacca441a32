"""How fast a graph mixes."""

import numpy as np

from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.graph import Graph

_BREAKDOWN = 1e-8


def walk_spectrum(graph: Graph) -> tuple[float, float]:
    """Estimates of the least and the second greatest eigenvalue of D⁻¹A, for a connected graph.

    These are Lanczos steps, as many as a few crossings of the graph take. SciPy's eigsh restarts,
    which on long thin graphs costs more than the consensus that is to be tuned.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    root = np.sqrt(graph.degree)
    steady = root / np.linalg.norm(root)  # the eigenvector of 1, in the symmetric form
    vector = uniform(0, Purpose.SPECTRUM, np.arange(graph.size)) - 0.5
    previous = np.zeros(graph.size)
    diagonal: list[float] = []
    norms: list[float] = []
    for _ in range(min(graph.size - 1, 3 * graph.diameter_bound + 30)):
        vector -= (steady @ vector) * steady
        norm = float(np.linalg.norm(vector))
        if norms and norm < _BREAKDOWN:
            break
        vector /= norm
        image = graph.adjacency @ (vector / root) / root - norm * previous
        norms.append(norm)
        diagonal.append(float(vector @ image))
        previous, vector = vector, image - diagonal[-1] * vector
    ritz = eigvalsh_tridiagonal(np.array(diagonal), np.array(norms[1:]))
    return float(ritz[0]), float(ritz[-1])
