"""Average consensus by ADMM, with penalty ρ, relaxation γ and node weights w of mean 1.

With S_i the sum of the neighbours' y, and λ and s starting at 0:

    y_i = (x_i − λ_i + 2ρ s_i) / (w_i + 2ρ d_i)          then exchange y
    λ_i += γρ (d_i y_i − S_i)
    s_i = (1 − γ) s_i + γ (d_i y_i + S_i) / 2

γ = 1 and w = 1 give the paper's two update equations.
"""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.method import WIDTH, Shares
from wsn_mpi.model.arrays import EPSILON, Reals
from wsn_mpi.transport.block import Block


@dataclass(frozen=True)
class AdmmTuning:
    rho: float
    relax: float
    mean_degree: float | None
    """If given, w_i = d_i / mean_degree. Otherwise w_i = 1."""
    rate: float

    def start(self, block: Block, shares: Shares) -> "Admm":
        return Admm(block, shares, self)

    def describe(self) -> dict[str, float | bool]:
        return {"rho": self.rho, "relax": self.relax, "weighted": self.mean_degree is not None}


class Admm:
    """λ_i is held as a sum of flows, one a link.

    The two ends of a link compute its flow from the same two numbers, so even in floating point
    each is exactly minus the other. Σ λ_i = 0 then never drifts, however long the run.
    """

    def __init__(self, block: Block, shares: Shares, tuning: AdmmTuning) -> None:
        self._block, self._start = block, shares
        degree = block.degree[:, None].astype(np.float64)
        self._weight = degree / tuning.mean_degree if tuning.mean_degree else np.ones_like(degree)
        self._divisor = self._weight + 2 * tuning.rho * degree
        self._step = tuning.relax * tuning.rho
        self._memory = 1 - tuning.relax
        self._own_pull = 2 * self._step * degree
        self._sum_rounding = EPSILON * (degree + 2)

        self._flow = np.zeros((len(block.src), WIDTH))
        self._multiplier = np.zeros_like(shares.values)  # λ
        self._pull = np.zeros_like(shares.values)  # 2ρ s
        self._state = np.zeros_like(shares.values)  # y

    def speak(self) -> Reals:
        self._state = (self._start.values - self._multiplier + self._pull) / self._divisor
        return self._state

    def listen(self, heard: Reals) -> None:
        change = self._state.take(self._block.dst_row, axis=0)
        change -= heard
        change *= self._step
        self._flow += change
        before, self._multiplier = self._multiplier, self._block.reduce(np.add, self._flow)
        self._pull *= self._memory
        self._pull += self._own_pull * self._state - (self._multiplier - before)

    def conserved(self) -> Shares:
        """q_i = (x_i − λ_i) / w_i, so that Σ w_i q_i = Σ x_i."""
        start = self._start
        summed = np.abs(start.values) + self._block.reduce(np.add, np.abs(self._flow))
        rounding = start.rounding + self._sum_rounding * summed
        return Shares((start.values - self._multiplier) / self._weight, rounding / self._weight)
