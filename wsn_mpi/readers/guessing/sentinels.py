"""The numbers that loggers write in place of a reading, and tables in place of a value."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.guessing.vocabulary import SUSPECT_MARKS, USUAL_MARKS
from wsn_mpi.readers.log import Log

_NUMBER = re.compile(r"-?\d+(\.\d*)?")
_FAR = 10  # times the range of a column's other values


def split_marks(missing: str | None) -> tuple[set[str], list[float]]:
    """Return the marks of `--missing` in lower case, and the numbers among them."""
    marks = [mark.strip().lower() for mark in missing.split(",")] if missing else []
    return set(marks), [float(m) for m in marks if _NUMBER.fullmatch(m)]


def without_marks(
    table: Columns,
    column: str,
    names: Sequence[str],
    read: Callable[[Columns, str], Reals],
    *,
    is_coordinate: bool = False,
) -> tuple[Reals, Mask]:
    """Read a column that describes the nodes. Return it with NaN for marks, and their rows.

    `--missing` is chosen for the readings, so a number of it that may well be real here is kept.
    """
    texts, marks = split_marks(table.source.flags.missing)
    words = {text for text in texts - MISSING if not _NUMBER.fullmatch(text)}
    is_marked = np.array([cell.lower() in words for cell in table.cells[column]])
    cells = ["" if is_ else cell for cell, is_ in zip(table.cells[column], is_marked, strict=True)]
    numbers = read(replace(table, cells={column: cells}), column)
    codes = np.array([*marks, *USUAL_MARKS, *SUSPECT_MARKS])
    for code in np.unique(numbers[np.isin(numbers, codes)]).tolist():
        rows = numbers == code
        others = numbers[~(rows | np.isnan(numbers) | np.isin(numbers, USUAL_MARKS))]
        low, high = (others.min(), others.max()) if len(others) else (np.inf, np.inf)
        span, beyond = high - low if len(others) else 0, max(low - code, code - high)
        is_among = beyond <= span * is_coordinate  # some node must be the outermost
        found = f"{column} is {code:.10g} for {listed(list(compress(names, rows)))}"
        if code in marks and (is_among or code == 0):
            table.source.warn(
                NoteKind.KEPT_MARK,
                f"{found}; kept it, as it may be real, though --missing names it",
            )
        elif code in USUAL_MARKS and code not in marks and (is_among or _is_near(others, code)):
            table.source.note(NoteKind.MISSING_VALUES, f"{found}; kept it, as others are near")
        elif code in marks or (code in USUAL_MARKS and not is_coordinate):
            is_marked |= rows
        elif code in USUAL_MARKS or (beyond > _FAR * span > 0 and len(others) > 3):
            table.source.warn(
                NoteKind.POSSIBLE_MARK,
                f"{found}, far from the others; if that marks a gap, fill it in",
            )
    return np.where(is_marked, np.nan, numbers), is_marked


def mark_refusal(table: Columns, column: str, row: int, name: str) -> str:
    """The message that refuses a cell which `without_marks` found."""
    return (
        f"{table.where(row)}: {column} of {name} is {table.cells[column][row]}, which marks a "
        "missing value; fill in the true one"
    )


def _is_near(others: Reals, mark: float) -> bool:
    return bool((abs(others - mark) < -mark / 2).any())


def clear_missing(
    log: Log, marks: Sequence[float], valid: tuple[float, float] | None, notes: Notes
) -> None:
    """Replace with NaN, in place, the numbers of `--missing` and those outside `--valid-range`.

    Without a valid range, the usual sentinels go too.
    """
    value = log.value
    low = value[value.real < USUAL_MARKS[0] / 2].real
    others = low[~np.isin(low, USUAL_MARKS)]
    for mark in dict.fromkeys(
        [*marks, *(each for each in USUAL_MARKS if each in low and not valid)]
    ):
        is_marked = value == mark
        found = f"{counted(int(is_marked.sum()), 'reading')} of {mark:g}"
        if mark not in marks and _is_near(others, mark):
            notes.add(
                NoteKind.MISSING_VALUES,
                f"kept {found}, as others are near; if it is a mark, give --missing={mark:g}",
            )
        elif is_marked.any():
            notes.add(NoteKind.MISSING_VALUES, f"took {found} for missing")
            value[is_marked] = np.nan
    if valid and (is_outside := (value.real < valid[0]) | (value.real > valid[1])).any():
        notes.add(
            NoteKind.MISSING_VALUES,
            f"left out {counted(int(is_outside.sum()), 'reading')} outside --valid-range",
        )
        value[is_outside] = np.nan
