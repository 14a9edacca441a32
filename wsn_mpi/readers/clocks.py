"""Brings a log's times onto one axis: time zones, daylight saving, and clocks that restart."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.log import Log
from wsn_mpi.readers.times import NAMED_ZONES, zone_offset

_HOUR, _DAY = 3600, 86_400
_QUARTER = 900  # seconds; no zone changes its offset in between
# Hours ahead of UTC. CST and BST have several meanings, but only one beside the rest of a family.
_FAMILIES = (
    {"ast": -4, "cst": -6, "akst": -9, "akdt": -8, "hst": -10}
    | {name: hours for name, hours in NAMED_ZONES.items() if hours < 0},
    {"gmt": 0, "bst": 1},
)
DAYLIGHT_SAVING = (
    "the clock may have gone back at the end of daylight saving time, so name its zone with "
    "--timezone, such as Europe/Berlin"
)


class Zones(NamedTuple):
    """The time zones that the rows of a log name."""

    in_cell: Mask
    """The entries whose times had a zone of their own, and so are in UTC already."""
    names: list[str]
    """The zones in a column beside the time."""
    of_entry: NDArray[np.int32] | None
    """Each entry's index among those, or −1; None if there is no such column."""
    column: str = ""

    @classmethod
    def of(
        cls,
        in_cell: Mask,
        batches: Sequence[tuple[int, str, tuple[list[str], Indices]]],
        row: NDArray[np.int32],
    ) -> "Zones":
        """`batches` has a first row, a column and its cells. `row` has each entry's row."""
        if not batches:
            return cls(in_cell[row], [], None)
        index, of_row = dict[str, int](), np.full(len(in_cell), -1, np.int32)
        for first, _, (cells, which) in batches:
            is_given = [cell.strip().lower() not in MISSING for cell in cells]
            codes = [
                index.setdefault(cell.strip(), len(index)) if given else -1
                for cell, given in zip(cells, is_given, strict=True)
            ]
            of_row[first : first + len(which)] = np.array(codes)[which]
        return cls(in_cell[row], list(index), of_row[row], batches[0][1])


def on_one_axis(log: Log, zones: Zones, flagged: str | None, notes: Notes) -> Log:
    """Convert the dates to UTC, unless all are in one zone, which only a title or a column names.

    `flagged` is the zone of `--timezone`, for the times that have no other.
    """
    if log.time_kind != "date":
        if flagged:
            raise InputError(f"{log.where(0)}: the times are not dates; leave out --timezone")
        if log.time_kind == "clock":
            _refuse_midnight(log)
        return log
    is_open = not (flagged or zones.in_cell.any())
    if is_open and zones.of_entry is None and len({file.zone for file in log.files}) == 1:
        if log.files[0].zone is None:
            _warn_of_repeated_hour(log, notes)
        return log
    names, zone_of = _zone_of_each(log, zones, flagged, notes)
    used = [names[at] for at in np.unique(zone_of[~zones.in_cell]).tolist()]
    is_local = (zone_of == 0) & ~zones.in_cell
    # The user may not know of a zone that only a column or NetCDF's conventions give.
    is_implied = all(file.zone is None or file.format == "NetCDF" for file in log.files)
    if is_open and (len(used) == 1 or (len(used) == 2 and "" in used and is_implied)):
        if used[1:]:
            notes.warn(
                NoteKind.MIXED_ZONES,
                f"{log.where(int(is_local.argmax()))}: this time names no zone, and was taken to "
                f"be in {used[1]}, as that of {log.where(int(is_local.argmin()))} is; say which "
                "with --timezone",
            )
        elif not used[0].startswith("UTC"):
            _warn_of_repeated_hour(log, notes)
        return log
    if is_local.any() and not flagged:
        raise InputError(
            f"{log.where(int(is_local.argmax()))}: this time names no zone, but that of "
            f"{log.where(int(is_local.argmin()))} does; write all with a time zone or none, or "
            "give --timezone for those with none"
        )
    time = log.time.copy()
    for name in used:
        is_in = (zone_of == names.index(name)) & ~zones.in_cell
        time[is_in] -= _offsets(log, is_in, name or str(flagged))
    return replace(log, time=time, time_kind="utc")


def _zone_of_each(
    log: Log, zones: Zones, flagged: str | None, notes: Notes
) -> tuple[list[str], Indices]:
    """The zones' names, starting with "" for none, and each entry's. A title wins over a column."""
    index = {"": 0}
    by_file = [
        0 if f.zone is None else index.setdefault(_named(f.zone), len(index)) for f in log.files
    ]
    zone_of = np.repeat(by_file, np.diff([0, *(file.end for file in log.files)]))
    if zones.of_entry is None:
        return list(index), zone_of
    applies = (zone_of == 0) & ~zones.in_cell & (zones.of_entry >= 0)
    cells = [zones.names[at] for at in np.unique(zones.of_entry[applies]).tolist()]
    known = {cell: _in_column(cell, cells) for cell in cells}
    is_alone = len(cells) == 1 and (applies | zones.in_cell).all()
    if unknown := [cell for cell in cells if not known[cell]]:
        if not is_alone:
            notes.warn(
                NoteKind.MIXED_ZONES,
                f"{listed(log.paths, 1)}: did not use {zones.column} ({listed(cells)}), as "
                f"{unknown[0]} names no one zone; write each like UTC+1 or Europe/Berlin",
            )
    elif cells and not (is_alone and flagged):  # the flag wins over one zone for all rows
        codes = [index.setdefault(known.get(name) or "", len(index)) for name in zones.names]
        zone_of = np.where(applies, np.array(codes)[zones.of_entry], zone_of)
        text = f"took the time zones from {zones.column} ({listed(cells)})"
        notes.add(NoteKind.READING_TIMES, f"{listed(log.paths, 1)}: {text}")
    return list(index), zone_of


def _in_column(cell: str, cells: Sequence[str]) -> str | None:
    """The name that `_zone` knows a cell by; None if it has several meanings, even beside these."""
    word, words = cell.lower(), {each.lower() for each in cells}
    for family in _FAMILIES:
        if (
            word in family
            and words <= {*family, "utc"}
            and not words.isdisjoint(family.keys() & NAMED_ZONES)
        ):
            return _named(_HOUR * family[word])
    if re.fullmatch(r"[+-]?\d\d?(\.\d+)?", word) and abs(float(word)) <= 14:
        return _named(round(_HOUR * float(word)))
    offset = r"(utc|gmt) ?[+-](0?\d|1[0-4])(:?[0-5]\d)?|[+-](0\d|1[0-4]):?[0-5]\d|[+-]\d:[0-5]\d"
    if word in NAMED_ZONES or re.fullmatch(offset, word):
        return _named(zone_offset(word))
    with suppress(InputError):
        return cell if "/" in cell and _zone(cell) else None
    return None


def _named(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours}:{minutes:02}" if offset else "UTC"


def may_be_repeated_hour(log: Log, times: Reals) -> Mask:
    """Whether these times lie in the small hours of a Sunday in a month when clocks go back."""
    days, seconds = np.divmod(times, _DAY)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    is_night = (days % 7 == 3) & (seconds >= _HOUR) & (seconds < 4 * _HOUR)
    found: Mask = (log.time_kind == "date") & is_night & np.isin(month, (3, 4, 9, 10, 11))
    return found


def check_uptime(log: Log, notes: Notes, *, is_flagged: bool) -> None:
    """Refuse a time since start-up that restarts, or only warn if the user chose that column."""
    entries, steps = log.steps()
    if (steps < 0).any() and (steps > 0).any():
        cause = f"{log.where(int(entries[steps < 0].min()))}: the logger's uptime starts again"
        if not is_flagged:
            raise InputError(
                f"{cause}; give --time-column none to number the rows, or choose another column"
            )
        notes.warn(
            NoteKind.CLOCK_RESTART, f"{cause}, so its runs are mixed; give --time-column none"
        )


def _zone(name: str) -> tzinfo:
    if re.fullmatch(r"(?i)(utc|gmt)?[+-](0?\d|1[0-4])(:?[0-5]\d)?|utc|gmt|z", name):
        return timezone(timedelta(seconds=zone_offset(name.lower())))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {name} is not known; give one like Europe/Berlin or UTC+1, "
            "or install the package tzdata if this system has no list of zones"
        ) from None


def _offsets(log: Log, is_local: Mask, name: str) -> Reals:
    """The zone's offset for these entries. In the repeated hour, the order of the rows decides."""
    zone, entries = _zone(name), np.flatnonzero(is_local)
    if isinstance(zone, timezone):
        return np.full(len(entries), zone.utcoffset(None).total_seconds())
    quarters, which = np.unique(log.time[entries] // _QUARTER, return_inverse=True)
    moments = [datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=q * _QUARTER) for q in quarters]
    first, second = np.array(
        [
            [
                (m.replace(tzinfo=zone, fold=f).utcoffset() or timedelta()).total_seconds()
                for f in (0, 1)
            ]
            for m in moments
        ]
    )[which].T
    if (skipped := first < second).any():
        raise InputError(
            f"{log.where(int(entries[skipped.argmax()]))}: this time does not exist in {name}, "
            "whose clocks skip that hour; if the logger keeps standard time all year, give "
            f"--timezone UTC{first[skipped.argmax()] / _HOUR:+g}"
        )
    offsets: Reals = first.copy()
    repeated = np.flatnonzero(first > second)
    newest_first = bool(len(repeated)) and np.median(log.steps()[1].tolist() or 0) < 0
    latest: dict[tuple[int, int], float] = {}  # by node and day; infinite once the clock is back
    for index in repeated[::-1] if newest_first else repeated:
        time = float(log.time[entries[index]])
        key = int(log.node[entries[index]]), int(time // _DAY)
        latest[key] = np.inf if time <= latest.get(key, -np.inf) else time
        offsets[index] = second[index] if latest[key] == np.inf else first[index]
    return offsets


def _warn_of_repeated_hour(log: Log, notes: Notes) -> None:
    """Warn of a clock that steps back by under an hour when daylight saving time ends."""
    if not may_be_repeated_hour(log, np.unique(log.time // _HOUR) * _HOUR).any():
        return
    entries, steps = log.steps()
    steps = -steps if np.sum(steps < 0) > np.sum(steps > 0) else steps  # newest first
    back = entries[(steps <= 0) & (steps >= -_HOUR)]
    back = back[may_be_repeated_hour(log, log.time[back])]
    if len(back) and np.sum(steps <= 0) <= 2 * len(back):  # otherwise times repeat at any hour
        where = log.where(int(back.min()))
        notes.warn(
            NoteKind.REPEATED_HOUR, f"{where}: two hours are mixed into one; {DAYLIGHT_SAVING}"
        )


def _refuse_midnight(log: Log) -> None:
    """Refuse times of day that go back by over 12 hours, as the next day would be sorted first."""
    entries, steps = log.steps()
    if (wraps := steps < -_DAY / 2).any():
        raise InputError(
            f"{log.where(int(entries[wraps][0]))}: the clock passes midnight; add the date, or "
            "give --time-column none to number the rows"
        )
