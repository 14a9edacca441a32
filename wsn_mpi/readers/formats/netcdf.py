"""Opens NetCDF files as xarray datasets, from which `series_layouts` takes the table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wsn_mpi.base import limits
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import guards
from wsn_mpi.readers.formats.series_layouts import dataset_text
from wsn_mpi.readers.grid import Grid, Kind
from wsn_mpi.readers.text import Source

FORMAT = "NetCDF"


def read(source: Source, data: bytes, kind: Kind, wanted: Sequence[str]) -> Grid:
    """The file's table. A variable is loaded only after its size has been checked."""
    xarray = guards.library("xarray", "xarray", source, "a NetCDF file")
    netcdf = guards.library("netCDF4", "netCDF4", source, "a NetCDF file")
    with guards.refusing_damage(source, FORMAT), netcdf.Dataset("data", memory=data) as file:
        _check_sizes(file, source)
        store = xarray.backends.NetCDF4DataStore(file)
        raw = xarray.open_dataset(store, decode_cf=False)
        for variable in raw.variables.values():
            # Cells that were never written hold the type's default fill, which xarray would keep.
            # Bytes have no default, and masking would round 64-bit integers.
            code, is_time = variable.dtype.str[1:], " since " in str(variable.attrs.get("units"))
            if code in ("f4", "f8", "i2", "i4", "u2", "u4") or (
                is_time
                and code in ("i8", "u8")
                and netcdf.default_fillvals[code] in variable.values
            ):
                fill = variable.dtype.type(netcdf.default_fillvals[code])
                variable.attrs.setdefault("_FillValue", fill)
        dataset = xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)
        return Grid(dataset_text(dataset, kind, wanted, source, decodes_times=True), FORMAT)


def _check_sizes(file: Any, source: Source) -> None:
    """Refuse what xarray would load on opening: coordinates and texts."""
    if not file.variables and file.groups:
        raise InputError(
            f"{source} keeps its variables in groups ({', '.join(file.groups)}); "
            "save one group as a file of its own"
        )
    if file.groups:
        source.warn(
            NoteKind.UNUSED_COLUMNS,
            f"did not read the groups {listed(list(file.groups))}; if they hold readings, save "
            "each as a file of its own",
        )
    size = 0
    for name, dimension in file.dimensions.items():
        if len(dimension) > limits.MOST_READINGS:
            raise InputError(
                f"{source}: the dimension {name} has {len(dimension):,} entries, over the limit "
                f"of {limits.MOST_READINGS:,}; shorten or split it"
            )
    for name, variable in file.variables.items():
        if name in file.dimensions or np.dtype(variable.dtype).kind in "SUO":
            size += 8 * math.prod(variable.shape)
    guards.check_bytes(size, source)
