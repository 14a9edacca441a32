"""Turns series that are nested in JSON into one list of records, each with a time."""

import re
from collections.abc import Iterator
from typing import Any

from wsn_mpi.readers.formats import cells
from wsn_mpi.readers.guessing.vocabulary import NAME_TITLE, ROLE_WORDS
from wsn_mpi.readers.sheet import innermost_title, normalise_title
from wsn_mpi.readers.times import is_date, is_time

Record = dict[str, str]

_TIME_TITLES = {*" ".join(ROLE_WORDS["time"]).split(), "dt"}
_LONG_SERIES = 20  # records; a shorter list under a dated record may be the gateways that heard it
_LOOKED_AT = 50  # records


def flat(value: Any) -> Record:
    """An object's cells, by dotted titles."""
    found: Record = {}

    def add(prefix: str, holder: Any) -> None:
        for name, inner in holder.items() if isinstance(holder, dict) else enumerate(holder):
            if isinstance(inner, dict | list):
                add(f"{prefix}{name}.", inner)
            elif (title := f"{prefix}{name}") in found:
                raise ValueError(f"an object has the name {title!r} twice")
            else:
                found[title] = cells.cell(inner)

    add("", value)
    return found


def is_plain(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def unnested(holders: list[Any], keys: list[str] | None = None) -> list[Record] | None:
    """The records of a list of series, or None if it is no such list.

    A series is a list of records, or an object that holds one, beside what names it. `keys` name
    the series if they are the values of an object.

    >>> unnested([{"id": "a", "data": [{"t": "1", "v": "2"}]}])
    [{'id': 'a', 't': '1', 'v': '2'}]
    """
    if not any(map(_series_in, holders[:_LOOKED_AT])):
        return None
    found = [_series_in(holder) for holder in holders]
    if any(each is None for each in found):
        return None
    series = [each or [] for each in found]
    firsts = [records[0] for records in series if records]
    if keys and len(set.intersection(*map(set, firsts))) < 2:  # tables of different things
        return None
    # One field must tell the series apart, or else their keys or their places in the list do.
    is_named = len(firsts) < 2 or any(
        _is_name(title) and len({first.get(title) for first in firsts}) > 1 for title in firsts[0]
    )
    is_one = not keys and all(isinstance(holder, list) for holder in holders)  # such as pages
    title = "series" if is_named else "node"
    if is_one or (is_named and not keys):
        return [record for records in series for record in records]
    names = keys or _names_by_labels(series)
    return [
        {**record, title: name} for name, own in zip(names, series, strict=True) for record in own
    ]


def by_outer_time(holder: dict[str, Any]) -> list[Record] | None:
    """The records of an object, or of one within it, whose times stand apart from its readings.

    They are its keys, or else one list for several named series of bare values.
    """
    inner = list(holder.values())
    if inner and all(map(_is_moment, holder)):
        rows = [
            (key, row)
            for key, own in holder.items()
            for row in (own if isinstance(own, list) else [own])
        ]
        if not all(isinstance(row, dict) for _, row in rows):
            return None
        records = [(key, flat(row)) for key, row in rows]
        titles = (normalise_title(title) for _, record in records[:1] for title in record)
        if _TIME_TITLES.isdisjoint(titles):
            return [{"time": key, **record} for key, record in records]
        # Beside times of day, the key is the date. Beside whole times, digits name a device.
        return [{"day": key, **record} for key, record in records] if is_date(rows[0][0]) else None
    lists = [each for each in inner if isinstance(each, list) and each]
    times = [each for each in lists if is_plain(each) and _is_moment(cells.cell(each[0]))]
    series = [each for each in lists if all(isinstance(item, dict) for item in each)]
    if len(times) == len(series) == 1:
        shared = unnested([{**item, "time": times[0]} for item in series[0]])
        if shared:
            return shared
    found = [own for each in inner if isinstance(each, dict) and (own := by_outer_time(each))]
    return found[0] if len(found) == 1 else None


def _names_by_labels(series: list[list[Record]]) -> list[str]:
    """Name each series by the words that set it apart, or by its place if two would collide."""
    firsts = [records[0] if records else {} for records in series]
    titles = [
        title
        for title in next(filter(None, firsts))
        if len(words := {first.get(title, "") for first in firsts if first}) > 1
        and not any(map(is_time, words))
        and all(record.get(title) == own[0].get(title) for own in series for record in own)
    ]
    names = [" ".join(first.get(title, "") for title in titles).strip() for first in firsts]
    starts = {
        (name, next((cell for cell in first.values() if _is_moment(cell)), at))
        for at, (name, first) in enumerate(zip(names, firsts, strict=True))
    }
    is_sound = len(starts) == len(series) and all(
        n or not f for n, f in zip(names, firsts, strict=True)
    )
    return names if is_sound else list(map(str, range(len(series))))


def _series_in(holder: Any) -> list[Record] | None:
    """The timed records in a list or an object, with the labels of all that enclose them."""
    if isinstance(holder, list):
        return _listed_series(holder)
    if not isinstance(holder, dict):
        return None
    found = list(_inner_series(holder, ""))
    filled = [pair for pair in found if pair[1]]
    if len(filled) != 1:
        return None if filled or not found or has_time(flat(holder)) else []
    path, records = filled[0]
    outer = {
        title: cell
        for title, cell in flat(holder).items()
        if not (title.startswith(path) if path else title.partition(".")[0] in records[0])
    }
    if has_time(outer) and len(records) < _LONG_SERIES and not _runs_in_time(records):
        return None
    labels = {
        f"series.{title}" if title in records[0] else title: cell
        for title, cell in outer.items()
        if _is_name(title) or not is_time(cell)
    }
    return [labels | record for record in records]


def _inner_series(holder: dict[str, Any], path: str) -> Iterator[tuple[str, list[Record]]]:
    """Each series below an object, with the start of the titles of its cells."""
    columns = {name: v for name, v in holder.items() if isinstance(v, list) and v and is_plain(v)}
    if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
        rows = zip(*columns.values(), strict=True)
        records = [flat(dict(zip(columns, row, strict=True))) for row in rows]
        if has_time(records[0]):
            yield path, records
    for name, inner in holder.items():
        if isinstance(inner, dict):
            yield from _inner_series(inner, f"{path}{name}.")
        elif isinstance(inner, list) and (listed := _listed_series(inner)) is not None:
            yield f"{path}{name}.", listed


def _listed_series(items: list[Any]) -> list[Record] | None:
    if all(isinstance(item, list) and len(item) == 2 and is_plain(item) for item in items):
        for at in (0, 1):  # Graphite puts the value first
            if all(_is_moment(cells.cell(item[at])) for item in items[:_LOOKED_AT]):
                return [flat({"time": item[at], "value": item[1 - at]}) for item in items]
        return None
    if not all(isinstance(item, dict) for item in items):
        return None
    if not has_time({name: cell for name, cell in flat(items[0]).items() if "." not in name}):
        return unnested(items)
    first, *others = map(flat, items)
    # Home Assistant may name the sensor in a series' first record only.
    names = {
        t: cell for t, cell in first.items() if _is_name(t) and not any(t in r for r in others)
    }
    return [first, *(names | record for record in others)]


def _is_name(title: str) -> bool:
    return bool(re.search(NAME_TITLE, innermost_title(title)))


def _is_moment(cell: str) -> bool:
    return is_date(cell) or bool(re.fullmatch(r"\d{9,19}(\.\d+)?", cell))


def has_time(record: Record) -> bool:
    return any(
        is_date(cell) or (is_time(cell) and innermost_title(title) in _TIME_TITLES)
        for title, cell in record.items()
    )


def _runs_in_time(records: list[Record]) -> bool:
    """Whether records differ only in their times and numbers, as one sensor's readings do."""
    words = {tuple(c for c in record.values() if not is_time(c)) for record in records}
    return len(records) > 2 and len(words) == 1
