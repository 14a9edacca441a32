"""Recognises a format by its content, and only then imports the module that reads it."""

import io
import re
from collections.abc import Iterator, Sequence

from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import guards
from wsn_mpi.readers.grid import Grid, Kind
from wsn_mpi.readers.text import Source

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[\]{"]|(?:[-+.\deE]+|null|NaN)\s*[,\]]))')
_PAIR = re.compile(r"(?m)^ *[^\W\d][^=:,;\t\n]{0,60}[=:]")


def binary_grid(
    source: Source, data: bytes, kind: Kind, sheet: str | None, wanted: Sequence[str]
) -> Grid | None:
    """The table in a workbook, Parquet or NetCDF file; None for any other content.

    `sheet` is a sheet's name, or its number from 1. `wanted` holds the columns that flags named.
    """
    if flavour := _workbook_flavour(source, data):
        from wsn_mpi.readers.formats import workbook

        ((_, grid),) = workbook.read_each(source, data, flavour, sheet, takes_several=False)
        return grid
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        from wsn_mpi.readers.formats import parquet

        return parquet.read(source, data)
    if data.startswith(_NETCDF):
        from wsn_mpi.readers.formats import netcdf

        return netcdf.read(source, data, kind, wanted)
    return None


def workbook_grids(source: Source, data: bytes) -> Iterator[tuple[Source, Grid]] | None:
    """Each sheet that `--sheet` names, with a source of its own; None if this is no workbook."""
    if not (flavour := _workbook_flavour(source, data)):
        return None
    from wsn_mpi.readers.formats import workbook

    return workbook.read_each(source, data, flavour, source.flags.sheet, takes_several=True)


def text_grid(source: Source, text: str, kind: Kind) -> Grid | None:
    """The table in JSON, or in lines of `name=value` pairs; None for any other text."""
    if _JSON.match(text):
        from wsn_mpi.readers.formats import json_tables

        return json_tables.read(source, text, kind)
    if _PAIR.search(text, 0, 2000):
        from wsn_mpi.readers.formats import pairs

        return pairs.read(source, text)
    return None


def _workbook_flavour(source: Source, data: bytes) -> str | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if not data.startswith(b"PK\x03\x04"):
        return None
    import zipfile

    with (
        guards.refusing_damage(source, "a workbook or zip archive"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        if "xl/workbook.bin" in names:
            raise InputError(f"{source} is a binary workbook (xlsb); save it as xlsx or CSV")
        if "xl/workbook.xml" in names:
            return "xlsx"
        if "mimetype" in names:
            with archive.open("mimetype") as member:
                if b"opendocument.spreadsheet" in member.read(100):
                    return "ods"
    return None
