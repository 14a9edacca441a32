"""What an optimiser is given, what it hands back, and the alternation that several share."""

from dataclasses import dataclass

from wsn_mpi.gains.ascent import ROUNDING, ascend
from wsn_mpi.gains.constraints import Constraint
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.likelihood import Alternation, LinearModel, SeparableModel


@dataclass(frozen=True, eq=False)
class Problem:
    model: LinearModel
    constraint: Constraint
    start: Complexes | None = None
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Found:
    gains: Complexes
    history: list[float]
    """The greatest f after each iteration. The last is that of the gains."""
    converged: bool = True

    @classmethod
    def best_of(cls, model: Alternation, candidates: Complexes) -> "Found":
        information = model.solve(candidates)[1]
        best = information.argmax()
        return cls(candidates[best], [float(information[best])])

    @property
    def information(self) -> float:
        return self.history[-1]

    def then(self, later: "Found") -> "Found":
        """This search and a further one, as one."""
        gains = later.gains if later.information > self.information else self.gains
        heights = [max(height, self.information) for height in later.history]
        return Found(gains, self.history + heights, later.converged)


@dataclass(frozen=True)
class Effort:
    """How hard to try. Where an iteration is dear there are fewer, from fewer starts."""

    starts: int
    iterations: int
    tolerance: float

    @classmethod
    def suiting(cls, model: LinearModel) -> "Effort":
        receivers, sensors = model.shape
        if isinstance(model, SeparableModel):
            return cls(1, max(1000, min(20_000, 10**7 // sensors)), ROUNDING)
        if isinstance(model, DenseModel):
            work = receivers * sensors * min(receivers, sensors)
            return cls(max(1, min(8, 2 * 10**7 // work)), 1000, 1e-10)
        return cls(max(1, min(8, 500 // sensors)), 1000, 1e-6)


def alternate(
    model: Alternation, constraint: Constraint, starts: Complexes, effort: Effort
) -> Found:
    """Weights and gains in turn, each the best for the other, from each row of `starts`."""

    def step(weights: Complexes) -> tuple[Complexes, Reals]:
        return model.solve(constraint.respond(model, weights))

    weights, information = model.solve(starts)
    first = information.argmax()
    begun = Found(starts[first], [float(information[first])])
    if not information.all():  # gains that cancel out would stay where they are
        weights = weights[information > 0]
        if not len(weights):
            return begun
    # Extrapolating the weights, not the gains, needs no projection and suits every constraint.
    summit = ascend(step, weights, effort.tolerance, effort.iterations)
    gains = constraint.respond(model, summit.state)
    return begun.then(Found(gains, summit.history, summit.converged))
