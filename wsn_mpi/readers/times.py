"""Parses times, written as numbers, times of day or dates.

A cell such as 01/02/2024 has several meanings. All are kept until the rows together decide.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base import values
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.values import DATE_ORDERS
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.readers import bulk
from wsn_mpi.readers.columns import Columns

Meanings: TypeAlias = dict[str, float]
"""The value of a cell under each meaning that fits it.

The key is "number", "clock" (seconds since midnight), or a date order such as "dmy" (seconds since
1970, in UTC if the cell names a time zone). The key "zoned" is there if it does.
"""

_ORIGIN = datetime(1970, 1, 1)
_YEAR = 365 * 86_400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Before 1900 only whole days count, since 1812110012 is more likely Unix seconds than an hour.
_COMPACT = re.compile(
    r"((?:19|20|1[78](?=\d{6}$))\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d):?(\d\d)?:?(\d\d)?)?"
)
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_ALL_ISO, _ALL_UTC = (re.compile(rf"(?:{_ISO}{end}\n)++", re.ASCII) for end in ("", "Z"))
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
# Hours ahead of UTC. Abbreviations with several meanings, such as CST and IST, are left out.
NAMED_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
NAMED_ZONES |= {
    "eest": 3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_ZONE = rf" ?((?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|{'|'.join(NAMED_ZONES)})?"
_ZONED = "zoned"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?([-/. ]) ?"
    r"(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,]? ?(?<!\d)(\d{1,4})"
    rf"(?:(?:t|,? +|_){_CLOCK}{_ZONE})?"
)
_CLOCK_FIRST = re.compile(rf"^(?P<clock>{_CLOCK}{_ZONE})(?<! )(?:,? +|[,_])(?P<date>\w{{1,9}}\W.+)")
_ORDINAL = re.compile(r"((?:19|20)\d\d)[-/](\d{3})((?:[T ]\d\d?:.*)?)")


@lru_cache(4096)  # the search for a header asks of the same cells many times
def is_time(cell: str) -> bool:
    """Whether a cell is a number, a time of day or a date."""
    return bool(_NUMBER.fullmatch(cell) or _meanings(cell))


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day, and not also a plain number."""
    return is_time(cell) and not _NUMBER.fullmatch(cell)


def rough_time(cell: str) -> float:
    """A cell that `is_time`, as a number by which to compare it with others written alike."""
    return next(iter(_meanings(cell).values())) if is_date(cell) else float(cell.replace(",", "."))


def are_compact_dates(cells: Sequence[str]) -> bool:
    """Whether cells of digits alone, such as 20240520, are all dates, and not all the same."""
    some = set(cells[:200])
    return len(some) > 1 and all(_COMPACT.fullmatch(cell) and _meanings(cell) for cell in some)


def is_zone(cell: str) -> bool:
    """Whether a cell can only be a time zone, as CET, +01:00 and Europe/Berlin are."""
    regions = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US"
    form = rf"(?:UTC|GMT) ?[+-][\d:]+|[+-]\d\d:\d\d|(?:{regions})/[\w/+-]+|[ECMP][SD]T"
    return (len(cell) > 1 and cell.lower() in NAMED_ZONES) or bool(re.fullmatch(form, cell))


def zone_in_title(title: str) -> int | None:
    """The seconds by which the zone in a title is ahead of UTC, or None if it names none.

    >>> zone_in_title("Date Time, GMT+02:00"), zone_in_title("time_utc"), zone_in_title("Time")
    (7200, 0, None)
    """
    zones = "|".join(name for name in NAMED_ZONES if len(name) > 1)
    found = re.search(
        rf"(?<![a-z])((?:utc|gmt) ?[+-] ?\d\d?(?::?\d\d)?|(?:{zones})(?![a-z]))", title.lower()
    )
    return zone_offset(found[1]) if found else None


class Times:
    """Collects the times of batches of rows, under every meaning that has fitted them all."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._candidates: dict[str, list[Reals]] | None = None
        # For messages: the first cell, and the first whose meanings differ, each with its line.
        self._first_cell = self._ambiguous = ""
        self._is_zoned: list[Mask] = []
        self._has_dots = False

    def add(self, table: Columns, column: str) -> None:
        """Add a batch, and drop the meanings that do not fit it. Refuse it if none is left."""
        cells, meanings = table.cells[column], self._read_column(table, column)
        self._is_zoned.append(meanings.pop(_ZONED, np.zeros(len(cells))) == 1)
        if self._candidates is None:
            self._candidates = {
                kind: [] for kind in sorted(meanings) if not np.isnan(meanings[kind][0])
            }
            self._first_cell = f"{cells[0]!r} ({table.where(0)})"
        # For each meaning, the number of rows before the first that it does not fit.
        rows_fitted = {
            k: int(np.isnan(np.append(meanings.get(k, ()), np.nan)).argmax())
            for k in self._candidates
        }
        if (row := max(rows_fitted.values(), default=0)) < len(cells):
            message = self._mismatch_message(cells[row], self._read_cell(table, column, row))
            raise InputError(f"{table.where(row)}: {message}")
        self._candidates = {
            k: [*self._candidates[k], meanings[k]]
            for k in rows_fitted
            if rows_fitted[k] == len(cells)
        }
        first, *others = (meanings[kind] for kind in self._candidates)
        differs = np.any([first != other for other in others if other is not first], axis=0)
        if not self._ambiguous and differs.any():
            self._has_dots = bool(re.search(r"\b\d\d?\. ?\d\d?\. ?\d\d", cells[differs.argmax()]))
            self._ambiguous = f"{table.where(int(differs.argmax()))}: {cells[differs.argmax()]}"

    def add_in_bulk(self, parts: Sequence[bulk.Cells]) -> bool:
        """Add a later batch if it is plain numbers or ISO 8601, like the times so far."""
        assert self._candidates
        times, is_utc = None, False
        if list(self._candidates) == ["number"]:
            times = bulk.numbers(parts[0]) if len(parts) == 1 else None
        elif self._candidates.keys() <= set(DATE_ORDERS) and (found := bulk.iso_seconds(parts)):
            times, is_utc = found
        if times is None or np.isnan(times).any():
            return False
        for batches in self._candidates.values():
            batches.append(times)
        self._is_zoned.append(np.full(len(times), is_utc))
        return True

    def _read_column(self, table: Columns, column: str) -> dict[str, Reals]:
        """The column's values under each meaning, with NaN where the meaning does not fit."""
        cells = table.cells[column]
        text = "\n".join([*cells, ""])
        if (is_utc := bool(_ALL_UTC.fullmatch(text))) or _ALL_ISO.fullmatch(text):  # the fast path
            with suppress(ValueError):
                plain = text.split("Z\n")[:-1] if is_utc else cells
                seconds = np.array(plain, "datetime64[us]").astype(np.int64) / 1e6
                return dict.fromkeys(DATE_ORDERS, seconds) | {
                    _ZONED: np.full(len(cells), 1.0 * is_utc)
                }
        known: dict[str, Meanings] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self._read_cell(table, column, row)
        kinds = set().union(*known.values())
        return {k: np.array([known[cell].get(k, np.nan) for cell in cells]) for k in kinds}

    def resolve(self, notes: Notes) -> tuple[Reals, Mask, str]:
        """Each row's time, the rows that name a zone, and the kind: "number", "clock" or "date".

        Dates are refused if the orders that are left give different times.
        """
        assert self._candidates
        kinds = [kind for kind in self._candidates if kind != "number"] or ["number"]
        times = np.concatenate(self._candidates[kinds[0]])
        others = {
            kind: np.concatenate(self._candidates[kind])
            for kind in kinds[1:]
            if self._ambiguous  # otherwise all meanings are the same
        }
        # Dots mean that the day is first, unless the rows run on unbroken only the other way.
        if self._has_dots and "mdy" in others and not _is_unbroken(others["mdy"], times):
            del others["mdy"]
        if "ymd" in others and not np.array_equal(others["ymd"], times):
            least = min(
                np.ptp(each) for kind, each in [("", times), *others.items()] if kind != "ymd"
            )
            longer_by = np.ptp(others["ymd"]) - least
            # An order that takes the days for two-digit years spans far longer than the right one.
            if longer_by > _YEAR / 2 or (self._has_dots and longer_by > -_YEAR / 2):
                del others["ymd"]
                if longer_by <= _YEAR / 2:
                    notes.add(
                        NoteKind.READING_TIMES,
                        f"{self._ambiguous} was taken for day.month.year; if the year comes first, "
                        "give --date-order ymd",
                    )
        if rivals := [kind for kind, each in others.items() if not np.array_equal(times, each)]:
            raise InputError(
                f"{self._ambiguous} is a date in more than one order; "
                f"give --date-order {' or '.join([kinds[0], *rivals])}"
            )
        kind = kinds[0] if kinds[0] in ("number", "clock") else "date"
        return times, np.concatenate(self._is_zoned), kind

    def _read_cell(self, table: Columns, column: str, row: int) -> Meanings:
        cell = table.cells[column][row]
        meanings = _meanings(cell, self._order)
        if cell.isdecimal() and len(cell) < 30:
            meanings["number"] = float(cell)
        elif not meanings and _NUMBER.fullmatch(cell):
            meanings["number"] = table.number(column, row, values.finite)
        return meanings

    def _mismatch_message(self, cell: str, meaning: Meanings) -> str:
        """Why a cell is refused: it is no time at all, or it is unlike the earlier times."""
        if not cell:
            return (
                "the time is '', but the row has readings; fill it in, or delete the row if it "
                "sums up the others"
            )
        if not meaning:
            order = f" in the order {self._order} or" if self._order else ""
            return (
                f"the time is {cell[:60]!r}; give a number, or a date{order} like "
                "2024-03-31 14:30, or choose another column with --time-column"
            )
        return (
            f"the time {cell!r} is not written like the earlier ones, which start with "
            f"{self._first_cell}; write all alike, or give --date-order"
        )


def in_one_century(times: Reals, notes: Notes) -> Reals:
    """Dates with two-digit years, of which those up to 68 go back if they lead up to 69."""
    is_late, century = times > 75 * _YEAR, 36_525 * 86_400  # from 2045 on
    if is_late.all() or not is_late.any() or times.min() + century - times.max() > 5 * _YEAR:
        return times
    notes.add(NoteKind.READING_TIMES, "took the year 68 for 1968, as the rows go on into 1969")
    return times - century * is_late


def _is_unbroken(times: Reals, rival: Reals) -> bool:
    """Whether these times have no gap of over half a day, where the rival's leap by weeks."""
    gap, rivals_gap = (np.diff(np.unique(each)).max(initial=0) for each in (times, rival))
    return bool(gap <= 43_200 and rivals_gap > 20 * 86_400)


def _meanings(cell: str, order: str | None = None) -> Meanings:
    """The meanings of a cell as a date or a time of day. `order` is `--date-order`."""
    with suppress(ValueError, OverflowError):
        if compact := _COMPACT.fullmatch(cell):
            year, month, day, hour, minute, second = map(int, compact.groups("0"))
            if (hour, minute, second) == (24, 0, 0):
                return _in_any_order(datetime(year, month, day) + timedelta(1))
            return _in_any_order(datetime(year, month, day, hour, minute, second))
        if ordinal := _ORDINAL.fullmatch(cell):
            return _meanings(f"{day_of_year(ordinal[1], ordinal[2]):%Y-%m-%d}{ordinal[3]}")
        if cell[4:5] == "-" or cell[8:9] == "T":
            return _in_any_order(datetime.fromisoformat(cell + "-01" * (len(cell) == 7)))
    text = cell.lower().replace("\u202f", " ").replace("\xa0", " ")
    if clock := re.fullmatch(_CLOCK, text):
        seconds = _clock_seconds(*clock.groups())
        return {} if math.isnan(seconds) else {"clock": seconds}
    if ":" in text[1:3]:
        text = _CLOCK_FIRST.sub(r"\g<date> \g<clock>", text)
    date = _DATE.fullmatch(text)
    return _date_meanings(date, order) if date else {}


def _in_any_order(moment: datetime) -> Meanings:
    """The meanings of an unambiguous date: the same value under every date order."""
    if moment.tzinfo:
        return dict.fromkeys(DATE_ORDERS, moment.timestamp()) | {_ZONED: 1}
    return dict.fromkeys(DATE_ORDERS, (moment - _ORIGIN).total_seconds())


def _date_meanings(date: re.Match[str], order: str | None) -> Meanings:
    """The meanings of a match of `_DATE`, for each order that gives a valid date."""
    first, mark, second, third, hour, minute, seconds, am_pm, zone = date.groups()
    time = (_clock_seconds(hour, minute, seconds, am_pm) if hour else 0) - zone_offset(zone or "")
    meanings: Meanings = {}
    for kind in [order] if order else DATE_ORDERS:
        if first.isalpha():
            field_order = "mdy"
        elif len(first) == 4:
            field_order = "ymd"
        elif mark == "." and not order and not second.isalpha():
            field_order = "dmy" if kind == "ymd" and len(third) > 2 else kind
        elif second.isalpha():
            field_order = "ymd" if order == "ymd" and len(third) < 3 else "dmy"
        else:
            field_order = kind
        parts = dict(zip(field_order, (first, second, third), strict=True))
        with suppress(ValueError):
            day = datetime(full_year(parts["y"]), _month(parts["m"]), int(parts["d"]))
            if not math.isnan(time):
                meanings[kind] = (day - _ORIGIN).total_seconds() + time
    return meanings | {_ZONED: 1} if meanings and zone else meanings


def full_year(text: str) -> int:
    """A year of four digits, or one of two digits taken to lie from 1969 to 2068."""
    if len(text) not in (2, 4):
        raise ValueError
    return int(text) if len(text) == 4 else 1969 + (int(text) - 69) % 100


def day_of_year(year: str, day: str) -> datetime:
    """The moment of a day that counts from 1, and may have a fraction. Raises `ValueError`."""
    moment = datetime(full_year(year), 1, 1) + timedelta(seconds=round(86_400 * (float(day) - 1)))
    if moment.year != full_year(year):
        raise ValueError
    return moment


def _month(text: str) -> int:
    return _MONTHS.split().index(text[:3]) + 1 if text.isalpha() else int(text)


def _clock_seconds(hour: str, minute: str, second: str | None, am_pm: str | None) -> float:
    """Seconds since midnight, or NaN if not valid. Some loggers end a day at 24:00."""
    hours, rest = int(hour), float((second or "0").replace(",", "."))
    if am_pm:
        hours = hours % 12 + 12 * (am_pm == "p") if 1 <= hours <= 12 else 99
    total = 3600 * hours + 60 * int(minute) + rest
    return total if int(minute) < 60 and rest < 61 and total <= 86_400 else math.nan


def zone_offset(zone: str) -> int:
    """The seconds by which a zone such as "cet" or "utc+5:30" is ahead of UTC."""
    if found := re.search(r"([+-]) ?(\d\d??):?(\d\d)?$", zone):
        return int(found[1] + "1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 3600 * NAMED_ZONES.get(zone, 0)


def labels(times: Reals, kind: str) -> NDArray[np.str_]:
    """Times as text: numbers in their shortest form, and dates in ISO 8601."""
    if kind == "number":
        return np.array([f"{t:.0f}" if t.is_integer() else f"{t:.15g}" for t in times.tolist()])
    moments = np.round(times * 1e6).astype("datetime64[us]")
    texts = np.datetime_as_string(moments, "s" if (times % 1 == 0).all() else "us")
    return np.array(
        [t[11:] if kind == "clock" else t + "Z" * (kind == "utc") for t in texts.tolist()]
    )
