"""The fast path for long, regular tables: it parses bytes in NumPy, and makes no Python strings.

Each function returns None for anything but the plainest input. The caller then reads that block
cell by cell, so no rule and no message is repeated here.
"""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wsn_mpi.base.values import LARGEST
from wsn_mpi.model.arrays import Indices, Reals

Cells: TypeAlias = NDArray[np.uint8]
"""A column: shape (rows, longest cell), with zeros after the end of each cell."""

_LONGEST = 64  # bytes in a cell
_ISO = re.compile(rb"0000-00-00[T ]00:00(:00(\.0{1,6})?)?(Z?)")
_FIELDS = ((0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19), (20, 26))
_POWERS = np.array([float(10**n) for n in range(16)])
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


def split(block: str, delimiter: str, width: int, needed: Sequence[int]) -> dict[int, Cells] | None:
    """Return the needed columns, if every line has `width` cells with one delimiter between."""
    if (
        '"' in block
        or "#" in block
        or not delimiter.isascii()
        or (delimiter == " " and "\t" in block)
    ):
        return None
    data = np.frombuffer(f"{block}\n".encode(errors="replace") + bytes(_LONGEST), np.uint8)
    is_line_end = data == ord("\n")
    ends = np.flatnonzero(is_line_end | (data == ord(delimiter)))
    if (
        len(ends) != width * np.count_nonzero(is_line_end)
        or not is_line_end[ends[width - 1 :: width]].all()
    ):
        return None
    lengths = np.diff(ends, prepend=-1) - 1
    if delimiter == " " and not (lengths.all() and block.isascii()):  # runs of space count as one
        return None
    columns = {}
    for column in needed:
        length = lengths[column::width]
        if (longest := max(1, int(length.max()))) > _LONGEST:
            return None
        cells = sliding_window_view(data, longest)[ends[column::width] - length]
        if length.min() < longest:
            cells *= np.arange(longest, dtype=np.uint8) < length.astype(np.uint8)[:, None]
        columns[column] = cells
    return columns


def numbers(cells: Cells) -> Reals | None:
    """Return plain decimal numbers, with NaN for an empty cell."""
    if cells.tobytes().translate(None, b"0123456789.eE+-\0"):
        return None
    if (short := _short_decimals(cells)) is not None:
        return short
    texts, is_given = _texts(cells), cells[:, 0] > 0
    found = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            found[is_given] = texts[is_given].astype(np.float64)
    except ValueError:
        return None
    return None if (abs(found) > LARGEST).any() else found


def _short_decimals(cells: Cells) -> Reals | None:
    """Return numbers such as -20.15, faster than NumPy's cast; None for any others.

    Up to 15 digits and their power of ten are exact, so their quotient is the nearest float.
    """
    if cells.shape[1] > 15:
        return None
    is_negative = cells[:, 0] == ord("-")
    whole, digits, points, decimals = np.zeros(len(cells)), *np.zeros((3, len(cells)), np.uint8)
    for at, column in enumerate(np.ascontiguousarray(cells.T)):
        digit, is_point = column - ord("0"), column == ord(".")
        is_digit = digit < 10
        if not (is_digit | is_point | (column == 0) | (is_negative & (at == 0))).all():
            return None
        whole = np.where(is_digit, 10 * whole + digit, whole)
        digits, decimals = digits + is_digit, decimals + is_digit * points
        points = points + is_point
    if (points > 1).any() or ((digits == 0) & (cells[:, 0] > 0)).any():
        return None
    found = whole / _POWERS[decimals]
    return np.where(digits > 0, np.where(is_negative, -found, found), np.nan)


def iso_seconds(parts: Sequence[Cells]) -> tuple[Reals, bool] | None:
    """Return ISO times in one column or two as seconds since 1970, and whether they end in Z."""
    cells = parts[0]
    if parts[1:]:
        between = np.full((len(cells), 1), ord("T"), np.uint8)
        cells = np.hstack([cells, between, *parts[1:]])
    forms = np.frombuffer(cells.tobytes().translate(_DIGITS_AS_ZERO), f"S{cells.shape[1]}")
    found = [_ISO.fullmatch(form) for form in {forms[0], *forms[forms != forms[0]].tolist()}]
    zones = {match and match[3] for match in found}
    if zones not in ({b""}, {b"Z"}):
        return None
    # NumPy's own cast from bytes crashes the process on an invalid date in a long array.
    cells = np.pad(cells, ((0, 0), (0, max(0, 26 - cells.shape[1]))))
    digits = (cells - ord("0")) * ((cells >= ord("0")) & (cells <= ord("9")))

    def field(start: int, end: int) -> NDArray[np.int64]:
        number = digits[:, start].astype(np.int64)
        for column in range(start + 1, end):
            number = 10 * number + digits[:, column]
        return number

    year, month, day, hour, minute, second, micros = (field(*ends) for ends in _FIELDS)
    months = 12 * (year - 1970) + month - 1
    first, following = (
        (months + n).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for n in (0, 1)
    )
    is_valid = (year > 0) & (month > 0) & (month < 13) & (day > 0) & (day <= following - first)
    if not (is_valid & (hour < 24) & (minute < 60) & (second < 60)).all():
        return None
    seconds = 86_400 * (first + day - 1) + 3600 * hour + 60 * minute + second
    return (seconds * 10**6 + micros) / 1e6, zones == {b"Z"}


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """Return the different cells, and each row's index among them."""
    keys: NDArray[np.generic] = _texts(cells)
    if cells.shape[1] <= 8:  # integers sort much faster
        keys = keys.astype("S8").view(np.uint64)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return [name.decode() for name in _texts(cells[first]).tolist()], which


def indices(cells: Cells, known: Mapping[str, int]) -> NDArray[np.int32] | None:
    """Return each cell's index, if all the cells are among the known names."""
    names, which = distinct(cells)
    found = [known.get(name, -1) for name in names]
    return None if -1 in found else np.array(found, np.int32)[which]


def _texts(cells: Cells) -> NDArray[np.bytes_]:
    return cells.view(f"S{cells.shape[1]}")[:, 0]
