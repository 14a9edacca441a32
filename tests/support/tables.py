"""A clean table of readings, writers for each source, and a way to read any of them back."""

import warnings
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd

from wsn_mpi import Scenario
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import deploy

NAMES = ["attic", "barn", "dairy", "porch"]


def clean_table(seed=0, epochs=12, start="2024-11-05 18:00"):
    """A wide frame of four sensors that read the same changing value, indexed by time."""
    random = np.random.default_rng(seed)
    level = 12 + 3 * np.sin(np.arange(epochs) / 3 + seed)
    values = np.round(level[:, None] + random.normal(0, 0.4, (epochs, len(NAMES))), 2)
    return pd.DataFrame(values, pd.date_range(start, periods=epochs, freq="1h", name="time"), NAMES)


def long_form(wide, node="node", value="value"):
    long = wide.reset_index().melt("time", var_name=node, value_name=value)
    return long.sort_values("time", kind="stable", ignore_index=True)


class Read(NamedTuple):
    frame: pd.DataFrame
    """A row for each epoch, under its label, and a column for each node."""
    warnings: list[str]
    notes: list[str]

    def equals(self, wide):
        return list(self.frame) == list(wide) and (
            self.frame.shape == wide.shape and np.allclose(self.frame, wide, 1e-6, equal_nan=True)
        )


def read(readings, **options):
    notes = Notes()
    deployed = deploy(Scenario(readings=readings, sensor_noise=1, **options), 16, notes)
    series, names = deployed.series, deployed.network.layout.names
    return Read(pd.DataFrame(series.readings.T, series.times, names), notes.warnings, notes.remarks)


def to_netcdf(dataset, path, **options):
    with warnings.catch_warnings(action="ignore"):  # netCDF4's, about the NumPy it was built with
        dataset.to_netcdf(path, **options)
    return path


def to_workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def rows_of(frame):
    return [list(frame), *frame.to_numpy(object).tolist()]


_ISO = {"orient": "records", "date_format": "iso", "double_precision": 15}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "german": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", float_format="%.14f"
    ),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t", na_rep="NA"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "json": lambda frame, path: frame.to_json(path, **_ISO),
    "jsonl": lambda frame, path: frame.to_json(path, lines=True, **_ISO),
}
