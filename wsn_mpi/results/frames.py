"""Turns the tables of results and sweeps into pandas DataFrames. Only a call imports pandas."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError
from wsn_mpi.results.tables import TABLES, Contents

if TYPE_CHECKING:
    import pandas as pd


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


def rows_frame(
    titles: list[str], rows: Iterable[Mapping[str, Any]], texts: Collection[str]
) -> pd.DataFrame:
    """Return rows as a DataFrame, in which None and empty text are missing values.

    A column with no values at all is of floats, unless `texts` names it.
    """
    import pandas as pd

    cells = [[None if row[title] == "" else row[title] for title in titles] for row in rows]
    frame = pd.DataFrame(cells, columns=titles)
    for title in titles:
        if frame[title].isna().all():
            frame[title] = pd.Series(np.nan, frame.index, dtype=str if title in texts else float)
    return frame


def columns_frame(columns: Mapping[str, NDArray[Any]], texts: Collection[str]) -> pd.DataFrame:
    """As `rows_frame`, for arrays by title, which are not copied. None marks a missing text."""
    import pandas as pd

    series = {title: pd.Series(column, copy=False) for title, column in columns.items()}
    for title in texts:
        if series[title].isna().all():
            series[title] = pd.Series(np.nan, series[title].index, dtype=str)
    return pd.DataFrame(series, copy=False)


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
