"""Turns a batch of cells into rows of readings: their times, their values and their units."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base import values
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers.columns import Columns
from wsn_mpi.readers.guessing.header import is_number, is_word
from wsn_mpi.readers.guessing.reading_columns import Roles
from wsn_mpi.readers.guessing.units import split_unit, unit_in_title, unit_named
from wsn_mpi.readers.sheet import Shape, Sheet, cells_or_empty

_VALUE_AND_FLAG = re.compile(r"(?m)^(?:[+-]0\d{3}|0\d{4}),\w$")


def melted(table: Columns, shape: Shape, roles: Roles) -> Columns:
    """A row for each cell of the columns whose titles are times. They are keyed by their index."""
    keys, rows = list(map(str, roles.timed)), len(table.lines)
    cells = {name: column * len(keys) for name, column in table.cells.items() if name not in keys}
    cells[shape.label(roles.timed[0])] = [cell for key in keys for cell in table.cells[key]]
    times = [cells.pop(f"time {n}") for n in range(len(roles.time))]
    is_date = bool(times) and bool(re.match(r"\d\d?[:h]", times[0][0]))  # beside a time of day
    times = [[cell.replace("h", ":") for cell in times[0]]] if is_date else times
    times.insert(
        0 if is_date else len(times), [shape.titles[at] for at in roles.timed for _ in range(rows)]
    )
    cells |= {f"time {n}": column for n, column in enumerate(times)}
    return replace(table, lines=table.lines * len(keys), cells=cells)


def times_of(table: Columns, roles: Roles, counts: Counter[str]) -> list[str]:
    """Each row's time as text. With no time column, each node's readings are numbered from 0."""
    parts = [cells for name, cells in table.cells.items() if name.startswith("time ")]
    # A date and a time of day are the usual case, and need only be joined.
    if len(parts) == 2 and ":" in parts[1][0] and ":" not in parts[0][0]:
        return list(map(" ".join, zip(*parts, strict=True)))
    if parts:
        return (
            list(map(roles.time_form.joined, zip(*parts, strict=True))) if parts[1:] else parts[0]
        )
    numbers = []
    for name in table.cells.get("node", [""] * len(table.lines)):
        numbers.append(str(counts[name]))
        counts[name] += 1
    return numbers


def values_of(
    table: Columns, shape: Shape, parts: Sequence[int], missing: Collection[str]
) -> tuple[NDArray[Any], list[str | None] | None]:
    """The values in one column, or in a real and an imaginary one, and any units in them."""
    parse, units = values.reading if len(parts) == 1 else values.finite, None
    label = shape.label(parts[0])
    text = "\n".join(table.cells[label])
    if "," in text and shape.delimiter != ";" and not table.decimal:
        _refuse_value_and_flag(table, label, text)
    if re.search(r"\d ?[^\d\s.,eEijIJ+)-]", text):
        split = {
            cell: (cell, None) if cell.lower() in missing else split_unit(cell)
            for cell in set(table.cells[label])
        }
        units = [split[cell][1] for cell in table.cells[label]]
        if not (shape.units or (shape.titles and unit_in_title(shape.titles[parts[0]]))):
            _warn_of_stray_unit(table, table.cells[label], units)
        # A number with a per cent sign is read as a fraction, so it keeps the sign.
        bare = [c if c.endswith("%") else split[c][0] for c in table.cells[label]]
        table = replace(table, cells=table.cells | {label: bare})
    try:
        real, *imag = (table.numbers(shape.label(index), parse, missing) for index in parts)
    except InputError as error:
        if error.kind is ErrorKind.DECIMAL_MARK:
            raise
        raise InputError(
            f"{error}, or name it with --missing if it means no reading", kind=error.kind
        ) from None
    for row in np.flatnonzero(np.isnan(real) != np.isnan(imag[0]))[:1] if imag else ():
        raise InputError(
            f"{table.where(row)}: half of a complex value is missing; give both or neither"
        )
    return real + 1j * imag[0] if imag else real, units


def _refuse_value_and_flag(table: Columns, label: str, text: str) -> None:
    """Refuse a padded number with a comma, which is how NOAA's ISD joins a value and its flag."""
    if found := _VALUE_AND_FLAG.search(text):
        raise InputError(
            f"{table.where(table.cells[label].index(found[0]))}: {label} is {found[0]}, which may "
            "be a value and its flag; split the column in two, or give --decimal , if it is one "
            "number",
            kind=ErrorKind.DECIMAL_MARK,
        )


def check_short_rows(table: Columns, shape: Shape, roles: Roles) -> None:
    """Refuse or warn of short rows between spaces, where a gap shifts the later cells."""
    if "" not in table.cells.get("last", ()):
        return
    if len(roles.values) > 1:
        raise InputError(
            f"{table.where(table.cells['last'].index(''))}: a value is left out, but between "
            "spaces there is no telling whose; write nan in its place"
        )
    notes, cells = (
        table.source.notes,
        table.cells[shape.label(next(iter(roles.values.values()))[0])],
    )
    text = "some rows are short, and were taken to lack their last values"
    if f"{table.source}: {text}" not in notes.remarks:
        table.source.note(NoteKind.MISSING_VALUES, text)
    rows = zip(table.cells["last"], cells, strict=True)
    row = next((row for row, (last, cell) in enumerate(rows) if cell and not last), None)
    if row is not None and not notes.has(NoteKind.SHORT_ROWS):
        notes.warn(
            NoteKind.SHORT_ROWS,
            f"{table.where(row)}: this row is short, so its value {cells[row]} may belong to "
            "another column; write nan for what it lacks, in it and in any like it",
        )


def _warn_of_stray_unit(table: Columns, cells: list[str], units: list[str | None]) -> None:
    """Warn of a cell with a unit among mostly bare numbers, whose own unit is unknown."""
    rows = [row for row, unit in enumerate(units) if unit]
    if 0 < len(rows) < sum(is_number(cells[row]) for row, unit in enumerate(units) if not unit):
        table.source.warn(
            NoteKind.STRAY_UNIT,
            f"{table.unit} {table.lines[rows[0]]} has {cells[rows[0]]} among numbers with no unit, "
            "and units are not converted; correct the cell, or name it with --missing",
        )


def _is_one_unit(kinds: list[str]) -> bool:
    """Whether these are spellings of one unit. Case alone may change a unit, as in mW and MW."""
    units = set(map(unit_named, kinds))
    return len(units) == 1 and None not in units and len(set(map(str.lower, kinds))) == len(kinds)


def refuse_mixed_rows(sheet: Sheet, shape: Shape, index: int, kinds: list[str]) -> None:
    """Refuse rows of several quantities or units, which `--interval` would average together."""
    title = shape.titles[index]
    are_codes = "param" in title.lower() and all(re.fullmatch(r"\d{4,}", kind) for kind in kinds)
    if len(set(kinds)) > 1 and (are_codes or all(map(is_word, kinds))) and not _is_one_unit(kinds):
        raise InputError(
            f"{sheet.where(shape.header or sheet.head[0])}: the column {title} mixes "
            f"{listed(kinds)}; keep the rows of one with --where '{title}={kinds[0]}', or give it "
            "to --node-column if these are the nodes"
        )


def refuse_repeated_times(table: Columns, roles: Roles) -> None:
    """Refuse a wide table whose times repeat: it may be long, with an unrecognised node column."""
    if len(roles.values) < 2:
        return
    times = times_of(table, roles, Counter())
    own = (cells for name, cells in table.cells.items() if not name.startswith("watched "))
    rows = set(zip(*own, strict=True))
    if len(set(times)) <= len(rows) / 2:
        raise InputError(
            f"{table.source}: its times repeat, so it does not have a column for each node; "
            f"say which of {listed(list(roles.values))} names the nodes with --node-column"
        )


def note_commented_rows(sheet: Sheet, shape: Shape) -> None:
    """Note the comments that look like rows, since a node's name may start with #."""
    comments = set(re.findall(r"^#[^\s#].*", sheet.text, re.MULTILINE) if "#" in sheet.text else ())
    comments -= {text for number, text in sheet.head if number <= shape.start}
    if rows := sum(len(cells_or_empty(text, shape.delimiter)) == shape.width for text in comments):
        sheet.source.note(
            NoteKind.FILE_FORMAT, f"skipped {counted(rows, 'row')} as # starts a comment"
        )
