"""The table of a sweep's trials: as `trials.csv`, as dicts, or as arrays."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals
from wsn_mpi.results.formats import csv_cell, write_rows
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.journal import Journal
from wsn_mpi.study.lines import TYPES, Cells, values_of
from wsn_mpi.study.trial import FAILED

Row = dict[str, Any]
"""A row of a table, by column name. The columns depend on the options that are varied."""

OUTAGE_RATE = "outage_rate"
_TYPES = TYPES | {"seed": int, OUTAGE_RATE: int}
_STORED = [name for name in TYPES if name not in ("point", "trial", "curve", "node_curve")]


class TrialTable:
    """A row for each finished trial: its point's labels, and then the columns `names`."""

    def __init__(self, journal: Journal, grid: Grid) -> None:
        self.journal, self._grid = journal, grid
        self._jobs = np.flatnonzero(journal.is_saved)
        self.labels = [dict(zip(grid.titles, row.values(), strict=True)) for row in grid.labels]
        self.names = ["trial", "seed", *_STORED[:-1], OUTAGE_RATE, _STORED[-1]]  # as released
        self.number_names = [n for n in self.names if n != "seed" and _TYPES[n] is not str]

    @cached_property
    def variances(self) -> Reals:
        """The variances by point and trial. One that a trial ran without storing is infinite."""
        stored, has_run = self.journal.column("variance"), ~self.journal.has_status(FAILED)
        return np.where(np.isnan(stored) & self.journal.is_saved & has_run, np.inf, stored)

    def numbers(self, name: str) -> Reals:
        """Return one of `number_names` by point and trial, with NaN for none."""
        if name == "trial":
            return np.broadcast_to(np.arange(self._grid.trials, dtype=float), self.journal.shape)
        return self._outages if name == OUTAGE_RATE else self.journal.column(name)

    def write(self, out: BinaryIO) -> None:
        write_rows(out, [*self._grid.titles, *self.names], [])
        labels = [b",".join(map(csv_cell, each.values())) for each in self.labels]
        for points, cells in self._parts():
            columns = [[labels[point] for point in points]] if self._grid.axes else []
            for name in self.names:
                columns.append(_csv_cells(cells[name], is_text=_TYPES[name] is str))
            out.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")

    def rows(self) -> list[Row]:
        return [
            self.labels[point] | dict(zip(self.names, values, strict=True))
            for points, cells in self._parts()
            for point, *values in zip(
                points, *(values_of(cells[name]) for name in self.names), strict=True
            )
        ]

    def columns(self) -> dict[str, NDArray[Any] | Iterator[Any]]:
        """Return the columns by title, with NaN for none. Those of texts are read on demand."""
        points = self._jobs // self._grid.trials
        labels = {name: _array([row[name] for row in self.labels]) for name in self._grid.titles}
        return {
            **{title: values[points] for title, values in labels.items()},
            **{name: self._column(name) for name in self.names},
        }

    def _column(self, name: str) -> NDArray[Any] | Iterator[Any]:
        grid, journal, jobs = self._grid, self.journal, self._jobs
        if name == "seed":
            seeds = np.array(grid.seeds(range(grid.trials)), np.uint64)[jobs % grid.trials]
            return seeds if (seeds >> 63).any() else seeds.astype(np.int64)
        if name == "status":
            return map(journal.status_names.__getitem__, journal.status[jobs].tolist())
        if _TYPES[name] is str:
            has_text = journal.has_text(name).ravel()[jobs]
            texts = journal.texts(name, jobs[has_text])
            return (next(texts) if has else np.nan for has in has_text.tolist())
        numbers = self.numbers(name).ravel()[jobs]
        is_whole = _TYPES[name] is int and not np.isnan(numbers).any()
        return numbers.astype(np.int64) if is_whole else numbers

    @cached_property
    def _outages(self) -> Reals:
        """These are not stored, so that a finished sweep can be given another threshold."""
        grid = self._grid
        limits = [point.get("outage", grid.settings.get("outage")) for point in grid.points]
        excess = self.variances - np.array(limits, float)[:, None]
        return np.where(np.isnan(excess), np.nan, excess > 0)

    def _parts(self) -> Iterator[tuple[list[int], dict[str, Cells]]]:
        """Yield the points and the columns of some rows at a time."""
        outages = np.nan_to_num(self._outages, nan=2).astype(np.int8).ravel()
        for jobs, cells in self.journal.cells(self._jobs):
            points, trials = np.divmod(jobs, self._grid.trials)
            cells["seed"] = tuple([b"%d" % seed for seed in self._grid.seeds(trials.tolist())])
            cells[OUTAGE_RATE] = tuple(np.array([b"0", b"1", b""])[outages[jobs]].tolist())
            yield points.tolist(), cells


def _csv_cells(cells: Cells, *, is_text: bool) -> list[bytes]:
    if not is_text:
        return list(cells)
    distinct = list(set(cells))
    written = dict(zip(distinct, map(csv_cell, values_of(distinct)), strict=True))
    return [written[cell] for cell in cells]


def _array(labels: list[Any]) -> NDArray[Any]:
    return np.array(labels, object if any(isinstance(each, str) for each in labels) else None)
