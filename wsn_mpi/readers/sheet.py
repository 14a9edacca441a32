"""The one table layer: splits any table into lines and cells, in batches to save memory."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache, cached_property
from itertools import chain, compress
from typing import TypeAlias

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed, suggestion
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import Columns, has_decimal_commas
from wsn_mpi.readers.grid import FLAG_OF, Grid
from wsn_mpi.readers.quoted_lines import with_whole_rows
from wsn_mpi.readers.text import Source

TEXT_FORMAT = "delimited text"
DELIMITERS = ("\t", ";", "|", ",", " ")  # in order of preference; " " is any run of white space
BATCH = 2**20  # characters

_HEAD_ROWS = 200  # enough for the longest preambles that loggers write
_BLANK = '\t;|, "\xa0'
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])($|[\s;|,])")
_IRREGULAR = re.compile(rf"\n[{_BLANK}]*\n")
_SECONDS_OF_ARC = re.compile(r"""(?<=[°º])( *\d+ *['′’] *[\d.]+)"(?!")""")

Line: TypeAlias = tuple[int, str]
"""A line's number, counted from 1, and its text."""


class NoRowsError(InputError):
    """A table has no rows, or none that `--where` keeps. Others beside it may have some."""


@dataclass(frozen=True)
class Shape:
    """A table's delimiter and number of columns, with its header if it has one."""

    delimiter: str
    width: int
    header: Line | None = None
    titles: Sequence[str] = ()
    units: Sequence[str] = ()
    """The cells of a row of units below the titles, if there is one."""
    skipped: int = -1
    """The number of the last line above the data, if that is not the header."""
    groups: Sequence[str] = ()
    """For each column, the title in a row above the header that spans it, if there is one."""
    constants: Sequence[str] = ()
    """The cells of further columns that the file's path gives. `width` does not count these."""

    def with_constants(self, cells: Mapping[str, str]) -> "Shape":
        """Add a column for each title that the table lacks, with the same cell in every row."""
        own = set(map(normalise_title, self.titles))
        new = {title: cell for title, cell in cells.items() if normalise_title(title) not in own}
        if not (new and self.titles):
            return self
        units, groups = (row and [*row, *[""] * len(new)] for row in (self.units, self.groups))
        titles, constants = [*self.titles, *new], list(new.values())
        return replace(self, titles=titles, units=units, groups=groups, constants=constants)

    @property
    def start(self) -> int:
        """The data lie below the line of this number."""
        return max(self.skipped, self.header[0] if self.header else -1)

    def label(self, index: int) -> str:
        """What messages call a column: by its title, or else by its number."""
        return f"column {self.titles[index] if self.titles and self.titles[index] else index + 1}"

    def name(self, index: int) -> str:
        """A column's title, without the meanings that `formats.cf.flag_title` adds to a flag's."""
        return self.titles[index].partition(FLAG_OF)[0]

    def heading(self, index: int) -> str:
        """A column's title, with the unit from a row of units in brackets."""
        title, unit = (cells[index] if cells else "" for cells in (self.titles, self.units))
        return f"{title} ({unit.strip('()[]')})" if unit.strip("-") else title


class Sheet:
    """A table from delimited text or from a `Grid`. Lines keep their numbers; blank ones go.

    Attributes:
        format: The source's format, in words.
        unit: What messages call a line.
        has_titles: Whether the format itself says that the first row holds the titles.
        first_error: As in `Grid`.
        flags: The user's flags, with what the format itself settles filled in.
    """

    def __init__(self, source: Source, content: str | Grid) -> None:
        self.source, self.flags = source, source.flags
        self.format, self.unit, self._first, self.has_titles = TEXT_FORMAT, "line", 1, False
        self.first_error = ""
        if isinstance(content, Grid):
            text, self.format, self.has_titles, self.unit, self._first, self.first_error = content
            if self.flags.decimal == ",":  # that is for cells of text; a grid's numbers have points
                text = re.sub(r"(?<![^\t\n])([+-]?\d*),(\d+)(?![^\t\n])", r"\1.\2", text)
            self.flags = self.flags._replace(delimiter="\t", decimal=self.flags.decimal and ".")
            special = '"#' if self.has_titles else '"'
            if any(mark in text for mark in special):  # in a grid, these are ordinary characters
                text = re.sub(rf"(?<![^\t\n])[^\t\n{special}]*[{special}][^\t\n]*", _quoted, text)
            if self.has_titles:
                self.flags = self.flags._replace(header_row=self._first)
            content = text
        self.text = unicodedata.normalize("NFC", content)  # é may be one code point or two
        if '"' in self.text and self.format == TEXT_FORMAT:
            self.text = with_whole_rows(self.text)
        if re.match(r"<.*>\n", self.text):  # some loggers mark their remarks so, among the rows too
            self.text, remarks = re.subn(r"(?m)^<.*>$", "", self.text)
            source.note(
                NoteKind.FILE_FORMAT, f"skipped {counted(remarks, 'line')} in angle brackets"
            )
        if "\xa0" in self.text:
            names = set(re.findall(r"\b\w+\xa0\w+", self.text[:BATCH]))
            if any(name.replace("\xa0", " ") in self.text for name in list(names)[:100]):
                self.text = self.text.replace("\xa0", " ")
                source.note(
                    NoteKind.NODE_NAMES,
                    "took no-break spaces for spaces, as a name is written with both",
                )

    def part(self, source: Source, text: str, first: int, header: int) -> "Sheet":
        """A table made of some of these lines, with the numbers of its first and of its header."""
        part = self.with_text(text)
        part.source, part._first, part.flags = source, first, self.flags._replace(header_row=header)
        return part

    def with_text(self, text: str) -> "Sheet":
        other = copy(self)
        other.text = text
        for name in ("head", "last_line"):
            vars(other).pop(name, None)
        return other

    @property
    def waived(self) -> set[str]:
        """The titles in `--where TITLE=*`, which keeps all rows and declares a column harmless."""
        conditions = (condition.partition("=") for condition in self.flags.where)
        return {normalise_title(title) for title, _, cell in conditions if cell.strip() == "*"}

    @cached_property
    def last_line(self) -> int:
        """The number of the last line that is not blank."""
        return self._first + self.text.rstrip(f"{_BLANK}\n").count("\n")

    def where(self, line: Line) -> str:
        """The file and the line, for a message."""
        is_inserted = line[0] == 0  # the titles of a format that has no line for them
        return str(self.source) if is_inserted else f"{self.source}, {self.unit} {line[0]}"

    @cached_property
    def head(self) -> list[Line]:
        """The first lines, with the comments among them."""
        lines, rows = [], 0
        for line in chain.from_iterable(_lines(*block) for block in self._blocks()):
            lines.append(line)
            rows += not is_comment(line[1])
            flagged = self.flags.header_row
            if rows >= _HEAD_ROWS and not (isinstance(flagged, int) and line[0] < flagged + 50):
                break
        if not rows:
            raise self._no_rows()
        return lines

    def body(self) -> Iterator[list[Line]]:
        """Batches of all lines that are not comments."""
        if self.head:
            for block in self._blocks():
                yield [line for line in _lines(*block) if not is_comment(line[1])]

    def column(self, shape: Shape, word: str, flag: str, taken: Collection[int] = ()) -> int:
        """Return the index of the column that a flag names by its title or by its number.

        A refusal does not suggest the columns in `taken`, which serve another purpose.
        """
        for normalise in (str, str.casefold, normalise_title):
            found = [
                n for n, title in enumerate(shape.titles) if normalise(title) == normalise(word)
            ]
            if len(found) == 1:
                return found[0]
        if word.isdecimal() and 1 <= int(word) <= shape.width:
            return int(word) - 1
        free = [title for at, title in enumerate(shape.titles) if at not in taken]
        remedy = f"give one of {listed(free, 30)}, or" if free else "with no header, give"
        remedy = suggestion(word, free, f"{remedy} a number from 1 to {shape.width}")
        if shape.titles and not free:
            remedy = "add that column"
        where = self.where(shape.header or self.head[0])
        raise InputError(f"{where}: no one column is {word!r}, for {flag}; {remedy}")

    def batches(
        self,
        shape: Shape,
        indices: Mapping[str, int],
        take_in_bulk: Callable[[int, str], bool] | None = None,
    ) -> Iterator[Columns]:
        """Batches of the rows that `--where` keeps. `indices` names each wanted column's index.

        After the first batch, `take_in_bulk` is offered each block of text with the number of its
        first line, if numbers are sure to have decimal points. What it takes is not yielded.
        """
        conditions: dict[int, list[str]] = {}
        for condition in self.flags.where:
            word, _, value = condition.partition("=")
            if normalise_title(word) not in self.waived:
                conditions.setdefault(self.column(shape, word.strip(), "--where"), []).append(value)
        wanted_columns = {*indices.values(), *conditions}
        needed = sorted(at for at in wanted_columns if at < shape.width) or [0]
        constants = dict(enumerate(shape.constants, shape.width))

        @cache
        def uses_decimal_commas() -> bool:
            if self.flags.decimal:
                return self.flags.decimal == ","
            if "," not in self.text or (shape.delimiter == "," and '"' not in self.text):
                return False
            return any(has_decimal_commas(c.values()) for _, c in self._cell_batches(shape, needed))

        seen: dict[int, dict[str, None]] = {index: {} for index in conditions}
        is_empty = True  # until a batch has been yielded

        def is_taken(first: int, block: str) -> bool:
            if is_empty or conditions or uses_decimal_commas() or not take_in_bulk:
                return False
            return take_in_bulk(first, block)

        for numbers, cells in self._cell_batches(shape, needed, is_taken):
            cells |= {at: [cell] * len(numbers) for at, cell in constants.items()}
            for index, values in conditions.items():
                distinct = dict.fromkeys(cells[index])
                seen[index] |= distinct if len(seen[index]) < 100 else {}
                wanted = {cell for cell in distinct if matches(cell, values)}
                kept = [cell in wanted for cell in cells[index]]
                numbers = list(compress(numbers, kept))
                cells = {at: list(compress(column, kept)) for at, column in cells.items()}
            if numbers:
                is_empty, named = False, {name: cells[at] for name, at in indices.items()}
                yield Columns(
                    self.source,
                    numbers,
                    named,
                    uses_decimal_commas,
                    {},
                    self.unit,
                    self.flags.decimal,
                )
        if is_empty and any(seen.values()):
            held = (
                f"{shape.label(at)} holds {listed([*cells], 8)}"
                for at, cells in seen.items()
                if cells
            )
            raise NoRowsError(f"{self.source}: --where keeps no row; {'; '.join(held)}")
        if is_empty:
            raise self._no_rows()

    def row(self, line: Line, delimiter: str, width: int | None = None) -> list[str]:
        """A line's cells, padded with empty ones to `width`. A longer row is refused."""
        where = self.where(line)
        try:
            cells = _split(line[1], delimiter)
        except csv.Error:
            raise InputError(f"{where}: a quote is left open; close it") from None
        if (
            width
            and len(cells) < width == line[1].count(delimiter) + 1
            and delimiter != " "
            and '"' not in line[1]
        ):
            # The row is complete only with the text after its #, so that text is no comment.
            return [cell.strip() for cell in line[1].split(delimiter)]
        if width is not None and len(cells) > width and self.format != TEXT_FORMAT:
            raise InputError(
                f"{where}: has cells in {len(cells)} columns, but the titles end after {width}; "
                "give each column a title, or name the row of titles with --header-row"
            )
        if width is not None and len(cells) > width:
            raise InputError(
                f"{where}: {len(cells)} values in a table of {counted(width, 'column')}; "
                "remove the extra ones, or quote a value that holds the delimiter, or check "
                "--delimiter and --header-row"
            )
        return cells + [""] * ((width or 0) - len(cells))

    def _cell_batches(
        self,
        shape: Shape,
        needed: Sequence[int],
        is_taken: Callable[[int, str], bool] | None = None,
    ) -> Iterator[tuple[list[int], dict[int, list[str]]]]:
        """Yield the data's line numbers, and their cells by column.

        Comments are left out, and so are the copies of the header that joined files have.
        """
        above = {text for number, text in self.head if number <= shape.start}
        repeats = set() if self.has_titles else above
        separator, width = None if shape.delimiter == " " else shape.delimiter, shape.width
        for first, block in self._blocks():
            if is_taken and is_taken(first, block):
                continue
            is_plain = first > shape.start and not any(text in block for text in repeats)
            if is_plain and (cells := _regular_cells(block, separator, width, needed)):
                yield list(range(first, first + len(cells[needed[0]]))), cells
                continue
            lines = [
                line
                for line in _lines(first, block)
                if line[0] > shape.start
                and line[1] not in repeats
                and not ("#" in line[1] and is_comment(line[1]))
            ]
            if lines and self._is_cut_short(lines[-1], shape):
                note = f"{self.where(lines.pop())}: left out this last line, which is cut short"
                if note not in self.source.notes.remarks:
                    self.source.notes.add(NoteKind.FILE_FORMAT, note)
            rows = [text.split(separator) for _, text in lines]
            for index, (line, row) in enumerate(zip(lines, rows, strict=True)):
                if len(row) != width or '"' in line[1] or "#" in line[1]:
                    rows[index] = self.row(line, shape.delimiter, width)
                    if separator is None and len(spaced := line[1].split(" ")) == width > len(row):
                        rows[index] = spaced  # the gaps are where spaces follow each other
            if lines:
                cells = {at: [row[at].strip() for row in rows] for at in needed}
                yield [number for number, _ in lines], cells

    def _is_cut_short(self, line: Line, shape: Shape) -> bool:
        """Whether the file ends in the middle of this line, and no other line is so short."""
        if not self.text.endswith("\n" + line[1]):
            return False

        def length(text: str) -> int:
            return len(text.split(None if shape.delimiter == " " else shape.delimiter))

        others = [t for n, t in self.head if shape.start < n < line[0] and not is_comment(t)]
        is_open = line[1].count('"') % 2 == 1
        return len(others) > 1 and (is_open or length(line[1]) < min(map(length, others)))

    def _blocks(self) -> Iterator[tuple[int, str]]:
        """Yield about `BATCH` characters of whole lines at a time, with the first's number."""
        text, start, first = self.text, 0, self._first
        last = len(text) - text.endswith("\n")
        while start < last:
            end = text.find("\n", start + BATCH)
            block = text[start : last if end < 0 else end]
            yield first, block
            start, first = start + len(block) + 1, first + block.count("\n") + 1

    def _no_rows(self) -> InputError:
        return NoRowsError(f"{self.source} has no rows; check that it is the right file")


def matches(name: str, patterns: Sequence[str]) -> bool:
    """Whether a name is one of these. * and ? in a pattern are wildcards.

    >>> matches("T_hall [2]", ["T_*"]), matches("T_hall [2]", ["T_hall [2]"])
    (True, True)
    """
    return any(fnmatchcase(name, pattern.strip().replace("[", "[[]")) for pattern in patterns)


def _quoted(cell: re.Match[str]) -> str:
    return '"' + cell[0].replace('"', '""') + '"'


def _lines(first: int, block: str) -> list[Line]:
    """The numbered lines of a block that are not blank."""
    lines = list(enumerate(block.split("\n"), first))
    if "sep=" in block or "EOF" in block:  # Excel's hint, and some loggers' last line
        lines = [line for line in lines if not re.fullmatch(r'"?sep=."?\s*|EOF[,;\s]*', line[1])]
    return [line for line in lines if line[1].strip(_BLANK)]


def _regular_cells(
    block: str, separator: str | None, width: int, needed: Sequence[int]
) -> dict[int, list[str]] | None:
    """The fast path: split a whole block at once. None unless every line is a plain, full row."""
    if any(mark in block for mark in ('"', "#", "EOF", "sep=")) or _IRREGULAR.search(
        f"\n{block}\n"
    ):
        return None
    # A NUL, which no decoded text holds, stands for each line's end, to show where the rows end.
    between = separator or " "
    cells = block.replace("\n", f"{between}\0{between}").split(separator)
    rows = block.count("\n") + 1
    if len(cells) != rows * (width + 1) - 1 or cells[width :: width + 1].count("\0") != rows - 1:
        return None
    columns = {at: cells[at :: width + 1] for at in needed}
    if separator is None:
        return columns
    return {at: list(map(str.strip, column)) for at, column in columns.items()}


def _split(text: str, delimiter: str) -> list[str]:
    """The cells up to the last that is not empty. Raises `csv.Error` at an unclosed quote."""
    if '"' in text and not re.search(r'(^|[\s,;|])"[^"]*[°º]', text):
        text = _SECONDS_OF_ARC.sub(r"\1″", text)  # the " of 48°30'36" opens no quote
    if '"' in text:
        spaced = text.replace("\t", " ").strip() if delimiter == " " else text
        if re.sub(r'"[^"]*"', "", spaced).count('"'):
            raise csv.Error
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
    else:
        text = re.sub(r"\s#\s.*", "", text) if "#" in text else text
        cells = text.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cells_or_empty(text: str, delimiter: str) -> list[str]:
    """The cells of a row, or of a comment that may be a header; [] if a quote is left open."""
    try:
        return _split(text.lstrip("# ") if is_comment(text) else text, delimiter)
    except csv.Error:
        return []


def is_comment(text: str) -> bool:
    """Whether a line starts with #, other than in a spreadsheet's error value such as #N/A."""
    return text.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(text.lstrip())


def delimiter_of(text: str) -> str:
    """The first of `DELIMITERS` that splits the line, or else a comma."""
    return next((d for d in DELIMITERS if len(cells_or_empty(text, d)) > 1), ",")


def normalise_title(title: str) -> str:
    """A title in lower case, without accents, spaces, punctuation or anything in brackets.

    The lists of known titles are written in this form.

    >>> normalise_title("Numéro de série (SN)")
    'numerodeserie'
    """
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKD", title).lower())


def innermost_title(title: str) -> str:
    """The normalised title of a nested cell without its path, as in object.temperature."""
    return normalise_title(title.rpartition(".")[2])
