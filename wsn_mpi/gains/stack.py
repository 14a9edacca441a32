"""Designs the gains of a stack of K models, in one pass over arrays.

Each row is the design of that model alone, to the bit. Nothing weaker would do: the iteration stops
on rises near the rounding error, so one different bit moves the gains by 1e-8. The arithmetic is
therefore that of a single design, and no operation mixes rows.
"""

from typing import NamedTuple, TypeGuard, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.gains import cyclic
from wsn_mpi.gains.bounds import information_bound
from wsn_mpi.gains.constraints import Constraint, Energy
from wsn_mpi.gains.search import Problem, StackResult
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.gains.switching import switch_off_stack
from wsn_mpi.gains.waterfill import LEAST_POWER
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.dense import DenseModel, Stackable
from wsn_mpi.model.likelihood import LinearModel, SeparableModel, variance_floor

_FULL_RANK = 1e-12  # the least singular value over the greatest, well above rounding


class DesignStack(NamedTuple):
    """The attributes of K `Design`s: `gains` is (K, N), and the others are (K,)."""

    gains: Complexes
    variance: Reals
    variance_assumed: Reals
    variance_unit_gains: Reals
    variance_bound: Reals
    variance_floor: Reals
    energy: Reals
    is_usual: Mask
    """False for a model that must be designed alone, and whose other entries mean nothing.

    Its design may have a note of its own, be refused, or take a rare branch.
    """


def covers(model: LinearModel, spec: DesignSpec) -> TypeGuard[Stackable]:
    """Return whether `search_stack` can serve these settings, for models of this kind and shape."""
    if spec.has_peak or spec.target_variance is not None:
        return False
    if isinstance(model, SeparableModel):
        return spec.optimizer in ("cyclic", "waterfill", "none") and spec.constraint != "selection"
    return (
        isinstance(model, DenseModel)
        and spec.optimizer in ("cyclic", "none")
        and spec.constraint in ("energy", "phase")
    )


def search_stack(optimizer: str, problem: Problem, seeds: NDArray[np.uint64]) -> StackResult:
    """Return each model's gains, as `DesignSpec.design` finds them with that model's seed."""
    model, constraint = cast(Stackable, problem.model), problem.constraint
    gains = _by_model(problem.equal_gains(), len(seeds))
    if not (is_plain := _is_plain(model, constraint)).any():
        return StackResult(gains, np.full(len(seeds), np.nan), is_plain)
    model = _keeping(is_plain, model)
    is_energy, is_separable = isinstance(constraint, Energy), isinstance(model, SeparableModel)
    if optimizer == "cyclic" and (is_energy or not is_separable):
        found = cyclic.search_stack(model, constraint, seeds)
    else:
        if optimizer == "waterfill" and is_energy:
            assert isinstance(model, SeparableModel)
            gains = constraint.optimum(model)
        found = StackResult(gains, _information(model, gains), is_plain)
    if isinstance(constraint, Energy):
        switch_off_stack(model, constraint, found)
    return found._replace(is_usual=found.is_usual & is_plain & (found.information > 0))


@np.errstate(divide="ignore")
def described(problem: Problem, found: StackResult) -> DesignStack:
    """Describe the designs. This proves their bounds, which takes time."""
    model, constraint = cast(Stackable, problem.model), problem.constraint
    gains, information, is_usual = found
    unit = bound = information
    if is_usual.any():
        kept = _keeping(is_usual, model)
        guides = gains[_stand_ins(is_usual)].reshape(model.sensor_variance.shape)
        unit = _information(kept, _by_model(problem.unit_gains(), len(gains)))
        bound = information_bound(kept, constraint, guides).ravel()
    return DesignStack(
        gains if problem.scale is None else gains / problem.scale.reshape(gains.shape),
        variance=1 / information,
        variance_assumed=1 / information,
        variance_unit_gains=1 / unit,
        variance_bound=1 / bound,
        variance_floor=variance_floor(model.sensor_variance).ravel(),
        energy=squared_modulus(gains).sum(axis=1),
        is_usual=is_usual,
    )


def _by_model(gains: Complexes, count: int) -> Complexes:
    """Return a row for each model, from one for all or one for each."""
    return np.tile(gains, (count, 1)) if gains.ndim == 1 else gains.reshape(count, -1)


def _information(model: Stackable, gains: Complexes) -> Reals:
    return model.solve(gains.reshape(model.sensor_variance.shape))[1].ravel()


def _is_plain(model: Stackable, constraint: Constraint) -> Mask:
    """Mark the models whose sensors are all heard, and that suit a stack whatever their gains."""
    is_plain = (model.channel_power > LEAST_POWER).all(axis=-1)
    if isinstance(model, DenseModel) and not model.can_form_covariance(0):
        heard = np.linalg.svd(model.channel * np.sqrt(model.sensor_variance), compute_uv=False)
        is_plain &= heard[:, -1:] > _FULL_RANK * heard[:, :1]
    elif isinstance(model, DenseModel):
        heard = model.channel_power * model.sensor_variance
        most = heard.max(axis=-1) if isinstance(constraint, Energy) else heard.mean(axis=-1)
        strongest = np.maximum(constraint.energy * most, heard.sum(axis=-1))  # or for unit gains
        is_plain &= model.can_form_covariance(strongest * (1 + 1e-9))
    return np.ravel(is_plain)


def _keeping(is_kept: Mask, model: Stackable) -> Stackable:
    """Put a kept model in the place of each of the others, whose arithmetic might fail."""
    return model if is_kept.all() else model.take(_stand_ins(is_kept))


def _stand_ins(is_kept: Mask) -> Indices:
    return np.where(is_kept, np.arange(len(is_kept)), is_kept.argmax())
