"""Speeding up a step that never lowers f, from several starts at once.

On strong links the plain alternation needs about as many steps as the signal-to-noise ratio. So
each pair of steps is extrapolated (SQUAREM), and the leap is kept only where f is no lower.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Reals, squared_norm

Step: TypeAlias = Callable[[Complexes], tuple[Complexes, Reals]]
"""From a stack of states to the next, and the f met on the way."""

ROUNDING = 4 * EPSILON  # a smaller relative rise in f is no rise
_REACH_GROWTH = 4.0
_LEAST_REACH = 2.0
_HOPE = 10  # a start is given up when this many more of its last rise would not reach the best


@dataclass(frozen=True, eq=False)
class Summit:
    state: Complexes
    """The state from which a step meets the greatest f."""
    history: list[float]
    """The greatest f after each iteration."""
    converged: bool


def ascend(step: Step, states: Complexes, tolerance: float, most_iterations: int) -> Summit:
    """Until every start has fallen behind, or rises by less than `tolerance`, relatively."""
    best, top = states[0], 0.0
    history: list[float] = []
    # What there is one of for each start is kept in lists: NumPy is slower on so few numbers.
    reaches, heights = [_REACH_GROWTH] * len(states), [0.0] * len(states)
    once, _ = step(states)
    while heights and len(history) < most_iterations:
        twice, plain = step(once)
        velocity, bend = once - states, twice - once
        bend -= velocity
        lengths = [
            reach if speed >= reach * reach * curvature else (speed / curvature) ** 0.5
            for reach, speed, curvature in zip(
                reaches, squared_norm(velocity).tolist(), squared_norm(bend).tolist(), strict=True
            )
        ]
        # states + 2 length · velocity + length² · bend, in place for the sake of large networks
        length = np.array(lengths, dtype=bend.dtype)[:, None]
        bend *= length
        bend += velocity
        bend += velocity
        bend *= length
        bend += states
        states, _ = step(bend)
        before, (once, leapt) = once, step(states)

        rises = []
        for row, (safe, height) in enumerate(zip(plain.tolist(), leapt.tolist(), strict=True)):
            is_held_back = lengths[row] == reaches[row]
            if not height >= safe:
                states[row], once[row], height = before[row], twice[row], safe
                reaches[row] = max(_LEAST_REACH, lengths[row] / _REACH_GROWTH)
                is_held_back = True
            elif is_held_back:
                reaches[row] *= _REACH_GROWTH
            if height > top:
                best, top = states[row], height
            rise, heights[row] = height - heights[row], height
            # A leap that was cut short says little about how far there is to go.
            rises.append(rise if rise > (ROUNDING if is_held_back else tolerance) * height else 0)
        history.append(top)

        alive = [row for row, rise in enumerate(rises) if _HOPE * rise > top - heights[row]]
        if len(alive) < len(heights):
            states, once = states.take(alive, 0), once.take(alive, 0)
            reaches, heights = [reaches[row] for row in alive], [heights[row] for row in alive]
    return Summit(best, history, converged=not heights)
