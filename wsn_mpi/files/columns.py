"""From a table's cells to node names and numbers, refusing what could be read two ways."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from wsn_mpi import values
from wsn_mpi.errors import InputError

T = TypeVar("T")

MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})

_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?\s*%?|[\d\s,eE+-]*,\d[\d\s,eE+-]*[ij]")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?")


@dataclass(frozen=True)
class Columns:
    """The cells of each known column, and the line that each row came from."""

    path: Path
    lines: list[int]
    cells: Mapping[str, list[str]]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def node_names(self, *columns: str) -> set[str]:
        """The names in these columns. 7, 07 and 7.0 together are taken for a slip."""
        first_row: dict[str, int] = {}
        for row, names in enumerate(zip(*(self.cells[c] for c in columns), strict=True)):
            for name in names:
                first_row.setdefault(name, row)
        spelling: dict[str, str] = {}
        for name, row in first_row.items():
            if not name:
                raise InputError(f"{self.where(row)}: a node's name is missing; fill it in")
            if name.startswith("#"):
                raise InputError(f"{self.where(row)}: # starts a comment; rename the node {name}")
            number = _WHOLE_NUMBER.fullmatch(name)
            if number and spelling.setdefault(number[1], name) != name:
                raise InputError(
                    f"{self.where(row)}: {name} and {spelling[number[1]]} may be one node; "
                    "write it one way"
                )
        return set(first_row)

    def number(self, column: str, row: int, parse: values.Parser[T]) -> T:
        text = self.cells[column][row].replace("−", "-")
        subject = f"{self.where(row)}: {column}"
        if _MAYBE_THOUSANDS.fullmatch(text) and self._is_ambiguous(text):
            raise InputError(
                f"{subject} is {text}, where the mark may part thousands or decimals; "
                "use decimal points throughout, and no other mark"
            )
        if _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        if percent := re.fullmatch(r"(\d*\.?\d+)\s*%", text):
            text = f"{percent[1]}e-2"
        return values.checked(parse, text, subject)

    def _is_ambiguous(self, text: str) -> bool:
        return ("," in text) != self._has_decimal_commas

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(
            _DECIMAL_COMMA.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
            for column in self.cells.values()
            for cell in column
        )
