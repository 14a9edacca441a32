"""The sets that gains may come from. All share one budget: ‖a‖² = energy.

For fixed weights w, with u = Hᴴ w, the best gains minimise

    Σ σ_i² |u_i|² |a_i|² − 2 Re(uᴴ a) + σ_n² ‖w‖²,

which is −f when w is the ML weight vector of a, and above −f otherwise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wsn_mpi.gains.waterfill import waterfill
from wsn_mpi.model.arrays import Complexes, squared_modulus
from wsn_mpi.model.likelihood import LinearModel, SeparableModel


class Constraint(Protocol):
    def project(self, gains: Complexes) -> Complexes:
        """The nearest feasible gains."""

    def respond(self, model: LinearModel, weights: Complexes) -> Complexes:
        """The exact gain step: the best feasible gains for these weights."""

    def optimum(self, model: SeparableModel) -> Complexes:
        """The global optimum, which a separable model has in closed form."""


@dataclass(frozen=True)
class Energy:
    """Any gains within the budget."""

    energy: float

    def project(self, gains: Complexes) -> Complexes:
        return gains * (math.sqrt(self.energy) / float(np.linalg.norm(gains)))

    def respond(self, model: LinearModel, weights: Complexes) -> Complexes:
        # Letting the scale of w move too gives the multiplier without a search for it.
        multiplier = model.link_variance * squared_modulus(weights).sum() / self.energy
        u = model.adjoint(weights)
        return self.project(u / (model.sensor_variance * squared_modulus(u) + multiplier))

    def optimum(self, model: SeparableModel) -> Complexes:
        return np.sqrt(waterfill(model, self.energy)).astype(np.complex128)


@dataclass(frozen=True)
class Phase:
    """Equal moduli, which are 1 at the default budget of N."""

    energy: float

    def project(self, gains: Complexes) -> Complexes:
        projected: Complexes = math.sqrt(self.energy / len(gains)) * np.exp(1j * np.angle(gains))
        return projected

    def respond(self, model: LinearModel, weights: Complexes) -> Complexes:
        return self.project(model.adjoint(weights))

    def optimum(self, model: SeparableModel) -> Complexes:
        return equal_gains(model, self)  # f depends on the moduli alone


def equal_gains(model: LinearModel, constraint: Constraint) -> Complexes:
    return constraint.project(np.ones(len(model.sensor_variance), dtype=np.complex128))


CONSTRAINTS: dict[str, Callable[[float], Constraint]] = {"energy": Energy, "phase": Phase}
