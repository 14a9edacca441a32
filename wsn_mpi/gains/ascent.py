"""Accelerates an iteration that never lowers f, from several starts at once.

On strong links the plain alternation needs about as many steps as the signal-to-noise ratio. So
each pair of steps x → x₁ → x₂ is extrapolated by SQUAREM (Varadhan and Roland):

    r = x₁ − x,    v = (x₂ − x₁) − r,    α = min(‖r‖ / ‖v‖, α_max),    x′ = x + 2α r + α² v

A plain step from x′ follows, and is kept only if f is no lower than without extrapolation. Each
start has its own α_max, which grows when it limits a successful step and shrinks after a failure.

`ascend` does this for one problem, and `ascend_stack` for many. They differ only in keeping each
start's scalars in lists or in arrays, and must agree to the bit: change both together.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Indices, Mask, Reals, squared_norm

Step: TypeAlias = Callable[[Complexes], tuple[Complexes, Reals]]
"""Maps S states, (S, K), to the next states, (S, K), and the f that each step reaches, (S,)."""
Advance: TypeAlias = Callable[[Complexes], Complexes]
"""A `Step` without its f."""

ROUNDING_TOLERANCE = 4 * EPSILON  # a smaller relative rise in f may be rounding error
_CAP_GROWTH = 4.0  # the first α_max, and the factor by which it changes
_FEW_ENTRIES = 256  # up to this size, repeating α costs less than broadcasting it twice
_MIN_CAP = 2.0  # the least α_max
_CATCH_UP_ITERATIONS = 10  # drop a start that needs this many of its last rise to reach the best f


class AscentResult(NamedTuple):
    state: Complexes
    """The state, (K,), from which one more step reaches the greatest f."""
    history: list[float]
    """The greatest f after each iteration."""
    converged: bool


def ascend(
    step: Step,
    states: Complexes,
    tolerance: float,
    max_iterations: int,
    advance: Advance | None = None,
) -> AscentResult:
    """Iterate `step` from each row of `states`, (S, K), and return the best state found.

    A start stops when its f rises by less than the relative `tolerance`, or when it falls too far
    behind the best. The result is converged if all starts stop within `max_iterations`. Give
    `advance` if f costs extra.
    """
    advance = advance or (lambda states: step(states)[0])
    best, best_row, best_value = states, 0, 0.0
    history: list[float] = []
    # The scalars of each start are kept in lists, since NumPy is slower on so few numbers.
    caps, values = [_CAP_GROWTH] * len(states), [0.0] * len(states)
    once = advance(states)
    for _ in range(max_iterations):
        twice, plain = step(once)
        r, v = once - states, twice - once
        v -= r
        alphas, v_norms = caps.copy(), squared_norm(v).tolist()
        for row, r_squared in enumerate(squared_norm(r).tolist()):
            if r_squared < caps[row] * caps[row] * v_norms[row]:
                alphas[row] = math.sqrt(r_squared / v_norms[row])
        states = advance(_extrapolated(states, r, v, alphas))
        before, (once, extrapolated) = once, step(states)

        rising, plain_values = [], plain.tolist()
        for row, value in enumerate(extrapolated.tolist()):
            # After a capped or rejected extrapolation, a small rise does not show convergence.
            least = ROUNDING_TOLERANCE
            if not value >= plain_values[row]:  # worse, or NaN: fall back on the plain steps
                states[row], once[row], value = before[row], twice[row], plain_values[row]
                caps[row] = max(_MIN_CAP, alphas[row] / _CAP_GROWTH)
            elif alphas[row] == caps[row]:
                caps[row] *= _CAP_GROWTH
            else:
                least = tolerance
            if value > best_value:
                best, best_row, best_value = states, row, value
            if (rise := value - values[row]) > least * value:
                rising.append((row, rise))
            values[row] = value
        history.append(best_value)

        running = []
        for row, rise in rising:
            if _CATCH_UP_ITERATIONS * rise > best_value - values[row]:
                running.append(row)
        if not running:
            return AscentResult(best[best_row], history, converged=True)
        if len(running) < len(values):
            kept = np.array(running)
            states, once = states.take(kept, 0), once.take(kept, 0)
            caps, values = [caps[row] for row in running], [values[row] for row in running]
    return AscentResult(best[best_row], history, converged=False)


class StackAscent(NamedTuple):
    """For each of K problems: the `state` of `AscentResult`, its last f, and if it converged."""

    states: Complexes
    information: Reals
    converged: Mask


def ascend_stack(
    step_for: Callable[[Indices], Step],
    states: Complexes,
    owners: Indices,
    tolerance: float,
    max_iterations: int,
) -> StackAscent:
    """Do what `ascend` does, for several problems at once.

    Row i of `states` is a start of the problem `owners[i]`. The owners count up from 0, and leave
    none out. `step_for(owners)` returns the step for rows with those owners.
    """
    best = states[np.flatnonzero(np.diff(owners, prepend=-1))]
    best_values = np.zeros(len(best))
    caps, values = np.full(len(states), _CAP_GROWTH), np.zeros(len(states))
    step = step_for(owners)
    once, _ = step(states)
    for _ in range(max_iterations):
        twice, plain = step(once)
        r, v = once - states, twice - once
        v -= r
        r_squared, v_squared = squared_norm(r), squared_norm(v)
        is_free = r_squared < caps * caps * v_squared
        alphas = np.where(is_free, np.sqrt(r_squared / np.where(is_free, v_squared, 1)), caps)
        states, _ = step(_extrapolated(states, r, v, alphas))
        before, (once, reached) = once, step(states)

        is_limited = alphas == caps
        caps[is_limited] *= _CAP_GROWTH
        if len(worse := np.flatnonzero(~(reached >= plain))):
            states[worse], once[worse], reached[worse] = before[worse], twice[worse], plain[worse]
            caps[worse] = np.maximum(_MIN_CAP, alphas[worse] / _CAP_GROWTH)
            is_limited[worse] = True
        is_better = reached > best_values[owners]
        np.fmax.at(best_values, owners, reached)
        behind = best_values[owners] - reached
        leading = np.flatnonzero(is_better & (behind == 0))[::-1]  # so that the first of a tie wins
        best[owners[leading]] = states.take(leading, 0)

        rises, values = reached - values, reached
        is_rising = rises > np.where(is_limited, ROUNDING_TOLERANCE, tolerance) * values
        running = np.flatnonzero(is_rising & (_CATCH_UP_ITERATIONS * rises > behind))
        if len(running) < len(owners):
            states, once = states.take(running, 0), once.take(running, 0)
            caps, values, owners = caps[running], values[running], owners[running]
            if not len(owners):
                break
            step = step_for(owners)
    return StackAscent(best, best_values, np.bincount(owners, minlength=len(best)) == 0)


def _extrapolated(
    x: Complexes, r: Complexes, v: Complexes, alphas: Reals | list[float]
) -> Complexes:
    """Turn v into x + 2α r + α² v, in place because the arrays of a large network are big."""
    alpha = np.array(alphas, v.dtype)[:, None]
    if v.size <= _FEW_ENTRIES:
        alpha = alpha.repeat(v.shape[1], 1)
    v *= alpha
    v += r
    v += r
    v *= alpha
    v += x
    return v
