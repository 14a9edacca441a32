"""Finds the one table in JSON, JSON Lines or GeoJSON. Numbers keep the digits that they have."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import cells, guards
from wsn_mpi.readers.formats.json_series import by_outer_time, flat, has_time, is_plain, unnested
from wsn_mpi.readers.grid import Grid, Kind, joined
from wsn_mpi.readers.guessing.vocabulary import NODE_WORDS
from wsn_mpi.readers.sheet import normalise_title
from wsn_mpi.readers.text import Source
from wsn_mpi.readers.times import is_date, is_time

_NOT_SPACE = re.compile(r"\S")
_NAMES = ("node", "node_id", "id", "name", "station", "station_id", "sensor", "sensor_id", "label")
_DEGREES = re.compile(r"(?i)CRS:?84|EPSG\D+(?:[\d.]+[:/])?(?:4326|4979|4258|4269)$")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for name, _ in pairs:
            if name in seen:
                raise ValueError(f"an object has the name {name!r} twice")
            seen.add(name)
    return found


_DECODER = json.JSONDecoder(
    parse_float=str,
    parse_int=str,
    parse_constant={"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}.get,
    object_pairs_hook=_object,
)


def read(source: Source, text: str, kind: Kind) -> Grid | None:
    """The table; None if the text only begins like JSON, as a k7 trace does."""
    with guards.refusing_damage(source, "JSON"):
        value, end = _DECODER.raw_decode(text, len(text) - len(text.lstrip()))
        following = _NOT_SPACE.search(text, end)
        if following is None:
            return _document(source, value, kind)
        if following[0] in "{[" and "\n" in text[end : following.start()]:
            return _lines(source, text, kind)
        if "\n" in text[:end].strip() or (following[0] in ",{" and isinstance(value, dict)):
            raise json.JSONDecodeError("text follows its end", text, following.start())
    return None


def _lines(source: Source, text: str, kind: Kind) -> Grid:
    lines = text.rstrip().split("\n")

    def records() -> Iterator[Any]:
        for number, line in enumerate(lines, 1):
            try:
                yield _DECODER.decode(line) if line.strip() else None
            except json.JSONDecodeError as error:
                if number < len(lines) or error.msg == "Extra data":
                    raise InputError(
                        f"{source}, line {number}: bad JSON ({error.msg}); mend or delete the line"
                    ) from None
                source.note(
                    NoteKind.FILE_FORMAT, f"line {number}, the last, is cut short and is left out"
                )

    found = list(records())
    if kind == "readings" and (series := unnested([each for each in found if each is not None])):
        return _records(source, series, "JSON Lines")
    return _records(source, found, "JSON Lines", "line")


def _listed(source: Source, items: list[Any], kind: Kind) -> Grid:
    """The grid of a list of records, or of a list of series."""
    return _records(source, (kind == "readings" and unnested(items)) or items)


def _records(source: Source, records: list[Any], name: str = "JSON", unit: str = "record") -> Grid:
    """The grid of a list of objects, or of arrays. None stands for an empty row."""
    shapes = {type(record) for record in records if record is not None}
    if shapes == {list} and all(is_plain(record or ()) for record in records):
        rows = ([cells.cell(value) for value in record or ()] for record in records)
        return Grid(joined(rows, source), name, has_titles=False, unit=unit, first=1)
    if shapes != {dict}:
        raise InputError(
            f"{source} holds no table; give records that are all objects, or all arrays of values"
        )
    flats = [flat(record or {}) for record in records]
    titles = list(dict.fromkeys(title for own in flats for title in own))
    guards.check_shape(len(flats), len(titles), source)
    rows = ([own.get(title, "") for title in titles] if own else [] for own in flats)
    return Grid(joined([titles], source) + joined(rows, source), name, unit=unit)


def _table(source: Source, titles: Sequence[str], rows: Any) -> Grid:
    written = [list(map(cells.cell, row)) for row in (titles, *rows)]
    for number, row in enumerate(written):
        if len(row) != len(titles):
            raise InputError(
                f"{source}, record {number}: {len(row)} values for {len(titles)} columns; "
                "give a value, or null, for each"
            )
    return Grid(joined(written, source), "JSON", unit="record")


def _indexed(source: Source, titles: list[str], index: list[Any], rows: list[Any]) -> Grid:
    """The grid of a pandas frame. The index is left out if it only counts the rows."""
    if not index or index == list(map(str, range(len(rows)))):
        return _table(source, titles, rows)
    return _table(source, ["", *titles], ([at, *row] for at, row in zip(index, rows, strict=True)))


def _document(source: Source, value: Any, kind: Kind) -> Grid:
    if isinstance(value, list):
        return _listed(source, value, kind)
    if value.get("type") in ("FeatureCollection", "Feature"):
        return _geojson(source, value, kind)
    if set(value) == {"schema", "data"}:  # pandas' orient "table"
        return _records(source, value["data"])
    inner = list(value.values())
    if inner and is_plain(inner):
        if kind == "sensors" and "variance" not in value:
            return _table(source, ["node", "variance"], value.items())
        return _records(source, [value])
    is_point = all(isinstance(v, list) and is_plain(v) for v in inner)
    if kind == "positions" and is_point and cells.is_node_to_point(value):
        titles = ["node", *"xyz"[: len(inner[0])]]
        return _table(source, titles, ([node, *point] for node, point in value.items()))
    if inner and all(isinstance(v, dict) and is_plain(v.values()) for v in inner):
        index = list(dict.fromkeys(key for column in inner for key in column))
        if kind != "readings" and (cells.names_axes(index) or "variance" in index):
            return _records(source, [{"node": node, **row} for node, row in value.items()])
        if kind == "readings" and _timeliness(list(value)) > _timeliness(index):
            return _indexed(source, index, list(value), [list(map(r.get, index)) for r in inner])
        if all(len(column) == len(index) for column in inner) or _timeliness(index) > 1:
            rows = [[column.get(at) for column in inner] for at in index]  # pandas' "columns"
            return _indexed(source, list(value), index, rows)

    found = list(_candidates(value, {}, ""))
    if kind == "readings":
        # A table with times of its own wins over an object beside it that is keyed by dates.
        is_timed = any(
            _is_timed(table) and not re.search(r"\d{4}-|\d{9}", path) for path, table, _ in found
        )
        series = None if is_timed else by_outer_time(value)
        if series := series or (_series_among(value, found) if len(found) != 1 else None):
            return _records(source, series)
    if len(found) > 1:
        raise InputError(
            f"{source} holds several tables ({', '.join(path for path, *_ in found[:8])}); "
            "save the one to read as a file of its own"
        )
    if not found:
        raise InputError(
            f"{source} holds no table; give an array of objects, or equally long arrays by name"
        )
    path, table, units = found[0]
    if isinstance(table, list):
        return _listed(source, table, kind)
    if _is_split(table):
        return _indexed(source, table["columns"], table.get("index", []), table["data"])
    if len({len(column) for column in table.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in table.items())
        raise InputError(f"{source}: the arrays in {path} differ in length ({lengths}); mend them")
    units = {name: unit for name, unit in units.items() if unit not in ("iso8601", "unixtime")}
    titles = [cells.titled(name, units.get(name)) for name in table]
    return _table(source, titles, zip(*table.values(), strict=True))


def _is_timed(table: Any) -> bool:
    """Whether a table of `_candidates` has times in its first row, or in series within it."""
    if isinstance(table, dict):
        return _is_split(table) or has_time(flat({name: own[0] for name, own in table.items()}))
    return not isinstance(table[0], dict) or has_time(flat(table[0])) or bool(unnested(table[:1]))


def _timeliness(keys: list[str]) -> int:
    """How surely keys are times: 2 for dates or Unix times, 1 for other numbers, or else 0."""
    some = keys[:100]
    if all(is_date(key) or re.fullmatch(r"1\d{9}(\d{3}){0,3}", key) for key in some):
        return 2
    return int(all(map(is_time, some)))


def _series_among(
    value: dict[str, Any], found: list[tuple[str, Any, Any]]
) -> list[dict[str, str]] | None:
    """The records of an object that has a series under each key, or one list with times."""
    holders = {key: inner for key, inner in value.items() if isinstance(inner, dict | list)}
    if len(holders) > 1 and (series := unnested(list(holders.values()), list(holders))):
        return series
    deeper = (_series_among(inner, []) for inner in holders.values() if isinstance(inner, dict))
    options = list(filter(None, deeper)) or [
        series for _, table, _ in found if (series := unnested([table]))
    ]
    return options[0] if len(options) == 1 else None


def _is_split(value: dict[str, Any]) -> bool:
    """Whether an object has pandas' orient "split"."""
    rows = value.get("data")
    has_both = isinstance(value.get("columns"), list) and isinstance(rows, list)
    return has_both and all(isinstance(row, list) for row in value["data"])


def _candidates(value: dict[str, Any], units: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    """Each possible table in an object: its dotted path, its records or columns, and its units."""
    here = path.rstrip(".") or "the outer object"
    if _is_split(value):
        yield here, value, {}
        return
    columns = {}
    for name, inner in value.items():
        if isinstance(inner, dict):
            yield from _candidates(inner, value.get(f"{name}_units"), f"{path}{name}.")
        elif isinstance(inner, list) and not is_plain(inner):
            yield path + name, inner, {}
        elif isinstance(inner, list) and inner:
            columns[name] = inner
    if len(columns) > 1:
        yield here, columns, units if isinstance(units, dict) else {}


def _geojson(source: Source, value: dict[str, Any], kind: Kind) -> Grid:
    features = value.get("features", [value])
    for holder in (value, *features, *(feature.get("geometry") or {} for feature in features)):
        if crs := holder.get("crs"):
            system = ":".join(flat(crs.get("properties", crs)).values())
            if not _DEGREES.search(system) and system != "4326":
                raise InputError(
                    f"{source} has the coordinate system {system}; "
                    "export it with longitudes and latitudes (WGS 84, EPSG:4326)"
                )
    properties = [flat(feature.get("properties") or {}) for feature in features]
    ids = [cells.cell(feature.get("id")) for feature in features]
    key = _naming_property(properties, ids)
    if key and all(ids):  # the ids stay, since another input may use them
        properties = [own | {"feature id": at} for own, at in zip(properties, ids, strict=True)]
    records = []
    for number, (feature, own) in enumerate(zip(features, properties, strict=True)):
        node = own[key] if key else ids[number] if all(ids) else str(number)
        geometry = feature.get("geometry") or {"type": "missing geometry"}
        if geometry["type"] != "Point":
            raise InputError(
                f"{source}, feature {number + 1}: a {geometry['type']}; give a Point for each node"
            )
        longitude, latitude = geometry["coordinates"][:2]
        if abs(float(latitude)) > 90 or abs(float(longitude)) > 360:
            raise InputError(
                f"{source}, feature {number + 1}: {longitude}, {latitude} is not a longitude and "
                "a latitude; export it in that order, in WGS 84 (EPSG:4326)"
            )
        # In a log, a feature may be one reading, so its id is tested as any record's is.
        record = {
            "id" if kind == "readings" and not key else "node": node,
            "latitude": latitude,
            "longitude": longitude,
        }
        for title, cell in own.items():
            if title != key:
                record[f"properties.{title}" if title.casefold() in record else title] = cell
        records.append(record)
    return _records(source, records, "GeoJSON")


def _naming_property(properties: list[dict[str, str]], ids: list[str]) -> str | None:
    """The property that names the features: if they lack ids, or these only count the rows."""
    titles = {title.casefold(): title for title in (properties[0] if properties else ())}
    keys = [titles[name] for name in _NAMES if name in titles]
    keys += [key for name, key in titles.items() if re.search(r"[ _.](name|id)$", name)]
    if all(ids):
        counts_rows = any(ids == list(map(str, range(n, n + len(ids)))) for n in (0, 1))
        keys = [key for key in keys if counts_rows and normalise_title(key) in NODE_WORDS.split()]
    distinct = ((key, {own.get(key) for own in properties} - {None, ""}) for key in keys)
    return next((key for key, names in distinct if len(names) == len(properties)), None)
