"""Turns a user's numbers into arrays, without losing what a mask or a label says."""

import sys
from collections.abc import Sequence
from itertools import zip_longest
from numbers import Complex, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError


class Axis(NamedTuple):
    """What an axis and its entries are called. Either is empty if it is not known."""

    name: str = ""
    labels: Sequence[Any] = ()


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
    return [_unmasked(each) for each in given] if _is_list(given) else given


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str | bytes | memoryview)


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    missing = getattr(sys.modules.get("pandas"), "NA", np.nan)
    entries = [np.nan if each is missing else each for each in array.flat]
    if not all(isinstance(each, Complex | np.bool_) for each in entries):
        return array
    is_real = all(isinstance(each, Real | np.bool_) for each in entries)
    return np.array(entries, float if is_real else complex).reshape(array.shape)


def labels_of(given: Any, name: str) -> list[Axis]:
    """Return the axes of a pandas, Polars or xarray object, or of a list of them; else none."""
    if isinstance(given, np.ndarray | float):
        return []
    if hasattr(given, "axes"):
        return [Axis(labels=plain_labels(axis)) for axis in given.axes]
    if hasattr(given, "dims") and hasattr(given, "indexes"):
        return [Axis(str(dim), plain_labels(given.indexes.get(dim, ()))) for dim in given.dims]
    if hasattr(given, "columns"):
        return [Axis(), Axis(labels=plain_labels(given.columns))]
    rows = [labels_of(each, name) for each in given] if _is_list(given) else []
    if not (rows := [each for each in rows if each]):
        return []
    for row in rows[1:]:
        check_same_labels(rows[0], row, (f"one row of {name}", "another"))
    return [Axis(), *rows[0]]


def plain_labels(labels: Any) -> list[Any]:
    """Return a list in which NumPy's numbers are Python's, so that equal labels print alike."""
    return [each.item() if isinstance(each, np.generic) else each for each in labels]


def check_same_labels(one: list[Axis], other: list[Axis], names: tuple[str, str]) -> None:
    """Refuse two objects whose axes, which are paired in order, are named or labelled apart."""
    for axes in zip(one, other, strict=False):
        for own, others in zip(*axes, strict=True):
            if own and others and own != others and str(own) != str(others):
                raise InputError(label_conflict(str(own), str(others), names))


def label_conflict(one: str, other: str, names: tuple[str, str]) -> str:
    """Return the message for two texts of labels, shown from just before they differ."""
    pairs = enumerate(zip_longest(one, other))
    start = max(0, next((at for at, (a, b) in pairs if a != b), 0) - 20)
    one, other = ("…" * (start > 0) + text[start : start + 60] for text in (one, other))
    return (
        f"{names[0]} has the labels {one}, but {names[1]} has {other}; entries are paired by "
        "position, so put them in one order, or give plain arrays"
    )
