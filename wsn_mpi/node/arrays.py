"""Turns a user's numbers into arrays, without losing what a mask or a label says."""

import sys
from numbers import Complex, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError

Labels: TypeAlias = list[list[Any] | None]
"""For each axis, its entries' labels, or None if it has none."""


def numbers(given: Any, name: str) -> NDArray[Any]:
    """Convert to float64 or complex128. A masked entry, or pandas' NA, becomes NaN."""
    if type(given) is float or (type(given) is np.ndarray and given.dtype == np.float64):
        return np.asarray(given)  # the usual case, in a fraction of the time
    try:
        array = np.asarray(_unmasked(given) if "numpy.ma" in sys.modules else given)
        if array.dtype.kind == "O":
            array = _from_objects(array)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} is {given!r:.60}; give a number, or an array of numbers")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def _unmasked(given: Any) -> Any:
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    return [_unmasked(each) for each in given] if isinstance(given, list | tuple) else given


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    missing = getattr(sys.modules.get("pandas"), "NA", np.nan)
    entries = [np.nan if each is missing else each for each in array.flat]
    if not all(isinstance(each, Complex | np.bool_) for each in entries):
        return array
    is_real = all(isinstance(each, Real | np.bool_) for each in entries)
    return np.array(entries, float if is_real else complex).reshape(array.shape)


def labels_of(given: Any) -> Labels:
    """Return the labels of a pandas, Polars or xarray object. Counting from 0 is no label."""
    if hasattr(given, "axes"):
        axes = [list(axis) for axis in given.axes]
    elif hasattr(given, "dims") and hasattr(given, "indexes"):
        axes = [list(given.indexes.get(dim, [dim])) for dim in given.dims]
    elif hasattr(given, "columns"):
        axes = [[], list(given.columns)]
    else:
        return []
    return [None if axis == list(range(len(axis))) else axis for axis in axes]


def check_same_labels(one: Labels, other: Labels, names: tuple[str, str]) -> None:
    """Refuse two objects whose axes, which are paired in order, are labelled differently."""
    for own, others in zip(one, other, strict=False):
        if own is not None and others is not None and str(own) != str(others):
            raise InputError(
                f"{names[0]} has the labels {own!r:.60}, but {names[1]} has {others!r:.60}; "
                "entries are paired by position, so put them in one order"
            )
