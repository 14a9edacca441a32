"""What the CF conventions say of one variable: its title, its values, its times and its flags."""

import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.readers.formats import cells, guards
from wsn_mpi.readers.grid import FLAG_OF
from wsn_mpi.readers.text import Source
from wsn_mpi.readers.times import zone_in_title

_ZONE_IN_UNITS = re.compile(r"(?i)(?:z|utc|gmt|\d:\d\d(?:\.\d*)?(?: ?[+-]| )\d\d?(?::?\d\d)?)\s*$")
_NAMED_ZONE = re.compile(r"(?<=\d) (?!GMT)([A-Z]{2,3}T|MES?Z)\s*$")
_UNWRITTEN = 15 * 2.0**119  # the default fill of floats, which xarray leaves in a dataset
_MOST_FLAG_VALUES = 100


def title_of(name: Any, variable: Any) -> str:
    """A variable's name with its unit, or "latitude" or "longitude" if it is one."""
    unit = str(variable.attrs.get("units", ""))
    for axis, letters in (("latitude", "n(orth)?"), ("longitude", "e(ast)?")):
        is_named = variable.attrs.get("standard_name") == axis
        if is_named or re.fullmatch(f"degrees?[_ ]?{letters}", unit.lower()):
            return axis
    return cells.titled(name, "" if unit in ("1", "-", "unitless") else unit)


def values_of(variable: Any) -> Any:
    """A variable's values, with whole numbers and times freed of the floats that carried them."""
    values, encoding = np.asarray(variable.values), variable.encoding
    stored = np.dtype(encoding.get("dtype", values.dtype)).kind
    if values.dtype.kind == "M" and stored == "f":
        return (values + np.timedelta64(500, "us")).astype("M8[ms]")
    if values.dtype.kind == "S":
        return np.char.strip(values)
    if values.dtype.kind not in "fiu":
        return values
    missing = np.isnan(values) | (values == _UNWRITTEN)
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    if "dtype" in encoding:  # in CF, a value outside the valid range is missing
        attributes = variable.attrs
        pair = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
        ends = np.asarray(attributes.get("valid_range", pair))
        if ends.dtype.kind in "fiu" and (stored == "f" or "_Unsigned" not in encoding):
            is_packed = any(
                np.asarray(attributes.get(key, 0.0)).dtype.kind in "iu"
                for key in ("valid_range", "valid_min", "valid_max")
            )
            packed = np.round((values - offset) / scale) if stored != "f" and is_packed else values
            missing |= (packed < ends[0]) | (packed > ends[1])
    if stored in "iu" and values.dtype.kind == "f" and (scale, offset) == (1, 0):
        values = np.where(missing, 0, values).astype(np.int64)
    return np.ma.array(values, mask=missing)


def is_time(variable: Any) -> bool:
    """Whether a variable holds moments, decoded or not."""
    return variable.dtype.kind == "M" or " since " in _units(variable)


def decoded(variable: Any) -> Any:
    """A variable of a file, with any times as xarray decodes them.

    Months and years have no one length, so they stay numbers.
    """
    if variable.dtype.kind not in "fiu" or " since " not in (units := _units(variable)):
        return variable
    xarray = sys.modules["xarray"]
    # In other calendars, xarray fails on a gap or takes it for the origin.
    is_standard = re.search("standard|gregorian", variable.attrs.get("calendar", "standard"))
    given = (variable.variable if is_standard else variable.variable.fillna(0)).copy(deep=False)
    given.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    # It would also drop a zone's name, and take an offset with no sign for the time of day.
    plain = _NAMED_ZONE.sub("", units).strip()
    given.attrs["units"] = re.sub(r"(?<=:\d\d) (?=\d\d?:\d\d$)", " +", plain)
    with suppress(ValueError, OverflowError):
        return xarray.decode_cf(xarray.Dataset({"t": given}), decode_timedelta=False)["t"].load()
    return variable


def times_of(
    stored: Any, variable: Any, conventions: str, source: Source
) -> tuple[str, NDArray[Any]]:
    """The title and the values of the time, as it was `stored` and as it has been decoded.

    CF takes a time that names no zone for UTC.
    """
    units = _units(stored)
    named = _NAMED_ZONE.search(units)
    values = values_of(variable)
    if values.dtype.kind in "iu":  # in memory, room that was never written holds the type's limit
        limits = np.iinfo(values.dtype)
        is_unwritten = (values >= limits.max - 1) | ((values <= limits.min + 2) & (values < 0))
        values = np.ma.masked_where(is_unwritten & (values.itemsize > 2), values)
    if values.dtype.kind == "M" and stored.dtype == np.float32:
        values = _to_precision(values, stored)
    if values.dtype.kind == "O" and hasattr(values.flat[0], "calendar"):
        values = _in_calendar(values, np.asarray(stored.isnull()), source)
        if values.dtype.kind == "f":
            return f"time (seconds since 1970 in the calendar {_calendar(variable)})", values
    elif values.dtype.kind != "M":
        return cells.titled("time", units), values
    if named and zone_in_title(named[1]) is None:
        text = f"its times are in {named[1]}, which names no one zone; give it with --timezone"
        source.warn(NoteKind.MIXED_ZONES, text)
    if named:
        return f"time ({named[1]})", values
    is_utc = _ZONE_IN_UNITS.search(units) or (units and "CF" in conventions)
    return "time (UTC)" if is_utc else "time", values


def _units(variable: Any) -> str:
    return str(variable.attrs.get("units", variable.encoding.get("units", "")))


def _calendar(variable: Any) -> str:
    return str(variable.encoding.get("calendar", "")) or str(variable.values.flat[0].calendar)


def _to_precision(times: NDArray[Any], stored: Any) -> NDArray[Any]:
    """Round times of single precision to whole minutes, if that is within their own error."""
    numbers, is_given = np.asarray(stored.values), ~np.isnat(times)
    if not (span := np.ptp(numbers[is_given])):
        return times
    error = np.ptp(times[is_given]) * float(np.spacing(abs(numbers[is_given]).max()) / span)
    minutes = (times + np.timedelta64(30, "s")).astype("M8[m]").astype(times.dtype)
    return minutes if (abs(minutes - times)[is_given] <= error).all() else times


def _in_calendar(dates: NDArray[Any], is_missing: Any, source: Source) -> NDArray[Any]:
    """Dates of a model's calendar as ordinary dates, or as seconds if some have no such date."""
    with suppress(ValueError):
        plain = np.array([date.isoformat() for date in dates.flat], "M8[us]").reshape(dates.shape)
        return np.where(is_missing, np.datetime64("NaT"), plain)
    cftime = guards.library("cftime", "cftime", source, "in a model's calendar")
    source.note(
        NoteKind.READING_TIMES,
        f"its calendar {dates.flat[0].calendar} has days that ours lacks, so times are given as "
        "seconds since 1970 in that calendar",
    )
    return np.where(is_missing, np.nan, cftime.date2num(dates, "seconds since 1970-01-01"))


def flag_title(name: Any, dataset: Any, values: NDArray[Any]) -> str | None:
    """The title of a variable that flags others, with what its values mean; None for any other.

    An example is "qc (flag of temp: 1=good, 4=bad)". `guessing.other_columns` reads it.
    """
    attributes = dataset[name].attrs
    flagged = [
        str(other)
        for other, variable in dataset.variables.items()
        if name in str(variable.attrs.get("ancillary_variables", "")).split()
    ]
    is_flag = "flag_meanings" in attributes or "_flag" in str(attributes.get("standard_name"))
    if not is_flag or values.dtype.kind not in "fiuSU":
        return None
    found = np.unique(np.ma.compressed(values))[:_MOST_FLAG_VALUES]
    meant = (
        f"{cell}={'+'.join(words)}"
        for cell in cells.column(found)
        if (words := _meanings(cell, attributes))
    )
    return f"{name}{FLAG_OF}{' '.join(flagged) or '?'}: {', '.join(meant)})"


def _meanings(cell: str, attributes: Any) -> list[str]:
    """The words of `flag_meanings` that apply to a value, by `flag_values` and `flag_masks`."""
    masks, codes, words, verdicts = (
        _listed(attributes.get(f"flag_{key}", ""))
        for key in ("masks", "values", "meanings", "assessments")
    )
    if len(verdicts) == len(words):  # ARM's files say apart which tests make a value bad
        words = [f"{word}_{verdict}" for word, verdict in zip(words, verdicts, strict=True)]
    cell = cell.removesuffix(".0")
    if not (masks and cell.isdecimal()):
        return [word for word, code in zip(words, codes, strict=False) if code == cell]
    return [
        word
        for word, mask, code in zip(words, masks, codes or masks, strict=False)
        if mask.isdecimal() and str(int(cell) & int(mask)) == code
    ] or ["good"] * (cell == "0")


def _listed(attribute: Any) -> list[str]:
    """The items of an attribute, which real files also write as one text, such as "[0, 1b]"."""
    items = [attribute] if isinstance(attribute, str) else cells.column(np.ravel(attribute))
    if len(items) == 1:
        items = re.findall(r"[^\s,\[\]]+", items[0])
    plain = (re.sub(r"(?<=\d)(\.0|b)$", "", item) for item in items)
    return [re.sub(r"[\s(),=]+", "_", item) for item in plain]
