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

from dataclasses import dataclass, replace
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.consensus.method import ByNode, Method, Parameters, Tuning, either
from wsn_mpi.model.arrays import EPSILON, Reals, squared_modulus

if TYPE_CHECKING:
    from wsn_mpi.model.graph import Graph

# The candidates that `tune_admm` tries. At γ = 2 some graphs never settle, and a penalty a little
# past critical damping converges soonest.
_RELAXATIONS = np.array([*(step / 50 for step in range(50, 100)), 1.99, 1.995, 1.999])
_PENALTY_FACTORS = 1.03 * 1.04 ** np.arange(20)
_WORTH_WEIGHTS = 1.25  # link weights slow each round, so they must widen the spectral gap this much
_NETWORKS_AT_ONCE = 32  # their candidates stay in the cache


@dataclass(frozen=True)
class AdmmTuning(Tuning):
    rho: ByNode
    relax: ByNode
    mean_degree: ByNode = 0
    """Unless 0, w_i = d_i / mean_degree. Otherwise w_i = 1."""
    metropolis: ByNode = False
    """Whether the links have Metropolis weights."""
    stiffness: ByNode = 1.0
    """c_i = stiffness · d_i, or with Metropolis weights c_i = stiffness. 1 always converges."""

    @property
    def weights_links(self) -> ByNode:
        return self.metropolis

    def method(self, degree: ByNode) -> Method:
        mean = self.mean_degree
        weight = either(mean, degree / either(mean, mean, 1), 1.0)
        stiffness = self.stiffness * either(self.metropolis, 1.0, degree)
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
            "weighted": bool(self.mean_degree),
            "metropolis": self.metropolis,
        }

    def safer(self) -> AdmmTuning | None:
        return replace(self, stiffness=1.0) if self.stiffness < 1 else None


def tune_admm(graph: Graph, rho: float | None, relax: Any) -> AdmmTuning:
    """Choose the parameters that are None.

    If w is proportional to c, the iteration splits along the eigenvectors of diag(c)⁻¹ L, and a
    good penalty damps the slowest of them critically. Either the nodes are weighted by degree or
    the links by Metropolis' rule, whichever mixes faster. A given ρ runs unweighted, as in the
    paper.
    """
    from wsn_mpi.consensus.methods import mixing  # every rank loads this file, but only one tunes

    size, degree = graph.network_size, graph.degree.reshape(graph.networks, -1)
    least, mean_degree = degree.min(axis=1), mixing.mean_degree(graph)
    # A complete graph has a single eigenvalue, which these parameters settle in two rounds.
    complete = 0, 1 / (2 * size), 2.0, size - 1, False, size / (size - 1)
    is_complete = (least == size - 1) & (rho is None and relax is None)
    if is_complete.all():
        return AdmmTuning(*complete)

    low, high = mixing.degree_spectrum(graph)
    metropolis, stiffness = np.zeros(graph.networks, bool), np.ones(graph.networks)
    if rho is None:
        if (is_irregular := least < mean_degree).any():
            other_low, other_high = mixing.metropolis_spectrum(graph)
            metropolis = is_irregular & (other_low / other_high > _WORTH_WEIGHTS * low / high)
            low, high = np.where(metropolis, other_low, low), np.where(metropolis, other_high, high)
        needed = mixing.rounded((low + high) * mixing.safety_factor(graph) / 2)
        stiffness = np.minimum(stiffness, needed)
    slow, fast = 1 - low / stiffness, 1 - high / stiffness
    is_bipartite = fast < 1e-9 - 1  # its mode at −1 is never excited
    slow = np.where(is_bipartite, np.maximum(slow, 0), slow)
    modes = np.array([slow, np.where(is_bipartite, -slow, fast)])

    scale = 2 * stiffness * np.where(metropolis, 1, mean_degree)
    couplings = (rho * scale)[None] if rho else _PENALTY_FACTORS[:, None] * critical_coupling(slow)
    relaxations = _RELAXATIONS[:, None] if relax is None else np.reshape(relax, (1, -1))
    gap, coupling, relax = _fastest(couplings.T, relaxations.T, modes)
    tuned = (
        1 - mixing.rounded(gap),
        rho or mixing.rounded(coupling / scale),
        relax,
        np.where(metropolis | bool(rho), 0, mean_degree),
        metropolis,
        stiffness,
    )
    chosen = (np.where(is_complete, *both) for both in zip(complete, tuned, strict=True))
    return AdmmTuning(*map(graph.by_node, chosen))


def tune_quantised_admm(
    graph: Graph, rho: float | None, relax: float | None, bits: int
) -> AdmmTuning:
    """As `tune_admm`, but limit a relaxation that was not given to `most_relaxation`."""
    tuning = tune_admm(graph, rho, relax)
    if relax is not None:
        return tuning
    return tune_admm(graph, rho, np.minimum(graph.by_network(tuning.relax), most_relaxation(bits)))


def most_relaxation(bits: int) -> float:
    """Return the greatest γ for messages of so many bits a number.

    Quantisation excites every mode, including those that a γ near 2 leaves undamped.
    """
    return {2: 0.5, 3: 1.0, 4: 1.4, 5: 1.6}.get(bits, 1.7)


def critical_coupling(eigenvalue: Any) -> Any:
    """Return the k = 2ρ c / w that damps the mode μ critically: 1 / √(1 − μ²)."""
    return 1 / np.sqrt(np.maximum(1 - np.square(np.maximum(eigenvalue, 0)), EPSILON))


def _fastest(couplings: Reals, relaxations: Reals, modes: Reals) -> tuple[Reals, Reals, Reals]:
    """Return, by network, the best 1 − rate, and the k = 2ρ c / w and the γ that give it.

    The candidates have a row for each network. With κ = k / (1 + k), the mode μ shrinks by
    |1 + γ (t − 1) / 2|, where t² − 2κμt + 2κ − 1 = 0. This is exact for a weighted or a regular
    graph, and otherwise a guide.
    """
    networks, kappa = np.arange(len(couplings)), couplings / (1 + couplings)
    relaxations = np.broadcast_to(relaxations, (len(networks), relaxations.shape[1]))
    middle = kappa * modes[:, :, None]
    spread = np.sqrt(middle * middle - (2 * kappa - 1) + 0j)
    halves = (np.concatenate([middle + spread, middle - spread, [2 * kappa - 1]]) - 1) / 2
    # The squared rate is 1 + γ (2 Re h + γ |h|²), with h = (t − 1) / 2.
    linear, square = 2 * halves.real[..., None], squared_modulus(halves)[..., None]
    gaps = np.empty((*couplings.shape, relaxations.shape[1]))
    for part in (slice(at, at + _NETWORKS_AT_ONCE) for at in networks[::_NETWORKS_AT_ONCE]):
        gamma = relaxations[part, None]
        slowest = (linear[:, part] + square[:, part] * gamma).max(axis=0)
        gaps[part] = 1 - np.sqrt(np.maximum(1 + gamma * slowest, 0))
    gaps = gaps.reshape(len(networks), -1)
    # Take the first of the candidates that nearly tie, so that the choice is the same on any BLAS.
    best = gaps.max(axis=1, keepdims=True)
    first = (gaps >= best - 1e-6 * abs(best)).argmax(axis=1)
    row, column = np.divmod(first, relaxations.shape[1])
    return gaps[networks, first], couplings[networks, row], relaxations[networks, column]
