"""What dense and sparse *coupled* models have in common.

In a coupled model a receiver gets the sum of several sensors' signals, so C is not diagonal.
The symbols are those of `likelihood`. The *load* of sensor i is the power of the noise that it
sends, σ_i² |a_i|². With a load of shape (N,),

    C = H diag(load) Hᴴ + σ_n² I
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from wsn_mpi.model.arrays import (
    Complexes,
    PerProblem,
    Reals,
    inner,
    product,
    squared_modulus,
    squared_norm,
)
from wsn_mpi.model.likelihood import AlternationModel

Inverse: TypeAlias = Callable[[Complexes], Complexes]
"""Applies C⁻¹ to each row of an array (..., M).

Each row must be a linear combination of the columns of H whose load is not zero, as H a is.
"""


Stored = TypeVar("Stored")


@dataclass(frozen=True, eq=False)
class CoupledModel(ABC, Generic[Stored]):
    """A coupled model whose `channel` is H, (M, N), stored as the subclass chooses."""

    channel: Stored
    sensor_variance: Reals
    link_variance: float

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def matrix(self) -> Complexes: ...

    @abstractmethod
    def scaled(self, factor: Reals) -> "CoupledModel[Stored]": ...

    @property
    @abstractmethod
    def channel_power(self) -> Reals:
        """The squared norm of each column of H, (N,)."""

    @property
    @abstractmethod
    def work(self) -> float:
        """The rough cost of factoring C, in multiplications or their equivalent in time."""

    @property
    def can_factor(self) -> bool:
        """Whether factoring C is affordable. `top_eigenvalue` needs a factorisation."""
        return True

    @abstractmethod
    def adjoint(self, weights: Complexes) -> Complexes:
        """Return u = Hᴴ w: (..., M) → (..., N)."""

    @abstractmethod
    def apply(self, gains: Complexes) -> Complexes:
        """Return H a: (..., N) → (..., M)."""

    @abstractmethod
    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        """Return a function that applies C⁻¹ for this load, (N,).

        Set `reused` if it will be called many times, so that a costly factorisation may pay.
        """

    @abstractmethod
    def top_eigenvalue(self, scale: Reals, load: Reals) -> PerProblem:
        """Return a τ for which H diag(scale) Hᴴ ⪯ τ C is proved, or infinity if none is found.

        τ is an upper bound, with room for rounding, on the largest eigenvalue of
        C⁻¹ H diag(scale) Hᴴ. `scale` and `load` are (N,).
        """

    @abstractmethod
    def envelope(self, count: int) -> Reals:
        """Return g, (N,), with ‖H a‖² ≤ Σ g_i |a_i|² whenever at most `count` gains are not 0.

        Let r_k be at least the sum of the `count` largest |h_ki| in row k. By Cauchy-Schwarz,
        |Σ_i h_ki a_i|² ≤ r_k Σ_i |h_ki| |a_i|². Summing over k gives g_i = Σ_k r_k |h_ki|.
        """

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        """Return the ML weights w and the information f of these gains."""
        load, signal = squared_modulus(gains), self.apply(gains)
        load *= self.sensor_variance
        return self.calibrate(self._solve_rows(load, signal), signal, load)

    def calibrate(
        self, weights: Complexes, signal: Complexes, load: Reals
    ) -> tuple[Complexes, Reals]:
        """Return the weights scaled so that wᴴ y / f is unbiased, and the f that they achieve.

        `signal` is H a. Any weights, exact or not, achieve f = |wᴴ H a|² / (wᴴ C w), which is
        greatest at the ML weights. So an error in w lowers f only to second order, and never
        raises it.
        """
        output_variance = np.einsum("...i,...i", squared_modulus(self.adjoint(weights)), load)
        output_variance = output_variance + self.link_variance * squared_norm(weights)
        response = inner(weights, signal)
        scale = response / np.where(output_variance > 0, output_variance, 1)
        return weights * scale[..., None], product(scale, response.conj()).real

    def at_constant_modulus(self, power: float) -> AlternationModel:
        """Return a faster model that is valid only for gains with every |a_i|² = power."""
        load = power * self.sensor_variance
        return _FactoredModel(self, load, self.inverse(load, reused=True))

    def _solve_rows(self, load: Reals, signal: Complexes) -> Complexes:
        """Return C⁻¹ H a for each row of `signal`, with C from the same row of `load`."""
        if load.ndim == 1:
            return self.inverse(load)(signal)
        return np.array([self.inverse(own)(row) for own, row in zip(load, signal, strict=True)])


@dataclass(frozen=True, eq=False)
class _FactoredModel:
    """A coupled model with a fixed load, whose C⁻¹ is prepared once."""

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
        return self.model.calibrate(self.inverse(signal), signal, self.load)

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.model.adjoint(weights)
