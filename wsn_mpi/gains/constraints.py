"""Defines the sets of feasible gains, and the exact gain step for each.

Every constraint includes the energy budget ‖a‖² ≤ E. The optimisers minimise the cost

    J(a, w) = Σ σ_i² |u_i|² |a_i|² − 2 Re(uᴴ a) + σ_n² ‖w‖²,    u = Hᴴ w

which equals −f(a) when w is the ML weight vector of a, and is greater for any other w. The *gain
step* minimises J over the feasible a for fixed w. The symbols are those of `likelihood`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from wsn_mpi.gains.waterfill import is_capped, waterfill
from wsn_mpi.model.arrays import Complexes, PerProblem, Reals, squared_modulus, squared_norm
from wsn_mpi.model.likelihood import AlternationModel, LinearModel, SeparableModel

TINY = 1e-300  # added to avoid dividing by zero


class Constraint(Protocol):
    """A set of feasible gains. Gains are (N,) or (S, N), and weights are (M,) or (S, M)."""

    @property
    def energy(self) -> float: ...

    def project(self, gains: Complexes) -> Complexes:
        """Return feasible gains close to these, scaled up as far as the constraint allows.

        Scaling all gains up by one factor never lowers f.
        """

    def gain_step(self, model: AlternationModel, weights: Complexes) -> Complexes:
        """Return the feasible gains that minimise J for these weights."""

    def optimum(self, model: SeparableModel) -> Complexes:
        """Return the best gains, (N,), that are known in closed form for a separable model."""

    def upper_bound(self, model: SeparableModel) -> PerProblem:
        """Return an upper bound on a separable model's f over all feasible gains."""


@dataclass(frozen=True)
class Energy:
    """Any gains with ‖a‖² ≤ energy and every |a_i| ≤ peak, which may be an array by sensor."""

    energy: float
    peak: float | Reals = math.inf

    @cached_property
    def has_peak(self) -> bool:
        return is_capped(self.peak)

    def project(self, gains: Complexes) -> Complexes:
        scale = self.budget_scale(squared_norm(gains))
        if not self.has_peak:
            return gains * scale
        moduli = np.minimum(np.abs(gains) * np.minimum(scale, 1), self.peak)
        scale = self.budget_scale((moduli**2).sum(axis=-1))
        moduli *= np.minimum(scale, (self.peak / (moduli + 1e-200)).min(axis=-1, keepdims=True))
        projected: Complexes = direction(gains) * moduli
        return projected

    def budget_scale(self, spent: Reals) -> Reals:
        """Return √(E / spent), (..., 1), which scales gains of energy `spent` to the budget."""
        return (math.sqrt(self.energy) / np.sqrt(spent + TINY))[..., None]

    def gain_step(self, model: AlternationModel, weights: Complexes) -> Complexes:
        u = model.adjoint(weights)
        u *= self.gain_ratio(
            squared_modulus(u), model.sensor_variance, link_noise_power(model, weights)
        )
        return self.project(u)

    def gain_ratio(self, u_squared: Reals, sensor_variance: Reals, link_noise: Reals) -> Reals:
        """Return a_i / u_i for the gain step, (..., N), from |u_i|² and σ_n² ‖w‖².

            a_i / u_i = min(1 / (σ_i² |u_i|² + μ), peak / |u_i|)

        μ is the Lagrange multiplier of the budget. `project` must follow, to set the scale.
        """
        curvature = u_squared * sensor_variance
        if not self.has_peak:
            # Minimising J over the scale of w as well gives μ = σ_n² ‖w‖² / E with no search.
            curvature += (link_noise / self.energy + TINY)[..., None]
            return np.reciprocal(curvature, out=curvature)
        rows = zip(np.atleast_2d(u_squared), np.atleast_2d(curvature), strict=True)
        return np.reshape([self._peak_ratio(*row) for row in rows], u_squared.shape)

    def optimum(self, model: SeparableModel) -> Complexes:
        moduli = np.sqrt(waterfill(model, self.energy, self.peak**2))
        return np.minimum(moduli, self.peak).astype(np.complex128)

    def upper_bound(self, model: SeparableModel) -> PerProblem:
        return model.solve(self.optimum(model))[1]

    def _peak_ratio(self, u_squared: Reals, curvature: Reals) -> Reals:
        """Return `gain_ratio` for one row under a peak, solving ‖a‖² = E for log μ.

        `curvature` is σ_i² |u_i|². If the budget does not bind, μ is left negligibly small.
        """
        from scipy.optimize import brentq

        # Pass the arrays as arguments: brentq would keep a closure alive until garbage collection.
        args = curvature, self.peak / (np.sqrt(u_squared) + 1e-150), u_squared, self.energy
        high = math.log(u_squared.sum() / self.energy + 1e-200) / 2 + 1
        root = high - 150
        if _excess_energy(root, *args) > 0:
            root = brentq(_excess_energy, root, high, args, disp=False)
        return _capped_ratio(root, *args[:2])


def _capped_ratio(log_multiplier: float, curvature: Reals, max_ratio: Reals) -> Reals:
    return np.minimum(1 / (curvature + math.exp(log_multiplier)), max_ratio)


def _excess_energy(
    log_multiplier: float, curvature: Reals, max_ratio: Reals, u_squared: Reals, energy: float
) -> float:
    return float(u_squared @ _capped_ratio(log_multiplier, curvature, max_ratio) ** 2) - energy


@dataclass(frozen=True)
class Phase:
    """Gains of any phase with |a_i| = √(energy / N), which is 1 at the default budget of N."""

    energy: float

    def project(self, gains: Complexes) -> Complexes:
        return direction(gains, math.sqrt(self.energy / gains.shape[-1]))

    def gain_step(self, model: AlternationModel, weights: Complexes) -> Complexes:
        return self.project(model.adjoint(weights))

    def optimum(self, model: SeparableModel) -> Complexes:
        return equal_gains(model, self)  # f depends on the moduli alone

    def upper_bound(self, model: SeparableModel) -> PerProblem:
        return model.solve(self.optimum(model))[1]


def direction(values: Complexes, modulus: float = 1.0) -> Complexes:
    """Return numbers with the phases of `values` and the given modulus. The phase of 0 is 0."""
    nudged = values + TINY
    nudged /= np.abs(nudged)
    return nudged if modulus == 1 else nudged * modulus


def link_noise_power(model: AlternationModel, weights: Complexes) -> Reals:
    """Return σ_n² ‖w‖², the contribution of link noise to the variance of wᴴ y."""
    return model.link_variance * squared_norm(weights)


def equal_gains(model: LinearModel, constraint: Constraint) -> Complexes:
    """Return the projection of all-ones gains onto the constraint, (N,)."""
    return constraint.project(np.ones(model.shape[1], dtype=np.complex128))
