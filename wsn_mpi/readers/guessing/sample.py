"""The first rows of a table of readings, by which its columns get their roles."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.guessing import not_sensors
from wsn_mpi.readers.guessing.header import is_number
from wsn_mpi.readers.guessing.units import split_unit
from wsn_mpi.readers.sheet import Shape, Sheet, normalise_title
from wsn_mpi.readers.times import are_compact_dates, is_date


class Sample:
    """The cells of a table's first batch, and the columns that have no role yet.

    Attributes:
        cells: A list for each column.
        plain: The titles as `normalise_title` writes them.
        free: The file's own columns that have no role yet.
        constants: The columns that the file's path gives. They are never sensors.
    """

    def __init__(self, sheet: Sheet, shape: Shape, missing: Collection[str]) -> None:
        self.sheet, self.shape, self.source, self.titles = sheet, shape, sheet.source, shape.titles
        self.plain = list(map(normalise_title, shape.titles))
        self.where = sheet.where(shape.header or sheet.head[0])
        self.free = list(range(shape.width))
        self.constants = list(range(shape.width, shape.width + len(shape.constants)))
        columns = {str(column): column for column in (*self.free, *self.constants)}
        self.cells = list(next(sheet.batches(shape, columns)).cells.values())
        self.rows = len(self.cells[0])
        self._missing, self._has_numbers = missing, dict[int, bool]()

    def take(self, columns: Sequence[int]) -> list[int]:
        self.free = [column for column in self.free if column not in columns]
        return list(columns)

    def release(self, column: int) -> None:
        self.free = sorted([*self.free, column])

    def first(self, column: int) -> str:
        return next(filter(None, self.cells[column]), "")

    def has_numbers(self, column: int) -> bool:
        if column not in self._has_numbers:
            self._has_numbers[column] = any(
                cell.lower() not in MISSING and is_number(split_unit(cell)[0]) and not is_date(cell)
                for cell in dict.fromkeys(self.cells[column])
            )
        return self._has_numbers[column]

    def may_be_sensor(self, column: int) -> bool:
        return self.has_numbers(column) and not not_sensors.by_title(self.titles[column])

    def changes(self, column: int) -> int:
        """How many rows differ in this column from the one before."""
        return sum(a != b for a, b in pairwise(self.cells[column]))

    def is_empty(self, column: int) -> bool:
        return all(cell.lower() in self._missing for cell in set(self.cells[column]))

    def is_clock(self, column: int) -> bool:
        """Whether a column holds times of day, with no date."""
        first = self.first(column)
        return bool(re.match(r"\d\d?:\d\d", first)) and not re.search(
            r"\w[-/. ]\w+[-/. ]\d", first[5:]
        )

    def is_dated(self, column: int) -> bool:
        """Whether a column holds dates or times of day."""
        return is_date(self.first(column)) or are_compact_dates(self.cells[column])

    def dated(self) -> list[int]:
        """The free columns of dates or of times of day. Mostly empty ones do not count."""
        return [
            c for c in self.free if self.is_dated(c) and 2 * self.cells[c].count("") <= self.rows
        ]

    def listed(self, columns: Iterable[int]) -> str:
        return listed([self.shape.name(column) or "no name" for column in columns], 30)

    def ambiguity_error(self, role: str, columns: Sequence[int]) -> InputError:
        wide = ", or give --node-column none if each is a sensor" if role == "value" else ""
        return InputError(
            f"{self.where}: any of {self.listed(columns)} could be the {role}; "
            f"choose with --{role}-column{wide}"
        )


def rises(cells: Sequence[str]) -> bool:
    """Whether the cells are numbers that rise and never fall.

    Fewer than ten must rise in equal steps, since a few readings may rise by chance.
    """
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool(
        len(steps)
        and (steps >= 0).all()
        and steps.any()
        and (len(steps) > 8 or np.allclose(steps, steps[0]))
    )
