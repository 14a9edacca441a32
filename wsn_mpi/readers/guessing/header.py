"""Finds the delimiter, the preamble, the header and the units of a table, from its first lines.

`find_shape` is the one search, for every source. A header is a row of words above rows of data.
A rule adds what is known of the titles: `KnownTitles` for links, positions and sensors, whose rows
may consist of words, and `FreeTitles` for readings, whose titles may be the names of nodes.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.guessing.units import unit_named
from wsn_mpi.readers.sheet import (
    DELIMITERS,
    Line,
    Shape,
    Sheet,
    cells_or_empty,
    delimiter_of,
    is_comment,
    normalise_title,
)
from wsn_mpi.readers.time_parts import time_parts
from wsn_mpi.readers.times import is_date, is_time

_NUMERIC = re.compile(r"\(?[+−-]?[\d.,]*\d[\d.,eE+− -]*[ijIJ%]?\)?")


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is text, rather than a number, a time or a missing value."""
    return not (is_number(cell) or cell.lower() in MISSING or is_time(cell))


class Candidate(NamedTuple):
    """A line that could be the header, with a score by which the highest wins."""

    score: tuple[int, ...]
    line: Line
    delimiter: str
    titles: list[str]


class HeaderRule(Protocol):
    """The parts of the search that differ between kinds of table."""

    rows_are_words: ClassVar[bool]
    """Whether a row of data may consist of words alone."""

    @property
    def row_widths(self) -> Collection[int]:
        """A line above the header with this many cells is refused, since it may be a row."""

    def candidates(
        self, head: list[Line], delimiter: str, rows: list[list[str]]
    ) -> list[Candidate]:
        """Return the lines that could be the header, given the cells of some rows of data."""

    def without_header(self, sheet: Sheet, rows: list[Line], delimiter: str) -> Shape:
        """Return the shape of a table in which no header was found or is wanted."""


def find_shape(sheet: Sheet, rule: HeaderRule) -> Shape:
    """The table's delimiter, width and header. Lines above the header get a note or a refusal."""
    rows = [line for line in sheet.head if not is_comment(line[1])]
    flagged = sheet.flags.header_row
    below_flagged = [line for line in rows if isinstance(flagged, int) and line[0] > flagged]
    sample = (below_flagged or rows)[len(below_flagged or rows) // 2 :]  # below any preamble
    delimiters = [sheet.flags.delimiter] if sheet.flags.delimiter else _delimiters(sample)
    if flagged == "none":
        return _without_header(sheet, rule, rows, delimiters[0])
    if flagged is not None:
        return _with_header(sheet, rule, _flagged_header(sheet, flagged, delimiters, sample))

    tried = DELIMITERS if rule.rows_are_words and not sheet.flags.delimiter else delimiters
    candidates = [
        each
        for delimiter in tried
        for each in rule.candidates(sheet.head, delimiter, _cells(sample, delimiter))
    ]
    best = max(candidates, key=lambda each: each.score, default=None)
    if best is None:
        best = (_words_above_numbers if rule.rows_are_words else _times_above)(rows, delimiters[0])
    if best is None:
        return rule.without_header(sheet, rows, delimiters[0])
    above = [line for line in rows if line < best.line]
    if is_comment(best.line[1]) and rule.rows_are_words and not sheet.flags.delimiter:
        # A header in a comment may have a delimiter of its own, so go by the first row below it.
        for _, text in rows[len(above) :][:1]:
            fits = (d for d in DELIMITERS if len(cells_or_empty(text, d)) == len(best.titles))
            best = best._replace(delimiter=next(fits, best.delimiter))
    _check_preamble(sheet, above, best.delimiter, rule.row_widths)
    return _with_header(sheet, rule, best)


def _cells(lines: list[Line], delimiter: str) -> list[list[str]]:
    return [cells_or_empty(text, delimiter) for _, text in lines]


def _median_width(rows: list[list[str]]) -> int:
    """The usual number of cells; a row that ends in gaps has fewer."""
    return sorted(map(len, rows))[len(rows) // 2]


def _delimiters(sample: list[Line]) -> list[str]:
    """The delimiters that split the rows, likeliest first. Dates hold spaces, so several may."""
    found = [
        d
        for d in DELIMITERS
        if _median_width(_cells(sample, d)) > 1
        or (d != " " and 2 * sum(text.endswith(d) for _, text in sample) >= len(sample))  # gaps
    ]
    if found[:2] == [",", " "] and all(
        any(re.fullmatch(r"[-+\d.]+( +[-+\d.]+)+", c) and not is_time(c) for c in cells)
        for cells in _cells(sample, ",")
    ):
        found.remove(",")  # it leaves several numbers in one cell, so the commas are decimal marks
    elif (
        found[1:]
        and found[-1] == " "
        and all(
            any(found[0] in cell and is_word(cell) for cell in cells)
            for cells in _cells(sample, " ")
        )
    ):
        found.remove(" ")  # it leaves cells joined by the other delimiter
    return found or [delimiter_of(sample[0][1])]


def _flagged_header(
    sheet: Sheet, number: int, delimiters: list[str], sample: list[Line]
) -> Candidate:
    line = next((line for line in sheet.head if line[0] == number), None)
    if line is None:
        raise InputError(
            f"{sheet.source}: {sheet.unit} {number} is empty or past the end; change --header-row"
        )
    splits = (d for d in delimiters if len(cells_or_empty(line[1], d)) > 1)
    delimiter = next(splits, delimiters[0])
    titles = cells_or_empty(line[1], delimiter)
    # Spaces part a date from its time of day, and R leaves its rows' names untitled.
    if delimiter != " " and not line[1].startswith('"'):
        titles += [""] * (max(map(len, _cells(sample, delimiter))) - len(titles))
    return Candidate((), line, delimiter, titles)


def _words_above_numbers(rows: list[Line], delimiter: str) -> Candidate | None:
    """The first row, if it is all words and some column below it is all numbers."""
    first, *others = _cells(rows, delimiter)
    if len(first) < 2 or not others or not all(is_word(cell) for cell in first if cell):
        return None
    has_numbers = (
        all(len(row) > at and is_number(row[at]) for row in others) for at in range(len(first))
    )
    # Between two columns of names, only two numbered columns show that the words are not names.
    enough = (
        2 if len(first) == 2 and all(len(row) == 2 and row[1].isdecimal() for row in others) else 1
    )
    return Candidate((), rows[0], delimiter, first) if sum(has_numbers) >= enough else None


def _times_above(rows: list[Line], delimiter: str) -> Candidate | None:
    """A row with times above columns of numbers, as in a table with a row for each sensor."""
    cells = _cells(rows, delimiter)
    for line, titles, below in zip(rows, cells, cells[1:], strict=False):
        times = [at for at, title in enumerate(titles) if is_date(title)]
        if times[1:] and len(titles) >= len(below):
            is_header = all(is_word(title) or is_date(title) for title in titles if title)
            if is_header and not any(is_date(cell) for cell in below[times[0] :]):
                return Candidate((), line, delimiter, titles)
    return None


def _without_header(sheet: Sheet, rule: HeaderRule, rows: list[Line], delimiter: str) -> Shape:
    """Obey `--header-row none`. Titles that the user wants ignored are not data either."""
    skipped = int(_words_above_numbers(rows, delimiter) is not None)
    if not rule.rows_are_words:
        has_data = (not all(is_word(c) for c in cells if c) for cells in _cells(rows, delimiter))
        skipped = next((at for at, has in enumerate(has_data) if has), 0)
    shape = rule.without_header(sheet, rows[skipped:], delimiter)
    _check_preamble(sheet, rows[:skipped], delimiter, (), "data")
    return replace(shape, skipped=max(shape.skipped, rows[skipped][0] - 1))


def _with_header(sheet: Sheet, rule: HeaderRule, header: Candidate) -> Shape:
    """The shape under this header, with any further rows of the header, such as units."""
    below = [line for line in sheet.head if line > header.line]
    titles = header.titles + [""] * _untitled_remarks(header, below)
    shape = Shape(header.delimiter, len(titles), header.line, titles)
    shape = _with_row_names(shape, header.line, below)
    if sheet.has_titles:
        return shape
    for cells in _cells([line for line in sheet.head if line < header.line], shape.delimiter):
        # Some preambles have a row of units, labelled as such in the column of the times.
        if 2 < len(cells) <= shape.width and "unit" in cells[0].lower() and _is_units(cells):
            shape = replace(shape, units=["", *cells[1:], *[""] * (shape.width - len(cells))])
    for line, cells in zip(below[:-1], _cells(below, shape.delimiter), strict=False):
        if not all(is_word(cell) or cell.lower() in MISSING for cell in cells):
            break
        is_units = _is_units(cells) and len(cells) <= shape.width
        if is_comment(line[1]) and not (is_units and len(cells) == shape.width):
            continue
        is_formats = all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells)  # as in USGS files
        if rule.rows_are_words and not (
            is_formats or all(unit_named(c) for c in cells if c.strip("-"))
        ):
            break
        if not (is_units or is_formats) and _is_like(cells, _cells(below[1:], shape.delimiter)):
            break  # a row with gaps
        if not any(map(is_word, cells)):
            break
        units = shape.units or (cells + [""] * (shape.width - len(cells)) if is_units else ())
        shape = replace(shape, units=units, skipped=line[0])
    if shape.skipped > 0:
        sheet.source.note(
            NoteKind.FILE_FORMAT, f"took the header to end with {sheet.unit} {shape.skipped}"
        )
    return shape


def _untitled_remarks(header: Candidate, below: list[Line]) -> int:
    """How many empty cells end the header, if only a word here and there stands below."""
    spare = header.line[1].count(header.delimiter) + 1 - len(header.titles)
    if (
        header.delimiter == " "
        or spare < 1
        or not header.line[1].rstrip(" ").endswith(header.delimiter)
    ):
        return 0
    cells = [c for row in _cells(below, header.delimiter) for c in row[len(header.titles) :] if c]
    return spare if cells and all(map(is_word, cells)) else 0


def _is_units(cells: Sequence[str]) -> bool:
    """Whether a row gives units. One-letter units alone may as well be the names of nodes."""
    units = [cell for cell in cells if unit_named(cell)]
    letters = [cell for cell in units if cell.isalpha() and len(cell) == 1]
    return len(units) > len(letters) or len(letters) > len(set(letters))


def _check_preamble(
    sheet: Sheet,
    preamble: list[Line],
    delimiter: str,
    row_widths: Collection[int],
    above: str = "header",
) -> None:
    """Note that the lines above the header are skipped, or refuse one that may be a row."""
    for line in preamble:
        # A k7 connectivity trace has a line of JSON above its header.
        if len(cells_or_empty(line[1], delimiter)) in row_widths and not line[1].startswith("{"):
            raise InputError(
                f"{sheet.where(line)}: this may be a row, but it is above the header; move it "
                "below, or if it is a title, give the header's line with --header-row"
            )
    if preamble:
        sheet.source.note(
            NoteKind.FILE_FORMAT, f"skipped {counted(len(preamble), sheet.unit)} above the {above}"
        )


def _with_row_names(shape: Shape, header: Line, below: list[Line]) -> Shape:
    """Add an untitled first column if each row starts with a quoted name, as R writes tables."""
    has_row_names = all(
        text.startswith('"') and len(cells_or_empty(text, shape.delimiter)) == shape.width + 1
        for _, text in below
    )
    if below and has_row_names and header[1].startswith('"'):
        return replace(shape, width=shape.width + 1, titles=["", *shape.titles])
    return shape


@dataclass(frozen=True)
class KnownTitles:
    """The header is the line that names the most known columns, wherever it stands.

    Rows of such a table may consist of words, so no line can be taken for the start of the data.
    """

    column_names: Callable[[Sequence[str]], list[str | None]]
    """Maps titles to the names of the columns that they mean, with None for an unknown title."""
    required: Sequence[Collection[str]]
    """A header must name every column of one of these sets."""
    layouts: Sequence[tuple[str, ...]]
    """The columns that a table with no header may have, in their order."""

    remedy: str
    """How to say which column is which, for a table that fits no layout."""

    rows_are_words: ClassVar[bool] = True

    @property
    def row_widths(self) -> Collection[int]:
        return [len(layout) for layout in self.layouts]

    def candidates(
        self, head: list[Line], delimiter: str, rows: list[list[str]]
    ) -> list[Candidate]:
        found = []
        for line, titles in zip(head, _cells(head, delimiter), strict=True):
            names, is_remark = self.column_names(titles[:1000]), is_comment(line[1])
            # NumPy writes its header as a comment, but a comment with other words in it is prose.
            if any(set(each) <= set(names) for each in self.required) and not (
                is_remark and None in names
            ):
                score = (len(set(names) - {None}), -names.count(None), not is_remark, -line[0])
                found.append(Candidate(score, line, delimiter, titles))
        return found

    def without_header(self, sheet: Sheet, rows: list[Line], delimiter: str) -> Shape:
        """The first row decides the delimiter, and must be as wide as one of the layouts."""
        where, text = sheet.where(rows[0]), rows[0][1]
        delimiter = sheet.flags.delimiter or delimiter_of(text)
        spaces_and_decimal_commas = r"\s*([^\s,]+\s+)+([+-]?\d+,\d[\deE%+-]*(\s+|$))+"
        is_open = delimiter == "," and not sheet.flags.delimiter
        if is_open and re.fullmatch(spaces_and_decimal_commas, text):
            raise InputError(
                f"{where}: the comma could part columns or decimals; "
                "give --delimiter space or --delimiter comma"
            )
        width = len(sheet.row(rows[0], delimiter))
        if self.layouts and width not in self.row_widths:
            raise InputError(
                f"{where}: {counted(width, 'column')} and no known header; {self.remedy}start the "
                "file with " + " or ".join(",".join(layout) for layout in self.layouts)
            )
        return Shape(delimiter, width)


@dataclass(frozen=True)
class FreeTitles:
    """The header is a line of words just above the data. Known words make it likelier."""

    known_words: Collection[str]
    """Titles that suggest a header, as `normalise_title` writes them."""

    rows_are_words: ClassVar[bool] = False
    row_widths: ClassVar[Collection[int]] = ()  # the search stops at the first row

    def candidates(
        self, head: list[Line], delimiter: str, rows: list[list[str]]
    ) -> list[Candidate]:
        width, is_spaced, found = _median_width(rows), delimiter == " ", list[Candidate]()
        # Between spaces, one title may cover both a date and a time of day.
        least_width = max(min(2, width), width - is_spaced)
        for line in head:
            text, is_remark = line[1], is_comment(line[1])
            titles = cells_or_empty(text, delimiter_of(text) if is_remark else delimiter)
            if is_remark and re.match(rf"\s*#\s*{re.escape(delimiter.strip() or chr(0))}", text):
                titles[0] = "#"  # the title of the rows' numbers
            is_known = [normalise_title(title) in self.known_words for title in titles]
            if is_remark:
                if not _is_header_in_comment(titles, is_known, width, is_spaced):
                    continue
            elif not titles or len(titles) < least_width:
                continue
            elif not _are_titles(titles, is_known) or (
                is_spaced and not any(is_known) and delimiter_of(text) != " "
            ):
                if _is_like(titles, rows) or (found and line in head[-len(rows) :]):
                    break
                found = [] if _goes_on_above_data(line, head, delimiter, rows) else found
                if found:
                    break
                continue
            if found and _is_units(titles) and len(found[-1].titles) == len(titles):
                continue
            # Spaces also split prose and titles of several words, so they count for less.
            score = (not is_spaced and any(is_known), sum(is_known), not is_remark)
            found.append(Candidate(score, line, delimiter, titles))
        return found

    def without_header(self, sheet: Sheet, rows: list[Line], delimiter: str) -> Shape:
        """The table is as wide as the widest of its first rows."""
        first, *others = cells = _cells(rows, delimiter)
        width = max(map(len, cells))
        if others and first and all(map(is_word, first)) and not any(map(is_word, others[0][:1])):
            raise InputError(
                f"{sheet.where(rows[0])}: {counted(len(first), 'title')} above rows of "
                f"{width} values, so the titles cannot be matched to the columns; give "
                "--header-row none, and choose the columns by their numbers"
            )
        if (
            others[1:]
            and first
            and is_word(first[0])
            and all(is_date(row[0]) for row in others if row)
        ):
            _check_preamble(sheet, rows[:1], delimiter, (), "data")  # such as a station's details
            return Shape(delimiter, max(map(len, others)), skipped=rows[0][0])
        return Shape(delimiter, width)


def _is_header_in_comment(
    titles: list[str], is_known: list[bool], width: int, is_spaced: bool
) -> bool:
    """Whether a comment is a header, as NumPy and many weather services write it, and not prose."""
    if len(titles) != width and not (titles[:1] == ["#"] and len(titles) > width):
        return False
    has_date = len(time_parts(titles)) > 2
    is_list = not is_spaced and width > 2 and any(is_known) and all(map(is_word, titles))
    return is_known[0] or sum(is_known) > 1 or has_date or is_list


def _are_titles(cells: list[str], is_known: list[bool]) -> bool:
    """Whether cells are titles. Numbers may name nodes, after a known or empty first cell."""
    if all(is_word(cell) or cell.lower() in ("mm", "unknown") for cell in cells if cell):
        return True
    is_numbered = all(is_word(cell) or cell.isdecimal() for cell in cells if cell)
    has_corner = is_known[0] or (not cells[0] and len(cells) > 2) or bool(time_parts(cells))
    return (is_numbered and has_corner) or (is_known[0] and not any(map(is_date, cells)))


def _is_like(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a line has words, dates and numbers in the same columns as some row of the data."""

    def kind(cell: str) -> int | None:
        return None if cell.lower() in MISSING else 2 * is_word(cell) + is_date(cell)

    if cells and is_word(cells[0]) and not any(row[0] for row in rows if row):
        return False  # a label, above a column that is empty
    kinds = list(map(kind, cells))
    return any(
        all(None in pair or pair[0] == pair[1] for pair in zip(kinds, map(kind, row), strict=False))
        for row in rows[-3:]
    )


def _goes_on_above_data(
    line: Line, head: list[Line], delimiter: str, rows: list[list[str]]
) -> bool:
    """Whether a line of titles still follows, before the data do. This line is then preamble."""
    for cells in _cells([each for each in head if each > line], delimiter):
        if len(cells) >= _median_width(rows):
            if all(is_word(cell) for cell in cells if cell):
                return True
            if _is_like(cells, rows):
                break
    return False
