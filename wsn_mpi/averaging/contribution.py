"""Checks the numbers that a user brings to an average, and their weights."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals

# Within these limits no product or sum in consensus can overflow.
_LARGEST_VALUE = 1e150
_LEAST_WEIGHT, _LARGEST_WEIGHT = 1e-100, 1e100


class Contribution(NamedTuple):
    """The values of some nodes, with 0 in place of each one whose weight is 0."""

    values: NDArray[Any]
    """Shape (nodes, entries): float64 or complex128."""
    weights: Reals
    """Shape (nodes, 1), or (nodes, entries) if they differ between entries."""
    largest: list[float]
    """By node, the largest modulus of its values."""
    shape: tuple[int, ...]
    """Of one node's value."""


def weighted(values: NDArray[Any], weights: NDArray[Any], names: tuple[str, str]) -> Contribution:
    """Check values of shape (nodes, ...), and weights with as many axes that broadcast to it."""
    if not _are_positive(weights, names[1], values.shape, allows_zero=True):
        values = np.where((weights == 0) & ~np.isinf(values), 0, values)
    return _flattened(values, weights, names[0], "give a number, or the weight 0 to leave it out")


def measured(readings: NDArray[Any], variances: NDArray[Any]) -> Contribution:
    """As `weighted`, for readings of which any may be NaN, whatever its variance."""
    _check_shape(variances, "variance", readings.shape)
    is_absent = np.isnan(readings) & ~np.isinf(readings)
    if has_gaps := is_absent.any():
        readings, variances = np.where(is_absent, 0, readings), np.where(is_absent, 1, variances)
    _are_positive(variances, "variance", readings.shape, allows_zero=False)
    weights = ~is_absent / variances if has_gaps else 1 / variances
    return _flattened(readings, weights, "reading", "give a number, or NaN for no reading")


def _check_shape(weights: NDArray[Any], name: str, shape: tuple[int, ...]) -> None:
    if weights.size == 1 and weights.ndim == len(shape):
        return
    lengths = zip(weights.shape, shape, strict=False)
    if weights.ndim != len(shape) or any(own not in (1, wanted) for own, wanted in lengths):
        raise InputError(
            f"{name} does not broadcast to the value's shape {shape[1:]}; "
            "give one number, or one for each entry"
        )


def _are_positive(
    weights: NDArray[Any], name: str, shape: tuple[int, ...], *, allows_zero: bool
) -> bool:
    """Refuse unfit weights, and return whether none is 0."""
    _check_shape(weights, name, shape)
    if weights.dtype.kind == "c":
        raise InputError(f"{name} is complex; give a real number")
    if weights.size == 1 and _LEAST_WEIGHT <= weights.item() <= _LARGEST_WEIGHT:
        return True
    is_positive = (weights >= _LEAST_WEIGHT) & (weights <= _LARGEST_WEIGHT)
    if not (is_fit := is_positive | (allows_zero & (weights == 0))).all():
        wanted = "0 or " * allows_zero + "a positive number from 1e-100 to 1e100"
        raise InputError(f"{_first_unfit(weights, is_fit, name)}; give {wanted}")
    return bool(is_positive.all())


def _flattened(values: NDArray[Any], weights: Reals, name: str, nan_cure: str) -> Contribution:
    """Refuse unfit values, and give each node one row."""
    nodes = len(values)
    rows = values.reshape(nodes, values.size // nodes)
    largest = np.maximum.reduce(abs(rows), 1, initial=0).tolist()
    if not all(each <= _LARGEST_VALUE for each in largest):
        is_fit = abs(values) <= _LARGEST_VALUE
        is_nan = np.isnan(values.flat[is_fit.argmin()])
        cure = nan_cure if is_nan else "give finite numbers, of size 1e150 at most"
        raise InputError(f"{_first_unfit(values, is_fit, name)}; {cure}")
    if weights.size != nodes:
        weights = np.broadcast_to(weights, values.shape)
    by_node = weights.reshape(nodes, weights.size // nodes)
    return Contribution(np.ascontiguousarray(rows), by_node, largest, values.shape[1:])


def _first_unfit(array: NDArray[Any], is_fit: NDArray[Any], name: str) -> str:
    place = np.unravel_index(is_fit.argmin(), array.shape)
    index = ", ".join(map(str, place if len(array) > 1 else place[1:]))
    return f"{name}{f'[{index}]' if index and array.size > 1 else ''} is {array[place]}"
