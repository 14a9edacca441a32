"""Lists the optimisers, and defines the `Design` that holds an optimiser's result."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from wsn_mpi.gains import bounds, cyclic, power, sdp
from wsn_mpi.gains.search import OptimizeResult, Problem, is_plain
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
        self._problem, self._model, self._found = problem, problem.model, found.gains
        self.gains: Complexes = (
            found.gains if problem.scale is None else found.gains / problem.scale
        )
        self.history: Reals = np.array([1 / value for value in found.history if value])
        self.variance: float = 1 / found.information if found.information else np.inf
        self.status = DesignStatus.CONVERGED if found.converged else DesignStatus.MAX_ITERATIONS

    @cached_property
    def variance_bound(self) -> float:
        """A proved lower bound on the variance of all gains that meet the constraint.

        It holds even if the optimiser did not converge. It is computed on first use.
        """
        return least_variance(self._problem, self._found)

    @cached_property
    def variance_unit_gains(self) -> float:
        """The variance with every gain equal to 1, which is infinite if those gains cancel out."""
        return likelihood.variance(self._model, self._problem.unit_gains())

    @property
    def variance_floor(self) -> float:
        """The variance with noiseless links, 1 / (1ᵀ V⁻¹ 1), which no gains can beat."""
        if correlation := getattr(self._model, "correlation", None):
            return float(correlation.floor(self.sensor_variance))
        return float(likelihood.variance_floor(self._model.sensor_variance))

    @property
    def sensor_variance(self) -> Reals:
        """The variance of each sensor's noise, shape `(N,)`."""
        return self._model.sensor_variance

    @property
    def energy(self) -> float:
        """The energy used, ‖a‖². Under a peak it may be less than the budget."""
        return float(squared_modulus(self._found).sum())

    def __repr__(self) -> str:
        return f"<Design: {self.status}, variance={self.variance:.6g}, sensors={len(self.gains)}>"


def least_variance(problem: Problem, guide: Complexes, is_real: bool = False) -> float:
    """Return a proved lower bound on the variance. `guide` is as in `information_bound`."""
    bound = bounds.real_bound if is_real else bounds.information_bound
    return float(1 / bound(problem.searched(), problem.constraint, guide))


@dataclass(frozen=True)
class Optimizer:
    """An optimiser's search function, and the problems that it supports."""

    search: Callable[[Problem], OptimizeResult]
    constraints: tuple[str, ...] | None = None
    """The constraints that this optimiser supports; None means all."""
    takes_peak: bool = True
    takes_start: bool = False
    needs_separable: bool = False
    takes_imperfect: bool = False
    """Whether it takes an `ImperfectModel`, and not only the paper's kind."""
    most_size: int | None = None
    """The largest N, and the largest M, that this optimiser supports; None means no limit."""


def _cyclic(problem: Problem) -> OptimizeResult:
    if is_plain(problem.model):
        return cyclic.search(problem)
    from wsn_mpi.gains import imperfect

    return imperfect.search(problem)


def _waterfill(problem: Problem) -> OptimizeResult:
    if not isinstance(problem.model, SeparableModel):
        return _cyclic(problem)  # which water-fills in each step
    return OptimizeResult.best_of(problem.model, problem.constraint.optimum(problem.model)[None])


def _equal(problem: Problem) -> OptimizeResult:
    return OptimizeResult.best_of(problem.model, problem.equal_gains()[None])


OPTIMIZERS = {
    "cyclic": Optimizer(_cyclic, takes_start=True, takes_imperfect=True),
    "power": Optimizer(
        power.search, ("energy", "phase"), takes_peak=False, takes_start=True, most_size=500
    ),
    "waterfill": Optimizer(_waterfill, needs_separable=True, takes_imperfect=True),
    "sdp": Optimizer(sdp.search, ("phase",), most_size=500),
    "none": Optimizer(_equal, ("energy", "phase", "quantized"), takes_imperfect=True),
}
