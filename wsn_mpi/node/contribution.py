"""Checks the numbers that a user brings to an average, and their weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Within these limits no product or sum in consensus can overflow.
_LARGEST_VALUE = 1e150
_LEAST_WEIGHT, _LARGEST_WEIGHT = 1e-100, 1e100


class Contribution(NamedTuple):
    """The values of some nodes, with 0 in place of each one whose weight is 0."""

    values: NDArray[Any]
    """Shape (nodes, entries): float64 or complex128."""
    weights: Reals
    """Shape (nodes, 1), or (nodes, entries) if they differ between entries."""
    shape: tuple[int, ...]
    """Of one node's value."""


def numbers(given: ArrayLike | None, name: str) -> NDArray[Any]:
    """Convert to float64 or complex128. A masked entry becomes NaN."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} is {given!r:.60}; give a number, or an array of numbers")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    mask = getattr(given, "_mask", False) if type(given).__name__.startswith("Masked") else False
    return array if mask is False else np.where(mask, np.nan, array)


def weighted(values: NDArray[Any], weights: NDArray[Any], names: tuple[str, str]) -> Contribution:
    """Check values of shape (nodes, ...), and weights with as many axes that broadcast to it."""
    _check_weights(weights, names[1], values.shape, allows_zero=True)
    if not weights.all():
        values = np.where((weights == 0) & np.isnan(values), 0, values)
    _check_values(values, names[0], "give a number, or the weight 0 to leave it out")
    return _flattened(values, weights)


def measured(readings: NDArray[Any], variances: NDArray[Any]) -> Contribution:
    """As `weighted`, for readings of which any may be NaN, whatever its variance."""
    _check_shape(variances, "variance", readings.shape)
    is_absent = np.isnan(readings) & ~np.isinf(readings)
    if has_gaps := is_absent.any():
        readings, variances = np.where(is_absent, 0, readings), np.where(is_absent, 1, variances)
    _check_weights(variances, "variance", readings.shape, allows_zero=False)
    _check_values(readings, "reading", "give a number, or NaN for no reading")
    return _flattened(readings, ~is_absent / variances if has_gaps else 1 / variances)


def _check_shape(weights: NDArray[Any], name: str, shape: tuple[int, ...]) -> None:
    fits = weights.ndim == len(shape) and all(
        length in (1, wanted) for length, wanted in zip(weights.shape, shape, strict=True)
    )
    if not fits:
        raise InputError(
            f"{name} has the shape {weights.shape[1:]}, and the value {shape[1:]}; "
            "give one number, or one for each entry"
        )


def _check_weights(
    weights: NDArray[Any], name: str, shape: tuple[int, ...], *, allows_zero: bool
) -> None:
    _check_shape(weights, name, shape)
    if weights.dtype.kind == "c":
        raise InputError(f"{name} is complex; give a real number")
    is_fit = (weights >= _LEAST_WEIGHT) & (weights <= _LARGEST_WEIGHT)
    if not is_fit.all() and not (is_fit := is_fit | (allows_zero & (weights == 0))).all():
        wanted = "0 or " * allows_zero + "a positive number from 1e-100 to 1e100"
        raise InputError(f"{_first_unfit(weights, is_fit, name)}; give {wanted}")


def _check_values(values: NDArray[Any], name: str, cure: str) -> None:
    if not abs(values).max(initial=0) <= _LARGEST_VALUE:
        found = _first_unfit(values, abs(values) <= _LARGEST_VALUE, name)
        raise InputError(
            f"{found}; {cure if 'nan' in found else 'give finite numbers up to 1e150'}"
        )


def _first_unfit(array: NDArray[Any], is_fit: NDArray[Any], name: str) -> str:
    place = np.unravel_index(is_fit.argmin(), array.shape)
    index = ", ".join(map(str, place if len(array) > 1 else place[1:]))
    return f"{name}{f'[{index}]' if index and array.size > 1 else ''} is {array[place]}"


def _flattened(values: NDArray[Any], weights: Reals) -> Contribution:
    nodes, entries = len(values), values[0].size
    if weights[0].size != 1:
        weights = np.broadcast_to(weights, values.shape).reshape(nodes, entries)
    elif len(weights) < nodes:
        weights = np.full((nodes, 1), weights.item())
    return Contribution(
        values.reshape(nodes, entries), weights.reshape(nodes, weights[0].size), values.shape[1:]
    )
