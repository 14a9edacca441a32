"""Switches off the sensors to which a design gives almost no energy.

A sensor is off if, and only if, its gain is exactly 0. An iteration only brings such a gain close
to 0, where it would pass for a reading with an enormous variance. So every design has these gains
set to 0 before anything else uses them.
"""

import numpy as np

from wsn_mpi.gains.constraints import Energy
from wsn_mpi.gains.search import OptimizeResult, Problem, StackResult, is_plain, is_separate
from wsn_mpi.gains.selection import Selection
from wsn_mpi.model.arrays import Complexes, Mask, squared_modulus
from wsn_mpi.model.dense import Stackable
from wsn_mpi.model.likelihood import LinearModel, SeparableModel

_NEGLIGIBLE = 1e-6  # as a fraction of the mean energy of a sensor, or mean contribution to f
_MAX_LOSS = 1e-12  # the fraction of f that switching off may lose in a coupled model


def switch_off(problem: Problem, found: OptimizeResult) -> OptimizeResult:
    """Set to 0 the gains that were tending to 0, and rescale the others to use their energy.

    Being small is not enough, since on a strong channel a small gain may carry a whole reading.
    In a separable model, water-filling must also give the sensor no energy. In a coupled model,
    f must hardly fall without it.
    """
    model, constraint = problem.model, problem.constraint
    budget = constraint.relaxed if isinstance(constraint, Selection) else constraint
    if not isinstance(budget, Energy):  # the phase constraints fix the moduli
        return found
    is_small = _is_small(found.gains)
    if not is_small.any() or (is_separate(model) and not is_plain(model)):  # that is water-filled
        return found
    if isinstance(model, SeparableModel):
        is_off = is_small & _unused_at_optimum(model, budget, found.gains)
        return _without(is_off, model, budget, found)

    weights, information = model.solve(found.gains)
    contribution = abs(found.gains * model.adjoint(weights)) * len(is_small)
    # The first threshold may catch a weak sensor that does help. If so, try a stricter one.
    for threshold in (_NEGLIGIBLE, _MAX_LOSS / 4):
        fewer = _without(is_small & (contribution < threshold * information), model, budget, found)
        if fewer.information >= found.information * (1 - _MAX_LOSS):
            return fewer
    return found


def switch_off_stack(model: Stackable, budget: Energy, found: StackResult) -> None:
    """Do what `switch_off` does to each row of `found`, in place."""
    is_small = _is_small(found.gains)
    if not len(rows := np.flatnonzero(is_small.any(axis=1))):
        return
    if not isinstance(model, SeparableModel):  # where so small a gain is rare
        found.is_usual[rows] = False
        return
    model, gains = model.take(rows), found.gains[rows]
    is_off = is_small[rows] & _unused_at_optimum(model, budget, gains)
    gains = budget.project(np.where(is_off, 0, gains))
    kept = is_off.any(axis=1)
    found.gains[rows[kept]] = gains[kept]
    found.information[rows[kept]] = model.solve(gains)[1][kept]


def _is_small(gains: Complexes) -> Mask:
    power = squared_modulus(gains)
    is_small: Mask = (gains != 0) & (power < _NEGLIGIBLE * power.mean(axis=-1, keepdims=True))
    return is_small


def _without(
    is_off: Mask, model: LinearModel, budget: Energy, found: OptimizeResult
) -> OptimizeResult:
    """Return the result with the sensors in `is_off` at 0, and a history that never falls."""
    if not is_off.any():
        return found
    gains = budget.project(np.where(is_off, 0, found.gains))
    reached = float(model.solve(gains)[1])
    history = [min(value, reached) for value in found.history[:-1]]
    return OptimizeResult(gains, [*history, reached], found.converged)


def _unused_at_optimum(model: SeparableModel, budget: Energy, gains: Complexes) -> Mask:
    """Return a mask of the sensors that water-filling over the non-zero gains leaves at 0."""
    sending = SeparableModel(
        model.channel * (gains != 0), model.sensor_variance, model.link_variance
    )
    is_unused: Mask = budget.optimum(sending) == 0
    return is_unused
