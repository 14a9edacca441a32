"""What the user has said about how to read a file. A flag always wins over a reader's guess."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class TableFlags(NamedTuple):
    """How one table is laid out. None means that the reader finds out."""

    delimiter: str | None = None
    """One character; " " is any run of white space."""
    decimal: str | None = None
    header_row: int | Literal["none"] | None = None
    sheet: str | None = None
    where: Sequence[str] = ()
    """Conditions COLUMN=VALUE that a row must meet."""
    missing: str | None = None
    """The marks of `--missing`, for tables of places and regressors."""


class ColumnFlags(NamedTuple):
    """Which columns hold the readings. A column is a title, or a number from 1.

    The time and the value may be several columns, with commas between them. The node and the time
    may be "none".
    """

    node: str | None = None
    time: str | None = None
    value: str | None = None
    sensors: Sequence[str] = ()
    """Names, or patterns with * and ?, of the only sensors to read."""


class ValueFlags(NamedTuple):
    """What the cells of a file of readings mean."""

    date_order: str | None = None
    timezone: str | None = None
    missing: str | None = None
    valid_range: tuple[float, float] | None = None
    is_field: bool = False
    """Whether the model lets the sensors read different values."""


class PlaceFlags(NamedTuple):
    """How to read a table of positions."""

    coordinates: str | None = None
    """What the first two are: "xy", "latlon" or "lonlat"."""
    covariates: Sequence[str] = ()
    """The titles of further columns to read."""
    columns: Sequence[str] = ()
    """The titles or numbers of the node and of the coordinates. The node may be "none"."""


class LinkFlags(NamedTuple):
    """How to read a file of links."""

    variable: str | None = None
    """The matrix to take from a MATLAB file."""
    src: str | None = None
    dst: str | None = None
    entries: str | None = None
    """What the entries of an adjacency matrix are: a column of a link table, or "none"."""
