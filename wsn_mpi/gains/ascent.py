"""Accelerates an iteration that never lowers f, from several starts at once.

On strong links the plain alternation needs about as many steps as the signal-to-noise ratio. So
each pair of steps x → x₁ → x₂ is extrapolated by SQUAREM (Varadhan and Roland):

    r = x₁ − x,    v = (x₂ − x₁) − r,    α = min(‖r‖ / ‖v‖, α_max),    x′ = x + 2α r + α² v

A plain step from x′ follows, and is kept only if f is no lower than without extrapolation. Each
start has its own α_max, which grows when it limits a successful step and shrinks after a failure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Reals, squared_norm

Step: TypeAlias = Callable[[Complexes], tuple[Complexes, Reals]]
"""Maps S states, (S, K), to the next states, (S, K), and the f that each step reaches, (S,)."""

ROUNDING_TOLERANCE = 4 * EPSILON  # a smaller relative rise in f may be rounding error
_CAP_GROWTH = 4.0  # the first α_max, and the factor by which it changes
_MIN_CAP = 2.0  # the least α_max
_CATCH_UP_ITERATIONS = 10  # drop a start that needs this many of its last rise to reach the best f


@dataclass(frozen=True, eq=False)
class AscentResult:
    state: Complexes
    """The state, (K,), from which one more step reaches the greatest f."""
    history: list[float]
    """The greatest f after each iteration."""
    converged: bool


def ascend(step: Step, states: Complexes, tolerance: float, max_iterations: int) -> AscentResult:
    """Iterate `step` from each row of `states`, (S, K), and return the best state found.

    A start stops when its f rises by less than the relative `tolerance`, or when it falls too far
    behind the best. The result is converged if all starts stop within `max_iterations`.
    """
    best, best_value = states[0], 0.0
    history: list[float] = []
    # The scalars of each start are kept in lists, since NumPy is slower on so few numbers.
    caps, values = [_CAP_GROWTH] * len(states), [0.0] * len(states)
    once, _ = step(states)
    while values and len(history) < max_iterations:
        twice, plain = step(once)
        r, v = once - states, twice - once
        v -= r
        alphas = [
            cap if r_squared >= cap * cap * v_squared else (r_squared / v_squared) ** 0.5
            for cap, r_squared, v_squared in zip(
                caps, squared_norm(r).tolist(), squared_norm(v).tolist(), strict=True
            )
        ]
        # v becomes x′ = x + 2α r + α² v, in place because the arrays of a large network are big.
        alpha = np.array(alphas, dtype=v.dtype)[:, None]
        v *= alpha
        v += r
        v += r
        v *= alpha
        v += states
        states, _ = step(v)
        before, (once, extrapolated) = once, step(states)

        rises = []
        for row, (plain_value, value) in enumerate(
            zip(plain.tolist(), extrapolated.tolist(), strict=True)
        ):
            is_limited = alphas[row] == caps[row]
            if not value >= plain_value:  # worse, or NaN: fall back on the plain steps
                states[row], once[row], value = before[row], twice[row], plain_value
                caps[row] = max(_MIN_CAP, alphas[row] / _CAP_GROWTH)
                is_limited = True
            elif is_limited:
                caps[row] *= _CAP_GROWTH
            if value > best_value:
                best, best_value = states[row], value
            rise, values[row] = value - values[row], value
            # After a capped or rejected extrapolation, a small rise does not show convergence.
            rises.append(
                rise if rise > (ROUNDING_TOLERANCE if is_limited else tolerance) * value else 0
            )
        history.append(best_value)

        running = [
            row
            for row, rise in enumerate(rises)
            if _CATCH_UP_ITERATIONS * rise > best_value - values[row]
        ]
        if len(running) < len(values):
            states, once = states.take(running, 0), once.take(running, 0)
            caps, values = [caps[row] for row in running], [values[row] for row in running]
    return AscentResult(best, history, converged=not values)
