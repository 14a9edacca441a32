"""Maximises f by alternating between the weights and the gains.

    a ← the best feasible gains for w    (`Constraint.gain_step`)
    w ← C⁻¹ H a                          (`solve` of the model)

Both steps minimise the cost J of `constraints`, so f never falls. `ascent` accelerates them.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from wsn_mpi.gains.ascent import Advance, Step, ascend, ascend_stack
from wsn_mpi.gains.constraints import TINY, Constraint, Energy, Phase, link_noise_power
from wsn_mpi.gains.search import OptimizeResult, SearchLimits, StackResult
from wsn_mpi.model.arrays import Complexes, Indices, Reals, squared_norm
from wsn_mpi.model.dense import Stackable, WhitenedModel
from wsn_mpi.model.likelihood import AlternationModel, SeparableModel, ml_weights

_NUDGE = np.array(TINY + 0j)  # NumPy adds this in half the time of a float
_CHUNK = 16_384  # the temporary arrays for this many sensors fit in a core's cache


def alternate(
    model: AlternationModel, constraint: Constraint, starts: Complexes, limits: SearchLimits
) -> OptimizeResult:
    """Alternate from each row of the gains `starts`, (S, N), and return the best result."""
    if not isinstance(model, SeparableModel):
        return _alternate(model, constraint, starts, limits)
    real_model, moduli = _in_moduli(model, starts)
    found = _alternate(real_model, constraint, moduli, limits)
    return replace(found, gains=np.abs(found.gains).astype(np.complex128))


def alternate_stack(
    model: Stackable | WhitenedModel,
    constraint: Constraint,
    starts: Complexes,
    limits: SearchLimits,
) -> StackResult:
    """Do what `alternate` does for each of K models, from the gains `starts`, (K, S, N)."""
    if not isinstance(model, SeparableModel):
        return _alternate_stack(model, constraint, starts, limits)
    real_model, moduli = _in_moduli(model, starts)
    found = _alternate_stack(real_model, constraint, moduli, limits)
    return found._replace(gains=np.abs(found.gains).astype(np.complex128))


def _in_moduli(model: SeparableModel, starts: Complexes) -> tuple[SeparableModel, Any]:
    """Drop the phases. They do not matter here, and real arithmetic takes a third of the time."""
    channel: Any = np.abs(model.channel)
    return replace(model, channel=channel), np.abs(starts)


def _alternate(
    model: AlternationModel, constraint: Constraint, starts: Complexes, limits: SearchLimits
) -> OptimizeResult:
    weights, information = model.solve(starts)
    first, values = information.argmax(), information.tolist()
    initial = OptimizeResult(starts[first], [values[first]])
    if not all(values):  # a start with f = 0 has w = 0, and so cannot improve
        weights = weights[information > 0]
        if not len(weights):
            return initial
    # Extrapolating the weights, not the gains, needs no projection and suits every constraint.
    advance = _phase_advance(model, constraint)
    step = _step(model, constraint, advance)
    result = ascend(step, weights, limits.tolerance, limits.iterations, advance)
    gains = constraint.gain_step(model, result.state)
    return initial.followed_by(OptimizeResult(gains, result.history, result.converged))


def _alternate_stack(
    model: Stackable | WhitenedModel,
    constraint: Constraint,
    starts: Complexes,
    limits: SearchLimits,
) -> StackResult:
    problems, is_separable = np.arange(len(starts)), isinstance(model, SeparableModel)
    owners = problems.repeat(starts.shape[1])
    weights, information = model.solve(starts.squeeze(1) if is_separable else starts)
    information = information.reshape(starts.shape[:2])
    first = problems, information.argmax(axis=1)
    states, reached, converged = ascend_stack(
        partial(_stack_step, model, constraint),
        weights.reshape(len(owners), -1),
        owners,
        limits.tolerance,
        limits.iterations,
    )
    gains = (
        constraint.gain_step(model, states)
        if is_separable
        else constraint.gain_step(model, states[:, None])[:, 0]
    )
    return StackResult(
        np.where((reached > information[first])[:, None], gains, starts[first]),
        np.maximum(reached, information[first]),
        is_usual=converged & information.all(axis=1),
    )


def _stack_step(model: Stackable | WhitenedModel, constraint: Constraint, owners: Indices) -> Step:
    """Return the step for rows of weights of which row i belongs to the model `owners[i]`."""
    if isinstance(model, SeparableModel):
        return _step(model.take(owners), constraint)
    # BLAS rounds a row differently among more or fewer rows. So each model's running starts are
    # multiplied as one matrix, as they are alone, and models with equally many form a group.
    counts, groups = np.bincount(owners), []
    for count in set(counts[owners].tolist()):
        own_step = _step(model.take(np.flatnonzero(counts == count)), constraint)
        groups.append((np.flatnonzero(counts[owners] == count).reshape(-1, count), own_step))

    def step(weights: Complexes) -> tuple[Complexes, Reals]:
        stepped, information = np.empty_like(weights), np.empty(len(weights))
        for rows, own_step in groups:
            stepped[rows], information[rows] = own_step(weights.take(rows, 0))
        return stepped, information

    return step


def _step(model: AlternationModel, constraint: Constraint, advance: Advance | None = None) -> Step:
    """Return the map from weights, (S, M), to the next weights and their f."""
    if (
        isinstance(model, SeparableModel)
        and isinstance(constraint, Energy)
        and not constraint.has_peak
    ):
        return lambda weights: _step_in_chunks(model, constraint, weights)
    if advance := advance or _phase_advance(model, constraint):
        return lambda weights: (stepped := advance(weights), squared_norm(stepped))
    return lambda weights: model.solve(constraint.gain_step(model, weights))


def _phase_advance(model: AlternationModel, constraint: Constraint) -> Advance | None:
    """Return the map to the next weights of a whitened model under `Phase`, or else None.

    It is `model.solve(constraint.gain_step(model, weights))[0]` to the bit, without the layers of
    calls and the temporary arrays, which on a small model take longer than the arithmetic.
    """
    if not isinstance(model, WhitenedModel) or type(constraint) is not Phase:
        return None
    times, conjugated, transposed = model.times, model.conjugated, model.transposed
    sensors = conjugated.shape[-1]
    modulus = math.sqrt(constraint.energy / sensors)
    shape: tuple[int, ...] = ()
    u = flat = moduli = scales = real_scales = cast(Any, None)

    def advance(weights: Complexes) -> Complexes:
        nonlocal shape, u, flat, moduli, scales, real_scales
        if weights.shape != shape:  # some starts have stopped
            shape = weights.shape
            u = np.empty((*shape[:-1], sensors), complex)
            # The scales are real, but NumPy multiplies faster if it need not convert them.
            flat, moduli, scales = u.ravel(), np.empty(u.size), np.zeros(u.size, complex)
            real_scales = scales.real
        times(weights, conjugated, u)
        flat += _NUDGE
        np.reciprocal(np.abs(flat, moduli), real_scales)
        flat *= scales
        if modulus != 1:
            flat *= modulus
        return times(u, transposed)

    return advance


def _step_in_chunks(
    model: SeparableModel, constraint: Energy, weights: Complexes
) -> tuple[Complexes, Reals]:
    """Do one step on a real separable model with no peak, a cache-sized chunk at a time.

    This computes `model.solve(constraint.gain_step(model, weights))` in two passes over memory
    instead of a dozen: one for the unscaled gains and their energy, and one for the weights.
    """
    chunks = [slice(first, first + _CHUNK) for first in range(0, model.shape[1], _CHUNK)]
    channel, variance, link_noise = (
        model.channel,
        model.sensor_variance,
        link_noise_power(model, weights),
    )
    stepped, spent, information = np.empty_like(weights), 0 * link_noise, 0 * link_noise
    for chunk in chunks:
        gains = channel[..., chunk] * weights[:, chunk]
        gains *= constraint.gain_ratio(gains.real**2, variance[..., chunk], link_noise)
        spent += squared_norm(gains)
        np.multiply(gains, channel[..., chunk], out=stepped[:, chunk])
    scale = constraint.budget_scale(spent)
    for chunk in chunks:
        paths = stepped[:, chunk] * scale
        stepped[:, chunk], terms = ml_weights(paths, variance[..., chunk], model.link_variance)
        information += terms.sum(axis=1)
    return stepped, information
