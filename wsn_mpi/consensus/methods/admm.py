"""Average consensus by ADMM, with penalty ρ and relaxation γ.

Node i starts with the value x_i and has the weight w_i. With L the graph's Laplacian, and λ and s
starting at 0, a round is

    y_i = (x_i − λ_i + 2ρ s_i) / (w_i + 2ρ c_i)          then send y_i to all neighbours
    λ_i += γρ (L y)_i
    s_i = (1 − γ) s_i + γ (c_i y_i − (L y)_i / 2)

With γ = 1, all weights 1 and c_i the degree, these are the paper's two update equations. The method
converges for any c with L ⪯ 2 diag(c), and sooner the smaller c is. In the terms of
`consensus.method`, q = x − λ, m = y and p = 2ρ s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.consensus.method import ByNode, Method, Parameters, Tuning
from wsn_mpi.model.arrays import EPSILON, Reals

if TYPE_CHECKING:
    from wsn_mpi.model.graph import Graph

# The candidates that `tune_admm` tries. At γ = 2 some graphs never settle, and a penalty a little
# past critical damping converges soonest.
_RELAXATIONS = np.array([*(step / 50 for step in range(50, 100)), 1.99, 1.995, 1.999])
_PENALTY_FACTORS = 1.03 * 1.04 ** np.arange(20)
_WORTH_WEIGHTS = 1.25  # link weights slow each round, so they must widen the spectral gap this much


@dataclass(frozen=True)
class AdmmTuning(Tuning):
    rho: float
    relax: float
    mean_degree: float | None = None
    """If given, w_i = d_i / mean_degree. Otherwise w_i = 1."""
    metropolis: bool = False
    """Whether the links have Metropolis weights."""
    stiffness: float = 1.0
    """c_i = stiffness · d_i, or with Metropolis weights c_i = stiffness. 1 always converges."""

    @property
    def weights_links(self) -> bool:
        return self.metropolis

    def method(self, degree: ByNode) -> Method:
        weight = degree / self.mean_degree if self.mean_degree else 1.0
        stiffness = self.stiffness * (1.0 if self.metropolis else degree)
        step = self.relax * self.rho
        return Method(
            repeat((1 / (weight + 2 * self.rho * stiffness), 2 * step * stiffness)),
            memory=1 - self.relax,
            echo=True,
            step=step,
            node_weight=weight,
            says_estimate=True,
        )

    def describe(self) -> Parameters:
        return {
            "rho": self.rho,
            "relax": self.relax,
            "stiffness": self.stiffness,
            "weighted": self.mean_degree is not None,
            "metropolis": self.metropolis,
        }

    def safer(self) -> AdmmTuning | None:
        return replace(self, stiffness=1.0) if self.stiffness < 1 else None


def tune_admm(graph: Graph, rho: float | None, relax: float | None) -> AdmmTuning:
    """Choose the parameters that are None.

    If w is proportional to c, the iteration splits along the eigenvectors of diag(c)⁻¹ L, and a
    good penalty damps the slowest of them critically. Either the nodes are weighted by degree or
    the links by Metropolis' rule, whichever mixes faster. A given ρ runs unweighted, as in the
    paper.
    """
    from wsn_mpi.consensus.methods import mixing  # every rank loads this file, but only one tunes

    size, degree = graph.size, graph.degree.astype(np.float64)
    if rho is None and relax is None and degree.min() == size - 1:
        # A complete graph has a single eigenvalue, which these parameters settle in two rounds.
        return AdmmTuning(0, 1 / (2 * size), 2.0, size - 1, stiffness=size / (size - 1))
    low, high = mixing.degree_spectrum(graph)
    metropolis, stiffness = False, 1.0
    if rho is None:
        if degree.min() < degree.max():
            other_low, other_high = mixing.metropolis_spectrum(graph)
            if metropolis := other_low / other_high > _WORTH_WEIGHTS * low / high:
                low, high = other_low, other_high
        stiffness = min(1.0, mixing.rounded((low + high) * mixing.safety_factor(graph) / 2))
    eigenvalues = 1 - np.array([low, high]) / stiffness
    if eigenvalues[1] < 1e-9 - 1:  # a bipartite graph's mode at −1 is never excited
        eigenvalues = max(eigenvalues[0], 0) * np.array([1, -1])

    mean_stiffness = stiffness * (1 if metropolis else float(degree.mean()))
    couplings = (
        np.array([2 * rho * mean_stiffness])
        if rho
        else critical_coupling(eigenvalues[0]) * _PENALTY_FACTORS
    )
    relaxations = _RELAXATIONS if relax is None else np.array([relax])
    gaps = 1 - _rates(couplings, relaxations, eigenvalues)
    # Take the first of the candidates that nearly tie, so that the choice is the same on any BLAS.
    row, column = np.argwhere(gaps >= gaps.max() - 1e-6 * abs(gaps.max()))[0]
    return AdmmTuning(
        rate=1 - mixing.rounded(gaps[row, column]),
        rho=rho or mixing.rounded(couplings[row] / (2 * mean_stiffness)),
        relax=float(relaxations[column]),
        mean_degree=None if rho or metropolis else float(degree.mean()),
        metropolis=metropolis,
        stiffness=stiffness,
    )


def tune_quantised_admm(
    graph: Graph, rho: float | None, relax: float | None, bits: int
) -> AdmmTuning:
    """As `tune_admm`, but limit a relaxation that was not given to `most_relaxation`."""
    tuning = tune_admm(graph, rho, relax)
    if relax is not None:
        return tuning
    return tune_admm(graph, rho, min(tuning.relax, most_relaxation(bits)))


def most_relaxation(bits: int) -> float:
    """Return the greatest γ for messages of so many bits a number.

    Quantisation excites every mode, including those that a γ near 2 leaves undamped.
    """
    return {2: 0.5, 3: 1.0, 4: 1.4, 5: 1.6}.get(bits, 1.7)


def critical_coupling(eigenvalue: float) -> float:
    """Return the k = 2ρ c / w that damps the mode μ critically: 1 / √(1 − μ²)."""
    return 1 / math.sqrt(max(1 - max(eigenvalue, 0) ** 2, EPSILON))


def _rates(couplings: Reals, relaxations: Reals, eigenvalues: Reals) -> Reals:
    """Return the slowest mode's rate for each k = 2ρ c / w (rows) and each γ (columns).

    With κ = k / (1 + k), the mode μ shrinks by |1 + γ (t − 1) / 2|, where t² − 2κμt + 2κ − 1 = 0.
    This is exact for a weighted or a regular graph, and otherwise a guide.
    """
    kappa = (couplings / (1 + couplings))[:, None]
    spread = np.sqrt((kappa * eigenvalues) ** 2 - (2 * kappa - 1) + 0j)
    roots = np.hstack([kappa * eigenvalues + spread, kappa * eigenvalues - spread, 2 * kappa - 1])
    rates: Reals = np.abs(1 + relaxations[:, None] * (roots[:, None] - 1) / 2).max(axis=2)
    return rates
