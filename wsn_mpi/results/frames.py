"""Turns the tables of results and sweeps into pandas DataFrames. Only a call imports pandas."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError
from wsn_mpi.results.tables import TABLES, Contents

if TYPE_CHECKING:
    import pandas as pd

_TEXTS_AT_ONCE = 10_000


def check_request(table: str, known: Collection[str]) -> None:
    """Refuse a table that is not among the `known` ones, and any table if pandas is missing."""
    if not isinstance(table, str) or table not in known:
        raise InputError(f"unknown table {table!r}; give {' or '.join(map(repr, known))}")
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise InputError(
            f'to_pandas needs pandas ({error}); install the extra data: pip install ".[data]"'
        ) from None


def result_frame(contents: Contents, table: str) -> pd.DataFrame:
    """Return the table of one of a result's CSV files, indexed by its first column."""
    if contents.is_run and table in [*TABLES] and table not in contents.tables:
        raise InputError(f"this run has no {table}; run it with the keyword {TABLES[table].option}")
    check_request(table, contents.tables)
    import pandas as pd

    columns = TABLES[table].columns(contents)
    if table == "nodes":
        index = pd.Index(columns.pop("node"), name="node")
    else:
        index = _time_index(columns.pop("time")).rename("time")
    return pd.DataFrame({name: _finite(column) for name, column in columns.items()}, index=index)


def rows_frame(titles: list[str], rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Return rows as a DataFrame, in which None and empty text are missing values.

    A column with no values at all is of floats.
    """
    import pandas as pd

    cells = [[None if row[title] == "" else row[title] for title in titles] for row in rows]
    frame = pd.DataFrame(cells, columns=titles)
    for title in titles:
        if frame[title].isna().all():
            frame[title] = pd.Series(np.nan, frame.index, dtype=float)
    return frame


def columns_frame(columns: Mapping[str, NDArray[Any] | Iterator[Any]]) -> pd.DataFrame:
    """Return arrays by title as a DataFrame, without copying them.

    A column of texts, with NaN for none, may be an iterator. It is converted a part at a time,
    since Python's strings take several times the memory.
    """
    import pandas as pd

    def series(column: NDArray[Any] | Iterator[Any]) -> pd.Series[Any]:
        if isinstance(column, np.ndarray):
            return pd.Series(column, copy=False)
        parts = iter(lambda: list(islice(column, _TEXTS_AT_ONCE)), [])
        found = [pd.Series(part, dtype=str) for part in parts] or [pd.Series(dtype=str)]
        return pd.concat(found, ignore_index=True)

    return pd.DataFrame({title: series(column) for title, column in columns.items()}, copy=False)


def _time_index(times: NDArray[Any]) -> pd.Index[Any]:
    """Parse the epochs' numbers, or their labels, which `readers.times.labels` writes all alike."""
    import pandas as pd

    first = str(times[0]) if len(times) else ""
    if "T" in first:
        dates = pd.DatetimeIndex(np.char.rstrip(times, "Z").astype("datetime64[us]"))
        return dates.tz_localize("UTC") if first.endswith("Z") else dates
    if ":" in first:
        return pd.TimedeltaIndex(pd.to_timedelta(times.tolist()))
    try:
        numbers: NDArray[Any] = times.astype(np.int64)
    except (ValueError, OverflowError):
        numbers = times.astype(float)
    index: pd.Index[Any] = pd.Index(numbers)
    return index


def _finite(column: NDArray[Any]) -> NDArray[Any]:
    """Replace infinities by NaN, since the files leave both empty."""
    return np.where(np.isinf(column), np.nan, column) if column.dtype.kind == "f" else column
