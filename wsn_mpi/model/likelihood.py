"""The linear model y = H D z + n, with D = diag(a), and its maximum-likelihood estimate.

C = H D V Dᴴ Hᴴ + σ_n² I      w = C⁻¹ H a      f = (H a)ᴴ w      θ̂ = wᴴ y / f      Var θ̂ = 1 / f

Gains have shape (N,) and weights (M,), or both are stacks of such rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus


class Unsolvable(ArithmeticError):
    """The ML weights of a model cannot be computed at any bearable cost."""


class Alternation(Protocol):
    """As much of a model as it takes to go from gains to weights and back."""

    @property
    def sensor_variance(self) -> Reals: ...

    @property
    def link_variance(self) -> float: ...

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        """The weights w and the information f."""

    def adjoint(self, weights: Complexes) -> Complexes:
        """u = Hᴴ w."""


class LinearModel(Alternation, Protocol):
    """N sensors heard through an M×N matrix H."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def channel_power(self) -> Reals:
        """The squared norms of H's columns."""

    def matrix(self) -> Complexes:
        """H, dense."""

    def frozen(self, power: float) -> Alternation:
        """A faster stand-in for gains that all have |a_i|² = power, so that C is constant.

        Its weights may be in other coordinates, but its u and f are the same.
        """


@dataclass(frozen=True, eq=False)
class SeparableModel:
    """Each sensor is heard once, apart from the others: H = diag(channel), and C is diagonal."""

    channel: Complexes
    sensor_variance: Reals
    link_variance: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.channel), len(self.channel)

    @cached_property
    def channel_power(self) -> Reals:
        return squared_modulus(self.channel)

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        weights, information = weigh(self.channel * gains, self.sensor_variance, self.link_variance)
        return weights, information.sum(axis=-1)

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.channel.conj() * weights

    def matrix(self) -> Complexes:
        return np.diag(self.channel)

    def frozen(self, power: float) -> Alternation:
        return self


def weigh(path: Complexes, sensor_variance: Reals, link_variance: float) -> tuple[Complexes, Reals]:
    """The ML weight and the information of lone receptions y = path · z + n, where path = h a."""
    power = squared_modulus(path)
    precision = power * sensor_variance
    precision += link_variance
    np.reciprocal(precision, out=precision)
    power *= precision
    return path * precision, power


def variance(model: LinearModel, gains: Complexes) -> float:
    """Infinite if the gains cancel at every receiver."""
    information = float(model.solve(gains)[1])
    return 1 / information if information else np.inf


def variance_floor(sensor_variance: Reals) -> float:
    """1 / Σ σ_i⁻², the variance with noiseless links. No gains can beat it."""
    return float(1 / np.sum(1 / sensor_variance))
