"""Writes an xarray dataset as a table of readings, or of stations, in any of CF's layouts.

Stations may share their times, or have their own in incomplete, contiguous or indexed arrays.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers import text as files
from wsn_mpi.readers.formats import cells, cf, guards
from wsn_mpi.readers.grid import Kind
from wsn_mpi.readers.guessing.vocabulary import NAME_TITLE
from wsn_mpi.readers.sheet import normalise_title
from wsn_mpi.readers.text import Source

_TIME_NAMES = {"time", "t", "epoch", "date", "datetime", "timestamp"}
_GRID_AXES = {"lat", "latitude", "lon", "longitude", "x", "y"}
_CHARACTERS_A_CELL = 20


class _Layout(NamedTuple):
    """Where a dataset keeps its readings."""

    time: Any
    along: Any
    """The dimension of the times, or of a ragged array's readings."""
    stations: Any
    """The dimension of the stations, or None if there is one station."""
    names: list[Any]
    """The variables that become columns."""
    ragged: Any = None
    """The variable that says which station each reading is of, if the arrays are ragged."""


def dataset_text(
    dataset: Any, kind: Kind, wanted: Sequence[str], source: Source, *, decodes_times: bool = False
) -> str:
    """The text of a `Grid`. `wanted` names the variables that the user has asked for."""
    if kind != "readings":
        return _stations(dataset, kind, source)
    layout = _find_layout(dataset, wanted, source)
    is_grid = layout.stations is not None and layout.ragged is None
    width = dataset.sizes[layout.stations] if is_grid else 1
    rows = dataset.sizes[layout.along] * width
    names = layout.names
    if rows * (len(names) + 2) * _CHARACTERS_A_CELL > files.MOST_BYTES:
        names = _with_flags(dataset, _asked(dataset, names, wanted), names) or names
    guards.check_shape(rows, len(names) + 1 + (layout.stations is not None), source)
    guards.check_bytes(sum(dataset[name].nbytes for name in (layout.time, *names)), source)

    stored, *others = (dataset[n].transpose(layout.along, ...) for n in (layout.time, *names))
    time, *others = map(cf.decoded, (stored, *others)) if decodes_times else (stored, *others)
    title, times = cf.times_of(stored, time, str(dataset.attrs.get("Conventions", "")), source)
    arrays = [cf.values_of(variable).reshape(-1) for variable in others]
    titles = [
        cf.flag_title(name, dataset, array) or cf.title_of(name, variable)
        for name, variable, array in zip(names, others, arrays, strict=True)
    ]
    labels = None
    if layout.stations is not None:
        has_own_times = layout.ragged is not None or times.ndim > 1
        found = _labels(dataset, layout.stations, source, by_text=has_own_times)[1]
        labels, titles = np.array([*cells.column(found), ""], dtype=object), ["node", *titles]
    owners = None if layout.ragged is None else _owners(dataset[layout.ragged], rows, source)
    step, times = width if times.ndim == 1 else 1, times.reshape(-1)

    def parts() -> Iterator[list[list[str]]]:
        for part in cells.batches(rows, len(arrays) + 2):
            row = np.arange(part.start, part.stop)
            epoch = row // step
            written = np.array(cells.column(times[epoch[0] : epoch[-1] + 1]), dtype=object)
            columns = [written[epoch - epoch[0]].tolist(), *(cells.column(a[part]) for a in arrays)]
            if labels is not None:
                columns.insert(1, labels[row % width if owners is None else owners[part]].tolist())
            yield columns

    return cells.text_of([title, *titles], parts(), source)


def _time_name(dataset: Any) -> Any:
    """The name of the variable, or bare dimension, that holds the times; None if none does."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}

    def evidence(name: Any) -> tuple[bool, ...]:
        variable, is_axis = dataset[name], name in dataset.dims
        attributes = variable.attrs
        is_marked = attributes.get("standard_name") == "time" or attributes.get("axis") == "T"
        is_named = str(name).lower() in _TIME_NAMES
        is_time = is_marked or cf.is_time(variable) or (is_named and (is_axis or name == "time"))
        has_values = name in dataset.variables
        return is_time, has_values, is_axis, is_marked, is_named, variable.ndim == 1

    names = [n for n in (*dataset.dims, *dataset.variables) if dataset[n].ndim in (1, 2)]
    best = max((name for name in names if name not in bounds), key=evidence, default=None)
    return best if best is not None and evidence(best)[0] else None


def _id_name(dataset: Any) -> Any:
    roles = {str(v.attrs.get("cf_role")): name for name, v in dataset.variables.items()}
    return roles.get("timeseries_id")


def _find_layout(dataset: Any, wanted: Sequence[str], source: Source) -> _Layout:
    if (time := _time_name(dataset)) is None:
        raise InputError(
            f"{source} has no time among its dimensions ({', '.join(map(str, dataset.dims))}); "
            "name that dimension time"
        )
    variables, id_name = dataset.variables, _id_name(dataset)
    id_dimensions = dataset[id_name].dims if id_name is not None else ()
    *own, along = sorted(dataset[time].dims, key=lambda name: name not in id_dimensions)
    ragged = [
        n for n, v in variables.items() if {"sample_dimension", "instance_dimension"} & {*v.attrs}
    ]
    skipped = {time, *ragged, *(v.attrs.get("bounds") for v in variables.values())}
    kept = (*id_dimensions, *own)
    across = {  # each variable's dimensions other than time
        name: tuple(d for d in v.dims if d != along and (v.sizes[d] != 1 or d in kept))
        for name, v in variables.items()
        if along in v.dims
        and name not in skipped
        and (name in dataset.data_vars or (name != along and not cf.is_time(v)))
    }
    if ragged[1:] or (
        ragged
        and along in dataset[ragged[0]].dims
        and "sample_dimension" in dataset[ragged[0]].attrs
    ):
        raise InputError(
            f"{source} holds profiles, in ragged arrays; select one level from it, so that the "
            "dimensions are time and station"
        )
    if not across:
        raise InputError(f"{source} has no variable over {along}; give a file of time series")
    asked = _asked(dataset, list(across), wanted)
    shapes = {across[name] for name in asked or across} - {()}
    if kept[:1] in shapes or ragged:
        shapes = set() if ragged else {kept[:1]}
    shape = _one_shape(shapes, along, source)
    names = [name for name in across if across[name] == shape]
    if not names or (own and shape != (own[0],)):
        raise InputError(
            f"{source} has no variable over just the dimensions of {time}; select one level from "
            "it, so that the dimensions are time and station"
        )
    others = [str(name) for name in across if name not in names]
    if shape and not (own or _is_stations(dataset, shape[0])):
        cure = f"; for {listed(others)}, give --value-column" if others and not asked else ""
        source.warn(
            NoteKind.DOUBTFUL_SENSORS,
            f"took the {dataset.sizes[shape[0]]} entries of the dimension {shape[0]}, in "
            f"{listed(names)}, for sensors; if they are, name that dimension station{cure}",
        )
    elif others:
        text = f"did not use {counted(len(others), 'variable')} of another shape ({listed(others)})"
        source.note(NoteKind.COLUMN_ROLES, text)
    if ragged:
        counts = dataset[ragged[0]]
        return _Layout(
            time, along, counts.attrs.get("instance_dimension", counts.dims[0]), names, ragged[0]
        )
    return _Layout(time, along, shape[0] if shape else None, names)


def _one_shape(shapes: set[tuple[Any, ...]], along: Any, source: Source) -> tuple[Any, ...]:
    """The one dimension of the stations, or none. Any other shape of variables is refused."""
    for shape in shapes:
        if len(shape) > 1 or str(shape[0]).lower() in _GRID_AXES:
            raise InputError(
                f"{source} holds gridded data, over {along}, {', '.join(map(str, shape))}; "
                "select points from it, so that the dimensions are time and station"
            )
    if len(shapes) > 1:
        raise InputError(
            f"{source} has variables over different dimensions "
            f"({', '.join(sorted(str(shape[0]) for shape in shapes))}); name the one to read "
            "with --value-column"
        )
    return shapes.pop() if shapes else ()


def _asked(dataset: Any, names: list[Any], wanted: Sequence[str]) -> list[Any]:
    folded = {name.casefold() for name in wanted}
    return [n for n in names if folded & {str(n).casefold(), cf.title_of(n, dataset[n]).casefold()}]


def _with_flags(dataset: Any, asked: list[Any], names: list[Any]) -> list[Any]:
    flags = " ".join(str(dataset[name].attrs.get("ancillary_variables", "")) for name in asked)
    return [name for name in names if name in asked or name in flags.split()]


def _is_stations(dataset: Any, dimension: Any) -> bool:
    """Whether a dimension's name, or the ids or places along it, show that it counts stations."""
    along = {name: v for name, v in dataset.variables.items() if v.dims == (dimension,)}
    titles = [str(dimension), *(cf.title_of(*pair) for pair in along.items())]
    return _id_name(dataset) in along or any(
        re.search(
            f"{NAME_TITLE}|^(latitude|lat|x|dim\\d)$", normalise_title(title).removesuffix("s")
        )
        for title in titles
    )


def _labels(dataset: Any, dimension: Any, source: Source, *, by_text: bool) -> tuple[Any, Any]:
    """The name of the variable that labels the stations, and the labels.

    Mere numbers from 0 give way to names where they would mean different stations in two files.
    """
    found: dict[Any, list[str]] = {}
    for name, variable in dataset.variables.items():
        is_name = variable.dtype.kind in "SUO" or re.search(NAME_TITLE, normalise_title(str(name)))
        if variable.dims == (dimension,) and is_name:
            texts = cells.column(cf.values_of(variable))
            given = list(filter(None, texts))  # there may be room for more stations
            found |= {name: texts} if given and len(set(given)) == len(given) else {}
    by_title = sorted(found, key=lambda n: not re.search(NAME_TITLE, normalise_title(str(n))))
    best = _id_name(dataset)
    if best is None or dataset[best].dims != (dimension,):
        is_bare = dimension not in dataset.variables and (by_text or not source.is_alone)
        best = by_title[0] if by_title and is_bare else dimension
    if source.known.isdisjoint(cells.column(cf.values_of(dataset[best]))):
        best = next((name for name in by_title if source.known.intersection(found[name])), best)
    return best, cf.values_of(dataset[best])


def _owners(variable: Any, rows: int, source: Source) -> Any:
    """Each reading's station in a ragged array, or −1 for room that is not yet used."""
    is_index = "instance_dimension" in variable.attrs
    numbers = np.ma.filled(cf.values_of(variable), -1 if is_index else 0).astype(np.int64)
    if is_index:
        return numbers.clip(min=-1)
    if (numbers := numbers.clip(min=0)).sum() > rows:
        raise InputError(
            f"{source}: {variable.name} counts {numbers.sum():,} readings, and there are "
            f"{rows:,}; mend it"
        )
    return np.repeat(np.append(np.arange(len(numbers)), -1), [*numbers, rows - numbers.sum()])


def _stations(dataset: Any, kind: Kind, source: Source) -> str:
    time, id_name = _time_name(dataset), _id_name(dataset)
    dimensions = {v.dims[0] for v in dataset.variables.values() if v.ndim == 1}
    if time is not None and (time in dataset.dims or len(dimensions) > 1):
        dimensions -= {dataset[time].dims[-1]}
    if id_name is not None and kind != "links":
        dimensions = set(dataset[id_name].dims)
    found = ", ".join(sorted(map(str, dimensions))) or "none"
    if dimensions and all(str(name).lower() in _GRID_AXES for name in dimensions):
        raise InputError(f"{source} holds gridded data, over {found}; give a list of stations")
    if len(dimensions) != 1:
        raise InputError(
            f"{source} has no single dimension of stations (found: {found}); "
            'give the variable that names the stations the attribute cf_role = "timeseries_id"'
        )
    (dimension,) = dimensions
    label, labels = _labels(dataset, dimension, source, by_text=False)
    along = [name for name, v in dataset.variables.items() if v.dims == (dimension,)]
    names = [name for name in along if name not in (label, dimension)]
    guards.check_shape(len(labels), len(names) + 1, source)
    guards.check_bytes(sum(dataset[name].nbytes for name in names), source)
    titles = [cf.title_of(name, dataset[name]) for name in names]
    arrays = [cf.values_of(dataset[name]) for name in names]
    if kind != "links" and "node" not in titles:
        titles, arrays = ["node", *titles], [labels, *arrays]
    return cells.text_of_arrays(titles, arrays, source)
