"""Designs the gains of a stack of K models, in one pass over arrays.

Each row is the design of that model alone, to the bit. Nothing weaker would do: the iteration stops
on rises near the rounding error, so one different bit moves the gains by 1e-8. The arithmetic is
therefore that of a single design, and no operation mixes rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.gains.alternation import alternate_stack
from wsn_mpi.gains.bounds import information_bound
from wsn_mpi.gains.constraints import Constraint, Energy, equal_gains
from wsn_mpi.gains.search import SearchLimits, StackResult
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.gains.switching import switch_off_stack
from wsn_mpi.gains.waterfill import LEAST_POWER
from wsn_mpi.model.arrays import Complexes, Mask, Reals, squared_modulus
from wsn_mpi.model.likelihood import SeparableModel, variance_floor


class DesignStack(NamedTuple):
    """The attributes of K `Design`s: `gains` is (K, N), and the others are (K,)."""

    gains: Complexes
    variance: Reals
    variance_unit_gains: Reals
    variance_bound: Reals
    variance_floor: Reals
    energy: Reals
    is_usual: Mask
    """False for a model that must be designed alone, and whose other entries mean nothing.

    Its design may have a note of its own, be refused, or take a rare branch.
    """


def covers(spec: DesignSpec) -> bool:
    """Return whether `search_stack` can serve these settings."""
    return (
        spec.optimizer in ("cyclic", "waterfill", "none")
        and spec.constraint in ("energy", "phase", "quantized")
        and spec.peak is None
        and spec.target_variance is None
    )


def search_stack(
    optimizer: str, model: SeparableModel, constraint: Constraint, seeds: NDArray[np.uint64]
) -> StackResult:
    """Return each model's gains, as `DesignSpec.design` finds them with that model's seed."""
    model, is_heard = _all_heard(model)
    gains = np.tile(equal_gains(model, constraint), (len(seeds), 1))
    if optimizer == "cyclic" and isinstance(constraint, Energy):
        found = alternate_stack(model, constraint, gains[:, None], SearchLimits.for_model(model))
    else:
        if optimizer == "waterfill" and isinstance(constraint, Energy):
            gains = constraint.optimum(model)
        found = StackResult(gains, model.solve(gains)[1], is_heard)
    if isinstance(constraint, Energy):
        switch_off_stack(model, constraint, found)
    return found._replace(is_usual=found.is_usual & is_heard)


@np.errstate(divide="ignore")
def described(model: SeparableModel, constraint: Constraint, found: StackResult) -> DesignStack:
    """Describe the designs. This proves their bounds, which takes time."""
    model = _all_heard(model)[0]
    variance, energy = 1 / found.information, squared_modulus(found.gains).sum(axis=1)
    return DesignStack(
        found.gains,
        variance,
        variance_unit_gains=1 / model.solve(np.ones_like(found.gains))[1],
        variance_bound=1 / information_bound(model, constraint, found.gains),
        variance_floor=variance_floor(model.sensor_variance),
        energy=energy,
        is_usual=found.is_usual & np.isfinite(variance) & np.isfinite(energy),
    )


def _all_heard(model: SeparableModel) -> tuple[SeparableModel, Mask]:
    """Mark the models whose sensors are all heard, and give the others harmless channels."""
    is_heard: Mask = np.all(model.channel_power > LEAST_POWER, axis=1)
    if not is_heard.all():
        model = replace(model, channel=np.where(is_heard[:, None], model.channel, 1))
    return model, is_heard
