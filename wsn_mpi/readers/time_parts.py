"""Joins a time that is spread over columns, such as a year, a day of the year and 0730."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from wsn_mpi.readers.times import day_of_year, full_year

# The titles of the parts of a date and a time, from the year to the second.
_PARTS = (
    "year yy yyyy yr jahr annee ano",
    "month mo mon mm monat mois mes",
    "day dd dy tag jour dia",
    "hour hh hr hours stunde hora hhmm hrmin hourminute",
    "minute min mn mi mm minutes",
    "second sec ss seconds sekunde",
)
_DAY_OF_YEAR = "doy dayofyear yday jday jd julian julianday ddd"


def time_parts(titles: Sequence[str]) -> list[int]:
    """The columns of a year, a month, a day and any finer parts, in that order; or none.

    A day of the year stands for both the month and the day.

    >>> time_parts("#YY MM DD hh mm WSPD".split()), time_parts(["T", "Year", "DOY"])
    ([0, 1, 2, 3, 4], [1, 2])
    """
    words = list(map(_plain, titles))
    for parts, least in ((_PARTS, 3), ((_PARTS[0], _DAY_OF_YEAR, *_PARTS[3:]), 2)):
        found: list[int] = []
        for spellings in map(str.split, parts):
            fits = (at for at, word in enumerate(words) if word in spellings and at not in found)
            if (column := next(fits, None)) is None:
                break
            found.append(column)
        if len(found) >= least:
            return found
    return []


def _plain(title: str) -> str:
    return re.sub(r"\(.*|[\W_]", "", title.lower())


class TimeForm(NamedTuple):
    """What whole columns say about their cells, which one row cannot."""

    has_day_of_year: bool = False
    hhmm: int | None = None
    """The part that holds hours and minutes together, so that 30 is half past midnight."""
    has_century: bool = True

    @classmethod
    def of(cls, titles: Sequence[str], columns: Sequence[list[str]]) -> "TimeForm":
        """Judge the time's columns by their titles, which may be empty, and their first cells."""
        has_century = not columns or bool(re.search(r"(?<![.,])\d{4}|\.\d{4}\b", columns[0][0]))
        if len(columns) < 2:
            return cls(has_century=has_century)
        words = list(map(_plain, titles))
        largest = [max((int(c) for c in set(each) if _is_part(c)), default=0) for each in columns]
        has_year = _is_part(columns[0][0])
        is_ordinal = has_year and (
            words[1] in f"{_DAY_OF_YEAR} day".split()
            or (not words[1] and (largest[1] > 12 or max(largest[2:3], default=0) > 31))
        )
        clock = 2 if is_ordinal else 3 if has_year else 1
        is_hhmm = clock < len(columns) and (largest[clock] >= 100 or words[clock] == "hhmm")
        return cls(is_ordinal, clock if is_hhmm else None, has_century)

    def joined(self, parts: Sequence[str]) -> str:
        """Write one row's cells as one time.

        >>> TimeForm().joined(["2024", "5", "20", "7"]), TimeForm().joined(["5/20/2024", "7:30"])
        ('2024/5/20 07:00:00', '5/20/2024 7:30')
        >>> TimeForm(True, 2).joined(["2024", "61", "30"])
        '2024-03-01 00:30:00'
        """
        if self.hhmm and _is_part(cell := parts[self.hhmm]):
            hhmm = cell.zfill(4)
            parts = [*parts[: self.hhmm], hhmm[:2], hhmm[2:], *parts[self.hhmm + 1 :]]
        if self.has_day_of_year:
            return _from_day_of_year(parts)
        if not re.fullmatch(r"\d{0,4}(\.0*)?", parts[0]):  # a whole date, and then the time of day
            date, *rest = parts[0].removesuffix("T00:00:00"), *parts[1:]
            if rest[0].isdecimal() and len(rest[0]) in (3, 4):  # 0730
                rest[0] = f"{rest[0][:-2]}:{rest[0][-2:]}"
            elif all(map(str.isdecimal, rest)):
                rest = [_clock(rest)]
            return " ".join([date, *rest])
        if len(parts) == 2 and not (len(parts[0]) == 4 and parts[1].isalnum()):
            return " ".join(parts).strip()
        year, month, day, *clock = (
            re.sub(r"\.0*$", "", p) for p in [*parts, "1"][: max(3, len(parts))]
        )
        year = str(full_year(year)) if len(year) == 2 and year.isdecimal() else year
        return f"{year}/{month}/{day} {_clock(clock)}" if all(parts) else ""


def _is_part(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= 4


def _clock(parts: Sequence[str]) -> str:
    if len(parts) == 1 and ":" in parts[0]:
        return parts[0]
    return ":".join(part.zfill(2) for part in [*parts, "0", "0", "0"][:3])


def _from_day_of_year(parts: Sequence[str]) -> str:
    year, day, *clock = parts
    with suppress(ValueError, OverflowError):
        moment = day_of_year(year, day)
        if all(clock):
            return f"{moment:%Y-%m-%d} {_clock(clock)}" if clock else moment.isoformat()
    return f"day {day} of {year}" if all(parts) else ""
