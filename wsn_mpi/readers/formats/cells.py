"""Writes values, and whole columns of them, as the cells of a `Grid`."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.readers.formats import guards
from wsn_mpi.readers.grid import joined

BATCH_CELLS = 200_000
"""How many cells are held as separate strings at a time."""

_AXIS = re.compile(
    r"(?i)(?:.*[ _.])?(?:[xyz]|lat|latitude|lon|lng|long|longitude|east|easting|north|northing)"
    r"(?:[ _(\[].*)?"
)


def cell(value: Any) -> str:
    """One value as text.

    >>> [cell(value) for value in (0.1, np.float32(0.1), 1.5 - 2j, True, None, timedelta(hours=1))]
    ['0.1', '0.1', '1.5-2j', 'true', '', '3600']
    """
    if isinstance(value, str):
        return str(value)
    if type(value) in (int, float):
        return repr(value) if value == value else ""
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, np.datetime64 | np.timedelta64):
        return column(np.array([value]))[0]
    pandas = sys.modules.get("pandas")
    if (pandas and value is pandas.NA) or (np.ndim(value) == 0 and value != value):
        return ""
    if isinstance(value, complex | np.complexfloating):
        return str(value).strip("()")
    if isinstance(value, datetime) and value.utcoffset() is not None:
        return value.astimezone(UTC).replace(tzinfo=None).isoformat() + "Z"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds()).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value)


def column(array: NDArray[Any], is_utc: bool = False) -> list[str]:
    """A 1-D array as cells. `is_utc` puts a Z after each date and time."""
    missing, array = np.ma.getmaskarray(array), np.ma.getdata(array)
    kind = array.dtype.kind
    if kind in "fmM":
        missing = missing | np.isnan(array)
    cells: list[str]
    if kind == "M":
        cells = np.datetime_as_string(
            array, _exact_unit(array[~missing]), "UTC" if is_utc else "naive"
        ).tolist()
    elif kind == "m":
        seconds = array / np.timedelta64(1, "s")
        cells = [repr(value).removesuffix(".0") for value in seconds.tolist()]
    elif kind in "iu" or array.dtype == np.float64:
        cells = list(map(repr, array.tolist()))
    elif kind == "f":
        cells = list(map(str, array))
    else:
        cells = list(map(cell, array))
    for row in np.flatnonzero(missing).tolist():
        cells[row] = ""
    return cells


def _exact_unit(times: NDArray[Any]) -> Any:
    """The coarsest unit that loses nothing. Only an array of dates goes without a time of day."""
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "W", "D"):
        return "D"
    exact = (unit for unit in ("s", "ms", "us") if (times.astype(f"M8[{unit}]") == times).all())
    return next(exact, "ns")


def titled(name: object, unit: object) -> str:
    """A column's title, with its unit if it has one."""
    return f"{name} ({unit})" if unit else str(name)


def names_axes(names: Iterable[object]) -> bool:
    """Whether the keys of a mapping are the titles of coordinates, and so not names of nodes."""
    return sum(bool(_AXIS.fullmatch(str(name))) for name in names) >= 2


def is_node_to_point(mapping: Mapping[Any, Any]) -> bool:
    """Whether a mapping gives each node's coordinates, as opposed to each column's cells."""
    shapes = {np.shape(np.asarray(value, dtype=object)) for value in mapping.values()}
    return shapes in ({(2,)}, {(3,)}) and not names_axes(mapping)


def batches(rows: int, columns: int) -> Iterator[slice]:
    """Slices of rows that hold about `BATCH_CELLS` cells each."""
    step = max(BATCH_CELLS // max(columns, 1), 64)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def text_of(titles: Sequence[str], parts: Iterable[Sequence[list[str]]], subject: object) -> str:
    """The text of a `Grid`. Each of `parts` is a batch of rows, given as a list of columns."""
    texts = [joined([titles], subject)]
    size = len(texts[0])
    for columns in parts:
        size += sum(sum(map(len, cells)) + len(cells) for cells in columns)
        guards.check_bytes(size, subject)
        rows = zip(*columns, strict=True)
        if all("".join(cells).isprintable() for cells in columns):
            texts.append("\n".join([*map("\t".join, rows), ""]))
        else:
            texts.append(joined(rows, subject))
    return "".join(texts)


def text_of_arrays(titles: Sequence[str], arrays: Sequence[NDArray[Any]], subject: object) -> str:
    """The text of a `Grid` whose columns are equally long 1-D arrays."""
    rows = len(arrays[0]) if arrays else 0
    guards.check_shape(rows, len(arrays), subject)
    parts = ([column(array[part]) for array in arrays] for part in batches(rows, len(arrays)))
    return text_of(titles, parts, subject)
