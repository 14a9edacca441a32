"""One loop for every optimiser, and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import islice

import numpy as np

from wsn_mpi.gains import cyclic, power
from wsn_mpi.gains.constraints import Constraint, equal_gains
from wsn_mpi.model.arrays import EPSILON, Complexes, Reals
from wsn_mpi.model.likelihood import SeparableModel, variance

_MAX_ITERATIONS = 1000
_STALL = 4 * EPSILON  # a smaller relative rise in f is rounding
_BOUND_ROUNDING = 1e-13  # relative; keeps the computed bound on the safe side


class DesignStatus(StrEnum):
    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"


@dataclass(frozen=True)
class Optimizer:
    iterate: Callable[[SeparableModel, Constraint, int], Iterator[Complexes]]
    """Yields ever better gains, given a model, a constraint and a seed."""
    most_sensors: int | None = None


OPTIMIZERS = {
    "cyclic": Optimizer(cyclic.iterate),
    "power": Optimizer(power.iterate, most_sensors=500),  # an iteration costs N³
    "waterfill": Optimizer(lambda model, constraint, _: iter([constraint.optimum(model)])),
    "none": Optimizer(lambda model, constraint, _: iter([equal_gains(model, constraint)])),
}


@dataclass(frozen=True, eq=False)
class Design:
    model: SeparableModel
    constraint: Constraint
    gains: Complexes
    history: Reals
    """The variance after each iteration. It never rises."""
    status: DesignStatus

    @property
    def variance(self) -> float:
        return float(self.history[-1])

    @cached_property
    def variance_bound(self) -> float:
        """No feasible gains do better. It does not depend on how far the optimiser got."""
        return variance(self.model, self.constraint.optimum(self.model)) * (1 - _BOUND_ROUNDING)


def design(model: SeparableModel, constraint: Constraint, optimizer: str, seed: int) -> Design:
    """Iterate until the variance stops falling."""
    iterates = OPTIMIZERS[optimizer].iterate(model, constraint, seed)
    best = next(iterates)
    history, status = [variance(model, best)], DesignStatus.CONVERGED
    for gains in islice(iterates, _MAX_ITERATIONS):
        reached = variance(model, gains)
        if not reached < history[-1] * (1 - _STALL):
            break
        best = gains
        history.append(reached)
    if len(history) > _MAX_ITERATIONS:
        status = DesignStatus.MAX_ITERATIONS
    return Design(model, constraint, best, np.array(history), status)
