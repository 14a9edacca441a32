"""Minimises a smooth function by L-BFGS, with a backtracking line search.

SciPy's is not used, because importing `scipy.optimize` takes longer than a whole small design.
"""

from collections import deque
from collections.abc import Callable

from wsn_mpi.model.arrays import Reals

_MEMORY = 6  # the steps from which the curvature is estimated
_ENOUGH = 1e-4  # a step must gain this share of what the slope promises
_SHORTEST = 1e-6  # if a step so much shorter than planned gains nothing, only rounding is left
_FIRST_STEP = 0.1  # as a share of the start's length


def minimise(
    cost: Callable[[Reals], tuple[float, Reals]], point: Reals, steps: int, tolerance: float
) -> tuple[Reals, float]:
    """Return the last point and its cost. `cost` returns a value and its gradient.

    The search ends after `steps`, or with a step that lowers the cost by at most `tolerance`.

    >>> import numpy as np
    >>> curvature = np.array([1.0, 1000.0])
    >>> bowl = lambda x: (curvature @ (x - 2) ** 2, 2 * curvature * (x - 2))
    >>> minimise(bowl, np.ones(2), 50, 1e-20)[0].round(6)
    array([2., 2.])
    """
    value, slope = cost(point)
    if not slope @ slope > 0:
        return point, value
    scale = _FIRST_STEP * float((point @ point) / (slope @ slope)) ** 0.5
    memory: deque[tuple[Reals, Reals, float]] = deque(maxlen=_MEMORY)
    for _ in range(steps):
        step, length = _newton_step(slope, memory, scale), 1.0
        promised = _ENOUGH * (step @ slope)
        while not (trial := cost(point + step))[0] <= value + length * promised:  # or NaN
            step, length = step / 4, length / 4
            if length < _SHORTEST:
                return point, value
        gained, change = value - trial[0], trial[1] - slope
        point, (value, slope) = point + step, trial
        if gained <= tolerance:
            break
        if (curvature := float(step @ change)) > 0:
            memory.append((step, change, curvature))
            scale = curvature / float(change @ change)
    return point, value


def _newton_step(slope: Reals, memory: deque[tuple[Reals, Reals, float]], scale: float) -> Reals:
    """Multiply −slope by the estimate of the inverse Hessian, by the two-loop recursion."""
    direction, shares = -slope, []
    for step, change, curvature in reversed(memory):
        shares.append((step @ direction) / curvature)
        direction -= shares[-1] * change
    direction *= scale
    for step, change, curvature in memory:
        direction += (shares.pop() - (change @ direction) / curvature) * step
    return direction
