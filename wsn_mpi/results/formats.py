"""Strict JSON and safe CSV, as all saved files and `--json` use them."""

import cmath
import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from enum import StrEnum
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.readers import InlineTable

_ROWS_AT_ONCE = 10_000


def plain(value: Any) -> Any:
    """Convert a value to strict JSON's types: None for what is not finite, [re, im] for complex.

    >>> plain({"estimate": 3 - 4j, "bound": math.inf})
    {'estimate': [3.0, -4.0], 'bound': None}
    """
    if isinstance(value, InlineTable):
        return value.to_dict()
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float | complex) and not cmath.isfinite(value):
        return None
    if isinstance(value, complex):
        return [value.real, value.imag]
    return str(value) if isinstance(value, StrEnum) else value


def with_uncertainty(value: complex, std: float) -> str:
    """Format a value and its standard deviation, both to the third digit of the latter.

    >>> with_uncertainty(10.12345 - 0.2j, 0.35214)
    '10.123 - 0.200j ± 0.352'
    >>> with_uncertainty(3.14159e-9 + 2e-11j, 1.5e-11)
    '(3141.6 + 20.0j ± 15.0)e-12'
    """
    if not std:
        return f"{value:.6g} ± 0"
    magnitude = math.floor(math.log10(std))
    exponent = 0 if -5 <= magnitude <= 4 else 3 * (magnitude // 3)
    value, std = value / 10.0**exponent, std / 10.0**exponent
    places = max(0, 2 - magnitude + exponent)
    sign = "-" if value.imag < 0 else "+"
    imag = f" {sign} {abs(value.imag):.{places}f}j" if isinstance(value, complex) else ""
    text = f"{value.real:.{places}f}{imag} ± {std:.{places}f}"
    return f"({text})e{exponent}" if exponent else text


def to_json(data: Mapping[str, Any]) -> str:
    """Return strict JSON, with a line for each key."""
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_rows(stream: BinaryIO, titles: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write CSV, with an empty cell for each value that is undefined."""
    _write(stream, titles, (map(_cell, row) for row in rows))


def write_columns(stream: BinaryIO, columns: Mapping[str, NDArray[Any]]) -> None:
    """As `write_rows`, for arrays by title. Only a part of them is ever held as Python objects."""
    starts = range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE)
    parts = (
        zip(*(_cells(each[at : at + _ROWS_AT_ONCE]) for each in columns.values()), strict=True)
        for at in starts
    )
    _write(stream, columns, chain.from_iterable(parts))


def csv_cell(value: Any) -> bytes:
    """Return one of several cells of a row, as `write_rows` would write it.

    >>> [csv_cell(value) for value in (None, 1e-9, "=1", 'a "b", c')]
    [b'', b'1e-09', b"'=1", b'"a ""b"", c"']
    """
    text = "" if (cell := _cell(value)) is None else str(cell)
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="backslashreplace")


def _write(stream: BinaryIO, titles: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    text = io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(titles)
    writer.writerows(rows)
    text.detach()


def _cell(value: Any) -> Any:
    return _as_text(value) if isinstance(value, str) else plain(value)


def _cells(column: NDArray[Any]) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "U":
        safe = {text: _as_text(text) for text in set(cells)}
        return [safe[text] for text in cells]
    return cells if np.isfinite(column).all() else [*map(plain, cells)]


def _as_text(name: str) -> str:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = re.match(r"\s*[-=+@]", name) and not re.fullmatch(r"-[\d.]+(e[+-]\d+)?", name)
    return f"'{name}" if is_formula else name
