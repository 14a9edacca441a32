"""The tables of a result, as columns by title. The CSV files and the data frames hold these."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Columns: TypeAlias = dict[str, NDArray[Any]]
_TRACK = ("tracked", "tracked_std", "smoothed", "smoothed_std")


class Contents(NamedTuple):
    """A result as plain data, from which all its files are written."""

    arrays: Mapping[str, NDArray[Any]]
    """The arrays of `run.npz`."""
    record: Mapping[str, Any]
    """The object that `--json` prints."""
    settings: Mapping[str, Any]
    added: tuple[str, ...] = ()
    """The names of what analyses found beyond the attributes that a result declares."""

    @property
    def is_run(self) -> bool:
        return "estimates" in self.arrays

    @property
    def tables(self) -> list[str]:
        """The names of the tables that this result has."""
        return [name for name, table in TABLES.items() if table.needs in self.arrays]

    def rows(self, table: str) -> int:
        return self.arrays[TABLES[table].needs].size


def node_columns(contents: Contents) -> Columns:
    arrays, names = contents.arrays, contents.arrays["node_ids"]
    columns = {"node": names}
    if contents.is_run:
        src, dst = arrays["link_src"], arrays["link_dst"]
        columns["rank"] = arrays["rank"]
        columns["degree"] = np.bincount(dst[src != dst], minlength=len(names))
    columns |= {name: arrays[name] for name in ("part", "sensor_variance") if name in arrays}
    if "keeper" in arrays:
        columns["keeper"] = names[arrays["keeper"]]
    for name in ("gain", "reading", "estimate"):
        if (column := arrays.get(f"{name}s")) is not None:
            columns |= {name: column.real, f"{name}_imag": _imag(column)}
    if "offsets" in arrays:
        columns |= _parts("offset", arrays["offsets"])
    columns |= {name: arrays[name] for name in ("radiated", "bytes_sent") if name in arrays}
    return columns | _added_columns(contents, "node_", columns)


def estimate_columns(contents: Contents) -> Columns:
    """A result loaded from an early folder lacks some arrays; all its epochs are then alike."""
    arrays, record = contents.arrays, contents.record
    estimates = arrays["epoch_estimates"]
    ones = np.ones(len(estimates), int)
    columns = {"time": _times(contents)}
    columns |= _parts("estimate", estimates.real if record["is_real"] else estimates)
    has_variances = "epoch_variance" in arrays
    columns["std"] = np.sqrt(arrays["epoch_variance"]) if has_variances else ones * record["std"]
    columns["sensors"] = arrays.get("epoch_sensors", ones * record["nodes"])
    if "epoch_variance_first_gains" in arrays:
        columns["std_first_gains"] = np.sqrt(arrays["epoch_variance_first_gains"])
    for name in _TRACK if "epoch_tracked" in arrays else ():
        columns |= _parts(name, arrays[f"epoch_{name}"])
    return columns | _added_columns(contents, "epoch_", columns)


def _added_columns(contents: Contents, prefix: str, own: Columns) -> Columns:
    """Return a column for each added array that has this prefix and an entry for each row."""
    columns, shape = Columns(), next(iter(own.values())).shape
    for name in contents.added:
        if name.startswith(prefix) and np.shape(contents.arrays.get(name, 0)) == shape:
            title = name.removeprefix(prefix)
            columns |= _parts(name if title in own else title, contents.arrays[name])
    return columns


def _prediction_columns(contents: Contents) -> Columns:
    arrays, times = contents.arrays, _times(contents)
    names = arrays["place_ids"]
    columns = {"time": times.repeat(len(names)), "node": np.tile(names, len(times))}
    for name in ("estimate", "std", "std_reading", *_TRACK):
        if f"place_{name}" in arrays:
            columns |= _parts(name, arrays[f"place_{name}"].ravel())
    return columns


def _outlier_columns(contents: Contents) -> Columns:
    arrays = contents.arrays
    epochs, nodes = arrays["outlier_epochs"], arrays["outlier_nodes"]
    return {
        "time": _times(contents)[epochs],
        "node": arrays["node_ids"][nodes],
        **_parts("value", arrays["outlier_values"]),
        "weight": arrays["epoch_weights"][epochs, nodes],
    }


def _times(contents: Contents) -> NDArray[Any]:
    return contents.arrays.get("epoch_times", np.arange(len(contents.arrays["epoch_estimates"])))


def _parts(title: str, column: NDArray[Any]) -> Columns:
    """Return a real column as it is, and a complex one as two."""
    if column.dtype.kind != "c":
        return {title: column}
    return {title: column.real, f"{title}_imag": _imag(column)}


def _imag(column: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isnan(column), np.nan, column.imag)


class Table(NamedTuple):
    """A row of `TABLES`."""

    columns: Callable[[Contents], Columns]
    needs: str
    """An array with an entry for each row. Without it, a result has no such table."""
    option: str = ""
    """The option that gives it."""


TABLES = {
    "estimates": Table(estimate_columns, "epoch_estimates"),
    "nodes": Table(node_columns, "node_ids"),
    "predictions": Table(_prediction_columns, "place_estimate", "predict"),
    "outliers": Table(_outlier_columns, "outlier_nodes", "robust"),
}
