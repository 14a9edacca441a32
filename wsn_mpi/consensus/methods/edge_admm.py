"""ADMM with its state on the links (Bastianello et al., arXiv 1901.09252), for lossy networks.

Node i starts with the value x_i and has the weight w_i. With c = 2ρ, α = γ / 2, z starting at 0,
and j running over the d_i neighbours that node i still trusts, a round is

    y_i = (x_i + Σ_j z_ij) / (w_i + c d_i)          then send 2c y_i − z_ij to j
    z_ij ← (1 − α) z_ij + α · (what j sent)         only if it arrives

The method conserves no sum, so a lost message cannot spoil one. Its fixed points do not depend on
what came before, and with fewer neighbours they are those of the smaller network.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.method import ByNode, Parameters
from wsn_mpi.consensus.methods.admm import critical_coupling, most_relaxation
from wsn_mpi.consensus.methods.mixing import degree_spectrum, mean_degree, rounded
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.subdomain import Subdomain

_FULL_STEP_E_FOLDS = 10  # with noisy messages, the error may fall by e to this power at full step


@dataclass(frozen=True)
class EdgeAdmmTuning(LinkTuning):
    rho: ByNode
    relax: ByNode
    mean_degree: ByNode | None
    """If given, w_i = d_i / mean_degree. Otherwise w_i = 1."""
    full_step_rounds: ByNode = np.inf
    """After so many rounds α falls as 1 / round, which averages out the messages' noise."""

    def method(self, subdomain: Subdomain, start: Reals, links: LinkConfig) -> "EdgeAdmm":
        return EdgeAdmm(self, subdomain, start)

    def for_noise(self) -> Self:
        return replace(self, full_step_rounds=_FULL_STEP_E_FOLDS / self.decay)

    def describe(self) -> Parameters:
        return {"rho": self.rho, "relax": self.relax, "weighted": self.mean_degree is not None}


class EdgeAdmm:
    """The `LinkMethod`. `_z` has a row for each link, and `_y` one for each node."""

    def __init__(self, tuning: EdgeAdmmTuning, subdomain: Subdomain, start: Reals) -> None:
        self._tuning, self._subdomain, self._start, self._rounds = tuning, subdomain, start, 0
        mean = tuning.mean_degree
        self._weight = 1.0 if mean is None else subdomain.degree[:, None] / mean
        self._z: Reals = np.zeros((len(subdomain.src), start.shape[1]))
        self._set_y(np.zeros(start.shape), subdomain.degree[:, None].astype(np.float64))

    def send(self, awake: Mask) -> Reals:
        return 2 * self._cy[self._subdomain.dst_row] - self._z

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        step = self._next_step()
        step = step[self._subdomain.dst_row] if np.ndim(step) else step
        self._z += step * np.where(fresh[:, None], messages - self._z, 0)
        counts = trusted[:, None].astype(np.float64)
        self._set_y(self._subdomain.sum(self._z * counts), self._subdomain.sum(counts))

    def inflows(self) -> Reals:
        return self._z - self._cy.repeat(self._subdomain.degree, axis=0)

    def state(self) -> Reals:
        return self._y

    def _next_step(self) -> ByNode:
        self._rounds += 1
        return self._tuning.relax / 2 * np.minimum(1, self._tuning.full_step_rounds / self._rounds)

    def _set_y(self, sums: Reals, counts: Reals) -> None:
        """Take the sum of z over each node's trusted links, and the number of those."""
        c = 2 * self._tuning.rho
        self._y: Reals = (self._start + sums) / (self._weight + c * counts)
        self._cy: Reals = c * self._y


def tune_edge_admm(
    graph: Graph, rho: float | None, relax: float | None, delivery_rate: float, bits: int | None
) -> EdgeAdmmTuning:
    """Choose the parameters that are None, by rules fitted to experiments.

    Under loss, the best penalty stays a little past critical damping, and the decay is proportional
    to the delivery rate. Loss also excites the fast modes. That matters in a well-mixed graph,
    whose slow modes are hardly slower, so there the relaxation is lower.
    """
    degree, critical = mean_degree(graph), critical_coupling(1 - degree_spectrum(graph)[0])
    best_relax = np.where((critical > 2.5) | (delivery_rate < 0.5), 1.9, 1.7)
    used_relax = relax or np.minimum(best_relax, most_relaxation(bits) if bits else 2)
    coupling = 2 * rho * degree if rho else 1.1 * critical
    slowest = np.maximum(np.maximum(coupling, critical * critical / coupling), 1.6)
    e_fold_rounds = 1.25 * slowest * np.maximum(1, best_relax / used_relax)
    return EdgeAdmmTuning(
        decay=graph.by_node(rounded(delivery_rate / e_fold_rounds)),
        rho=rho or graph.by_node(rounded(coupling / (2 * degree))),
        relax=graph.by_node(used_relax),
        mean_degree=None if rho else graph.by_node(degree),
    )
