"""The table of a sweep's trials: as `trials.csv`, as dicts, or as arrays."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals
from wsn_mpi.results.formats import csv_cell, write_rows
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.journal import Journal
from wsn_mpi.study.lines import TYPES, Cells, values_of

Row = dict[str, Any]
"""A row of a table, by column name. The columns depend on the options that are varied."""

_STORED = [name for name in TYPES if name not in ("point", "trial", "curve", "node_curve")]


class TrialTable:
    """A row for each finished trial: its point's labels, and then the columns `names`."""

    def __init__(self, journal: Journal, grid: Grid) -> None:
        self._journal, self._grid = journal, grid
        self._jobs = np.flatnonzero(journal.is_saved)
        self.names = ["trial", "seed", *_STORED]
        self.number_names = [n for n in self.names if n != "seed" and TYPES[n] is not str]

    def numbers(self, name: str) -> Reals:
        """Return one of `number_names` by point and trial, with NaN for none."""
        if name == "trial":
            return np.broadcast_to(np.arange(self._grid.trials, dtype=float), self._journal.shape)
        return self._journal.column(name)

    def write(self, out: BinaryIO) -> None:
        write_rows(out, [*self._grid.axes, *self.names], [])
        labels = [b",".join(map(csv_cell, each.values())) for each in self._grid.labels]
        for points, cells in self._parts():
            columns = [[labels[point] for point in points]] if self._grid.axes else []
            for name in self.names:
                columns.append(_csv_cells(cells[name], is_text=TYPES.get(name) is str))
            out.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")

    def rows(self) -> list[Row]:
        return [
            self._grid.labels[point] | dict(zip(self.names, values, strict=True))
            for points, cells in self._parts()
            for point, *values in zip(
                points, *(values_of(cells[name]) for name in self.names), strict=True
            )
        ]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the columns by title. Whole numbers are floats where some trial has none."""
        grid, journal, jobs = self._grid, self._journal, self._jobs
        points, trials = np.divmod(jobs, grid.trials)
        columns = {axis: _array([row[axis] for row in grid.labels])[points] for axis in grid.axes}
        for name in self.names:
            if name == "seed":
                column = np.array(grid.seeds(range(grid.trials)))[trials]
            elif name == "status":
                column = np.array(journal.status_names, object)[journal.status[jobs]]
            elif name in self.number_names:
                column = self.numbers(name)[points, trials]
                if TYPES[name] is int and not np.isnan(column).any():
                    column = column.astype(np.int64)
            else:
                column, has_text = np.full(len(jobs), None), journal.has_text(name)[points, trials]
                column[has_text] = np.fromiter(journal.texts(name, jobs[has_text]), object)
            columns[name] = column
        return columns

    def _parts(self) -> Iterator[tuple[list[int], dict[str, Cells]]]:
        """Yield the points and the columns of some rows at a time."""
        for cells in self._journal.cells(self._jobs):
            seeds = self._grid.seeds(map(int, cells["trial"]))
            yield [*map(int, cells["point"])], cells | {"seed": tuple(b"%d" % s for s in seeds)}


def _csv_cells(cells: Cells, *, is_text: bool) -> list[bytes]:
    if not is_text:
        return list(cells)
    distinct = list(set(cells))
    written = dict(zip(distinct, map(csv_cell, values_of(distinct)), strict=True))
    return [written[cell] for cell in cells]


def _array(labels: list[Any]) -> NDArray[Any]:
    return np.array(labels, object if any(isinstance(each, str) for each in labels) else None)
