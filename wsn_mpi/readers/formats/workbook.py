"""Reads the stored values of the sheets of an xlsx, xlsm, xls or ods workbook."""

import io
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import cells, guards, workbook_scan
from wsn_mpi.readers.grid import Grid, joined
from wsn_mpi.readers.sheet import matches
from wsn_mpi.readers.text import Source


def read_each(
    source: Source, data: bytes, flavour: str, sheet: str | None, *, takes_several: bool
) -> Iterator[tuple[Source, Grid]]:
    """The chosen sheets, as grids whose rows have the numbers that a spreadsheet shows.

    A sheet that a pattern or a list chose has a source of its own, as if it were a file.
    """
    calamine = guards.library("python_calamine", "python-calamine", source, "a workbook")
    with guards.refusing_damage(source, "a workbook"):
        scans = workbook_scan.scan(source, data, flavour)
        if flavour != "xlsx":  # calamine loads all the sheets of these when it opens the file
            workbook_scan.check_size(scans, source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        by_name = dict(zip(book.sheet_names, scans, strict=True))
    with book:
        names, is_pattern = _chosen(source, by_name, sheet, takes_several)
        whole = source if names[1:] else f"{source}, sheet {names[0]}"
        workbook_scan.check_size([by_name[name] for name in names], whole)
        for name in names:
            subject, scan = f"{source}, sheet {name}", by_name[name]
            _report_lost_values(source, name, scan)
            if scan.is_shuffled:
                _refuse_old_calamine(subject)
            with guards.refusing_damage(source, "a workbook"):
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                _fill_merged(rows, scan.merged)
                text = joined(_written(rows), subject)
            del rows
            own = source.part("sheet", name) if is_pattern and takes_several else source
            grid = Grid(text, f"workbook, sheet {name}", has_titles=False, first=1)
            yield own, grid._replace(first_error=scan.first_error)


def _chosen(
    source: Source, scans: dict[str, workbook_scan.Scan], sheet: str | None, takes_several: bool
) -> tuple[list[str], bool]:
    """The names of the sheets to read, and whether a pattern or a list chose them."""
    filled = [name for name in scans if scans[name].filled]
    if not filled:
        raise InputError(f"{source} has only empty sheets; check that it was saved")
    listed = ", ".join(map(repr, filled))
    spellings = {str(number): name for number, name in enumerate(scans, 1)}
    spellings |= {name.casefold(): name for name in scans} | {name: name for name in scans}
    is_whole = sheet is None or sheet.casefold() in spellings
    names: list[str] = []
    for word in [sheet or "*"] if is_whole else map(str.strip, str(sheet).split(",")):
        name = spellings.get(word) or spellings.get(word.casefold())
        found = [each for each in filled if (each == name if name else matches(each, [word]))]
        if not found:
            cause = f"no sheet {word!r}" if name is None else f"nothing in sheet {name!r}"
            raise InputError(f"{source} has {cause}; give --sheet one of {listed}")
        names += [each for each in found if each not in names]
    if names[1:] and not (sheet and takes_several):
        every = ", or all with --sheet '*'" if takes_several else ""
        raise InputError(f"{source} has several sheets ({listed}); choose one with --sheet{every}")
    return names, not is_whole


def _fill_merged(rows: list[list[Any]], merged: list[tuple[int, int, int]]) -> None:
    """Repeat a cell that is merged downwards in each row that it spans, unless that row is empty.

    A title that is merged sideways stays in its first column, as it does in a CSV file.
    """
    if sum(min(bottom, len(rows)) - top for top, bottom, _ in merged) > sum(map(len, rows)):
        raise ValueError("its merged cells overlap")
    is_filled = [any(cell != "" for cell in row) for row in rows] if merged else []
    # A reading was taken once. Numbers name nodes only if they are whole, and merged throughout.
    spans = Counter(at for top, bottom, at in merged for _ in range(top, min(bottom, len(rows))))
    named = {
        at
        for at, count in spans.items()
        if 2 * count >= len(rows)
        and all(c.is_integer() for row in rows for c in row[at - 1 : at] if isinstance(c, float))
    }
    for top, bottom, column in merged:
        for row in range(top, min(bottom, len(rows))):
            if is_filled[row] and column <= len(rows[row]):
                cell = rows[top - 1][column - 1]
                if column == 1 or column in named or not isinstance(cell, float):
                    rows[row][column - 1] = cell


def _report_lost_values(source: Source, name: str, scan: workbook_scan.Scan) -> None:
    """Calamine gives an empty cell for an error, and for a formula that was never calculated."""
    cure = "open the workbook in a spreadsheet, recalculate it and save it"
    if scan.first_unstored:
        raise InputError(
            f"{source}, sheet {name}: the formula in {scan.first_unstored} has no stored value; "
            f"{cure}"
        )
    if scan.formulas and scan.formulas == scan.zero_formulas:
        source.note(
            NoteKind.MISSING_VALUES,
            f"every formula in sheet {name} has the stored value 0; if wrongly, {cure}",
        )
    if scan.errors:
        source.note(
            NoteKind.MISSING_VALUES,
            f"sheet {name} has errors such as #N/A in {scan.errors:,} of its cells, first in "
            f"{scan.first_error}; they count as missing",
        )


def _refuse_old_calamine(subject: str) -> None:
    """Before 0.5, it drops the rows outside those of the first and last cells that are stored."""
    from importlib.metadata import version

    found = version("python-calamine")
    if [int(part) for part in found.split(".")[:2]] < [0, 5]:
        raise InputError(
            f"{subject} stores its rows out of order, and python-calamine {found} would lose some; "
            "install 0.5 or later, or open the workbook in a spreadsheet and save it"
        )


def _written(rows: list[list[Any]]) -> Iterator[list[str]]:
    # Calamine gives a date for a date and time at midnight, so each column's form is found first.
    timed, fractional = set(), set()
    for row in rows:
        for place, value in enumerate(row):
            if isinstance(value, datetime | time):
                if isinstance(value, datetime):
                    timed.add(place)
                if _rounded(value).microsecond:
                    fractional.add(place)
    for row in rows:
        written = [_cell(value, at in timed, at in fractional) for at, value in enumerate(row)]
        yield written if any(written) else []


def _rounded(value: date | time) -> datetime:
    """The value to the nearest millisecond: workbooks store times as inexact fractions of a day."""
    if isinstance(value, time):
        value = datetime.combine(date.min, value)
    elif not isinstance(value, datetime):
        value = datetime.combine(value, time())
    return value + timedelta(microseconds=round(value.microsecond, -3) - value.microsecond)


def _cell(value: Any, is_timed: bool, is_fractional: bool) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    precision = "milliseconds" if is_fractional else "seconds"
    if isinstance(value, time):
        return _rounded(value).time().isoformat(precision)
    if isinstance(value, date) and is_timed:
        return _rounded(value).isoformat(timespec=precision)
    if isinstance(value, timedelta):
        return repr(round(value.total_seconds(), 3)).removesuffix(".0")
    return cells.cell(value)
