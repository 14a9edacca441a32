"""Shows what a file is taken for, and how it is split into columns, for `wsn-mpi inspect`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypedDict

from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers import links, positions, sensors
from wsn_mpi.readers.flags import ColumnFlags, LinkFlags, PlaceFlags
from wsn_mpi.readers.grid import Kind
from wsn_mpi.readers.guessing.header import find_shape, is_word
from wsn_mpi.readers.guessing.reading_columns import find_roles, header_rule
from wsn_mpi.readers.guessing.units import unit_in_title
from wsn_mpi.readers.networks import TOSSIM_FORMAT, open_links
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.place_columns import roles_of
from wsn_mpi.readers.readings import open_readings
from wsn_mpi.readers.sheet import TEXT_FORMAT, Shape, Sheet, cells_or_empty, is_comment
from wsn_mpi.readers.table import find_columns
from wsn_mpi.readers.text import Source
from wsn_mpi.readers.time_parts import time_parts
from wsn_mpi.readers.times import is_date

_ROWS_SHOWN = 3
_DELIMITER_NAMES = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}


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


def inspect_kind(
    source_as: Callable[[Kind], Source], chosen: ColumnFlags, flags: LinkFlags
) -> Kind:
    """Return what a file holds, by its format and its titles. With no sign of another, readings.

    `source_as` gives the file with the flags for a kind of table.
    """
    with suppress(InputError):
        sheet, shape = next(open_readings(source_as("readings"), chosen))
        last_row = cells_or_empty(sheet.head[-1][1], shape.delimiter)
        has_time = any(map(is_date, last_row)) or time_parts(shape.titles)
        if {"src", "dst"} <= set(links.SCHEMA.columns(shape.titles)) or flags.src:
            return "links"
        found = set(roles_of(shape.titles))
        if not has_time and ({"x", "y"} <= found or {"latitude", "longitude"} <= found):
            return "positions"
        if not has_time and "variance" in sensors.SCHEMA.columns(shape.titles):
            return "sensors"
        if any(chosen):
            return "readings"
        if has_time or sum(map(is_word, shape.titles)) > 1 + (shape.width > 4):
            with suppress(InputError):
                find_roles(sheet, shape, chosen)
                return "readings"
    try:
        found_links = open_links(source_as("links"), flags)
    except InputError as error:
        return "links" if error.kind is ErrorKind.MATRIX_ENTRIES else "readings"
    is_links = not isinstance(found_links, Sheet) or found_links.format == TOSSIM_FORMAT
    return "links" if is_links else "readings"


def inspect_readings(source: Source, chosen: ColumnFlags) -> list[TableView]:
    """Describe each table of readings in a file, as far as it can be read."""
    views = []
    with suppress(InputError):
        for sheet, shape in open_readings(source, chosen):
            views.append(_unread(sheet.source, "readings"))
            _show_shape(views[-1], sheet, shape)
            _show_roles(views[-1], sheet, shape, chosen)
    return views or [_unread(source, "readings")]


def _unread(source: Source, kind: Kind) -> TableView:
    return TableView(file=str(source), kind=kind, format="not read", columns=[], rows=[])


def inspect_table(
    source: Source, kind: Kind, chosen: ColumnFlags, flags: LinkFlags, places: PlaceFlags
) -> TableView:
    """Describe any other file as far as it can be read. The caller's reading gives any refusal."""
    view = _unread(source, kind)
    with suppress(InputError):
        opened = open_links(source, flags) if kind == "links" else open_sheet(source, kind)
        if not isinstance(opened, Sheet):
            view["format"] = "a graph or a matrix"
            return view
        _show_shape(view, opened, find_shape(opened, header_rule(chosen)))
        names: Sequence[str | None]
        if kind == "positions":
            shape, names = positions.PlaceTable(opened, places).columns()
        else:
            schema = links.link_schema(flags) if kind == "links" else sensors.SCHEMA
            shape, names = find_columns(opened, schema)
        _show_shape(view, opened, shape)
        for column, name in zip(view["columns"], names, strict=True):
            column["role"] = name or "not used"
    return view


def _show_shape(view: TableView, sheet: Sheet, shape: Shape) -> None:
    words = [sheet.format]
    if sheet.format == TEXT_FORMAT:
        words = [
            f"text with {_DELIMITER_NAMES.get(shape.delimiter, shape.delimiter)} between cells"
        ]
    if not sheet.has_titles:
        words.append(f"titles in {sheet.unit} {shape.header[0]}" if shape.header else "no header")
    view["format"] = ", ".join(words)
    titles, units = (
        shape.titles or [""] * shape.width,
        shape.units or [""] * (len(shape.titles) or shape.width),
    )
    view["columns"] = [
        {"title": title, "unit": unit or unit_in_title(title), "role": "?"}
        for title, unit in zip(titles, units, strict=True)
    ]
    data = (text for number, text in sheet.head if number > shape.start and not is_comment(text))
    view["rows"] = [cells_or_empty(text, shape.delimiter) for text in data][:_ROWS_SHOWN]


def _show_roles(view: TableView, sheet: Sheet, shape: Shape, chosen: ColumnFlags) -> None:
    roles = find_roles(sheet, shape, chosen)
    named = {column: f"not used: {what}" for column, what in roles.others.roles.items()}
    for column, watch in roles.others.watched.items():
        named |= {column: roles.others.roles[column]} if watch.kind in ("zone", "flag") else {}
    named |= {column: "time" for own in roles.own_times.values() for column in own}
    named |= dict.fromkeys(roles.time, "time") | (
        {} if roles.node is None else {roles.node: "node"}
    )
    for columns in roles.values.values():
        named |= dict.fromkeys(columns, "sensor" if roles.is_wide else "value")
    named |= dict.fromkeys(roles.timed, "values at this time")
    for index, shown in enumerate(view["columns"]):
        shown["role"] = named.get(index, "not used")
