"""Lists the optimisers, and defines the `Design` that holds an optimiser's result."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from wsn_mpi.gains import bounds, cyclic, power, sdp
from wsn_mpi.gains.constraints import equal_gains
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.model import likelihood
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus
from wsn_mpi.model.likelihood import SeparableModel


class DesignStatus(StrEnum):
    """How the search for gains ended. The gains are feasible in both cases.

    Attributes:
        CONVERGED: The optimiser met its stopping rule. The gains may be only a local optimum.
        MAX_ITERATIONS: The optimiser stopped before converging, so better gains may be near.

    Examples:
        >>> from wsn_mpi import DesignStatus, design_gains
        >>> design_gains([[1, 1j, -1]], 1.0, 3.0).status is DesignStatus.CONVERGED
        True
        >>> DesignStatus.MAX_ITERATIONS == "max_iterations"
        True
    """

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"


class Design:
    """The gains of N sensors, the variance that they achieve, and a bound on the best possible.

    `design_gains` returns a `Design`; there is no need to construct one. Up to rounding,

        variance_floor ≤ variance_bound ≤ variance

    Attributes:
        gains: The complex gains a, shape `(N,)`. A sensor that is off has a gain of exactly 0.
        variance: The variance of the ML estimate with these gains.
        history: The least variance at the start and after each iteration, shape
            `(iterations + 1,)`. It never rises, and it ends at `variance`. Infinite
            variances, from a start whose gains cancel out, are left out.
        status: Whether the optimiser converged.

    Examples:
        Two sensors reach one antenna with opposite signs. Unit gains cancel out, so the design
        gives the sensors opposite phases, which the bound shows to be optimal.

        >>> from wsn_mpi import design_gains
        >>> design = design_gains([[1, -1]], sensor_variance=1.0, link_variance=2.0)
        >>> design.gains.shape, round(design.energy, 6)
        ((2,), 2.0)
        >>> design.variance_unit_gains
        inf
        >>> round(design.variance, 6), round(design.variance_bound, 6), design.variance_floor
        (1.0, 1.0, 0.5)
    """

    def __init__(self, problem: Problem, found: OptimizeResult) -> None:
        self._model, self._constraint = problem.model, problem.constraint
        self.gains: Complexes = found.gains
        self.history: Reals = np.array([1 / value for value in found.history if value])
        self.variance: float = 1 / found.information if found.information else np.inf
        self.status = DesignStatus.CONVERGED if found.converged else DesignStatus.MAX_ITERATIONS

    @cached_property
    def variance_bound(self) -> float:
        """A proved lower bound on the variance of all gains that meet the constraint.

        It holds even if the optimiser did not converge. It is computed on first use.
        """
        bound = bounds.information_bound(self._model, self._constraint, self.gains)
        return float(1 / bound)

    @cached_property
    def variance_unit_gains(self) -> float:
        """The variance with every gain equal to 1, which is infinite if those gains cancel out."""
        return likelihood.variance(self._model, np.ones_like(self.gains))

    @property
    def variance_floor(self) -> float:
        """The variance with noiseless links, 1 / Σ σ_i⁻², which no gains can beat."""
        return float(likelihood.variance_floor(self._model.sensor_variance))

    @property
    def sensor_variance(self) -> Reals:
        """The variance of each sensor's noise, shape `(N,)`."""
        return self._model.sensor_variance

    @property
    def energy(self) -> float:
        """The energy used, ‖a‖². Under a peak it may be less than the budget."""
        return float(squared_modulus(self.gains).sum())

    def __repr__(self) -> str:
        return f"<Design: {self.status}, variance={self.variance:.6g}, sensors={len(self.gains)}>"


@dataclass(frozen=True)
class Optimizer:
    """An optimiser's search function, and the problems that it supports."""

    search: Callable[[Problem], OptimizeResult]
    constraints: tuple[str, ...] | None = None
    """The constraints that this optimiser supports; None means all."""
    takes_peak: bool = True
    takes_start: bool = False
    needs_separable: bool = False
    most_size: int | None = None
    """The largest N, and the largest M, that this optimiser supports; None means no limit."""


def _waterfill(problem: Problem) -> OptimizeResult:
    assert isinstance(problem.model, SeparableModel)
    return OptimizeResult.best_of(problem.model, problem.constraint.optimum(problem.model)[None])


def _equal(problem: Problem) -> OptimizeResult:
    return OptimizeResult.best_of(
        problem.model, equal_gains(problem.model, problem.constraint)[None]
    )


OPTIMIZERS = {
    "cyclic": Optimizer(cyclic.search, takes_start=True),
    "power": Optimizer(
        power.search, ("energy", "phase"), takes_peak=False, takes_start=True, most_size=500
    ),
    "waterfill": Optimizer(_waterfill, needs_separable=True),
    "sdp": Optimizer(sdp.search, ("phase",), most_size=500),
    "none": Optimizer(_equal, ("energy", "phase", "quantized")),
}
