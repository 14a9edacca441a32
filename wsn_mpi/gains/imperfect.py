"""Designs the gains of an `ImperfectModel`, and bounds its f. The symbols are that module's.

The search is the paper's alternation, with one of two gain steps. Neither lets f fall, and the
starts include the paper's design and equal gains, so the result is no worse than those.

**Separate receptions.** f is the maximum over x of 2 Re(1ᵀ x) − xᴴ (V + diag(1 / q)) x. Write
V = λ diag(σ²) − P, with λ the greatest eigenvalue of R, so that P ⪰ 0. Replacing xᴴ P x by its
tangent at the present x leaves a separable model, which is water-filled.

For any x, with y = 1 − V x, f ≤ xᴴ V x + Σ |y_i|² q_i. Each q_i is concave in p_i, so it lies below
its tangent, and the best feasible powers for the tangents give a bound. It is tight at the optimum.

**Signals that add.** For fixed weights, the cost J of `constraints` has the quadratic form
(u uᴴ) ∘ Vᵀ + diag(c), where c is the `curvature`. Under an energy budget alone the step is exact.
Under other constraints, V is split as above.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wsn_mpi.gains import cyclic
from wsn_mpi.gains.ascent import ascend
from wsn_mpi.gains.constraints import TINY, Constraint, Energy, Phase, link_noise_power
from wsn_mpi.gains.search import OptimizeResult, Problem, SearchLimits
from wsn_mpi.gains.selection import Selection
from wsn_mpi.gains.waterfill import most_linear
from wsn_mpi.model.arrays import EPSILON, Complexes, Reals, squared_modulus
from wsn_mpi.model.imperfect import ImperfectModel, PlainModel, SeparateModel
from wsn_mpi.model.likelihood import SeparableModel
from wsn_mpi.model.mixed import MixedModel

# With correlated noise each step factors an N × N matrix, so a large model gets fewer.
_FULL_SEARCH_SIZE = 200
_LEAST_ITERATIONS = {SeparateModel: 60, MixedModel: 15}
_FEW_RECEIVERS_ITERATIONS = 100


def search(problem: Problem) -> OptimizeResult:
    """Alternate from the designs for simpler models, from equal gains, and from any given start."""
    model, constraint = problem.model, problem.constraint
    assert isinstance(model, ImperfectModel)
    equal = problem.equal_gains()
    starts = [equal] if problem.start is None else [constraint.project(problem.start), equal]
    if isinstance(model, SeparateModel):
        starts += [constraint.optimum(each) for each in (model.plain, model.at(equal))]
    else:
        simpler = [model.plain, model.at(equal)][: 1 + model.error.any()]
        starts += [cyclic.search(replace(problem, model=each)).gains for each in simpler]
    return _ascend(model, constraint, np.array(starts))


def _ascend(model: ImperfectModel, constraint: Constraint, starts: Complexes) -> OptimizeResult:
    limits, best = _limits(model), OptimizeResult.best_of(model, starts)
    if isinstance(model, SeparateModel) or limits.starts == 1:
        starts = best.gains[None]
    # A step gives the f of the gains that it began with, as that comes with their weights.
    step = partial(_STEPS[type(model)], model)

    def steps(states: Complexes) -> tuple[Complexes, Reals]:
        gains, information = zip(
            *(step(constraint, each) for each in constraint.project(states)), strict=True
        )
        return np.array(gains), np.array(information)

    found = ascend(steps, starts, limits.tolerance, limits.iterations)
    gains = constraint.project(found.state)
    last = OptimizeResult.best_of(model, np.array([gains, step(constraint, gains)[0]]))
    history = [min(value, last.information) for value in found.history] + last.history
    return best.followed_by(OptimizeResult(last.gains, history, found.converged))


def _limits(model: ImperfectModel) -> SearchLimits:
    limits, (receivers, sensors) = SearchLimits.for_model(model.plain), model.shape
    if not model.correlation or sensors <= _FULL_SEARCH_SIZE:
        return replace(limits, iterations=min(limits.iterations, 1000))
    least = (
        _LEAST_ITERATIONS[type(model)] if 10 * receivers > sensors else _FEW_RECEIVERS_ITERATIONS
    )
    iterations = max(least, int(1000 * (_FULL_SEARCH_SIZE / sensors) ** 3))
    return SearchLimits(1, iterations, max(limits.tolerance, 1e-10))


def _separate_step(
    model: SeparateModel, constraint: Constraint, gains: Complexes
) -> tuple[Complexes, float]:
    lower, variance = model.at(gains), model.sensor_variance
    information = lower.information(gains)
    x = model.multipliers(information) * information
    if correlation := model.correlation:
        excess = correlation.greatest * variance
        target = np.maximum(abs(1 + excess * x - correlation.times(variance, x)), 1e-50)
        noise = (lower.sensor_variance - variance + excess) / target**2
        lower = SeparableModel(lower.channel * target, noise, lower.link_variance)
    return constraint.optimum(lower), float(x.sum().real)


def _mixed_step(
    model: MixedModel, constraint: Constraint, gains: Complexes
) -> tuple[Complexes, float]:
    weights, information = model.weights(gains, is_real=False)
    if not information:  # the signals cancel, and no weights lead anywhere
        return gains, 0
    u, variance, correlation = model.adjoint(weights), model.sensor_variance, model.correlation
    u_squared, noise = squared_modulus(u), float(link_noise_power(model, weights))
    curvature = variance * u_squared + model.curvature(weights)
    if isinstance(constraint, Energy) and not constraint.has_peak:
        ratio = 1 / (curvature + noise / constraint.energy)
        if correlation:
            u = u * correlation.multipliers(u_squared * ratio, variance).conj()
        return constraint.project(u * ratio), information
    if correlation:
        excess, heard = correlation.greatest * variance, u * gains.conj()
        curvature += (excess - variance) * u_squared
        u = u * (1 + excess * heard - correlation.times(variance, heard)).conj()
    # J is now that of a separable model, whose weights are all 1.
    diagonal = SeparableModel(u.conj(), curvature / (squared_modulus(u) + TINY), noise / len(u))
    return constraint.gain_step(diagonal, np.ones_like(u)), information


_STEPS: dict[type, Callable[..., tuple[Complexes, float]]] = {
    SeparateModel: _separate_step,
    MixedModel: _mixed_step,
}


def separate_bound(model: SeparateModel, constraint: Constraint, gains: Complexes) -> float:
    """Return the bound on f from the tangents at these gains, or at better ones."""
    if isinstance(constraint, Phase):
        return float(model.solve(constraint.project(gains))[1])
    budget = constraint.relaxed if isinstance(constraint, Selection) else constraint
    assert isinstance(budget, Energy)
    gains = _ascend(model, budget, budget.project(gains)[None]).gains
    power, noise, variance = squared_modulus(gains), model.noise(gains), model.sensor_variance
    information = model.information(gains)
    x = model.multipliers(information) * information
    seen = size = variance * x
    if correlation := model.correlation:
        seen, size = correlation.times(variance, x), np.sqrt(variance) * (abs(x) @ variance**0.5)
    rounding = (len(x) if correlation else 1) * 4 * EPSILON * (1 + abs(size))
    y_squared, heard = (abs(1 - seen) + rounding) ** 2, squared_modulus(model.channel) / noise
    slope = model.by_sensor(heard * (model.link_variance / noise))
    intercept = power**2 * model.by_sensor(heard * model.spread / noise)
    most = most_linear(y_squared * slope, budget.energy, budget.peak**2)
    return float(np.vdot(x, seen).real + abs(x) @ rounding + y_squared @ intercept + most)


def relaxed_models(model: ImperfectModel, constraint: Constraint) -> list[PlainModel]:
    """Return models of the paper's kind whose best f is no less than this one's.

    Where every receiver hears every sensor, each gets at least the least ε k of all the energy.
    That is link noise, if the best gains spend the budget, as they do unless a peak binds.
    """
    models, (receivers, sensors) = [model.relaxed()], model.shape
    is_full = isinstance(model, MixedModel) and len(model.senders) == receivers * sensors
    if is_full and (least := model.spread.min()) and not getattr(constraint, "has_peak", False):
        noise = model.link_variance + least * constraint.energy
        rest = np.maximum(model.error - least / model.sent_power[model.senders], 0) * (1 - 1e-13)
        models.append(replace(replace(model, error=rest).relaxed(), link_variance=noise))
    return models
