"""The sets that gains may come from. All share one budget: ‖a‖² ≤ energy.

For fixed weights w, with u = Hᴴ w, the best gains minimise

    Σ σ_i² |u_i|² |a_i|² − 2 Re(uᴴ a) + σ_n² ‖w‖²,

which is −f when w is the ML weight vector of a, and above −f otherwise.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wsn_mpi.gains.waterfill import waterfill
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus, squared_norm
from wsn_mpi.model.likelihood import Alternation, LinearModel, SeparableModel

_TINY = 1e-300


class Constraint(Protocol):
    """Gains and weights may be stacks of rows."""

    @property
    def energy(self) -> float: ...

    def project(self, gains: Complexes) -> Complexes:
        """Feasible gains like these, scaled up as far as they can be, which never lowers f."""

    def respond(self, model: Alternation, weights: Complexes) -> Complexes:
        """The exact gain step: the best feasible gains for these weights."""

    def optimum(self, model: SeparableModel) -> Complexes:
        """The best gains that a separable model has in closed form."""

    def ceiling(self, model: SeparableModel) -> float:
        """No feasible gains give a separable model a greater f."""


@dataclass(frozen=True)
class Energy:
    """Any gains within the budget, with |a_i| ≤ peak."""

    energy: float
    peak: float = math.inf

    def project(self, gains: Complexes) -> Complexes:
        spare = self.spare(squared_norm(gains))
        if self.peak == math.inf:
            return gains * spare
        moduli = np.minimum(np.abs(gains) * np.minimum(spare, 1), self.peak)
        spare = self.spare((moduli**2).sum(axis=-1))
        moduli *= np.minimum(spare, self.peak / (moduli.max(axis=-1, keepdims=True) + 1e-200))
        projected: Complexes = direction(gains) * moduli
        return projected

    def spare(self, spent: Reals) -> Reals:
        """A column of the factors by which rows of gains that spend so much may grow."""
        return (math.sqrt(self.energy) / np.sqrt(spent + _TINY))[..., None]

    def respond(self, model: Alternation, weights: Complexes) -> Complexes:
        pull = model.adjoint(weights)
        pull *= self.ratio(squared_modulus(pull), model.sensor_variance, noise(model, weights))
        return self.project(pull)

    def ratio(self, strength: Reals, sensor_variance: Reals, noise: Reals) -> Reals:
        """a_i / u_i in the gain step, from |u_i|² and σ_n² ‖w‖². `project` completes the step."""
        cost = strength * sensor_variance
        if self.peak == math.inf:
            # Letting the scale of w move too gives the multiplier without a search for it.
            cost += (noise / self.energy + _TINY)[..., None]
            return np.reciprocal(cost, out=cost)
        rows = zip(np.atleast_2d(strength), np.atleast_2d(cost), strict=True)
        return np.reshape([self._peak_ratio(*row) for row in rows], strength.shape)

    def optimum(self, model: SeparableModel) -> Complexes:
        moduli = np.sqrt(waterfill(model, self.energy, self.peak**2))
        return np.minimum(moduli, self.peak).astype(np.complex128)

    def ceiling(self, model: SeparableModel) -> float:
        return float(model.solve(self.optimum(model))[1])

    def _peak_ratio(self, strength: Reals, cost: Reals) -> Reals:
        from scipy.optimize import brentq

        # As arguments, not in a closure: brentq keeps its function until the collector runs.
        given = cost, self.peak / (np.sqrt(strength) + 1e-150), strength, self.energy
        high = math.log(strength.sum() / self.energy + 1e-200) / 2 + 1
        root = high - 150
        if _overspent(root, *given) > 0:
            root = brentq(_overspent, root, high, given, disp=False)
        return _capped_ratio(root, *given[:2])


def _capped_ratio(log_price: float, cost: Reals, most: Reals) -> Reals:
    return np.minimum(1 / (cost + math.exp(log_price)), most)


def _overspent(log_price: float, cost: Reals, most: Reals, strength: Reals, energy: float) -> float:
    return float(strength @ _capped_ratio(log_price, cost, most) ** 2) - energy


@dataclass(frozen=True)
class Phase:
    """Equal moduli, which are 1 at the default budget of N."""

    energy: float

    def project(self, gains: Complexes) -> Complexes:
        return direction(gains, math.sqrt(self.energy / gains.shape[-1]))

    def respond(self, model: Alternation, weights: Complexes) -> Complexes:
        return self.project(model.adjoint(weights))

    def optimum(self, model: SeparableModel) -> Complexes:
        return equal_gains(model, self)  # f depends on the moduli alone

    def ceiling(self, model: SeparableModel) -> float:
        return float(model.solve(self.optimum(model))[1])


def direction(values: Complexes, modulus: float = 1.0) -> Complexes:
    """The same phases with another modulus. 0 counts as positive."""
    nudged = values + _TINY
    nudged /= np.abs(nudged)
    return nudged if modulus == 1 else nudged * modulus


def noise(model: Alternation, weights: Complexes) -> Reals:
    """σ_n² ‖w‖²: the links' part in the variance of wᴴ y."""
    return model.link_variance * squared_norm(weights)


def equal_gains(model: LinearModel, constraint: Constraint) -> Complexes:
    return constraint.project(np.ones(model.shape[1], dtype=np.complex128))
