"""Proves upper bounds on the information f of all feasible gains, with no SDP solver.

A separable model is bounded by its constraint's `upper_bound`. For a coupled model each proof
takes a positive multiplier for each sensor, and a number τ from one eigenvalue problem. A ⪯ B
means that B − A is positive semidefinite, and the other symbols are those of `likelihood`.

**Phase bound**, for gains that all have |a_i|² = p, so that C is constant. Take any μ > 0, and
τ with H diag(1/μ) Hᴴ ⪯ τ C.

1. With G = C^(−1/2) H diag(μ)^(−1/2), that condition reads G Gᴴ ⪯ τ I.
2. Gᴴ G has the same largest eigenvalue, so Hᴴ C⁻¹ H ⪯ τ diag(μ).
3. Hence f = aᴴ Hᴴ C⁻¹ H a ≤ τ p Σ μ_i.

**Separable bound**, for any gains. Take any λ > 0, and τ with H diag(λ) Hᴴ ⪯ τ σ_n² I. Let
g_i = τ σ_n² / λ_i, so that H diag(1/g) Hᴴ ⪯ I or, as in step 2 above, Hᴴ H ⪯ diag(g).

1. f is the maximum over w of 2 Re(wᴴ H a) − wᴴ C w. With u = Hᴴ w, that expression is

       Σ (2 Re(conj(u_i) a_i) − σ_i² |a_i|² |u_i|²) − σ_n² ‖w‖²

2. The condition gives ‖w‖² ≥ Σ |u_i|² / g_i, so the expression is at most

       Σ (2 Re(conj(u_i) a_i) − (σ_i² |a_i|² + σ_n² / g_i) |u_i|²)

3. Maximising each term over u_i on its own gives

       f ≤ Σ g_i |a_i|² / (g_i |a_i|² σ_i² + σ_n²)

4. This is the f of a separable model with channel powers g, so that model's bound applies.

Both proofs hold for any multipliers, so a search that is cut short only loosens the bound. The
first multipliers tried come from the design's own weights. Better ones come from the convex
relaxation, in which each gain is a vector of R numbers. It is solved for weights of shape (R, M),
by the same alternation as the design, or by `descent`. No multipliers prove less than a relaxed f,
so the gap between the two shows whether the descent has done well enough.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.gains import descent
from wsn_mpi.gains.ascent import Step, ascend, ascend_stack
from wsn_mpi.gains.constraints import Constraint, Energy, Phase, link_noise_power
from wsn_mpi.gains.selection import Selection
from wsn_mpi.gains.waterfill import capped_waterfill
from wsn_mpi.model.arrays import Complexes, PerProblem, Reals, inner, squared_modulus, sum_of_rows
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.draws import Purpose, complex_normal
from wsn_mpi.model.likelihood import AlternationModel, LinearModel, SeparableModel

_MARGIN = 1e-13  # each bound is raised by this fraction, to cover rounding errors
_TIGHT = 1e-9  # a bound within this fraction of the design's f is not improved further
_MAX_RANK = 8  # the largest R
_WORK_BUDGET = 1e9  # for solving one relaxation, in the units of `CoupledModel.work`
_ITERATIONS = (5, 300)  # the least and the greatest iteration limit
_BRIEF = 10  # iterations, for a model that is itself only a loose bound
_TOLERANCE = 1e-13  # the relative rise in the relaxed f that ends the iteration
# The gap that the descent may leave. It grows with N, as does the gap that the alternation leaves.
_GAP_BY_SENSOR, _MOST_GAP = 2.5e-7, 1e-3


class _Relaxation(NamedTuple):
    """A convex relaxation of the design, as functions of weights of shape (..., R, M)."""

    model: Any
    """The model whose coordinates the weights are in."""
    step: Callable[[Any, Complexes], tuple[Complexes, PerProblem]]
    """One step of the alternation on that model: returns the next weights and the relaxed f."""
    prove: Callable[[Complexes], PerProblem]
    """Returns the bound on f that is proved by the multipliers from these weights."""
    solve: Callable[[], tuple[Complexes, float]] | None = None
    """If given, returns weights and their relaxed f. It is faster than `step`, but may stall."""


def information_bound(
    model: LinearModel, constraint: Constraint, gains: Complexes, most: int = _ITERATIONS[1]
) -> PerProblem:
    """Return an upper bound on f over all feasible gains.

    `gains`, (N,), only guide the search for multipliers: the bound holds whatever they are.
    `most` limits that search's iterations, for a single model.
    """
    if isinstance(model, SeparableModel):
        return constraint.upper_bound(model) * (1 + _MARGIN)
    if not isinstance(model, CoupledModel):
        brief = partial(information_bound, most=_BRIEF)
        return _imperfect_bound(model, constraint, gains, brief)
    bound = bound_from_moduli(model, constraint)
    for relaxation in _relaxations(model, constraint) if model.can_factor else ():
        if isinstance(model, DenseModel) and gains.ndim > 1:
            relaxed = _relaxation_bounds(relaxation, gains, model.work)
        else:
            relaxed = _relaxation_bound(relaxation, gains, lambda: model.work, most)
        bound = np.fmin(bound, relaxed * (1 + _MARGIN))
    return bound


def real_bound(model: LinearModel, constraint: Constraint, gains: Complexes) -> PerProblem:
    """Return a bound that holds for real readings too. Where signals add, those may do better."""
    if isinstance(model, CoupledModel):
        return bound_from_moduli(model, constraint)
    if isinstance(model, SeparableModel):
        return information_bound(model, constraint, gains)
    return _imperfect_bound(model, constraint, gains, real_bound)


def _imperfect_bound(
    model: Any, constraint: Constraint, gains: Complexes, plain_bound: Callable[..., PerProblem]
) -> float:
    from wsn_mpi.gains.imperfect import relaxed_models, separate_bound
    from wsn_mpi.model.imperfect import SeparateModel

    bounds = [plain_bound(each, constraint, gains) for each in relaxed_models(model, constraint)]
    if model.correlation:
        information = 1 / replace(model, correlation=None).relaxed().sensor_variance
        multipliers = model.correlation.multipliers(information, model.sensor_variance)
        bounds.append((multipliers @ information).real)  # with no link noise
    if isinstance(model, SeparateModel):
        bounds.append(separate_bound(model, constraint, gains))
    return float(np.fmin.reduce(bounds)) * (1 + _MARGIN)


def bound_from_moduli(model: CoupledModel[Any], constraint: Constraint) -> PerProblem:
    """Return the separable bound on f, with g from the moduli of H and no eigenvalue.

    If at most K sensors send, Cauchy-Schwarz gives ‖H a‖² ≤ Σ g_i |a_i|² both for the model's
    `envelope` and for g_i = K ‖h_i‖², where h_i is column i of H. The lower of the two bounds is
    returned. It can beat the relaxations when few sensors send, and holds for real readings.
    """
    count = (
        constraint.active if isinstance(constraint, Selection) else model.channel_power.shape[-1]
    )
    powers = model.envelope(count), count * model.channel_power
    bounds = (constraint.upper_bound(_separable(model, power)) for power in powers)
    return np.fmin(*bounds) * (1 + _MARGIN)


def _relaxations(model: CoupledModel[Any], constraint: Constraint) -> Iterator[_Relaxation]:
    """Yield the relaxations that apply to the constraint.

    Under `Selection`, one relaxation keeps the number of active sensors and another the peak.
    The bound from either respects both limits, since its last step uses the whole constraint.
    """
    if isinstance(constraint, Phase):
        yield _relax_phases(model, constraint)
    if isinstance(constraint, Energy):
        relaxation = _relax_moduli(model, constraint, constraint)
        if descent.suits(model, constraint):
            solve = partial(descent.relaxed_weights, model, constraint.energy)
            relaxation = relaxation._replace(solve=solve)
        yield relaxation
    if isinstance(constraint, Selection):
        yield _relax_moduli(model, constraint, Energy(constraint.energy), constraint.active)
        if constraint.has_peak:
            yield _relax_moduli(model, constraint, constraint.relaxed)


def _relaxation_bound(
    relaxation: _Relaxation, gains: Complexes, step_work: Callable[[], float], most: int
) -> PerProblem:
    """Return the lowest of the bounds from the design's weights and from the solved relaxation.

    The alternation is not run if an earlier bound is tight, or if one step, which costs
    `step_work()`, would exceed the budget.
    """
    model, step, prove, solve = relaxation
    weights, reached = model.solve(gains)
    bound = prove(weights[None])
    if bound <= reached * (1 + _TIGHT):
        return bound
    if solve:
        solution, relaxed = solve()
        bound = min(bound, prove(solution))
        if bound <= relaxed * (1 + min(_GAP_BY_SENSOR * len(gains), _MOST_GAP)):
            return bound
    if (work := step_work()) > _WORK_BUDGET:
        return bound
    start = _start(weights, len(gains))
    flat_step = _flat(step, model, start.shape)
    result = ascend(flat_step, start.reshape(1, -1), _TOLERANCE, min(_iterations(work), most))
    return min(bound, prove(step(model, result.state.reshape(start.shape))[0]))


def _relaxation_bounds(relaxation: _Relaxation, gains: Complexes, work: float) -> PerProblem:
    """Do what `_relaxation_bound` does for a stack of small dense models, with gains (K, 1, N)."""
    model, step, prove, _ = relaxation
    weights, reached = model.solve(gains)
    bounds, start = prove(weights), _start(weights, gains.shape[-1])
    is_tight = bounds <= reached * (1 + _TIGHT)
    if not len(loose := np.flatnonzero(~is_tight)):
        return bounds
    found = ascend_stack(
        lambda owners: _flat(step, model.take(loose[owners]), (-1, *start.shape[1:])),
        start[loose].reshape(len(loose), -1),
        np.arange(len(loose)),
        _TOLERANCE,
        _iterations(work),
    )
    start[loose] = found.states.reshape(-1, *start.shape[1:])
    return np.where(is_tight, bounds, np.fmin(bounds, prove(step(model, start)[0])))


def _start(weights: Complexes, sensors: int) -> Complexes:
    """Return the relaxation's start, (..., R, M), from the design's weights.

    The semidefinite programme has a solution of rank √N or so. The random part of the start lets
    the iteration leave rank 1.
    """
    receivers = weights.shape[-1]
    rank = min(receivers, math.isqrt(sensors) + 1, _MAX_RANK)
    draws = complex_normal(0, Purpose.DESIGN, np.arange(rank)[:, None], np.arange(receivers))
    start: Complexes = draws * np.sqrt(squared_modulus(weights).mean(axis=-1, keepdims=True))
    start[..., :1, :] += 2 * weights
    return start


def _flat(step: Callable[[Any, Complexes], Any], model: Any, shape: tuple[int, ...]) -> Step:
    """Return a relaxation's step for weights that are flattened into one row for each problem."""

    def flat_step(states: Complexes) -> tuple[Complexes, Reals]:
        stepped, information = step(model, states.reshape(shape))
        return stepped.reshape(states.shape), information.reshape(-1)

    return flat_step


def _iterations(work: float) -> int:
    return int(np.clip(_WORK_BUDGET / work, *_ITERATIONS))


def _relax_phases(model: CoupledModel[Any], constraint: Phase) -> _Relaxation:
    """Return the relaxation for the phase bound.

    The gain step scales each sensor's vector u_i to the length √p: a_i = u_i / μ_i, with
    μ_i = ‖u_i‖ / √p. At the relaxation's optimum these μ give τ = 1, and the bound equals the
    value of the semidefinite relaxation in `sdp`.
    """
    power = constraint.energy / model.sensor_variance.shape[-1]
    fixed_model = model.at_constant_modulus(power)

    def multipliers(u: Complexes) -> Reals:
        mu: Reals = np.sqrt(sum_of_rows(squared_modulus(u)) / power)
        least: Reals = 1e-15 / mu.shape[-1] * mu.sum(axis=-1, keepdims=True)
        return np.maximum(mu, least)

    def step(fixed_model: AlternationModel, weights: Complexes) -> tuple[Complexes, PerProblem]:
        u = fixed_model.adjoint(weights)
        stepped, information = fixed_model.solve(u / multipliers(u))
        return stepped, information.sum(axis=-1)

    def prove(weights: Complexes) -> PerProblem:
        mu = multipliers(fixed_model.adjoint(weights))
        return model.top_eigenvalue(1 / mu, power * model.sensor_variance) * power * mu.sum(axis=-1)

    return _Relaxation(fixed_model, step, prove)


def _relax_moduli(
    model: CoupledModel[Any], constraint: Constraint, budget: Energy, active: int | None = None
) -> _Relaxation:
    """Return the relaxation for the separable bound.

    The gain step is that of `budget`, with t_i = ‖u_i‖² in place of |u_i|². With its multiplier κ
    and no peak, sensor i contributes t_i / (σ_i² t_i + κ) to the objective. λ_i is the derivative
    of the contribution with respect to t_i. In terms of ρ_i = a_i / u_i, with or without a peak,

        λ_i = ρ_i (1 − σ_i² t_i ρ_i)

    With `active`, sensor i is on for a fraction x_i ≤ 1 of the time, where Σ x_i ≤ active. That
    replaces σ_i² by σ_i² / x_i, and the best x come from water-filling.
    """

    def gain_terms(
        model: CoupledModel[Any], weights: Complexes
    ) -> tuple[Complexes, Reals, Reals, Reals]:
        """Return u, (R, N), and then t, the variances σ² / x and ρ, each (N,)."""
        u, link_noise = model.adjoint(weights), link_noise_power(model, weights)
        link_noise = link_noise.sum(axis=-1, keepdims=link_noise.ndim > 1)
        u_squared, variance = sum_of_rows(squared_modulus(u)), model.sensor_variance
        u_squared = np.maximum(u_squared, 1e-60 * u_squared.max(axis=-1, keepdims=True))
        if active is not None:
            slope = np.sqrt(variance) * u_squared * (budget.energy / link_noise)
            fraction = capped_waterfill(np.sqrt(variance), slope, active, 1)
            variance = variance / np.maximum(fraction, 1e-30)
        return u, u_squared, variance, budget.gain_ratio(u_squared, variance, link_noise)

    def step(model: CoupledModel[Any], weights: Complexes) -> tuple[Complexes, PerProblem]:
        u, u_squared, variance, ratio = gain_terms(model, weights)
        moduli = budget.project((ratio * np.sqrt(u_squared)).astype(np.complex128)).real
        signal = model.apply(u * (moduli / np.sqrt(u_squared)))
        stepped = model.inverse(variance * moduli**2, reused=True)(signal)
        return stepped, inner(stepped, signal).real.sum(axis=-1)

    def prove(weights: Complexes) -> PerProblem:
        _, u_squared, variance, ratio = gain_terms(model, weights)
        lambdas = ratio * np.maximum(1 - variance * u_squared * ratio, 1e-15)
        tau = model.top_eigenvalue(lambdas, np.zeros_like(lambdas))
        if np.all(tau == math.inf):
            return tau
        heard, tau = model.channel_power > 0, np.expand_dims(tau, -1)
        return constraint.upper_bound(
            _separable(model, heard * tau * model.link_variance / lambdas)
        )

    return _Relaxation(model, step, prove)


def _separable(model: CoupledModel[Any], power: Reals) -> SeparableModel:
    """Return the separable model with the same noise and the channel powers g = `power`."""
    return SeparableModel(np.sqrt(power) + 0j, model.sensor_variance, model.link_variance)
