"""Writes and reads a sweep's journal, which has one line of JSON for each finished trial.

Every launch appends to a file of its own. The tasks of a job array therefore need no file lock,
which network file systems may lack, and nothing is ever appended to a line that a kill cut short.
"""

import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.results.folder import explaining_os_errors
from wsn_mpi.results.layout import ANY_SWEEP_ID, JOURNAL
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.lines import TYPES, Cells, cells_of, values_of
from wsn_mpi.study.trial import FAILED

_SYNC_EVERY = 5.0  # seconds; trials not yet synced are lost only if the host itself dies
_BYTES_AT_ONCE, _TRIALS_AT_ONCE = 2**19, 1000
_MOST_BYTES_KEPT = 2**25  # a journal up to this size stays in memory, and may outlive its folder
_MISSING, _FAILED = 0, 1  # places in `Journal.status_names`


class Journal:
    """The saved trials of all launches, each once. A trial's *job* is `point * trials + trial`.

    Numbers are held by column, and texts are read again when asked for. Of several records of one
    trial, the first that did not fail counts, or else the latest failure. Damaged lines are
    skipped, and reported in `notes` if any trial is missing.
    """

    def __init__(self, folder: Path, sweep_id: str, grid: Grid, notes: Notes) -> None:
        self.shape = len(grid.points), grid.trials
        self.status_names = ["", FAILED]
        self.status = np.full(grid.size, _MISSING, np.int32)
        """Each job's place in `status_names`."""
        self._columns: dict[str, Reals] = {}
        self._lines = np.zeros((grid.size, 3), np.int64)  # each job's file, first byte and end
        self._folder, self._id = folder, sweep_id
        self._paths: list[Path] = []
        self._read_up_to: dict[Path, int] = {}
        self._kept: dict[int, bytes] = {}
        damaged = self._read_all()
        if damaged and not self.is_saved.all():
            notes.add(
                NoteKind.SAVED_TRIALS,
                f"passed over {counted(damaged, 'torn record')} in {folder / JOURNAL}",
            )

    def updated(self, grid: Grid) -> "Journal":
        """Return the journal as it is now, reading only what is new if that is possible."""
        if self.shape != (len(grid.points), grid.trials) or not all(map(Path.exists, self._paths)):
            return Journal(self._folder, self._id, grid, Notes())
        self._read_all()
        return self

    @contextmanager
    def appending(self) -> Iterator[Callable[[bytes], None]]:
        """Create a new file, and yield a function that appends `lines_of` trials to it.

        They are read back at once. After the last trial, the other ranks would wait for that.
        """
        folder = self._folder
        path = folder.absolute() / JOURNAL / f"{self._id}-{uuid.uuid4().hex[:12]}.jsonl"
        with explaining_os_errors(folder):
            path.parent.mkdir(exist_ok=True)
            stream = path.open("xb")
        synced, file = time.monotonic(), self._file(path)

        def append(lines: bytes) -> None:
            nonlocal synced
            try:
                stream.write(lines)
                stream.flush()
                if time.monotonic() - synced > _SYNC_EVERY:
                    os.fsync(stream.fileno())
                    synced = time.monotonic()
            except OSError as error:
                raise InputError(
                    f"cannot write to {folder} ({error.strerror}); "
                    "make room, and the same command will resume"
                ) from error
            self._add_from(BytesIO(lines), file)

        try:
            yield append
        finally:
            with suppress(OSError), stream:  # harmless: a trial that is not saved is run again
                os.fsync(stream.fileno())

    @property
    def is_saved(self) -> Mask:
        """Whether each trial has a record, by point and trial."""
        return np.not_equal(self.status, _MISSING).reshape(self.shape)

    def has_status(self, status: str) -> Mask:
        """Return whether each trial ended so, by point and trial."""
        place = self.status_names.index(status) if status in self.status_names else -1
        return np.equal(self.status, place).reshape(self.shape)

    def column(self, name: str) -> Reals:
        """Return a field by point and trial, with NaN for none. A text gives its length in JSON."""
        if name not in self._columns:
            return np.broadcast_to(np.nan, self.shape)
        return self._columns[name].reshape(self.shape)

    def has_text(self, name: str) -> Mask:
        """Return whether each trial has a text in this field that is not empty."""
        return self.column(name) > len('""')

    def cells(self, jobs: Indices) -> Iterator[tuple[Indices, dict[str, Cells]]]:
        """Yield some of these saved jobs at a time, in their order, with each field's cells."""
        for at in range(0, len(jobs), _TRIALS_AT_ONCE):
            some = jobs[at : at + _TRIALS_AT_ONCE]
            rows = [row for row in cells_of(self._read(some)) if row]
            if [int(row[0]) * self.shape[1] + int(row[1]) for row in rows] != some.tolist():
                raise InputError(f"{self._paths[0].parent} has been edited; load the sweep again")
            yield some, dict(zip(TYPES, zip(*rows, strict=True), strict=True))

    def texts(self, name: str, jobs: Indices) -> Iterator[str]:
        """Yield a field's texts, for trials that have one."""
        for _, cells in self.cells(jobs):
            yield from values_of(cells[name])

    def _file(self, path: Path) -> int:
        if path not in self._read_up_to:
            self._paths.append(path)
            self._read_up_to[path] = 0
        return self._paths.index(path)

    def _read_all(self) -> int:
        """Take in what is new in every file, and return how many of those lines are damaged."""
        self._kept, damaged = {}, 0
        is_small = journal_size(self._folder, self._id) <= _MOST_BYTES_KEPT
        for path in sorted(_paths(self._folder.absolute(), self._id), key=_modification_order):
            file = self._file(path)
            if is_small:
                with self._opened(file) as stream:
                    self._kept[file] = stream.read()
            with self._opened(file) as stream:
                stream.seek(self._read_up_to[path])
                damaged += self._add_from(stream, file)
        return damaged

    def _add_from(self, stream: BinaryIO, file: int) -> int:
        damaged, path = 0, self._paths[file]
        while lines := stream.readlines(_BYTES_AT_ONCE):
            damaged += self._add(lines, file, self._read_up_to[path])
            self._read_up_to[path] += sum(map(len, lines))
            if not lines[-1].endswith(b"\n"):  # another launch may be writing the rest
                self._read_up_to[path] -= len(lines[-1])
                break
        return damaged

    def _add(self, lines: Sequence[bytes], file: int, start: int) -> int:
        """Take in consecutive lines of a file, and return how many are damaged."""
        rows = cells_of(lines)
        damaged = sum(not row and not line.isspace() for row, line in zip(rows, lines, strict=True))
        if not (whole := [place for place, row in enumerate(rows) if row]):
            return damaged
        columns = dict(zip(TYPES, zip(*filter(None, rows), strict=True), strict=True))
        point, trial = _numbers(columns.pop("point")), _numbers(columns.pop("trial"))
        status = self._places(columns.pop("status"))
        is_inside = (point >= 0) & (point < self.shape[0]) & (trial >= 0) & (trial < self.shape[1])
        preferred = np.r_[
            np.flatnonzero(is_inside & (status != _FAILED)),
            np.flatnonzero(is_inside & (status == _FAILED))[::-1],
        ]
        jobs = (point[preferred] * self.shape[1] + trial[preferred]).astype(int)
        jobs, first = np.unique(jobs, return_index=True)
        is_open = self.status[jobs] <= _FAILED
        jobs, taken = jobs[is_open], preferred[first[is_open]]

        self.status[jobs] = status[taken]
        edges, places = np.cumsum([start, *map(len, lines)]), np.array(whole)[taken]
        self._lines[jobs] = np.c_[np.full(len(jobs), file), edges[places], edges[places + 1]]
        for name, cells in columns.items():
            if any(cells):
                if name not in self._columns:
                    self._columns[name] = np.full(len(self.status), np.nan)
                convert = _lengths if TYPES[name] is str else _numbers
                self._columns[name][jobs] = convert(cells)[taken]
            elif name in self._columns:
                self._columns[name][jobs] = np.nan
        return damaged

    def _places(self, statuses: Cells) -> Indices:
        """Return the places in `status_names`, after adding the new ones."""
        distinct, places = list(dict.fromkeys(statuses)), {}
        for cell, name in zip(distinct, values_of(distinct), strict=True):
            if name not in self.status_names[1:]:
                self.status_names.append(name)
            places[cell] = self.status_names.index(name, 1)
        return np.array([places[cell] for cell in statuses])

    def _read(self, jobs: Indices) -> list[bytes]:
        """Return the jobs' lines. Those that follow each other in a file are read at once."""
        files, starts, ends = self._lines[jobs].T
        lines = np.full(len(jobs), b"", object)
        for file in set(files.tolist()):
            places = np.flatnonzero(files == file)
            places = places[starts[places].argsort()]
            is_gap = starts[places[1:]] != ends[places[:-1]]
            firsts, lasts = places[np.r_[True, is_gap]], places[np.r_[is_gap, True]]
            found: list[bytes] = []
            with self._opened(file) as stream:
                for start, end in zip(starts[firsts].tolist(), ends[lasts].tolist(), strict=True):
                    stream.seek(start)
                    found += BytesIO(stream.read(end - start))
            if len(found) == len(places):
                lines[places] = np.array(found, object)
        return list(lines)

    @contextmanager
    def _opened(self, file: int) -> Iterator[BinaryIO]:
        path = self._paths[file]
        try:
            with BytesIO(self._kept[file]) if file in self._kept else path.open("rb") as stream:
                yield stream
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); check it") from None


def _numbers(cells: Cells) -> Reals:
    if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
        return np.full(len(cells), float(cells[0]))
    given = cells if all(cells) else [cell or b"nan" for cell in cells]
    return np.fromiter(map(float, given), float, len(cells))


def _lengths(cells: Cells) -> Reals:
    return np.array([len(cell) or np.nan for cell in cells], float)


def journal_size(folder: Path, sweep_id: str) -> int:
    """Return the journal's size in bytes, which grows whenever any launch saves a trial."""
    return sum(path.lstat().st_size for path in _paths(folder, sweep_id))


def _paths(folder: Path, sweep_id: str) -> Iterator[Path]:
    return (folder / JOURNAL).glob(f"{sweep_id}-*.jsonl")


def _modification_order(path: Path) -> tuple[float, str]:
    """Sort key that puts the oldest file first, so that the latest failure is the one reported."""
    return path.lstat().st_mtime, path.name


def remove_other_journals(folder: Path, sweep_id: str) -> None:
    """Delete the journal files of every other sweep in the folder."""
    for path in _paths(folder, ANY_SWEEP_ID):
        if not path.name.startswith(sweep_id):
            path.unlink(missing_ok=True)
