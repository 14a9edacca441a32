"""Reads the user's files and tables, with the flags that apply to each."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wsn_mpi import readers
from wsn_mpi.base import values
from wsn_mpi.base.notes import Notes
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.model.fields import FIELDS
from wsn_mpi.model.geometry import Positions
from wsn_mpi.readers import (
    ColumnFlags,
    InlineTable,
    Kind,
    LinkFlags,
    LinkTable,
    PlaceFlags,
    Source,
    TableFlags,
    ValueFlags,
)
from wsn_mpi.settings.sections import FileSettings

if TYPE_CHECKING:  # all ranks wait for this step, so a reader loads only if there is a file for it
    from wsn_mpi.readers import Log, NodeTable


class Inputs(NamedTuple):
    """The contents of the user's files."""

    variances: dict[str, float]
    log: Log | None
    links: LinkTable | None
    places: Positions | None
    peaks: dict[str, float]
    columns: NodeTable | None = None
    """The covariates, or the user's own regressors."""
    targets: tuple[Positions | None, NodeTable | None] | None = None
    """The places of `--predict`, in the form of `places` and `columns`."""


def read_inputs(
    files: FileSettings, graph: LinkTable | None, notes: Notes, *, hints: bool = True
) -> Inputs:
    """Read all that the settings name. `graph` stands for the links if no file gives them.

    With `hints`, the refusal of a file points to `wsn-mpi inspect`.
    """
    (variances, peaks), log, links = read_sensors(files, notes, hints=hints), None, graph
    # Links and positions come first, as their names settle doubts about the readings.
    later, place_table = Notes(), None
    if files.links:
        with _pointing_to_inspect(files.links, "links", hints):
            source = source_of(files, files.links, "links", later)
            links = readers.read_links(source, link_flags(files))
    used = frozenset(links.names if links else ())
    if files.positions:
        with _pointing_to_inspect(files.positions, "positions", hints):
            source = source_of(files, files.positions, "positions", later)
            place_table = readers.open_positions(source, place_flags(files))
    if files.readings:
        known = used or (place_table.names if place_table else frozenset(variances))
        flags = column_flags(files), _value_flags(files)
        with _pointing_to_inspect(files.readings, "readings", hints):
            log = readers.read_readings(reading_sources(files, known, notes), *flags, notes)
    places = links.places if links else None
    columns, targets = None, None
    if place_table:
        with _pointing_to_inspect(files.positions, "positions", hints):
            places, columns = place_table.read(used or frozenset(log.names if log else variances))
    notes.extend(later)
    if files.regressors:
        columns = readers.read_regressors(source_of(files, files.regressors, "regressors", notes))
    if files.predict:
        source = source_of(files, files.predict, "predict", notes)
        axes = FIELDS[files.field].axes
        like = None if files.regressors else place_flags(files)
        targets = readers.read_targets(source, like, places, columns, axes)
    return Inputs(variances, log, links, places, peaks, columns, targets)


def read_sensors(
    files: FileSettings, notes: Notes, *, hints: bool = True
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the variances and the peaks of `--sensors` by node name, if that is given."""
    if not files.sensors:
        return {}, {}
    with _pointing_to_inspect(files.sensors, "sensors", hints):
        return readers.read_sensors(source_of(files, files.sensors, "sensors", notes))


def reading_sources(files: FileSettings, known: frozenset[str], notes: Notes) -> list[Source]:
    """Return a source for each file of readings, each with notes of its own.

    `known` has the names that the other inputs give the nodes.
    """
    if isinstance(given := files.readings, InlineTable):
        return [replace(source_of(files, given, "readings", Notes(given.warnings)), known=known)]
    others = (getattr(files, kind) for kind in values.TABLE_KINDS if kind != "readings")
    paths = [Path(other) for other in others if isinstance(other, str)]
    found = readers.find_files(given or (), paths, notes)
    return [
        replace(
            source_of(files, path, "readings", Notes()),
            known=known,
            labels=labels,
            folder=folder,
            is_alone=len(found) == 1,
        )
        for (path, folder), labels in zip(found, readers.path_labels(found), strict=True)
    ]


def source_of(files: FileSettings, given: Any, kind: str, notes: Notes) -> Source:
    """Return a file or a table in memory, with the flags for its kind of table."""
    settings: tuple[Any, ...] = (files.delimiter, files.decimal, files.header_row, files.sheet)
    delimiter, decimal, header, sheet = (values.for_kind(entries, kind) for entries in settings)
    is_filtered = kind == ("readings" if files.readings else "links")
    flags = TableFlags(
        delimiter and values.delimiter(delimiter),
        decimal and values.decimal_mark(decimal),
        None if header is None else "none" if header.lower() == "none" else int(float(header)),
        sheet,
        tuple(files.where or ()) if is_filtered else (),
        files.missing,
    )
    if isinstance(given, InlineTable):
        return Source(Path(str(given)), notes, flags=flags, inline=given.text)
    return Source(Path(given), notes, files.encoding, flags)


def column_flags(files: FileSettings) -> ColumnFlags:
    sensors = tuple(files.columns or ())
    return ColumnFlags(files.node_column, files.time_column, files.value_column, sensors)


def place_flags(files: FileSettings) -> PlaceFlags:
    return PlaceFlags(files.coordinates, files.covariates or (), files.position_columns or ())


def link_flags(files: FileSettings) -> LinkFlags:
    return LinkFlags(files.variable, files.src_column, files.dst_column, files.matrix_entries)


def _value_flags(files: FileSettings) -> ValueFlags:
    valid = values.value_range(files.valid_range) if files.valid_range else None
    is_field = bool(FIELDS[files.field].axes or files.covariates or files.regressors)
    return ValueFlags(files.date_order, files.timezone, files.missing, valid, is_field)


@contextmanager
def _pointing_to_inspect(given: Any, kind: Kind, hints: bool) -> Iterator[None]:
    """Add to the refusal of a file that it can be inspected, unless it is simply not there."""
    try:
        yield
    except InputError as error:
        if not hints or isinstance(given, InlineTable) or error.kind is ErrorKind.UNREADABLE_FILE:
            raise
        hint = f"`wsn-mpi inspect --{kind} FILE` shows how it is read"
        raise InputError(f"{error} ({hint})", kind=error.kind) from error
