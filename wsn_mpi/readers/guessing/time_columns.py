"""Finds the times of a table of readings: in its columns, beside each sensor, or in its titles."""

import re
from collections.abc import Collection
from itertools import pairwise

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.guessing.sample import Sample, rises
from wsn_mpi.readers.guessing.units import words_in
from wsn_mpi.readers.guessing.vocabulary import ROLE_WORDS, UPTIME_WORDS
from wsn_mpi.readers.time_parts import time_parts
from wsn_mpi.readers.times import are_compact_dates, is_date, is_zone

_TIME_WORDS = frozenset(" ".join(ROLE_WORDS["time"][:2]).split())


def find_time(sample: Sample, sensors: Collection[int], *, has_node: bool) -> list[int]:
    """Take the time's columns. `sensors` are known to be no time, whatever their titles."""
    time = _by_title(sample, sensors)
    time = _with_date(sample, time) if time else _unnamed(sample, is_wide=not has_node)
    if time and len(time) < 3 and ":" in sample.first(time[-1]):
        halves = (
            c for c in sample.free if {x.upper() for x in set(sample.cells[c])} <= {"AM", "PM"}
        )
        time += sample.take(list(halves)[:1])
    return time


def own_times(sample: Sample) -> dict[int, list[int]]:
    """Take the later times of a table such as time,hall,time,roof. Return them by their columns.

    Each must head as many columns of readings as the first time does.
    """
    runs: list[list[int]] = []
    for column in sample.free:
        is_titled = not _TIME_WORDS.isdisjoint(words_in(sample.titles[column]))
        if sample.is_dated(column) or (is_titled and _never_falls(sample.cells[column])):
            if runs and runs[-1][-1] == column - 1:
                runs[-1].append(column)
            else:
                runs.append([column])
    ends = [*(run[0] for run in runs), sample.shape.width]
    headed = [
        [c for c in range(start + len(run), end) if sample.may_be_sensor(c)]
        for run, (start, end) in zip(runs, pairwise(ends), strict=True)
    ]
    forms = {(*map(sample.is_clock, run), len(own)) for run, own in zip(runs, headed, strict=True)}
    if len(runs) < 2 or len(forms) > 1 or not headed[0] or len(runs[0]) > 2:
        return {}
    sample.take([column for run in runs[1:] for column in run])
    return {
        column: sorted(run, key=sample.is_clock)
        for run, own in zip(runs[1:], headed[1:], strict=True)
        for column in own
    }


def _never_falls(cells: list[str]) -> bool:
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells if cell]
    except ValueError:
        return False
    return len(set(numbers)) > 1 and numbers == sorted(numbers)


def times_in_titles(
    sample: Sample, flagged: list[int], *, has_node: bool
) -> tuple[list[int], list[int]]:
    """Take the columns whose titles are their times, and any that completes those times.

    Numbers count as times only beside a column of nodes, since they may as well name sensors.
    """
    titles, free = sample.titles, sample.free
    years = [c for c in (*flagged, *free) if time_parts([titles[c], "month", "day"])][:1]
    columns = [c for c in free if is_date(titles[c])]
    hours = [c for c in free if re.fullmatch(r"\d\d?h\d\d", sample.first(c))]  # as in 14h30
    needed = flagged or [c for c in (*sample.dated(), *hours) if c not in columns][:1]
    are_clocks = bool(columns) and ":" in titles[columns[0]][:3]
    needed = [c for c in needed if columns and (sample.is_clock(c) or c in hours) != are_clocks]
    if years and not columns:
        columns, needed = (
            [c for c in free if is_date(f"2000/{titles[c]}/1") and titles[c].isalpha()],
            years,
        )
    has_time = (
        flagged or sample.dated() or any(sample.plain[c] in _TIME_WORDS for c in free) or years
    )
    if has_node and not (columns or has_time):
        columns = [c for c in free if re.fullmatch(r"\d+(\.\d+)?", titles[c])]
        columns *= _never_falls([titles[c] for c in columns])
    if len(columns) < 2 or 2 * len(columns) <= sum(sample.may_be_sensor(c) for c in free):
        return [], []
    return sample.take(columns), sample.take(needed)


def _by_title(sample: Sample, sensors: Collection[int]) -> list[int]:
    for tier, words in enumerate(ROLE_WORDS["time"]):
        columns = [c for c in sample.free if sample.plain[c] in words.split() and c not in sensors]
        # Beside a date, a column "T" or "sample" is a temperature or a counter.
        if tier == 2 and (sample.dated() or time_parts(sample.titles[: sample.shape.width])):
            columns = [c for c in columns if c in sample.dated() or sample.plain[c] == "epoch"]
        if columns:
            return sample.take(_one_time(sample, columns) if columns[1:] else columns)
    return []


def _one_time(sample: Sample, columns: list[int]) -> list[int]:
    """Of several columns that could be the time, accept only a date and a time of day."""
    pair = sorted(columns, key=sample.is_clock)
    if list(map(sample.is_clock, pair)) != [False, True]:
        raise sample.ambiguity_error("time", columns)
    return pair


def _with_date(sample: Sample, time: list[int]) -> list[int]:
    """Complete a lone time of day with its date, or a lone date with its time of day."""
    if len(time) > 1:
        return time
    first, dated = sample.first(time[0]), sample.dated()
    if sample.is_clock(time[0]):
        parts = _date_parts(sample)[:3]
        dates = [c for c in dated if ":" not in sample.first(c)] or _dates_in_path(sample)
        return [*sample.take(parts or (dates if len(dates) == 1 else [])), *time]
    if _is_hhmm(sample, time[0]) and (parts := _date_parts(sample)[:3]):
        is_one_day = all(len(set(sample.cells[column])) == 1 for column in parts)
        return time if is_one_day and len(parts) > 2 else [*sample.take(parts), *time]
    clocks = [column for column in dated if sample.is_clock(column)]
    is_day = (is_date(first) or are_compact_dates(sample.cells[time[0]])) and (
        ":" not in first or first.endswith("T00:00:00")
    )
    if is_day and not clocks:  # the time of day may be in columns of hours and minutes
        clocks = [at - 3 for at in time_parts(["year", "month", "day", *sample.titles])[3:]]
        return [*time, *sample.take(clocks)] if set(clocks) <= set(sample.free) else time
    return [*time, *sample.take(clocks)] if is_day and len(clocks) == 1 else time


def _dates_in_path(sample: Sample) -> list[int]:
    return [column for column in sample.constants if sample.is_dated(column)]


def _unnamed(sample: Sample, *, is_wide: bool) -> list[int]:
    """Take as the time a column of dates, a date's parts, an uptime, or pandas' index."""
    if len(dated := sample.dated()) > 1:
        return sample.take(_one_time(sample, dated))
    if dated:
        return _with_date(sample, sample.take(dated))
    uptime = [c for c in sample.free if sample.plain[c] in UPTIME_WORDS.split()]
    index = [0] if is_wide and not sample.titles[0] else []
    if found := _parts(sample, is_wide) or uptime[:1] or index:
        return sample.take(found)
    if (not is_wide or sample.rows == 1) and (found := _dates_in_path(sample)[-1:]):
        return found
    for column in sample.free[:1] if is_wide and len(sample.free) > 1 else ():
        if _may_be_time(sample, column):
            raise InputError(
                f"{sample.where}: the column {sample.titles[column]} could be the time or a "
                "sensor; give --time-column its name, or none"
            )
    sample.source.note(
        NoteKind.READING_TIMES,
        "has no column of times, so each node's readings are numbered from 0",
    )
    return []


def _parts(sample: Sample, is_wide: bool) -> list[int]:
    """The columns of a year, a day and so on, and after a day, any of times such as 1430."""
    parts = _date_parts(sample)
    if (
        not (parts and is_wide)
        or len(set(zip(*(sample.cells[c] for c in parts), strict=True))) == sample.rows
    ):
        return parts
    if len(parts) < 4 and (after := max(parts) + 1) in sample.free and _is_hhmm(sample, after):
        title = sample.titles[after]
        if re.search("time|clock|zeit|uhr|hm", title.lower()) or is_zone(title):
            return [*parts, after]
    # A year and its day may only label the rows of a table that has several for each day.
    is_label = len(parts) == 2 and all(map(sample.has_numbers, sample.free))
    return [] if is_label else parts


def _date_parts(sample: Sample) -> list[int]:
    """As `time_parts`. A "day" is of the year if it passes 31, or is between a year and an hour."""
    titles = list(sample.titles)
    for at in (at for at, plain in enumerate(sample.plain) if plain == "day"):
        is_late = any(c.isdecimal() and len(c) < 4 and int(c) > 31 for c in sample.cells[at])
        is_between = len(time_parts([*titles[at - 1 : at], "doy", *titles[at + 1 : at + 2]])) == 3
        titles[at] = "doy" if is_late or (is_between and not time_parts(titles)) else titles[at]
    months = time_parts([*titles, "day"])[:2] if sample.source.folder else []
    is_partition = len(months) == 2 and max(months) in sample.constants  # as in year=2024
    return time_parts(titles) or months * is_partition


def _is_hhmm(sample: Sample, column: int) -> bool:
    cells = set(sample.cells[column])
    return all(re.fullmatch(r"\d|[0-2]?\d?[0-5]\d", c) for c in cells) and max(map(len, cells)) > 2


def _may_be_time(sample: Sample, column: int) -> bool:
    """Whether the title suggests a time, or the cells are Unix times or are monotonic."""
    cells = sample.cells[column]
    is_named = re.search("time|date|zeit", sample.plain[column]) or re.match(r"\d{9}", cells[0])
    return bool(is_named) or rises(cells) or rises(cells[::-1])
