"""The form that every table takes once its own format has been read: rows of cells, as text."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from wsn_mpi.errors import InputError
from wsn_mpi.readers import text as files

Kind: TypeAlias = Literal["readings", "links", "positions", "sensors", "regressors"]
"""What a table is for."""

FLAG_OF = " (flag of "
"""Follows the name in the title of a flag whose meanings are known: see `formats.cf.flag_title`."""

_SEPARATORS = str.maketrans("\t\n\r\0", "    ")


class Grid(NamedTuple):
    """Cells with a tab between them and a line for each row. No cell is quoted.

    Numbers have a decimal point and all their digits, times are in ISO 8601, and a missing value is
    an empty cell.
    """

    text: str
    format: str
    """The source's format in words, such as "Parquet" or "workbook, sheet March"."""
    has_titles: bool = True
    """Whether the first row is known to hold the titles. Otherwise the header is searched for."""
    unit: str = "row"
    """What messages call a row: "row", "record" or "line"."""
    first: int = 0
    """The first row's number in messages. With 0, the rows below the titles count from 1."""
    first_error: str = ""
    """The address of a workbook's first error, such as #DIV/0!. Its cell is empty in `text`."""


def joined(rows: Iterable[Sequence[str]], subject: object) -> str:
    """Return the text of a `Grid`. Refuse `subject` as soon as it passes the limit on size."""
    lines, size = [], 0
    for row in rows:
        size += sum(map(len, row)) + len(row)
        if size > files.MOST_BYTES:
            raise InputError(
                f"{subject} is over the limit of {files.MOST_BYTES >> 20} MiB when written out as "
                "a table; shorten or split it"
            )
        line = "\t".join(row)
        if line.count("\t") >= len(row) or not line.replace("\t", "").isprintable():
            line = "\t".join(cell.translate(_SEPARATORS) for cell in row)
        lines.append(line)
    return "\n".join([*lines, ""])
