"""From text to named columns: finding the delimiter, the header and the rows."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wsn_mpi.errors import InputError, counted, listed
from wsn_mpi.files.columns import Columns
from wsn_mpi.files.text import decoded, read_text

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])($|[\s;|,])")
_HEADER_WITHIN = 50  # lines

Line = tuple[int, str]
"""A line's number and its text."""


@dataclass(frozen=True)
class Form:
    """The columns that a kind of table may have."""

    spellings: Mapping[str, str]
    """For each column, the headers that mean it: lower case, no punctuation, apart by spaces."""
    layouts: Sequence[tuple[str, ...]]
    """What a file with no header may hold. The first names the columns that every file needs."""

    def column(self, header: str) -> str | None:
        word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", header.lower())
        return next((name for name, known in self.spellings.items() if word in known.split()), None)


def read_table(path: Path, form: Form, notes: list[str]) -> Columns:
    lines = _lines(read_text(path))
    header = _find_header(lines, form)
    if header is None:
        body = _without_comments(path, lines)
        delimiter = _delimiter(path, body[0], form)
        names: Sequence[str | None] = _layout(path, body, delimiter, form)
    else:
        place, delimiter, titles = header
        _skip_titles(path, lines[:place], delimiter, form, notes)
        body = [
            line
            for line in _without_comments(path, lines[place + 1 :])
            if line[1] != lines[place][1]  # joined files repeat their header
        ]
        names = _named(path, titles, form, notes)

    rows = [_row(path, line, delimiter, len(names)) for line in body]
    cells = {name: [row[place] for row in rows] for place, name in enumerate(names) if name}
    return Columns(path, [number for number, _ in body], cells)


def read_grid(path: Path, data: bytes) -> tuple[list[int], list[list[str]]]:
    """The line numbers and the cells of a table whose rows are all as long as the first."""
    lines = _without_comments(path, _lines(decoded(path, data)))
    # MATLAB and people put spaces inside complex numbers.
    lines = [(n, re.sub(r"(?<=[\d.]) *([+-]) +(?=[\d.,eE+-]+[ij]\b)", r"\1", t)) for n, t in lines]
    delimiter = next((d for d in _DELIMITERS if len(_cells_or_none(lines[-1][1], d)) > 1), ",")
    for number, text in lines if delimiter == " " else ():
        if split := re.search(r"(?<!\S)[^\sij]+ \+\S+[ij](?!\S)", text):
            raise InputError(
                f"{path}, line {number}: {split[0]} could be one number or two; "
                "take out the space or the plus sign"
            )
    rows = [_row(path, line, delimiter) for line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: {counted(len(row), 'value')}, but line {lines[0][0]} has "
                f"{len(rows[0])}; make the rows equally long, and start any title with #"
            )
    return [number for number, _ in lines], rows


def _lines(content: str) -> list[Line]:
    content = unicodedata.normalize("NFC", content)  # é is one name in both its encodings
    return [
        (number, text)
        for number, text in enumerate(content.split("\n"), start=1)
        if text.strip('\t;|, "\xa0') and not re.fullmatch(r'"?sep=."?\s*', text)
    ]


def _split(text: str, delimiter: str) -> list[str]:
    """The cells up to the last that is not empty. Raises `csv.Error` at an unclosed quote."""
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


def _cells_or_none(text: str, delimiter: str) -> list[str]:
    try:
        return _split(text, delimiter)
    except csv.Error:
        return []


def _row(path: Path, line: Line, delimiter: str, width: int | None = None) -> list[str]:
    """A line's cells, filled up to `width`."""
    try:
        cells = _split(line[1], delimiter)
    except csv.Error:
        raise InputError(f"{path}, line {line[0]}: a quote is left open; close it") from None
    if width is not None and len(cells) > width:
        raise InputError(
            f"{path}, line {line[0]}: {len(cells)} values in a table of {width} columns; "
            "remove the extra ones, or quote a value that holds the delimiter"
        )
    return cells + [""] * ((width or 0) - len(cells))


def _is_comment(text: str) -> bool:
    """Not so a row that starts with a spreadsheet's error value."""
    return text.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(text.lstrip())


def _without_comments(path: Path, lines: list[Line]) -> list[Line]:
    body = [line for line in lines if not _is_comment(line[1])]
    if not body:
        raise InputError(f"{path} has no rows; check that it is the right file")
    return body


def _find_header(lines: list[Line], form: Form) -> tuple[int, str, list[str]] | None:
    """The place, delimiter and cells of the line that names the most known columns."""
    best, best_score = None, (0, 0, False)
    for place, (_, text) in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            titles = _cells_or_none(text.lstrip("# ") if _is_comment(text) else text, delimiter)
            names = [form.column(title) for title in titles]
            # NumPy writes its header as a comment; any other comment is prose.
            if not set(form.layouts[0]) <= set(names) or (_is_comment(text) and None in names):
                continue
            score = (len(set(names) - {None}), -names.count(None), not _is_comment(text))
            if score > best_score:
                best, best_score = (place, delimiter, titles), score
    if best and _is_comment(lines[best[0]][1]):  # a comment need not share the rows' delimiter
        rows = [text for _, text in lines[best[0] :] if not _is_comment(text)]
        fits = [d for d in _DELIMITERS if rows and len(_cells_or_none(rows[0], d)) == len(best[2])]
        return (best[0], fits[0], best[2]) if fits else best
    return best


def _skip_titles(
    path: Path, above: list[Line], delimiter: str, form: Form, notes: list[str]
) -> None:
    titles = [line for line in above if not _is_comment(line[1])]
    for number, text in titles:
        if len(_cells_or_none(text, delimiter)) in map(len, form.layouts):
            raise InputError(
                f"{path}, line {number}: this may be a row, but it is above the header; "
                "move it below, or start it with # if it is a title"
            )
    if titles:
        notes.append(f"{path}: skipped {counted(len(titles), 'line')} above the header")


def _named(path: Path, titles: list[str], form: Form, notes: list[str]) -> list[str | None]:
    names = [form.column(title) for title in titles]
    for name in form.spellings:
        if len(alike := [t for t, n in zip(titles, names, strict=True) if n == name]) > 1:
            raise InputError(f"{path}: the columns {listed(alike)} all mean {name}; keep one")
    if unused := [t or "no name" for t, name in zip(titles, names, strict=True) if not name]:
        notes.append(
            f"{path}: did not use {counted(len(unused), 'column')} ({listed(unused)}); "
            f"the known ones are {', '.join(form.spellings)}"
        )
    return names


def _delimiter(path: Path, first: Line, form: Form) -> str:
    """With no header, the first delimiter that splits the first row."""
    number, text = first
    delimiter = next((d for d in _DELIMITERS if len(_cells_or_none(text, d)) > 1), ",")
    if delimiter == "," and re.fullmatch(r"\s*([^\s,]+\s+)+([+-]?\d+,\d[\deE%+-]*(\s+|$))+", text):
        raise InputError(
            f"{path}, line {number}: the comma could part columns or decimals; "
            f"add a header line such as: {' '.join(form.layouts[0])}"
        )
    return delimiter


def _layout(path: Path, body: list[Line], delimiter: str, form: Form) -> tuple[str, ...]:
    width = len(_row(path, body[0], delimiter))
    for layout in form.layouts:
        if len(layout) == width:
            return layout
    raise InputError(
        f"{path}, line {body[0][0]}: neither a known header nor a row; start the file with "
        + " or ".join(",".join(layout) for layout in form.layouts)
    )
