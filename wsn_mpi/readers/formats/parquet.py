"""Reads Parquet files, and the Arrow tables that they load as."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers import text as files
from wsn_mpi.readers.formats import cells, guards
from wsn_mpi.readers.grid import Grid
from wsn_mpi.readers.text import Source


def read(source: Source, data: bytes) -> Grid:
    """The file's table. Its size is checked from the metadata, and again batch by batch."""
    arrow = guards.library("pyarrow", "pyarrow", source, "a Parquet file")
    parquet = guards.library("pyarrow.parquet", "pyarrow", source, "a Parquet file")
    with guards.refusing_damage(source, "Parquet"):
        metadata = parquet.read_metadata(arrow.BufferReader(data))
        dictionaries, batch_rows = _plan(metadata, source)
        file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=dictionaries)
        schema = file.schema_arrow
        kept = [field.name for field in schema if not _holds_lists(arrow, field.type)]
        if lists := [name for name in schema.names if name not in kept]:
            source.note(
                NoteKind.COLUMN_ROLES, f"columns that hold lists are left out: {', '.join(lists)}"
            )
        if not kept:
            raise InputError(f"{source} has no column of single values; save one value a cell")
        batches = file.iter_batches(batch_rows, columns=kept if lists else None, use_threads=False)
        schema = arrow.schema([f for f in schema if f.name in kept], schema.metadata)
        return Grid(arrow_text(arrow, schema, batches, metadata.num_rows, source), "Parquet")


def _plan(metadata: Any, source: Source) -> tuple[list[str], int]:
    """Check the declared sizes. Return the columns to load as dictionaries, and a batch's rows."""
    guards.check_shape(metadata.num_rows, metadata.num_columns, source)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    dictionaries, size = [], 0
    batch_rows = cells.BATCH_CELLS // max(metadata.num_columns, 1)
    for at in range(metadata.num_columns):
        column, chunks = metadata.schema.column(at), [group.column(at) for group in groups]
        sizes = [chunk.total_uncompressed_size for chunk in chunks]
        size += max(sum(sizes), (column.length or 0) * metadata.num_rows)
        if column.physical_type != "BYTE_ARRAY":
            continue
        if any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings):
            # Such a column cannot load as a dictionary, and each text may be as long as its chunk.
            batch_rows = min(batch_rows, files.MOST_BYTES // max(*sizes, 1))
        else:
            dictionaries.append(column.path)
    guards.check_bytes(size, source)
    return dictionaries, max(batch_rows, 1)


def _holds_lists(arrow: Any, kind: Any) -> bool:
    if arrow.types.is_struct(kind):
        return any(_holds_lists(arrow, field.type) for field in kind)
    return bool(arrow.types.is_nested(kind))


def arrow_text(arrow: Any, schema: Any, batches: Iterable[Any], rows: int, subject: object) -> str:
    """The text of a `Grid` for Arrow record batches, with any pandas index first."""
    periods = {field.name: freq for field in schema if (freq := _frequency(field))}
    plain = [arrow.field(f.name, "int64") if f.name in periods else f for f in schema]
    names = _flattened(arrow, arrow.schema(plain).empty_table()).column_names
    guards.check_shape(rows, len(names), subject)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    order = [names.index(name) for name in index if name in names]
    order += [at for at in range(len(names)) if at not in order]
    titles = ["" if names[at].startswith("__index_level_") else names[at] for at in order]
    counted = None  # pandas stores a RangeIndex in the metadata alone
    if index and isinstance(stored := index[0], dict):
        steps = range(stored["start"], stored["stop"], stored["step"])
        if len(steps) == rows and (stored["name"] is not None or steps != range(rows)):
            counted = steps
            titles.insert(0, cells.cell(stored["name"]))

    def parts() -> Iterator[list[list[str]]]:
        done = 0
        for batch in batches:
            table = _flattened(arrow, arrow.Table.from_batches([batch]))
            columns = [
                _starts(array, periods[name], subject) if name in periods else _column(arrow, array)
                for name, array in ((names[at], table.column(at).combine_chunks()) for at in order)
            ]
            if counted is not None:
                columns.insert(0, list(map(str, counted[done : done + len(table)])))
            done += len(table)
            yield columns

    return cells.text_of(titles, parts(), subject)


def _frequency(field: Any) -> str | None:
    """The length of a column's periods. Its type knows that only if pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    stored = field.metadata or {}
    if stored.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(stored[b"ARROW:extension:metadata"])["freq"])
    return None


def _starts(array: Any, frequency: str, subject: object) -> list[str]:
    """The times at which pandas' periods start. They are stored as counts from 1970."""
    pandas = guards.library("pandas", "pandas", subject, "a table of periods")
    try:
        kind = pandas.PeriodDtype(frequency)
    except (TypeError, ValueError):
        kind = pandas.PeriodDtype(re.sub(r"(?<![A-Z-])[AHTSL]\b", _renamed, frequency))
    counts = getattr(array, "storage", array).fill_null(pandas.NaT.value).to_numpy()
    return cells.column(np.asarray(pandas.arrays.PeriodArray(counts, dtype=kind).to_timestamp()))


def _renamed(unit: re.Match[str]) -> str:
    """What pandas calls a frequency from version 2.2 on."""
    return {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms"}[unit[0]]


def _flattened(arrow: Any, table: Any) -> Any:
    while any(arrow.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _column(arrow: Any, array: Any) -> list[str]:
    kind, types = array.type, arrow.types
    if types.is_dictionary(kind):  # cells share their strings, so a long one is held only once
        used = array.indices.drop_null().unique()
        words = dict(
            zip(used.to_pylist(), _column(arrow, array.dictionary.take(used)), strict=True)
        )
        return [words.get(at, "") for at in array.indices.to_pylist()]
    if types.is_timestamp(kind) or types.is_duration(kind) or types.is_floating(kind):
        is_zoned = getattr(kind, "tz", None) is not None
        return cells.column(np.asarray(array.to_numpy(zero_copy_only=False)), is_zoned)
    if types.is_integer(kind):
        return ["" if value is None else str(value) for value in array.to_pylist()]
    return list(map(cells.cell, array.to_pylist()))
