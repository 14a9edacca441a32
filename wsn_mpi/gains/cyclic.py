"""The paper's alternation between weights and gains, with both steps exact.

On strong links the plain alternation needs about as many steps as the signal-to-noise ratio. So
each pair of steps is extrapolated (SQUAREM), and the leap is kept only where f is no lower.
"""

from collections.abc import Iterator

import numpy as np

from wsn_mpi.gains.constraints import Constraint, equal_gains
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.likelihood import LinearModel

_REACH_GROWTH = 4.0
_LEAST_REACH = 2.0


def iterate(model: LinearModel, constraint: Constraint, seed: int) -> Iterator[Complexes]:
    """Ever better gains, from equal ones."""

    def step(gains: Complexes) -> Complexes:
        return constraint.respond(model, model.solve(gains)[0])

    gains, reach = equal_gains(model, constraint), _REACH_GROWTH
    while True:
        yield gains
        once = step(gains)
        twice = step(once)
        velocity = once - gains
        bend = twice - once - velocity
        speed, curvature = float(np.linalg.norm(velocity)), float(np.linalg.norm(bend))
        length = reach if speed >= reach * curvature else speed / curvature
        leap = step(constraint.project(gains + 2 * length * velocity + length**2 * bend))
        if model.solve(leap)[1] >= model.solve(twice)[1]:
            gains, reach = leap, reach * _REACH_GROWTH if length == reach else reach
        else:
            gains, reach = twice, max(_LEAST_REACH, length / _REACH_GROWTH)
