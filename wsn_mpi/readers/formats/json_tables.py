"""Finds the one table in JSON, JSON Lines or GeoJSON. Numbers keep the digits that they have."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import cells, guards
from wsn_mpi.readers.formats.grid import Grid, Kind, joined
from wsn_mpi.readers.text import Source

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
            return _lines(source, text)
        if "\n" in text[:end].strip() or (following[0] in ",{" and isinstance(value, dict)):
            raise json.JSONDecodeError("text follows its end", text, following.start())
    return None


def _lines(source: Source, text: str) -> Grid:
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

    return _records(source, list(records()), "JSON Lines", "line")


def _flat(value: Any) -> dict[str, str]:
    """An object's cells, by dotted titles."""
    found: dict[str, str] = {}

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


def _is_plain(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _records(source: Source, records: list[Any], name: str = "JSON", unit: str = "record") -> Grid:
    """The grid of a list of objects, or of arrays. None stands for an empty row."""
    shapes = {type(record) for record in records if record is not None}
    if shapes == {list} and all(_is_plain(record or ()) for record in records):
        rows = ([cells.cell(value) for value in record or ()] for record in records)
        return Grid(joined(rows, source), name, has_titles=False, unit=unit, first=1)
    if shapes != {dict}:
        raise InputError(
            f"{source} holds no table; give records that are all objects, or all arrays of values"
        )
    flats = [_flat(record or {}) for record in records]
    titles = list(dict.fromkeys(title for flat in flats for title in flat))
    guards.check_shape(len(flats), len(titles), source)
    rows = ([flat.get(title, "") for title in titles] if flat else [] for flat in flats)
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
        return _records(source, value)
    if value.get("type") in ("FeatureCollection", "Feature"):
        return _geojson(source, value)
    if set(value) == {"schema", "data"}:  # pandas' orient "table"
        return _records(source, value["data"])
    inner = list(value.values())
    if inner and _is_plain(inner):
        if kind == "sensors" and "variance" not in value:
            return _table(source, ["node", "variance"], value.items())
        return _records(source, [value])
    is_point = all(isinstance(v, list) and _is_plain(v) for v in inner)
    if kind == "positions" and is_point and cells.is_node_to_point(value):
        titles = ["node", *"xyz"[: len(inner[0])]]
        return _table(source, titles, ([node, *point] for node, point in value.items()))
    if inner and all(isinstance(v, dict) and _is_plain(v.values()) for v in inner):
        index = list(dict.fromkeys(key for column in inner for key in column))
        if kind != "readings" and (cells.names_axes(index) or "variance" in index):
            return _records(source, [{"node": node, **row} for node, row in value.items()])
        if all(len(column) == len(index) for column in inner):  # pandas' orient "columns"
            return _indexed(source, list(value), index, [[c[at] for c in inner] for at in index])

    found = list(_candidates(value, {}, ""))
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
        return _records(source, table)
    if _is_split(table):
        return _indexed(source, table["columns"], table.get("index", []), table["data"])
    if len({len(column) for column in table.values()}) > 1:
        lengths = ", ".join(f"{name} {len(column)}" for name, column in table.items())
        raise InputError(f"{source}: the arrays in {path} differ in length ({lengths}); mend them")
    units = {name: unit for name, unit in units.items() if unit not in ("iso8601", "unixtime")}
    titles = [cells.titled(name, units.get(name)) for name in table]
    return _table(source, titles, zip(*table.values(), strict=True))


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
        elif isinstance(inner, list) and not _is_plain(inner):
            yield path + name, inner, {}
        elif isinstance(inner, list) and inner:
            columns[name] = inner
    if len(columns) > 1:
        yield here, columns, units if isinstance(units, dict) else {}


def _geojson(source: Source, value: dict[str, Any]) -> Grid:
    features = value.get("features", [value])
    for holder in (value, *features, *(feature.get("geometry") or {} for feature in features)):
        if crs := holder.get("crs"):
            system = ":".join(_flat(crs.get("properties", crs)).values())
            if not _DEGREES.search(system) and system != "4326":
                raise InputError(
                    f"{source} has the coordinate system {system}; "
                    "export it with longitudes and latitudes (WGS 84, EPSG:4326)"
                )
    properties = [_flat(feature.get("properties") or {}) for feature in features]
    nodes = [cells.cell(feature.get("id")) for feature in features]
    key = None
    if not all(nodes):
        titles = {title.casefold(): title for title in (properties[0] if properties else ())}
        keys = [titles[name] for name in _NAMES if name in titles]
        keys += [key for name, key in titles.items() if re.search(r"[ _.](name|id)$", name)]
        key = next((key for key in keys if _names_each(key, properties)), None)
        nodes = [flat[key] if key else str(at) for at, flat in enumerate(properties)]
    records = []
    for number, (feature, node, flat) in enumerate(zip(features, nodes, properties, strict=True)):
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
        record = {"node": node, "latitude": latitude, "longitude": longitude}
        for title, cell in flat.items():
            if title != key:
                record[f"properties.{title}" if title.casefold() in record else title] = cell
        records.append(record)
    return _records(source, records, "GeoJSON")


def _names_each(key: str, properties: list[dict[str, str]]) -> bool:
    """Whether every feature has this property, and no two the same."""
    return len({flat.get(key) for flat in properties} - {None, ""}) == len(properties)
