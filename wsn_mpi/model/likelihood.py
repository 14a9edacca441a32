"""Defines the linear model of the sensors, and its maximum-likelihood (ML) estimate.

Sensor i of N reads z_i, which is θ plus noise of variance σ_i², and sends a_i z_i. M receivers get

    y = H D z + n,    D = diag(a)

where H is the M×N channel matrix and each entry of n has the variance σ_n². With V = diag(σ_i²):

    C = H D V Dᴴ Hᴴ + σ_n² I    the covariance of y, (M, M)
    w = C⁻¹ H a                 the ML weights, (M,)
    f = (H a)ᴴ w                the information, a real number
    θ̂ = wᴴ y / f                the ML estimate, whose variance is 1 / f
    u = Hᴴ w                    the weights mapped back to the sensors, (N,)

In the code a is `gains`, σ_i² is `sensor_variance`, (N,), and σ_n² is `link_variance`. A variance
is that of the whole complex number. Methods take one vector, or a stack of S vectors as rows:
gains are (N,) or (S, N), weights are (M,) or (S, M), and f is then a scalar or (S,).

A *stack* of K models has a first axis K in each of its arrays, and takes a row for each model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from wsn_mpi.model.arrays import Complexes, Indices, PerProblem, Reals, squared_modulus


class Unsolvable(ArithmeticError):
    """The ML weights of a model cannot be computed at a reasonable cost."""


class AlternationModel(Protocol):
    """The operations that an optimiser needs to alternate between gains and weights."""

    @property
    def sensor_variance(self) -> Reals: ...

    @property
    def link_variance(self) -> float: ...

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        """Return the ML weights w and the information f of these gains."""

    def adjoint(self, weights: Complexes) -> Complexes:
        """Return u = Hᴴ w: (..., M) → (..., N)."""


class LinearModel(AlternationModel, Protocol):
    """N sensors received through a channel matrix H, whose `shape` is (M, N)."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def channel_power(self) -> Reals:
        """The squared norm of each column of H, (N,)."""

    def matrix(self) -> Complexes:
        """Return H as a dense array, (M, N)."""

    def scaled(self, factor: Reals) -> "LinearModel":
        """Return the model with each sensor's channels times its factor."""

    def at_constant_modulus(self, power: float) -> AlternationModel:
        """Return a faster model that is valid only for gains with every |a_i|² = power.

        C is the same for all such gains, so it is factored once. The weights of the
        returned model may be in other coordinates, but its u and f are unchanged.
        """


@dataclass(frozen=True, eq=False)
class SeparableModel:
    """A model in which each sensor is received on its own: H = diag(channel), (N, N).

    C is then diagonal. With the channel powers g_i = |h_i|² and p_i = |a_i|²,

        f = Σ g_i p_i / (g_i p_i σ_i² + σ_n²)

    so the phases of the gains do not affect f.
    """

    channel: Complexes
    sensor_variance: Reals
    link_variance: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.channel.shape[-1], self.channel.shape[-1]

    @cached_property
    def channel_power(self) -> Reals:
        return squared_modulus(self.channel)

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        weights, information = ml_weights(
            self.channel * gains, self.sensor_variance, self.link_variance
        )
        return weights, information.sum(axis=-1)

    def information(self, gains: Complexes) -> Reals:
        """Return each sensor's term of f."""
        return ml_weights(self.channel * gains, self.sensor_variance, self.link_variance)[1]

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.channel.conj() * weights

    def scaled(self, factor: Reals) -> "SeparableModel":
        return SeparableModel(self.channel * factor, self.sensor_variance, self.link_variance)

    def at(self, gains: Complexes) -> "SeparableModel":
        """As `ImperfectModel.at`."""
        return self

    def matrix(self) -> Complexes:
        return np.diag(self.channel)

    def at_constant_modulus(self, power: float) -> AlternationModel:
        return self

    def stacked(self, count: int) -> "SeparableModel":
        """Return the stack of an ensemble's networks, whose sensors this model holds in turn."""
        channel, variance = self.channel.reshape(count, -1), self.sensor_variance.reshape(count, -1)
        return SeparableModel(channel, variance, self.link_variance)

    def take(self, problems: Indices) -> "SeparableModel":
        """Return the stack of these models of a stack."""
        channel, variance = self.channel.take(problems, 0), self.sensor_variance.take(problems, 0)
        return SeparableModel(channel, variance, self.link_variance)


def ml_weights(
    path: Complexes, sensor_variance: Reals, link_variance: float | Reals
) -> tuple[Complexes, Reals]:
    """Return the ML weight and the information of each separate reception y = path · z + n.

    `path` is the channel times the gain, h a. Entry by entry,

        w = path / (|path|² σ² + σ_n²),    f = |path|² / (|path|² σ² + σ_n²)
    """
    power = squared_modulus(path)
    precision = power * sensor_variance
    precision += link_variance
    np.reciprocal(precision, out=precision)
    power *= precision
    return path * precision, power


def variance(model: LinearModel, gains: Complexes) -> float:
    """Return the estimate's variance 1 / f, which is infinite if the gains cancel everywhere."""
    information = float(model.solve(gains)[1])
    return 1 / information if information else np.inf


def variance_floor(sensor_variance: Reals) -> PerProblem:
    """Return 1 / Σ σ_i⁻², the variance with noiseless links. No gains can beat it."""
    if not sensor_variance.size:
        return np.inf
    floor = 1 / np.sum(1 / sensor_variance, axis=-1)
    return floor if floor.ndim else float(floor)
