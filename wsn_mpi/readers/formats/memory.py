"""Writes a table that a caller holds in memory as the text of a `Grid` with titles.

An object of pandas, Polars, Arrow, xarray or SciPy implies that its library is loaded, so none of
them is imported here.
"""

import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import Notes
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import cells, guards, parquet
from wsn_mpi.readers.formats.series_layouts import dataset_text
from wsn_mpi.readers.grid import Kind
from wsn_mpi.readers.text import Source

_MOST_MATRIX_NODES = 2_000
_SHAPES = {
    "readings": "a row for each epoch and a column for each node",
    "positions": "a row of 2 or 3 coordinates for each node",
    "sensors": "one variance for each node",
    "regressors": "a row for each node and a column for each coefficient",
    "links": "a square matrix, or a row of two nodes for each link",
}


def table_text(data: Any, kind: Kind, notes: Notes | None = None) -> str:
    """The text of a `Grid` for a data frame, a series, a dataset, a dict or an array.

    >>> table_text([[20.5, None]], "readings").splitlines()
    ['time\\t0\\t1', '0\\t20.5\\t']
    """
    subject = f"the table of {kind}"
    try:
        if _is(data, "xarray", "DataArray", "Dataset"):
            return _xarray(data, kind, Source(Path(subject), notes or Notes()))
        return _text(data, kind, subject)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{subject} cannot be read ({error}); give one number, time or name in each cell"
        ) from error


def _text(data: Any, kind: Kind, subject: str) -> str:
    if _is(data, "pandas", "DataFrame", "Series"):
        return _pandas(data, kind, subject)
    if _is(data, "polars", "DataFrame"):
        return _polars(data, subject)
    if _is(data, "pyarrow", "Table"):
        batches = data.to_batches(max(cells.BATCH_CELLS // max(data.num_columns, 1), 1))
        return parquet.arrow_text(sys.modules["pyarrow"], data.schema, batches, len(data), subject)
    if isinstance(data, Mapping):
        return _mapping(data, kind, subject)
    if kind == "links" and _is(data, "scipy.sparse", "sparray", "spmatrix"):
        if max(data.shape) > _MOST_MATRIX_NODES or data.shape != data.shape[:1] * 2:
            raise InputError(
                f"{subject} is a sparse matrix of shape {data.shape}; give a square one of "
                f"{_MOST_MATRIX_NODES:,} nodes at most, or a row of two nodes for each link"
            )
        data = data.toarray()
    if isinstance(data, np.ndarray | list | tuple):
        return _array(_as_array(data, subject), kind, subject)
    raise InputError(
        f"{subject} is of type {type(data).__name__}; give a path, a pandas or Polars DataFrame, "
        "an Arrow table, an xarray object, a dict of columns or an array"
    )


def _is(data: Any, module: str, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(data, tuple(getattr(loaded, c) for c in classes))


def _as_array(data: Any, subject: str) -> NDArray[Any]:
    """Lists become arrays of objects, so that a whole number beside a float stays whole."""
    if isinstance(data, np.ndarray):
        return data if np.ma.isMaskedArray(data) else np.asarray(data)
    if _is(data, "pandas", "Series", "Index"):
        return _pandas_values(data)
    if _is(data, "polars", "Series"):
        return np.array(_polars_cells(data), dtype=object)
    if _is(data, "pyarrow", "Array", "ChunkedArray"):
        data = data.to_pylist()
    elif hasattr(data, "__array__"):
        return np.asarray(data)
    if isinstance(data, list | tuple):  # list() keeps an inner array's mask and its float32
        data = [list(row) if isinstance(row, np.ndarray) and row.ndim else row for row in data]
    array = np.array(data, dtype=object)
    if any(
        isinstance(value, list | tuple | dict | np.ndarray)
        for value in array.flat
        if value is not np.ma.masked
    ):
        raise InputError(f"{subject} has rows of different lengths, or nested cells; make it flat")
    return array


def _array(array: NDArray[Any], kind: Kind, subject: str, labels: Any = None) -> str:
    """`labels` names the rows, which are otherwise numbered from 0."""
    if array.dtype.names and array.ndim == 1:
        return _mapping({name: array[name] for name in array.dtype.names}, kind, subject)
    shape = array.shape
    if array.ndim == 1 and kind in ("readings", "sensors", "regressors"):
        array = array[None, :] if kind == "readings" else array[:, None]
    rows, width = array.shape if array.ndim == 2 and array.size else (0, 0)
    guards.check_shape(rows, width, subject)
    first = [np.arange(rows) if labels is None else labels]
    if kind == "readings" and width:
        titles = ["time", *map(str, range(width))]
    elif kind == "positions" and width in (2, 3):
        titles = ["node", *"xyz"[:width]]
    elif kind == "regressors" and width:
        titles = ["node", *(f"b{column}" for column in range(width))]
    elif kind == "sensors" and width == 1:
        titles = ["node", "variance"]
    elif kind == "links" and width and rows == width and not _is_two_pairs(array):
        titles = ["", *cells.column(first[0])]
    elif kind == "links" and width == 2:
        titles, first = ["src", "dst"], []
        if array.dtype.kind == "f" and np.all((np.abs(array) < 2**53) & (array == array.round())):
            array = array.astype(np.int64)  # as from np.loadtxt: node 1.0 is node 1
    else:
        raise InputError(f"{subject} has shape {shape}; give {_SHAPES[kind]}")
    return cells.text_of_arrays(titles, [*first, *array.T], subject)


def _is_two_pairs(array: NDArray[Any]) -> bool:
    """Whether a 2 × 2 array lists two links. A matrix of that size would have a zero diagonal."""
    return (
        len(array) == 2
        and all(re.fullmatch(r"[^.]+", c) for c in cells.column(array.ravel()))
        and array[1, 1] not in (0, array[0, 0])
    )


def _mapping(data: Mapping[Any, Any], kind: Kind, subject: str) -> str:
    series = [value for value in data.values() if _is(value, "pandas", "Series")]
    if series and len(series) == len(data):  # their indexes say which values belong together
        return _pandas(sys.modules["pandas"].DataFrame(dict(data)), kind, subject)
    names = [cells.cell(name) for name in data]
    arrays = [_as_array(value, subject) for value in data.values()]
    shapes = {array.shape for array in arrays}
    is_point = kind == "positions" and cells.is_node_to_point(data)
    if is_point or (kind == "sensors" and shapes == {()}):
        rows = np.array([cells.column(array.reshape(-1)) for array in arrays], dtype=object)
        return _array(rows, kind, subject, np.array(names, dtype=object))
    if len(shapes) != 1 or arrays[0].ndim != 1:
        raise InputError(f"{subject} is not a dict of equally long columns; give a list for each")
    return cells.text_of_arrays(names, arrays, subject)


def _pandas_values(column: Any) -> NDArray[Any]:
    """The values of a Series or an Index."""
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column)
    if getattr(column.dtype, "tz", None) is not None:
        times = np.asarray(column.array.tz_convert(None))
        return np.array(cells.column(times, is_utc=True), dtype=object)
    if _is(column.dtype, "pandas", "PeriodDtype"):
        return np.asarray(column.array.to_timestamp())
    plain = getattr(column.dtype, "numpy_dtype", None)
    if plain is not None and plain.kind in "fiu":
        values = column.to_numpy(dtype=plain, na_value=0)
        return np.ma.array(values, mask=np.asarray(column.isna()))
    return np.asarray(column.astype(object))


def _pandas(data: Any, kind: Kind, subject: str) -> str:
    pandas, index = sys.modules["pandas"], data.index
    is_default = isinstance(index, pandas.RangeIndex) and index.equals(pandas.RangeIndex(len(data)))
    has_index = index.name is not None or not is_default
    if data.ndim == 1:
        if kind == "sensors":
            return _array(_pandas_values(data), kind, subject, _pandas_values(index))
        data = data.to_frame("value" if data.name is None else data.name)
    is_numbered, has_text = (
        index.dtype.kind in "iuf",
        any(t.kind not in "biufc" for t in data.dtypes),
    )
    if is_numbered and index.name is None and has_text and kind != "readings":
        has_index = (
            False  # it is what filtering left of the default one, and a column has the names
        )
    elif (
        is_numbered
        and kind == "readings"
        and not (has_text or _has_time(data) or _is_node(index.name))
    ):
        index, has_index = index.rename("time"), has_index or bool(data.isna().all(axis=1).any())
    levels = [index.get_level_values(at) for at in range(index.nlevels)] if has_index else []
    titles = [
        "time"
        if level.name is None and isinstance(level, pandas.DatetimeIndex | pandas.PeriodIndex)
        else cells.cell(level.name)
        for level in levels
    ]
    for name in data.columns:
        parts = name if isinstance(name, tuple) else (name,)
        titles.append(".".join(filter(None, map(cells.cell, parts))))
    guards.check_shape(len(data), len(titles), subject)
    columns = [*levels, *(column for _, column in data.items())]
    return cells.text_of_arrays(titles, list(map(_pandas_values, columns)), subject)


def _has_time(frame: Any) -> bool:
    return any(re.search(r"(?i)time|date|year|epoch|^ts?$", str(title)) for title in frame.columns)


def _is_node(title: object) -> bool:
    return bool(re.search(r"(?i)node|sensor|mote|station|device|^id$", str(title)))


def _polars_cells(series: Any) -> list[str]:
    polars, kind = sys.modules["polars"], series.dtype
    if kind.is_float() or kind in (polars.Datetime, polars.Duration):
        return cells.column(series.to_numpy(), getattr(kind, "time_zone", None) is not None)
    if kind.is_integer():
        series = series.cast(polars.String)
    return list(map(cells.cell, series.to_list()))


def _polars(data: Any, subject: str) -> str:
    columns = data.get_columns()
    while any(hasattr(column.dtype, "fields") for column in columns):
        columns = [
            inner
            for column in columns
            for inner in (
                [field.alias(f"{column.name}.{field.name}") for field in column.struct.unnest()]
                if hasattr(column.dtype, "fields")
                else [column]
            )
        ]
    guards.check_shape(len(data), len(columns), subject)
    parts = (
        [_polars_cells(column[part]) for column in columns]
        for part in cells.batches(len(data), len(columns))
    )
    return cells.text_of([column.name for column in columns], parts, subject)


def _unpacked(dataset: Any) -> Any:
    """Apply the scales and fill values of a dataset that was opened without decoding."""
    packing = {"scale_factor", "add_offset", "_FillValue"}
    variables = dataset.variables.values()
    is_decoded = any(not packing.isdisjoint(variable.encoding) for variable in variables)
    if is_decoded or all(packing.isdisjoint(variable.attrs) for variable in variables):
        return dataset
    return sys.modules["xarray"].decode_cf(dataset, decode_times=False, decode_timedelta=False)


def _xarray(data: Any, kind: Kind, source: Source) -> str:
    subject = str(source)
    if _is(data, "xarray", "Dataset"):
        return dataset_text(_unpacked(data), kind, (), source)
    if kind == "readings" or (kind == "positions" and cells.names_axes(data.coords)):
        dataset = data.to_dataset(name="value" if data.name is None else data.name)
        return dataset_text(_unpacked(dataset), kind, (), source)
    if data.ndim == 2 and all(dimension in data.coords for dimension in data.dims):
        return _pandas(
            data.to_pandas().rename_axis(None if kind == "links" else "node"), kind, subject
        )
    labels = data[data.dims[0]].to_numpy() if data.ndim else None
    return _array(data.to_numpy(), kind, subject, labels)
