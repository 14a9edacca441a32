"""Brings a log's times onto one axis: time zones, daylight saving, and clocks that restart."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.readers.log import Log
from wsn_mpi.readers.times import zone_offset

_HOUR, _DAY = 3600, 86_400
_QUARTER = 900  # seconds; no zone changes its offset in between
DAYLIGHT_SAVING = (
    "the clock may have gone back at the end of daylight saving time, so name its zone with "
    "--timezone, such as Europe/Berlin"
)


def on_one_axis(log: Log, is_zoned: Mask, zone: str | None, notes: Notes) -> Log:
    """Convert the dates to UTC, unless no cell names a zone and all headers name the same or none.

    `is_zoned` marks the entries whose cells named a zone. `zone` is that of `--timezone`.
    """
    if log.time_kind != "date":
        if zone:
            raise InputError(f"{log.where(0)}: the times are not dates; leave out --timezone")
        if log.time_kind == "clock":
            _refuse_midnight(log)
        return log
    offsets = [file.zone for file in log.files]
    if not (zone or is_zoned.any()) and len(set(offsets)) == 1:
        if offsets[0] is None:
            _warn_of_repeated_hour(log, notes)
        return log
    by_file = np.array(offsets, float)[log.file_of(np.arange(len(log.time)))]
    offset = np.where(is_zoned, 0, by_file)
    if (is_local := np.isnan(offset)).any():
        if not zone:
            raise InputError(
                f"{log.where(int(is_local.argmax()))}: this time names no zone, but that of "
                f"{log.where(int(is_local.argmin()))} does; write all with a time zone or none, or "
                "give --timezone for those with none"
            )
        offset[is_local] = _offsets(log, is_local, zone)
    return replace(log, time=log.time - offset, time_kind="utc")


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
