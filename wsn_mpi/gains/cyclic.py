"""The `cyclic` optimiser: the paper's alternation, with exact steps.

It chooses the starts, runs `alternation` from them, and finishes with the local search of a
discrete constraint. A coupled model has local optima, so it usually gets several starts.
"""

import math

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.gains import descent
from wsn_mpi.gains.alternation import alternate, alternate_stack
from wsn_mpi.gains.constraints import Constraint, Phase, direction, equal_gains
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import OptimizeResult, Problem, SearchLimits, StackResult
from wsn_mpi.gains.selection import Selection
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.dense import DenseModel, Stackable, WhitenedModel
from wsn_mpi.model.draws import Purpose, SeedKey, uniform
from wsn_mpi.model.likelihood import AlternationModel, LinearModel, SeparableModel

_SINGULAR_VECTORS = 4  # at most this many starts come from singular vectors
_MIN_WARM_MODULUS = 0.05  # as a fraction of the start's mean modulus


def search(problem: Problem) -> OptimizeResult:
    """Return the best gains found from `problem.start`, or from cold starts if it is unusable.

    Cold starts are used if there is no start, or if the start gives f = 0.
    """
    model, constraint, limits = (
        problem.model,
        problem.constraint,
        SearchLimits.for_model(problem.model),
    )
    if isinstance(constraint, Phase):
        return _search_phases(problem, constraint, limits)

    if problem.start is not None:
        given = OptimizeResult.best_of(model, constraint.project(problem.start[None]))
        found = given.followed_by(
            alternate(model, constraint, _warm_start(problem.start, constraint), limits)
        )
    if problem.start is None or not found.information:
        starts = _cold_starts(model, constraint, problem.seed, limits)
        found = alternate(model, constraint, starts, limits)
    return constraint.swap(model, found, limits) if isinstance(constraint, Selection) else found


def search_stack(
    model: Stackable, constraint: Constraint, seeds: NDArray[np.uint64]
) -> StackResult:
    """Do what `search` does for each of K models, under `Energy` or, if they are dense, `Phase`."""
    limits = SearchLimits.for_model(model)
    if isinstance(model, DenseModel) and isinstance(constraint, Phase):
        fixed_model = model.at_constant_modulus(constraint.energy / model.shape[1])
        starts = constraint.project(
            _start_phases(model, fixed_model, limits.starts, seeds[:, None])
        )
        return alternate_stack(fixed_model, constraint, starts, limits)
    starts = _cold_starts(model, constraint, seeds[:, None], limits)
    starts = np.broadcast_to(starts, (len(seeds), *starts.shape[-2:]))
    return alternate_stack(model, constraint, np.ascontiguousarray(starts), limits)


def _search_phases(problem: Problem, constraint: Phase, limits: SearchLimits) -> OptimizeResult:
    """Design continuous phases with C constant, then round them if they are quantised."""
    model, continuous = problem.model, Phase(constraint.energy)
    if isinstance(model, SeparableModel):
        return OptimizeResult.best_of(model, constraint.optimum(model)[None])
    fixed_model = model.at_constant_modulus(constraint.energy / model.shape[1])
    if problem.start is not None:
        starts = continuous.project(problem.start[None])
    if problem.start is None or not fixed_model.solve(starts)[1].all():
        starts = continuous.project(_start_phases(model, fixed_model, limits.starts, problem.seed))
    found = alternate(fixed_model, continuous, starts, limits)
    if isinstance(constraint, Quantized):
        return constraint.round(fixed_model, found.gains, starts, limits)
    return found


def _warm_start(start: Complexes, constraint: Constraint) -> Complexes:
    """Return the start, (1, N), with small moduli raised: a gain of 0 would stay at 0."""
    moduli = np.abs(start)
    floor = _MIN_WARM_MODULUS * moduli.mean()
    return constraint.project(direction(start) * np.maximum(moduli, floor))[None]


def _cold_starts(
    model: LinearModel, constraint: Constraint, seed: SeedKey, limits: SearchLimits
) -> Complexes:
    """Return feasible starts, (S, N). A separable model needs only one."""
    if isinstance(model, SeparableModel):
        if isinstance(constraint, Selection):
            return constraint.optimum(model)[None]
        return equal_gains(model, constraint)[None]
    if descent.suits(model, constraint):
        return descent.best_start(model, constraint.energy, int(seed))

    power = constraint.energy / model.shape[1]
    fixed_model = model.at_constant_modulus(power) if isinstance(model, DenseModel) else model
    phases = direction(_start_phases(model, fixed_model, limits.starts, seed))
    if isinstance(constraint, Selection):
        return constraint.starts(model, phases, limits)
    return constraint.project(phases)


def _start_phases(
    model: LinearModel, fixed_model: AlternationModel, count: int, seed: SeedKey
) -> Complexes:
    """Return rows, (S, N), whose phases serve as starts; or (K, S, N), for seeds (K, 1).

    The first is all ones. Leading right singular vectors of the whitened H follow if it is dense,
    and then random phases. Equal gains can cancel out, so there are at least two rows.
    """
    stack, sensors = model.sensor_variance.shape[:-2], model.shape[1]
    rows = [np.ones((*stack, 1, sensors), dtype=np.complex128)]
    if isinstance(fixed_model, WhitenedModel):
        rows.append(fixed_model.conjugated[..., : max(1, min(_SINGULAR_VECTORS, count - 1)), :])
    if (missing := max(2, count) - sum([each.shape[-2] for each in rows])) > 0:
        turns = uniform(seed, Purpose.DESIGN, np.arange(missing * sensors))
        rows.append(np.exp(2j * math.pi * turns).reshape(*stack, missing, sensors))
    return np.concatenate(rows, axis=-2)
