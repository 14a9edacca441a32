"""Finds out how files would be read, without running anything. It serves `wsn-mpi inspect`."""

from contextlib import suppress
from typing import TypedDict

import numpy as np

from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.deployment import inputs
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers import links, positions, sensors
from wsn_mpi.readers.formats.grid import Kind
from wsn_mpi.readers.guessing.header import find_shape, is_word
from wsn_mpi.readers.guessing.reading_columns import find_roles, header_rule
from wsn_mpi.readers.guessing.units import unit_in_title
from wsn_mpi.readers.log import Log
from wsn_mpi.readers.networks import open_links
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.readings import expanded, open_readings
from wsn_mpi.readers.sheet import Shape, Sheet, cells_or_empty, is_comment
from wsn_mpi.readers.table import find_columns
from wsn_mpi.readers.text import Source
from wsn_mpi.readers.times import is_date, time_parts
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import FileSettings

_ROWS_SHOWN = 3
_DELIMITER_NAMES = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}
_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10_800)


class ColumnView(TypedDict):
    title: str
    unit: str | None
    role: str


class TableView(TypedDict):
    """How one file is laid out. A file that is no table, or cannot be opened, has no columns."""

    file: str
    kind: Kind
    format: str
    columns: list[ColumnView]
    rows: list[list[str]]


class ReadingsView(TypedDict):
    sensors: list[str]
    units: list[str]
    first: str
    last: str
    epochs: int
    gaps: int
    """The number of sensors times epochs that hold no reading."""
    lowest: float
    highest: float


class LinksView(TypedDict):
    nodes: int
    links: int


class Inspection(TypedDict):
    """All that was found. With an `error`, only `tables` may be filled in."""

    tables: list[TableView]
    readings: ReadingsView | None
    links: LinksView | None
    positions: int | None
    variances: int | None
    notes: list[str]
    warnings: list[str]
    advised: dict[str, str | bool]
    """Further settings that a run on these files needs."""
    error: str | None


def kind_of(path: str, files: FileSettings) -> Kind:
    """Return what a file holds, by its format and its titles. With no sign of another, readings."""
    if expanded([path])[1:]:
        return "readings"
    with suppress(InputError):
        sheet = open_sheet(inputs.source_of(files, path, "readings", Notes()), "readings")
        shape = find_shape(sheet, header_rule(inputs.column_flags(files)))
        last_row = cells_or_empty(sheet.head[-1][1], shape.delimiter)
        has_time = any(map(is_date, last_row)) or time_parts(shape.titles)
        if {"src", "dst"} <= set(links.SCHEMA.columns(shape.titles)) or files.src_column:
            return "links"
        found = set(positions.SCHEMA.columns(shape.titles))
        if not has_time and ({"x", "y"} <= found or {"latitude", "longitude"} <= found):
            return "positions"
        if not has_time and "variance" in sensors.SCHEMA.columns(shape.titles):
            return "sensors"
        if any(inputs.column_flags(files)):
            return "readings"
        if has_time or sum(map(is_word, shape.titles)) > 1 + (shape.width > 4):
            with suppress(InputError):
                find_roles(sheet, shape, inputs.column_flags(files))
                return "readings"
    try:
        found_links = open_links(
            inputs.source_of(files, path, "links", Notes()), inputs.link_flags(files)
        )
    except InputError as error:
        return "links" if error.kind is ErrorKind.MATRIX_ENTRIES else "readings"
    is_links = not isinstance(found_links, Sheet) or found_links.format.startswith("TOSSIM")
    return "links" if is_links else "readings"


def inspect_files(
    files: FileSettings, interval: str | float | None
) -> tuple[Inspection, ErrorKind | None]:
    """Read the files as a run would. A refusal becomes `error`, and its kind is returned too."""
    found = Inspection(
        tables=[], readings=None, links=None, positions=None, variances=None,
        notes=[], warnings=[], advised={}, error=None,
    )  # fmt: skip
    notes, error_kind = Notes(), None
    try:
        found["tables"] += [
            _view(each, "readings", files) for each in inputs.reading_sources(files)
        ]
        others: tuple[Kind, ...] = ("links", "positions", "sensors")
        for kind in others:
            if given := getattr(files, kind):
                found["tables"].append(
                    _view(inputs.source_of(files, given, kind, Notes()), kind, files)
                )
        variances, log, table, places, *_ = inputs.read_inputs(files, None, notes, hints=False)
        found["positions"], found["variances"] = (
            len(places.points) if places else None,
            len(variances) or None,
        )
        if table:
            layout, dropped = table.layout(Scenario.min_pdr)
            found["links"] = {"nodes": layout.graph.size, "links": layout.graph.edges}
            if dropped:
                notes.add(NoteKind.NETWORK, f"{table.source}: dropped {dropped}")
            found["advised"] |= {} if layout.core.all() else {"largest_component": True}
        if log:
            if interval is None and (interval := _advised_interval(log)):
                found["advised"]["interval"] = interval
            names = natural_order(log.names)
            series = Series.of(log, names, interval, notes)
            found["readings"] = _readings_view(log, names, series)
            if len(names) < 2 and not (table or places):
                raise InputError(
                    f"{log.paths[0]} has one sensor; a network needs at least 2, so add the other "
                    "sensors' files, or if a column names the nodes, give --node-column"
                )
            if not variances and np.sum(series.present.sum(axis=0) > 1) < 3:
                found["advised"]["sensor_noise"] = "1"  # too few epochs to estimate it from
    except InputError as error:
        found["error"], error_kind = str(error), error.kind
    found["notes"], found["warnings"] = notes.remarks, notes.warnings
    return found, error_kind


def _view(source: Source, kind: Kind, files: FileSettings) -> TableView:
    """Describe a file as far as it can be read. The caller's own reading gives any refusal."""
    view = TableView(file=str(source), kind=kind, format="not read", columns=[], rows=[])
    with suppress(InputError):
        if kind == "readings":
            sheet, shape = open_readings(source, inputs.column_flags(files))
            _show_shape(view, sheet, shape)
            _show_roles(view, sheet, shape, files)
            return view
        flags = inputs.link_flags(files)
        opened = open_links(source, flags) if kind == "links" else open_sheet(source, kind)
        if not isinstance(opened, Sheet):
            view["format"] = "a graph or a matrix"
            return view
        schemas = {"links": links.link_schema(flags), "positions": positions.SCHEMA}
        _show_shape(view, opened, find_shape(opened, header_rule(inputs.column_flags(files))))
        shape, names = find_columns(opened, schemas.get(kind, sensors.SCHEMA))
        _show_shape(view, opened, shape)
        for column, name in zip(view["columns"], names, strict=True):
            column["role"] = name or "not used"
    return view


def _show_shape(view: TableView, sheet: Sheet, shape: Shape) -> None:
    words = [sheet.format]
    if sheet.format == "delimited text":
        words = [
            f"text with {_DELIMITER_NAMES.get(shape.delimiter, shape.delimiter)} between cells"
        ]
    if not sheet.has_titles:
        words.append(f"titles in {sheet.unit} {shape.header[0]}" if shape.header else "no header")
    view["format"] = ", ".join(words)
    titles, units = shape.titles or [""] * shape.width, shape.units or [""] * shape.width
    view["columns"] = [
        {"title": title, "unit": unit or unit_in_title(title), "role": "?"}
        for title, unit in zip(titles, units, strict=True)
    ]
    data = (text for number, text in sheet.head if number > shape.start and not is_comment(text))
    view["rows"] = [cells_or_empty(text, shape.delimiter) for text in data][:_ROWS_SHOWN]


def _show_roles(view: TableView, sheet: Sheet, shape: Shape, files: FileSettings) -> None:
    roles = find_roles(sheet, shape, inputs.column_flags(files))
    named = {column: f"not used: {what}" for column, what in roles.unused.items()}
    named |= dict.fromkeys(roles.time, "time") | (
        {} if roles.node is None else {roles.node: "node"}
    )
    for columns in roles.values.values():
        named |= dict.fromkeys(columns, "sensor" if roles.is_wide else "value")
    for index, column in enumerate(view["columns"]):
        column["role"] = named.get(index, "not used")


def _readings_view(log: Log, names: tuple[str, ...], series: Series) -> ReadingsView:
    return {
        "sensors": list(names),
        "units": sorted({unit for measure in log.measures for unit in measure.units}),
        "first": str(series.times[0]),
        "last": str(series.times[-1]),
        "epochs": len(series.times),
        "gaps": int(np.sum(~series.present)),
        "lowest": float(np.nanmin(series.readings.real)),
        "highest": float(np.nanmax(series.readings.real)),
    }


def _advised_interval(log: Log) -> str | None:
    """Return a round length near the sensors' own period, if they seldom read at the same time."""
    steps = abs(log.steps()[1])
    is_apart = len(log.time) / len(np.unique(log.time)) < min(1.5, 0.75 * len(log.names))
    if not (is_apart and steps.any()):
        return None
    period = float(np.median(steps[steps > 0]))
    if log.time_kind == "number" or not 0.9 < period < 1.1 * _ROUND_SECONDS[-1]:
        return f"{period:.6g}"
    length = next(each for each in _ROUND_SECONDS if each > period / 1.1)
    unit, name = next(
        pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if length % pair[0] == 0
    )
    return f"{length // unit}{name}"
