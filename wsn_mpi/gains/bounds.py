"""Proofs of how great f can be, with no SDP solver.

Each proof is a number for every sensor, checked by one eigenvalue, and holds whatever the numbers
are. Good ones come from the design's own weights, or else from the same alternation run on gains
that are vectors, which solves the convex relaxation.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from wsn_mpi.gains.ascent import ascend
from wsn_mpi.gains.constraints import Constraint, Energy, Phase, noise
from wsn_mpi.gains.selection import Selection
from wsn_mpi.gains.waterfill import pour
from wsn_mpi.model.arrays import Complexes, Reals, inner, squared_modulus
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.draws import Purpose, complex_normal
from wsn_mpi.model.likelihood import Alternation, LinearModel, SeparableModel

_ROUNDING = 1e-13  # relative; keeps a computed sum on the safe side
_TIGHT = 1e-9
_MOST_RANK = 8
_WORK = 1e9
_ITERATIONS = (5, 300)  # the fewest, for the largest models, and the most

Lifted: TypeAlias = tuple[
    Alternation, Callable[[Complexes], tuple[Complexes, float]], Callable[[Complexes], float]
]
"""The model that weights belong to, a step for a stack of them, and the bound that they prove."""


def ceiling(model: LinearModel, constraint: Constraint, gains: Complexes) -> float:
    """No feasible gains have a greater f. `gains` only guide the search for the proof."""
    if isinstance(model, SeparableModel):
        return constraint.ceiling(model) * (1 + _ROUNDING)
    assert isinstance(model, CoupledModel)
    least = ceiling_by_moduli(model, constraint)
    for lifted in _relaxations(model, constraint) if model.can_factor else ():
        least = min(least, _proved(lifted, gains, model.work) * (1 + _ROUNDING))
    return least


def ceiling_by_moduli(model: CoupledModel[Any], constraint: Constraint) -> float:
    """By Cauchy-Schwarz alone, which wins when few sensors send, and holds for real readings."""
    count = constraint.active if isinstance(constraint, Selection) else len(model.channel_power)
    powers = model.envelope(count), count * model.channel_power
    return min(constraint.ceiling(_separable(model, power)) for power in powers) * (1 + _ROUNDING)


def _relaxations(model: CoupledModel[Any], constraint: Constraint) -> Iterator[Lifted]:
    """A count of sensors and a peak are relaxed one at a time; either's proof minds both."""
    if isinstance(constraint, Phase):
        yield _lift_phases(model, constraint)
    if isinstance(constraint, Energy):
        yield _lift_moduli(model, constraint, constraint)
    if isinstance(constraint, Selection):
        yield _lift_moduli(model, constraint, Energy(constraint.energy), constraint.active)
        if constraint.peak < math.inf:
            yield _lift_moduli(model, constraint, constraint.relaxed)


def _proved(lifted: Lifted, gains: Complexes, work: float) -> float:
    view, step, prove = lifted
    weights, reached = view.solve(gains)
    own = prove(weights[None])
    if own <= reached * (1 + _TIGHT) or work > _WORK:
        return own

    rank = min(len(weights), math.isqrt(len(gains)) + 1, _MOST_RANK)
    keys = np.arange(rank)[:, None], np.arange(len(weights))
    stack = complex_normal(0, Purpose.DESIGN, *keys) * np.sqrt(squared_modulus(weights).mean())
    stack[0] += 2 * weights

    def flat_step(state: Complexes) -> tuple[Complexes, Reals]:
        stepped, information = step(state.reshape(stack.shape))
        return stepped.reshape(1, -1), np.array([information])

    iterations = int(np.clip(_WORK / work, *_ITERATIONS))
    summit = ascend(flat_step, stack.reshape(1, -1), 1e-13, iterations)
    return min(own, prove(step(summit.state.reshape(stack.shape))[0]))


def _lift_phases(model: CoupledModel[Any], constraint: Phase) -> Lifted:
    """If H diag(1/μ) Hᴴ ⪯ τ C, then f = aᴴ Hᴴ C⁻¹ H a ≤ τ Σ μ_i |a_i|²."""
    power = constraint.energy / len(model.sensor_variance)
    frozen = model.frozen(power)

    def multipliers(pull: Complexes) -> Reals:
        sizes: Reals = np.sqrt(squared_modulus(pull).sum(axis=0) / power)
        return np.maximum(sizes, 1e-15 * float(sizes.mean()))

    def step(weights: Complexes) -> tuple[Complexes, float]:
        pull = frozen.adjoint(weights)
        stepped, information = frozen.solve(pull / multipliers(pull))
        return stepped, float(information.sum())

    def prove(weights: Complexes) -> float:
        mu = multipliers(frozen.adjoint(weights))
        return model.top_eigenvalue(1 / mu, power * model.sensor_variance) * power * float(mu.sum())

    return frozen, step, prove


def _lift_moduli(
    model: CoupledModel[Any], constraint: Constraint, budget: Energy, active: int | None = None
) -> Lifted:
    """If H diag(λ) Hᴴ ⪯ τ σ_n² I, the separable model with g = τ σ_n² / λ hears at least as well.

    With `active`, each sensor is on for a part x of the time, as if σ² were σ² / x.
    """

    def respond(weights: Complexes) -> tuple[Complexes, Reals, Reals, Reals]:
        pull, link_noise = model.adjoint(weights), noise(model, weights).sum()
        strength, variance = squared_modulus(pull).sum(axis=0), model.sensor_variance
        strength = np.maximum(strength, 1e-60 * strength.max())
        if active is not None:
            width = np.sqrt(variance) * strength * (budget.energy / link_noise)
            part = pour(np.sqrt(variance), width, active, 1)
            variance = variance / np.maximum(part, 1e-30)
        return pull, strength, variance, budget.ratio(strength, variance, link_noise)

    def step(weights: Complexes) -> tuple[Complexes, float]:
        pull, strength, variance, ratio = respond(weights)
        moduli = budget.project((ratio * np.sqrt(strength)).astype(np.complex128)).real
        signal = model.apply(pull * (moduli / np.sqrt(strength)))
        stepped = model.inverse(variance * moduli**2, reused=True)(signal)
        return stepped, float(inner(stepped, signal).real.sum())

    def prove(weights: Complexes) -> float:
        _, strength, variance, ratio = respond(weights)
        slope = ratio * np.maximum(1 - variance * strength * ratio, 1e-15)
        top = model.top_eigenvalue(slope, np.zeros_like(slope))
        if top == math.inf:
            return top
        heard = model.channel_power > 0
        return constraint.ceiling(_separable(model, heard * top * model.link_variance / slope))

    return model, step, prove


def _separable(model: CoupledModel[Any], power: Reals) -> SeparableModel:
    return SeparableModel(np.sqrt(power) + 0j, model.sensor_variance, model.link_variance)
