"""Models in which the channels are only estimated, or the sensors' noise is correlated.

The symbols are those of `likelihood`. A channel is h = ĥ + e, of which ĥ is known and e is
CN(0, ε). The error multiplies all that is sent, of the power k_i = E|z_i|². So it acts as noise at
the receiver, which grows with the powers p_i = |a_i|²:

    n_r = σ_n² + Σ_i ε_ri k_i p_i        C = Ĥ D V Dᴴ Ĥᴴ + diag(n_r)

With these the ML formulas give the best linear estimate that is unbiased.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Integers, Reals, product, squared_modulus
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.likelihood import LinearModel, SeparableModel

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation

PlainModel: TypeAlias = SeparableModel | CoupledModel[Any]
"""A model of the paper's kind."""

_SAME = 1e-13  # relative; errors that differ by less are equal but for rounding


@dataclass(frozen=True, eq=False)
class ImperfectModel(ABC):
    """A model given by the entries of Ĥ. `senders`, `channel` and `error` have one for each."""

    plain: PlainModel
    """The paper's model for Ĥ: with no error, and with independent noise."""
    senders: Integers
    channel: Complexes
    error: Reals
    """ε; for real readings, the half that disturbs them."""
    sent_power: Reals
    """k, by sensor."""
    correlation: Correlation | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape

    @property
    def sensor_variance(self) -> Reals:
        return self.plain.sensor_variance

    @property
    def link_variance(self) -> float:
        return self.plain.link_variance

    @property
    def channel_power(self) -> Reals:
        return self.plain.channel_power

    @cached_property
    def spread(self) -> Reals:
        """ε k, by entry: the noise that a unit of power adds."""
        return self.error * self.sent_power[self.senders]

    def matrix(self) -> Complexes:
        return self.plain.matrix()

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.plain.adjoint(weights)

    def at_constant_modulus(self, power: float) -> Self:
        return self

    def scaled(self, factor: Reals) -> Self:
        by_entry = factor[self.senders]
        channel, error = self.channel * by_entry, self.error * by_entry**2
        return replace(self, plain=self.plain.scaled(factor), channel=channel, error=error)

    def by_sensor(self, by_entry: NDArray[Any]) -> NDArray[Any]:
        """Sum over each sensor's entries."""
        if by_entry.dtype.kind == "c":
            return np.asarray(self.by_sensor(by_entry.real) + 1j * self.by_sensor(by_entry.imag))
        return np.bincount(self.senders, by_entry, self.shape[1])

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        if gains.ndim == 1:
            return self._solve(gains)
        weights, information = zip(*map(self._solve, gains), strict=True)
        return np.array(weights), np.array(information)

    def simplest(self) -> LinearModel:
        """Return a model of the paper's kind that has the same f for all gains, or else this."""
        return self if self.correlation or self.error.any() else self.plain

    def relaxed(self) -> PlainModel:
        """Return a model of the paper's kind whose f is no less, whatever the gains.

        V is at least its least eigenvalue's share of its diagonal. And by Cauchy-Schwarz, any
        weights let in as much of a sensor's errors as of sensor noise of variance k / Σ(|ĥ|² / ε).
        """
        power = squared_modulus(self.channel)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            heard = self.by_sensor(np.where(power > 0, power / self.spread, 0))
        share = self.correlation.least if self.correlation else 1
        variance = share * self.sensor_variance + 1 / np.where(heard > 1e-200, heard, np.inf)
        return replace(self.plain, sensor_variance=variance)

    @abstractmethod
    def at(self, gains: Complexes) -> PlainModel:
        """Return a model of the paper's kind with this one's f wherever the moduli are these.

        It leaves out any correlation.
        """

    @abstractmethod
    def _solve(self, gains: Complexes) -> tuple[Complexes, Any]: ...


class SeparateModel(ImperfectModel):
    """Each entry is a reception of its own. Together, those of sensor i have the precision

        q_i = p_i G_i,    G_i = Σ_r |ĥ_ri|² / n_ri

    so f = 1ᵀ (V + diag(1 / q))⁻¹ 1. It is concave in q, and so in p: every optimum is global.
    """

    plain: SeparableModel

    @cached_property
    def has_even_errors(self) -> bool:
        """Whether a sensor's receptions all have the same n, and so act as one."""
        one = np.zeros(self.shape[1])
        one[self.senders] = self.error
        return bool((abs(one[self.senders] - self.error) <= _SAME * self.error).all())

    def noise(self, gains: Complexes) -> Reals:
        """Return n, by entry."""
        return self.link_variance + self.spread * squared_modulus(gains)[self.senders]

    def simplest(self) -> LinearModel:
        is_plain = self.has_even_errors and not self.correlation
        return self._as_one if is_plain else self

    def at(self, gains: Complexes) -> SeparableModel:
        """Combine each sensor's receptions as suits these gains. At others, that loses some f."""
        if self.has_even_errors:
            return self._as_one
        noise, power = self.noise(gains), squared_modulus(self.channel)
        signal, squares = self.by_sensor(power / noise), power / noise**2
        norm, errors = self.by_sensor(squares), self.by_sensor(squares * self.spread)
        norm = np.where(norm > 0, norm, 1)
        variance = self.sensor_variance + errors / np.where(signal > 1e-100, signal, np.inf) ** 2
        return SeparableModel(signal / np.sqrt(norm) + 0j, variance, self.link_variance)

    def information(self, gains: Complexes) -> Reals:
        """Return each sensor's f, if its noise were independent."""
        return self.at(gains).information(gains)

    def multipliers(self, information: Reals) -> NDArray[Any]:
        """Return those of `Correlation.multipliers`."""
        if self.correlation is None:
            return np.ones(len(information))
        return self.correlation.multipliers(information, self.sensor_variance)

    def entry_weights(self, gains: Complexes) -> Complexes:
        """Return the ML weight of each reception, if the sensors' noise were independent."""
        path = product(self.channel, gains[self.senders])
        if not self.link_variance:  # there is no analog hop
            return path / self.sensor_variance
        noise = self.noise(gains)
        denominator = 1 + self.sensor_variance * self.by_sensor(squared_modulus(path) / noise)
        return np.asarray(path / (noise * denominator[self.senders]))

    def _solve(self, gains: Complexes) -> tuple[Complexes, Any]:
        """The weights are for the observations of `at`."""
        model = self.at(gains)
        multipliers = self.multipliers(information := model.information(gains))
        return model.solve(gains)[0] * multipliers, (multipliers * information).sum().real

    @cached_property
    def _as_one(self) -> SeparableModel:
        relaxed = replace(self, correlation=None).relaxed() if self.error.any() else self.plain
        assert isinstance(relaxed, SeparableModel)
        return relaxed
