"""Average consensus by ADMM, with penalty ρ and relaxation γ.

With (L y)_i the weighted sum over the links of y_i − y_j, and λ and s starting at 0:

    y_i = (x_i − λ_i + 2ρ s_i) / (w_i + 2ρ c_i)          then exchange y
    λ_i += γρ (L y)_i
    s_i = (1 − γ) s_i + γ (c_i y_i − (L y)_i / 2)

With γ = 1, all weights 1 and c_i the degree, these are the paper's two update equations. It
converges for any c with L ⪯ 2 diag(c), and sooner the smaller c is. A node holds q = x − λ.
"""

from dataclasses import dataclass, replace

import numpy as np

from wsn_mpi.consensus.method import Method, Tuning, by_node
from wsn_mpi.model.arrays import Indices, Reals


@dataclass(frozen=True)
class AdmmTuning(Tuning):
    rho: float
    relax: float
    mean_degree: float | None = None
    """If given, w_i = d_i / mean_degree. Otherwise w_i = 1."""
    metropolis: bool = False
    """Whether links have Metropolis weights."""
    stiffness: float = 1.0
    """c_i is this times d_i, or with Metropolis weights this alone. 1 is always enough."""

    @property
    def weights_links(self) -> bool:
        return self.metropolis

    def start(self, degree: Indices, held: Reals, said: Reals) -> "Admm":
        return Admm(self, degree, held, said)

    def describe(self) -> dict[str, float | bool]:
        return {
            "rho": self.rho,
            "relax": self.relax,
            "stiffness": self.stiffness,
            "weighted": self.mean_degree is not None,
            "metropolis": self.metropolis,
        }

    def safer(self) -> "AdmmTuning | None":
        return replace(self, stiffness=1.0) if self.stiffness < 1 else None


class Admm(Method):
    def __init__(self, tuning: AdmmTuning, degree: Indices, held: Reals, said: Reals) -> None:
        super().__init__(held, said)
        ones = np.ones(len(degree))
        weight = degree / tuning.mean_degree if tuning.mean_degree else ones
        stiffness = tuning.stiffness * (ones if tuning.metropolis else degree.astype(np.float64))
        self.state, self.weight, self.step = said, weight[:, None], tuning.relax * tuning.rho
        self._share = by_node(1 / (weight + 2 * tuning.rho * stiffness), held.shape[1])
        self._own_pull = by_node(2 * self.step * stiffness, held.shape[1])
        self._memory = np.array(1 - tuning.relax)
        self._pull, self._spare = np.zeros_like(held), np.empty_like(held)  # 2ρ s

    def speak(self) -> None:
        np.multiply(np.add(self.held, self._pull, self.said), self._share, self.said)

    def listen(self, inflow: Reals) -> None:
        pull = self._pull
        pull *= self._memory
        pull += np.multiply(self._own_pull, self.said, self._spare)
        pull += inflow
