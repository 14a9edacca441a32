"""The linear model y = H D z + n, with D = diag(a), and its maximum-likelihood estimate.

C = H D V Dᴴ Hᴴ + σ_n² I      w = C⁻¹ H a      f = (H a)ᴴ w      θ̂ = wᴴ y / f      Var θ̂ = 1 / f
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus


class LinearModel(Protocol):
    """N sensors heard through an M×N matrix H."""

    @property
    def sensor_variance(self) -> Reals: ...

    @property
    def link_variance(self) -> float: ...

    def solve(self, gains: Complexes) -> tuple[Complexes, float]:
        """The weights w, shape (M,), and the information f."""

    def adjoint(self, weights: Complexes) -> Complexes:
        """u = Hᴴ w, shape (N,)."""

    def matrix(self) -> Complexes:
        """H, dense."""


@dataclass(frozen=True, eq=False)
class SeparableModel:
    """Each sensor is heard once, apart from the others: H = diag(channel), and C is diagonal."""

    channel: Complexes
    sensor_variance: Reals
    link_variance: float

    def solve(self, gains: Complexes) -> tuple[Complexes, float]:
        weights, information = weigh(self.channel * gains, self.sensor_variance, self.link_variance)
        return weights, float(information.sum())

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.channel.conj() * weights

    def matrix(self) -> Complexes:
        return np.diag(self.channel)


def weigh(path: Complexes, sensor_variance: Reals, link_variance: float) -> tuple[Complexes, Reals]:
    """The ML weight and the information of lone receptions y = path · z + n, where path = h a."""
    power = squared_modulus(path)
    noise = power * sensor_variance + link_variance
    return path / noise, power / noise


def variance(model: LinearModel, gains: Complexes) -> float:
    return 1 / model.solve(gains)[1]


def ml_estimate(model: LinearModel, gains: Complexes, observations: Complexes) -> complex:
    weights, information = model.solve(gains)
    return complex(np.sum(weights.conj() * observations) / information)
