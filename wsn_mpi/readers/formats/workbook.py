"""Reads the stored values of one sheet of an xlsx, xlsm, xls or ods workbook."""

import io
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import cells, guards, workbook_scan
from wsn_mpi.readers.formats.grid import Grid, joined
from wsn_mpi.readers.text import Source


def read(source: Source, data: bytes, flavour: str, sheet: str | None) -> Grid:
    """The sheet as a grid whose rows have the numbers that a spreadsheet shows."""
    calamine = guards.library("python_calamine", "python-calamine", source, "a workbook")
    with guards.refusing_damage(source, "a workbook"):
        scans = workbook_scan.scan(source, data, flavour)
        if flavour != "xlsx":  # calamine loads all the sheets of these when it opens the file
            workbook_scan.check_size(scans, source)
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            by_name = dict(zip(book.sheet_names, scans, strict=True))
            name = _chosen(source, by_name, sheet)
            subject = f"{source}, sheet {name}"
            workbook_scan.check_size([by_name[name]], subject)
            _report_lost_values(source, name, by_name[name])
            if by_name[name].is_shuffled:
                _refuse_old_calamine(subject)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        text = joined(_written(rows), subject)
    return Grid(text, f"workbook, sheet {name}", has_titles=False, first=1)


def _chosen(source: Source, scans: dict[str, workbook_scan.Scan], sheet: str | None) -> str:
    names = list(scans)
    filled = [name for name in names if scans[name].filled]
    if not filled:
        raise InputError(f"{source} has only empty sheets; check that it was saved")
    listed = ", ".join(map(repr, filled))
    if sheet is None:
        if len(filled) > 1:
            raise InputError(f"{source} has several sheets ({listed}); choose one with --sheet")
        return filled[0]
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    folded = {name.casefold(): name for name in names}
    name = sheet if sheet in names else folded.get(sheet.casefold()) or numbered.get(sheet)
    if name is None or name not in filled:
        cause = f"no sheet {sheet!r}" if name is None else f"nothing in sheet {name!r}"
        raise InputError(f"{source} has {cause}; give --sheet one of {listed}")
    return name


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
