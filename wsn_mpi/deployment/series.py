"""Turns a list of readings into a table, with a row for each node and a column for each epoch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_EPOCHS, MOST_READINGS
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Mask, Reals

if TYPE_CHECKING:
    from wsn_mpi.readers import Log

_SERIAL_DAYS = "a spreadsheet's days"


@dataclass(frozen=True, eq=False)
class Series:
    """The user's readings, by node and epoch."""

    times: NDArray[np.str_]
    """Each epoch's time, as results show it."""
    readings: NDArray[Any]
    """Shape (nodes, epochs), real or complex; NaN where there is no reading."""
    moments: Reals
    """Each epoch's time as a number."""

    @property
    def is_real(self) -> bool:
        return self.readings.dtype.kind == "f"

    @cached_property
    def present(self) -> Mask:
        present: Mask = ~np.isnan(self.readings)
        return present

    @property
    def reports(self) -> Mask:
        """The nodes that have a reading in some epoch."""
        return np.asarray(self.present.any(axis=1))

    @classmethod
    def of(
        cls,
        log: Log,
        names: tuple[str, ...],
        interval: str | float | None,
        notes: Notes,
        *,
        is_robust: bool = False,
    ) -> Series:
        """Arrange a log for the nodes with these names.

        Each distinct time is an epoch. With an `interval`, each such stretch of time is one, and a
        node's readings within it are averaged. If the run `is_robust`, far readings get no warning.
        """
        node = _rows(log, names, notes)
        if log.doubt and _is_spread(log, interval):
            raise InputError(log.doubt)
        times, epoch = _epochs(log, interval, min(MOST_EPOCHS, MOST_READINGS // len(names)))
        if interval and log.time_kind != "number":
            _warn_of_early_times(log, values.seconds_in(str(interval))[0], notes)
        entries = np.flatnonzero((node >= 0) & ~np.isnan(log.value))
        if not len(entries):
            raise InputError(
                f"every reading of the network's nodes in {listed(log.paths, 1)} is missing; "
                "check --value-column"
            )
        if not log.is_vouched_for:
            from wsn_mpi.deployment.far_readings import without_sentinels

            places = node[entries], epoch[entries]
            entries = entries[without_sentinels(log, entries, *places, notes, warns=not is_robust)]
        cells, size = node[entries] * len(times) + epoch[entries], len(names) * len(times)
        readings = np.full(size, np.nan, log.value.dtype)
        readings[cells[::-1]] = log.value[entries[::-1]]  # reversed, so that a cell's first wins
        if repeats := len(entries) - int(np.sum(~np.isnan(readings))):
            offsets = log.value[entries] - readings[cells]
            which = counted(repeats, "reading")
            if interval:
                _warn_of_merged_sensors(log, entries, cells, offsets != 0, notes)
                np.add.at(readings, cells, offsets / np.bincount(cells)[cells])
                text = f"averaged {which} with others of their node and interval"
                notes.add(NoteKind.READING_TIMES, text)
            else:
                _refuse_conflicts(log, entries, cells, offsets != 0)
                notes.add(NoteKind.READING_TIMES, f"dropped {which} that repeated another")
        series = cls(log.labels(times), readings.reshape(len(names), -1), times)
        if log.time_kind == "number" and _other_unit(times) == _SERIAL_DAYS:
            text = f"the times may be {_SERIAL_DAYS}, and were kept as numbers"
            notes.add(NoteKind.READING_TIMES, f"{text}; for dates, save them as dates")
        series._note_gaps(names, interval, notes)
        return series

    def _note_gaps(
        self, names: tuple[str, ...], interval: str | float | None, notes: Notes
    ) -> None:
        reports, counts = self.reports, self.present.sum(axis=0)
        if silent := [name for name, does in zip(names, reports, strict=True) if not does]:
            notes.add(
                NoteKind.NETWORK,
                f"no reading from {counted(len(silent), 'node')}, left to relay ({listed(silent)})",
            )
        if not interval and counts.mean() < min(1.5, 0.75 * reports.sum()):
            notes.add(
                NoteKind.READING_TIMES,
                "the nodes seldom read at the same time; group their readings with --interval",
            )


def _rows(log: Log, names: tuple[str, ...], notes: Notes) -> Indices:
    """Return each entry's row in the table, or −1 if the network lacks its node."""
    index = {name: row for row, name in enumerate(names)}
    unknown = natural_order(set(log.names) - index.keys())
    if len(unknown) == len(log.names):
        raise InputError(
            f"the nodes of {listed(log.paths, 1)} ({listed(unknown)}) are not those of the "
            f"network ({listed(names)}); name them alike, or check --node-column"
        )
    rows: Indices = np.array([index.get(name, -1) for name in log.names])[log.node]
    if unknown:
        lost = int(np.sum((rows < 0) & ~np.isnan(log.value)))
        notes.add(
            NoteKind.NODE_NAMES,
            f"left out {counted(lost, 'reading')} of {counted(len(unknown), 'node')} that the "
            f"network does not have ({listed(unknown)})",
        )
    return rows


def _is_spread(log: Log, interval: str | float | None) -> bool:
    """Whether the readings are too far apart in time to be one round of all the sensors."""
    return bool(np.ptp(log.time) > (values.seconds_in(str(interval))[0] if interval else 0))


def _epochs(log: Log, interval: str | float | None, most: int) -> tuple[Reals, Indices]:
    """Return the epochs' times and each entry's epoch. Intervals start at their own multiples."""
    first, last = int(log.time.argmin()), int(log.time.argmax())
    if interval is None:
        times, epoch = np.unique(log.time, return_inverse=True)
        count, cure = float(len(times)), "group them with --interval"
    else:
        length, has_unit = values.seconds_in(str(interval))
        if (
            has_unit
            and log.time_kind == "number"
            and (unit := log.time_unit or _other_unit(log.time))
        ):
            raise InputError(
                f"{log.where(last)}: the times may be {unit}, and not seconds; "
                "give --interval as a plain number, in their own unit"
            )
        # Nudged upwards, since in floating point 0.3 / 0.1 is just below 3.
        steps = np.floor(log.time / length * (1 + np.sign(log.time) * 1e-15))
        count = steps[last] - steps[first] + 1
        cure = (
            f"raise --interval, or check the first and last ({log.where(first)}; {log.where(last)})"
        )
    if count > most:
        raise InputError(
            f"the readings make {count:,.0f} epochs, and the limit for this network is "
            f"{most:,}; {cure}"
        )
    if interval is None:
        return times, epoch
    return (steps[first] + np.arange(count)) * length, (steps - steps[first]).astype(np.int64)


def _warn_of_early_times(log: Log, length: float, notes: Notes) -> None:
    """Warn if many times are like 00:29:59.99, as in text that a spreadsheet has written."""
    entries = np.arange(0, len(log.time), -(-len(log.time) // 10_000))
    early = -log.time[entries] % length
    is_early = (early > 0) & (early < min(1, length / 100))
    if is_early.mean() > 0.2:
        entry = int(entries[is_early.argmax()])
        notes.warn(
            NoteKind.EARLY_TIMES,
            f"{log.where(entry)}: many times, such as {log.labels(log.time[[entry]])[0]}, fall "
            "just before the end of an interval; if they belong in the next, round them",
        )


def _other_unit(times: Reals) -> str | None:
    """Return the unit that numeric times of this size probably have, unless it is seconds."""
    if times.min() > 30_000 and times.max() < 60_000:  # from 1982 to 2064
        return _SERIAL_DAYS
    if times.min() > 720_000 and times.max() < 755_000:
        return "MATLAB's days"
    return "milliseconds or finer" if times.max() > 1e11 else None


def _warn_of_merged_sensors(
    log: Log, entries: Indices, cells: Indices, differs: Mask, notes: Notes
) -> None:
    """Warn if one node often has different readings at the very same time, as two sensors would."""
    if len(log.files) > 1 and all(file.is_wide for file in log.files):
        _warn_of_merged_files(log, entries, cells, notes)
        return
    time = log.time[entries]
    first = np.zeros(cells.max() + 1)
    first[cells[::-1]] = time[::-1]
    # Only each interval's first time is tried, so count the intervals and not the readings.
    if not (collides := differs & (time == first[cells])).any():
        return
    node = log.node[entries]
    hit, every = (
        np.bincount(
            node[rows][np.unique(cells[rows], return_index=True)[1]], minlength=node.max() + 1
        )
        for rows in (collides, slice(None))
    )
    if (shared := (hit > np.maximum(every / 5, every > 1))[node] & collides).any():
        entry = int(entries[shared.argmax()])
        notes.warn(
            NoteKind.DOUBTFUL_SENSORS,
            f"{log.where(entry)}: {log.names[log.node[entry]]} often has different readings at the "
            "same time, which were averaged; if sensors share that name, change --node-column",
        )


def _warn_of_merged_files(log: Log, entries: Indices, cells: Indices, notes: Notes) -> None:
    """Warn if wide files with the same titles cover the same times, as separate loggers would."""
    file = log.file_of(entries)
    last_file, last_value = np.zeros(cells.max() + 1, np.int64), np.zeros(cells.max() + 1)
    last_file[cells], last_value[cells] = file, log.value[entries].real
    is_merged = (file != last_file[cells]) & (log.value[entries].real != last_value[cells])
    if is_merged.mean() > 0.2:
        entry = int(entries[is_merged.argmax()])
        notes.warn(
            NoteKind.MERGED_FILES,
            f"{log.where(entry)}: {log.names[log.node[entry]]} is averaged with the column of "
            "that name in another file; if each file is one sensor, give --value-column",
        )


def _refuse_conflicts(log: Log, entries: Indices, cells: Indices, differs: Mask) -> None:
    if differs.any():
        from wsn_mpi.readers import DAYLIGHT_SAVING, may_be_repeated_hour

        place = differs.argmax()
        later, earlier = int(entries[place]), int(entries[(cells == cells[place]).argmax()])
        cure = "keep one, average them with --interval, or check --node-column and --time-column"
        if log.file_of(later) != log.file_of(earlier) and log.files[log.file_of(later)].is_wide:
            cure = f"if each file is one sensor, choose its column with --value-column; or {cure}"
        elif may_be_repeated_hour(log, log.time[[later]]).any():
            cure = DAYLIGHT_SAVING
        raise InputError(
            f"{log.where(later)}: a second, different reading of {log.names[log.node[later]]} at "
            f"the time of {log.where(earlier)}; {cure}"
        )
