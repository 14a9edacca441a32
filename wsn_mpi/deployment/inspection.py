"""Finds out how files would be read, without running anything. It serves `wsn-mpi inspect`."""

from contextlib import suppress
from pathlib import Path
from typing import TypedDict

import numpy as np

from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.deployment import inputs
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers import (
    Kind,
    Log,
    TableView,
    expanded,
    inspect_kind,
    inspect_readings,
    inspect_table,
)
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import FileSettings

_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10_800)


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
    """Return what a file holds, or a pattern's files. With no sign of another kind, readings."""
    if Path(path).is_dir() or expanded([path])[1:]:
        return "readings"
    flags = inputs.column_flags(files), inputs.link_flags(files)
    return inspect_kind(lambda kind: inputs.source_of(files, path, kind, Notes()), *flags)


def inspect_files(
    files: FileSettings, interval: str | float | None
) -> tuple[Inspection, ErrorKind | None]:
    """Read the files as a run would. A refusal becomes `error`, and its kind is returned too."""
    found = Inspection(
        tables=[], readings=None, links=None, positions=None, variances=None,
        notes=[], warnings=[], advised={}, error=None,
    )  # fmt: skip
    notes, error_kind = Notes(), None
    flags = inputs.column_flags(files), inputs.link_flags(files), inputs.place_flags(files)
    try:
        for source in inputs.reading_sources(files, _known_names(files), Notes()):
            found["tables"] += inspect_readings(source, flags[0])
        others: tuple[Kind, ...] = ("links", "positions", "sensors")
        for kind in others:
            if given := getattr(files, kind):
                source = inputs.source_of(files, given, kind, Notes())
                found["tables"].append(inspect_table(source, kind, *flags))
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


def _known_names(files: FileSettings) -> frozenset[str]:
    """Return the names that the other inputs give, or none if those are refused."""
    with suppress(InputError):
        variances, _, links, places, *_ = inputs.read_inputs(
            files._replace(readings=None), None, Notes()
        )
        return frozenset(links.names if links else places.points if places else variances)
    return frozenset()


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
