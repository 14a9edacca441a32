"""Rank 0's choice of a method's parameters. A poor choice costs rounds, never correctness."""

import math
from collections.abc import Callable

import numpy as np

from wsn_mpi.consensus.admm import AdmmTuning
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.model.arrays import EPSILON, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.spectrum import walk_spectrum

_RELAXATIONS = np.arange(100, 199) / 100  # at 2, some graphs never converge
_FEWEST_ALLOWED, _MOST_ALLOWED = 10_000, 1_000_000


def tune_admm(graph: Graph, rho: float | None, relax: float | None) -> AdmmTuning:
    """Fill in what is None.

    With each node's cost weighted by its degree, the iteration splits along the eigenvectors of
    D⁻¹A, and the best penalty damps the slowest of them critically. A given ρ runs unweighted.
    """
    least, second = walk_spectrum(graph)
    if least < -1 + 1e-9:
        least = -second  # a bipartite graph's mode at −1 is never excited
    mean_degree = float(graph.degree.mean())
    weighted = rho is None
    if rho is None:
        gap = max(1 - max(second, 0) ** 2, EPSILON)
        rho = float(f"{1 / (2 * mean_degree * math.sqrt(gap)):.4g}")  # the same on any BLAS
    candidates = _RELAXATIONS if relax is None else np.array([relax])
    rates = _rates(2 * rho * mean_degree, candidates, np.array([least, second]))
    best = int(rates.argmin())
    return AdmmTuning(
        rho, float(candidates[best]), mean_degree if weighted else None, float(rates[best])
    )


def _rates(coupling: float, relaxations: Reals, eigenvalues: Reals) -> Reals:
    """The slowest decay for each γ: exact when weighted or regular, otherwise a guide.

    With κ = c / (1 + c), the mode μ decays as 1 + γ (t − 1) / 2, where t² − 2κμt + 2κ − 1 = 0.
    """
    kappa = coupling / (1 + coupling)
    spread = np.sqrt((kappa * eigenvalues) ** 2 - (2 * kappa - 1) + 0j)
    roots = np.r_[kappa * eigenvalues + spread, kappa * eigenvalues - spread, 2 * kappa - 1]
    rates: Reals = np.abs(1 + relaxations[:, None] * (roots - 1) / 2).max(axis=1)
    return rates


def round_limit(tuning: Tuning, graph: Graph) -> int:
    """Twenty times the rounds expected to reach full precision, within fixed limits."""
    expected = math.log(EPSILON) / math.log(min(max(tuning.rate, 0.1), 1 - EPSILON))
    most = max(_MOST_ALLOWED, 100 * graph.diameter_bound)
    return min(max(1000 * math.ceil(20 * expected / 1000), _FEWEST_ALLOWED), most)


METHODS: dict[str, Callable[[Graph, float | None, float | None], Tuning]] = {"admm": tune_admm}
