"""Turns trials into the journal's lines of JSON, and lines into the texts of their fields.

Printing and parsing numbers takes most of the time. So each is printed once, by the rank that ran
the trial, and that text is also its cell in `trials.csv`.
"""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, get_args, get_type_hints

from wsn_mpi.results.formats import plain
from wsn_mpi.study.trial import Trial

TYPES: dict[str, type] = {
    name: (get_args(hint) or [hint])[0] for name, hint in get_type_hints(Trial).items()
}
"""The type of each field of a trial that has it: int, float or str."""

Cells = tuple[bytes, ...]
"""Values as JSON, with empty text for none."""

_NO_VALUE = frozenset(("null", "NaN", "Infinity", "-Infinity"))
_PATTERNS = {
    int: r"[0-9]++",
    float: r"-?[0-9]++(?:\.[0-9]++(?:e-[0-9]++|e\+[0-9]{2}|)|e-[0-9]++)",
    str: r'"[] !#-[^-~]*(?:"|(?:\\(?:["\\nt]|u[0-9a-f]{4})[] !#-[^-~]*)+")',
}
# Nearly every line that `lines_of` writes matches this, at a fraction of the cost of parsing JSON.
_USUAL_LINE = re.compile(
    (
        r"\{"
        + ", ".join(f'"{n}": ({_PATTERNS[TYPES[n]]})' for n in Trial._fields[:3])
        + "".join(f'(?:, "{n}": ({_PATTERNS[TYPES[n]]})|)' for n in Trial._fields[3:])
        + r"\}\n"
    ).encode()
)


def lines_of(trials: Sequence[Trial]) -> bytes:
    """Return the trials as the journal stores them. A number that is not finite is left out.

    >>> lines_of([Trial(0, 7, "converged", variance=math.inf, rounds=3)])
    b'{"point": 0, "trial": 7, "status": "converged", "rounds": 3}\\n'
    """
    template, columns = "", []
    for name, values in zip(TYPES, zip(*trials, strict=True), strict=False):
        key = f', "{name}": '
        # Zeros are equal whatever their signs.
        is_constant = values[0] != 0 and values.count(values[0]) == len(values)
        given = values[:1] if is_constant else values
        cells = json.dumps(given, separators=("\n", ""), default=plain)[1:-1].split("\n")
        if not _NO_VALUE.isdisjoint(cells):
            key, cells = "", ["" if cell in _NO_VALUE else key + cell for cell in cells]
        template += key + (cells[0].replace("%", "%%") if is_constant else "%s")
        columns += [] if is_constant else [cells]
    template = "{" + template[2:] + "}\n"
    rows = zip(*columns, strict=True) if columns else [()] * len(trials)
    return "".join(map(template.__mod__, rows)).encode()


def cells_of(lines: Sequence[bytes]) -> list[Cells | None]:
    """Return each line's cells in the order of a trial's fields, or None if it is damaged."""
    return [
        found.groups(b"") if found else _parsed(line)
        for line, found in zip(lines, map(_USUAL_LINE.fullmatch, lines), strict=True)
    ]


def values_of(cells: Sequence[bytes]) -> list[Any]:
    """Return the cells' values, with None for none."""
    values: list[Any] = json.loads(b"[%b]" % b",".join([cell or b"null" for cell in cells]))
    return values


def _parsed(line: bytes) -> Cells | None:
    """Return the cells of a line in any layout, ignoring unknown keys."""
    try:
        record = json.loads(line)
        trial = Trial(**{name: record[name] for name in TYPES.keys() & record.keys()})
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None
    for (name, kind), value in zip(TYPES.items(), trial, strict=True):
        if value is None and name in Trial._field_defaults:
            continue
        if type(value) is not kind or (type(value) is float and not math.isfinite(value)):
            return None
    return tuple(b"" if value is None else json.dumps(value).encode() for value in trial)
