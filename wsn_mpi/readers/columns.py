"""Converts a table's cells to node names and numbers, and refuses what could be read two ways."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base import values
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers.text import Source

T = TypeVar("T")

# The cells, in lower case, that mean a missing value.
MISSING = frozenset(
    {"", "-", "--", "—", "–", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan"}
    | {"null", "none", "nil", "mq", "mm", "missing", "unavailable", "unknown", "undefined", "\\n"}
    | {"nat", "nodata", "---", "----", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"}
    | {"#wert!", "#zahl!", "#bezug!", "#valeur!"}
    | {form.format(f"nan+{part}") for form in ("{}i", "{}j", "({}j)") for part in ("0", "nan")}
)

_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?\s*%?|[\d\s,eE+-]*,\d[\d\s,eE+-]*[ijIJ]")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.|(\.\d{3})+,)\d+")
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")


def has_decimal_commas(columns: Iterable[list[str]]) -> bool:
    """Whether any cell has a comma that must be a decimal mark, as in 0,5 but not in 1,234."""
    return any(
        "," in cell and _DECIMAL_COMMA.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
        for column in columns
        for cell in column
    )


@dataclass(frozen=True)
class Columns:
    """The cells of each known column, and the line that each row came from."""

    source: Source
    lines: list[int]
    cells: dict[str, list[str]]
    uses_decimal_commas: Callable[[], bool] = bool
    """Whether the whole file has decimal commas; these rows may be only one batch of it."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """Each column's title as the file writes it; empty if there is no header."""
    unit: str = "line"
    """What `lines` counts: "line", "row" or "record", or "node" or "edge" in a graph file."""
    decimal: str | None = None
    """The decimal mark, if the user named it. The other mark may then part thousands."""

    @classmethod
    def joined(cls, batches: Iterable[Columns], titles: Mapping[str, str]) -> Columns:
        """All the batches as one table. The first batch's lists are extended in place."""
        batches = iter(batches)
        whole = next(batches)
        for batch in batches:
            whole.lines.extend(batch.lines)
            for name, cells in batch.cells.items():
                whole.cells[name] += cells
        return replace(whole, titles=titles)

    def only(self, kept: Sequence[bool]) -> Columns:
        """The rows that are marked as kept."""
        cells = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, lines=list(compress(self.lines, kept)), cells=cells)

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def node_names(self, *columns: str) -> set[str]:
        """The node names in these columns, checked by `check_names`."""
        return set(self.check_names({}, *columns))

    def check_names(self, spellings: dict[str, str], *columns: str) -> list[str]:
        """The distinct node names in these columns, in order of appearance.

        Refuses a name that is empty or starts a comment, and two spellings of one number, such as 7
        and 07 or 7.0. `spellings` records each number's spelling from one call to the next.
        """
        names = list(
            dict.fromkeys(chain.from_iterable(zip(*(self.cells[c] for c in columns), strict=True)))
            if columns[1:]
            else dict.fromkeys(self.cells[columns[0]])
        )
        for name in names:
            number = _WHOLE_NUMBER.fullmatch(name)
            if not name:
                problem = "a node's name is missing; fill it in, or delete the row"
            elif name.startswith("#") and self.unit == "line":
                problem = f"# starts a comment; rename the node {name}"
            elif number and spellings.setdefault(number[1], name) != name:
                problem = f"{name} and {spellings[number[1]]} may be one node; write it one way"
            else:
                continue
            row = min(self.cells[c].index(name) for c in columns if name in self.cells[c])
            raise InputError(f"{self.where(row)}: {problem}")
        return names

    def number(self, column: str, row: int, parse: values.Parser[T]) -> T:
        """One cell as a number that `parse` accepts. It may have a decimal comma or a % sign."""
        text = self.cells[column][row].replace("−", "-")
        subject = f"{self.where(row)}: {column}"
        if self.decimal:
            other = "." if self.decimal == "," else ","
            if re.fullmatch(rf"[+-]?\d{{1,3}}([{other} ']\d{{3}})+([{self.decimal}]\d*)?", text):
                text = re.sub(f"[{other} ']", "", text)
            elif other in text:
                raise InputError(
                    f"{subject} is {text}, but --decimal is {self.decimal}; change it",
                    kind=ErrorKind.DECIMAL_MARK,
                )
        elif _THOUSANDS.fullmatch(text) or (
            _MAYBE_THOUSANDS.fullmatch(text) and ("," in text) != self.uses_decimal_commas()
        ):
            raise InputError(
                f"{subject} is {text}, where the mark may part thousands or decimals; "
                "name the decimal mark with --decimal , or --decimal .",
                kind=ErrorKind.DECIMAL_MARK,
            )
        if _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        if percent := re.fullmatch(r"(\d*\.?\d+)\s*%", text):
            text = f"{percent[1]}e-2"
        return values.checked(parse, text, subject)

    def numbers(
        self, column: str, parse: values.Parser[Any], missing: Collection[str] = MISSING
    ) -> NDArray[Any]:
        """A column as numbers, with NaN for the cells that are in `missing`.

        The real numbers that `parse` accepts must form one interval, since the fast path checks
        only the smallest and the largest.
        """
        cells = self.cells[column]
        if not any(_NOT_PLAIN.search(mark) is None and mark.strip("-") for mark in missing):
            with suppress(ValueError, values.Expected):
                return self._numbers_in_bulk(cells, (), parse)  # most batches have no gap
        known = {
            cell: np.nan
            for cell in set(cells)
            if cell.lower() in missing or cell.lower().replace(" ", "") in missing
        }
        with suppress(ValueError, values.Expected):
            return self._numbers_in_bulk(cells, known, parse)
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self.number(column, row, parse)
        return np.array([known[cell] for cell in cells])

    def _numbers_in_bulk(
        self, cells: list[str], gaps: Collection[str], parse: values.Parser[Any]
    ) -> NDArray[Any]:
        """The fast path, for plain decimal numbers. Raises if the cells need reading one by one."""
        given = [cell for cell in cells if cell not in gaps] if gaps else cells
        if _NOT_PLAIN.search("".join(given)) or self.uses_decimal_commas():
            raise ValueError
        found = np.fromiter(map(float, given), float, len(given))
        for extreme in (found.min(), found.max()):
            parse(extreme)
        numbers = np.full(len(cells), np.nan)
        numbers[[cell not in gaps for cell in cells] if gaps else slice(None)] = found
        return numbers
