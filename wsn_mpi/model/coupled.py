"""Models in which a receiver hears several sensors at once. What dense and sparse H share.

A *load* is the diagonal of D V Dᴴ, so that C = H diag(load) Hᴴ + σ_n² I.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from wsn_mpi.model.arrays import Complexes, Reals, inner, squared_modulus, squared_norm
from wsn_mpi.model.likelihood import Alternation

Inverse: TypeAlias = Callable[[Complexes], Complexes]
"""Multiplies rows by C⁻¹. They must be sums of the columns of H that have a load."""


Stored = TypeVar("Stored")


@dataclass(frozen=True, eq=False)
class CoupledModel(ABC, Generic[Stored]):
    channel: Stored
    sensor_variance: Reals
    link_variance: float

    @property
    @abstractmethod
    def channel_power(self) -> Reals:
        """The squared norms of H's columns."""

    @property
    @abstractmethod
    def work(self) -> float:
        """About how many multiplications a factorisation of C takes, or their like in time."""

    @property
    def can_factor(self) -> bool:
        """Whether a factor of C, and so `top_eigenvalue`, can be afforded."""
        return True

    @abstractmethod
    def adjoint(self, weights: Complexes) -> Complexes:
        """Hᴴ w."""

    @abstractmethod
    def apply(self, gains: Complexes) -> Complexes:
        """H a."""

    @abstractmethod
    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        """For one load. If it is to be `reused`, a costly factorisation may pay."""

    @abstractmethod
    def top_eigenvalue(self, scale: Reals, load: Reals) -> float:
        """A τ, proved though perhaps infinite, with H diag(scale) Hᴴ ⪯ τ C."""

    @abstractmethod
    def envelope(self, count: int) -> Reals:
        """A g with Hᴴ H ⪯ diag(g) on any `count` sensors, from the moduli of H alone."""

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        load, signal = squared_modulus(gains), self.apply(gains)
        load *= self.sensor_variance
        return self.calibrated(self._whiten_each(load, signal), signal, load)

    def calibrated(
        self, weights: Complexes, signal: Complexes, load: Reals
    ) -> tuple[Complexes, Reals]:
        """The weights scaled so that wᴴ y / f is unbiased, and the f that they really achieve.

        An error in w then costs f only its square, and never flatters it.
        """
        spread = np.einsum("...i,...i", squared_modulus(self.adjoint(weights)), load)
        spread = spread + self.link_variance * squared_norm(weights)
        response = inner(weights, signal)
        scale = response / np.where(spread > 0, spread, 1)
        return weights * scale[..., None], (scale * response.conj()).real

    def frozen(self, power: float) -> Alternation:
        load = power * self.sensor_variance
        return _Factored(self, load, self.inverse(load, reused=True))

    def _whiten_each(self, load: Reals, signal: Complexes) -> Complexes:
        """C⁻¹ H a, where each row has a load of its own."""
        if load.ndim == 1:
            return self.inverse(load)(signal)
        return np.array([self.inverse(own)(row) for own, row in zip(load, signal, strict=True)])


@dataclass(frozen=True, eq=False)
class _Factored:
    model: CoupledModel[Any]
    load: Reals
    inverse: Inverse

    @property
    def sensor_variance(self) -> Reals:
        return self.model.sensor_variance

    @property
    def link_variance(self) -> float:
        return self.model.link_variance

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        signal = self.model.apply(gains)
        return self.model.calibrated(self.inverse(signal), signal, self.load)

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.model.adjoint(weights)
