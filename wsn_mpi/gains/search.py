"""Defines an optimiser's input, its limits and its result."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from wsn_mpi.gains.ascent import ROUNDING_TOLERANCE
from wsn_mpi.gains.constraints import Constraint, Phase
from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.likelihood import AlternationModel, LinearModel, SeparableModel


def is_plain(model: LinearModel) -> bool:
    """Whether a model is of the paper's kind, and no `ImperfectModel`."""
    return isinstance(model, SeparableModel | CoupledModel)


def is_separate(model: LinearModel) -> bool:
    """Whether no receiver hears two sensors at once."""
    return isinstance(getattr(model, "plain", model), SeparableModel)


@dataclass(frozen=True, eq=False)
class Problem:
    """A design problem, with optional gains to start from, (N,), and a seed for random draws."""

    model: LinearModel
    constraint: Constraint
    start: Complexes | None = None
    seed: int = 0
    scale: Reals | None = None
    """Under a budget for radiated energy, the problem's gains are the sensors' own times this."""

    def unit_gains(self) -> Complexes:
        """Return the problem's gains for which the sensors' own are all 1."""
        ones = np.ones(self.model.shape[1], np.complex128)
        return ones if self.scale is None else ones * self.scale

    def equal_gains(self) -> Complexes:
        return self.constraint.project(self.unit_gains())

    def searched(self) -> LinearModel:
        """Return the model to search. Fixed moduli make the channels' errors a fixed noise."""
        model: Any = self.model
        if is_plain(model) or model.correlation or not isinstance(self.constraint, Phase):
            return self.model
        return cast(LinearModel, model.at(self.equal_gains()))


@dataclass(frozen=True, eq=False)
class OptimizeResult:
    """The gains that a search found, (N,), and its progress."""

    gains: Complexes
    history: list[float]
    """The greatest f so far, after each iteration. The last entry is the f of `gains`."""
    converged: bool = True

    @classmethod
    def best_of(cls, model: AlternationModel, candidates: Complexes) -> "OptimizeResult":
        """Return the row of `candidates`, (S, N), with the greatest f."""
        information = model.solve(candidates)[1]
        best = information.argmax()
        return cls(candidates[best], [float(information[best])])

    @property
    def information(self) -> float:
        return self.history[-1]

    def followed_by(self, later: "OptimizeResult") -> "OptimizeResult":
        """Join this result and that of a later search: the better gains, and both histories."""
        reached = self.information
        gains = later.gains if later.information > reached else self.gains
        values = [reached if value < reached else value for value in later.history]
        return OptimizeResult(gains, self.history + values, later.converged)


class StackResult(NamedTuple):
    """The gains that a search found for a stack of models, (K, N), and their f, (K,)."""

    gains: Complexes
    information: Reals
    is_usual: Mask
    """False where the search of that model alone would take a rare branch, or not converge."""


@dataclass(frozen=True)
class SearchLimits:
    """The number of starts, the iteration limit, and the relative rise in f that ends a search."""

    starts: int
    iterations: int
    tolerance: float

    @classmethod
    def for_model(cls, model: LinearModel) -> "SearchLimits":
        """Return the limits for a model: fewer starts or iterations where each costs more."""
        receivers, sensors = model.shape
        if isinstance(model, SeparableModel):
            return cls(1, max(1000, min(20_000, 10**7 // sensors)), ROUNDING_TOLERANCE)
        if isinstance(model, DenseModel):
            work = receivers * sensors * min(receivers, sensors)
            starts = max(1, min(8, max(5, receivers), 2 * 10**7 // work))
            return cls(starts, 1000, 1e-9 if min(model.shape) <= 80 else 1e-6)
        return cls(max(1, min(8, 500 // sensors)), 1000, 1e-6)
