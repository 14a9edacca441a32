"""Reads users' tables. Code outside this folder imports only the names below, and from here.

`read_readings` takes a reading from a table to the `Log` in these steps:

1. `folders` lists the files, and `text.Source` opens and unpacks each.
2. `opening.open_sheets` makes a `sheet.Sheet` of numbered lines for each table. Text is decoded;
   workbooks, frames and the like are converted by `formats`.
3. `guessing.header` finds the delimiter and the header, and `guessing.layout` what spans them.
4. `guessing.reading_columns` gives every column a role, by the first batch of rows.
5. `entries` converts the rows in batches, through `reading_rows` and `times`, or faster through
   `bulk`. `audit` follows the flags, ids and zones among the other columns.
6. All tables are joined into a `Log`, with an entry per reading. `guessing.file_names` names the
   sensors that no column names, and `clocks` brings the times onto one axis. `guessing.summaries`
   and `guessing.quantities` then find the sensors that are summaries or other quantities.

`links` and `sensors` match titles to known names at step 4, through `table.read_table`, and
`positions` through `place_columns`. `networks` hands a `--links` file to `links`, `graphs` or
`matrix`.

A reader reports what it guessed or left out in a note (a line for the user), and refuses an
ambiguous file with an `InputError` that names the cause and the remedy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# The module of each name. It loads on first use, since all ranks wait while rank 0 imports.
_MODULES = {
    # One function for each kind of table.
    "read_channel": "matrix",
    "read_links": "networks",
    "open_positions": "positions",
    "read_readings": "readings",
    "read_regressors": "regressors",
    "read_sensors": "sensors",
    "read_targets": "targets",
    # Inspection.
    "inspect_kind": "inspection",
    "inspect_readings": "inspection",
    "inspect_table": "inspection",
    "TableView": "inspection",
    # What is read, and how.
    "Source": "text",
    "InlineTable": "inline",
    "Kind": "grid",
    "expanded": "folders",
    "find_files": "folders",
    "path_labels": "folders",
    "ColumnFlags": "flags",
    "LinkFlags": "flags",
    "PlaceFlags": "flags",
    "TableFlags": "flags",
    "ValueFlags": "flags",
    # What was read.
    "LinkTable": "link_table",
    "Log": "log",
    "NodeTable": "regressors",
    # The readers' rules that also apply to arguments, settings and arranged readings.
    "checked_channel": "arrays",
    "checked_numbers": "arrays",
    "has_decimal_commas": "columns",
    "DAYLIGHT_SAVING": "clocks",
    "may_be_repeated_hour": "clocks",
    "SUSPECT_MARKS": "guessing.vocabulary",
}

if TYPE_CHECKING:
    from wsn_mpi.readers.arrays import checked_channel as checked_channel
    from wsn_mpi.readers.arrays import checked_numbers as checked_numbers
    from wsn_mpi.readers.clocks import DAYLIGHT_SAVING as DAYLIGHT_SAVING
    from wsn_mpi.readers.clocks import may_be_repeated_hour as may_be_repeated_hour
    from wsn_mpi.readers.columns import has_decimal_commas as has_decimal_commas
    from wsn_mpi.readers.flags import ColumnFlags as ColumnFlags
    from wsn_mpi.readers.flags import LinkFlags as LinkFlags
    from wsn_mpi.readers.flags import PlaceFlags as PlaceFlags
    from wsn_mpi.readers.flags import TableFlags as TableFlags
    from wsn_mpi.readers.flags import ValueFlags as ValueFlags
    from wsn_mpi.readers.folders import expanded as expanded
    from wsn_mpi.readers.folders import find_files as find_files
    from wsn_mpi.readers.folders import path_labels as path_labels
    from wsn_mpi.readers.grid import Kind as Kind
    from wsn_mpi.readers.guessing.vocabulary import SUSPECT_MARKS as SUSPECT_MARKS
    from wsn_mpi.readers.inline import InlineTable as InlineTable
    from wsn_mpi.readers.inspection import TableView as TableView
    from wsn_mpi.readers.inspection import inspect_kind as inspect_kind
    from wsn_mpi.readers.inspection import inspect_readings as inspect_readings
    from wsn_mpi.readers.inspection import inspect_table as inspect_table
    from wsn_mpi.readers.link_table import LinkTable as LinkTable
    from wsn_mpi.readers.log import Log as Log
    from wsn_mpi.readers.matrix import read_channel as read_channel
    from wsn_mpi.readers.networks import read_links as read_links
    from wsn_mpi.readers.positions import open_positions as open_positions
    from wsn_mpi.readers.readings import read_readings as read_readings
    from wsn_mpi.readers.regressors import NodeTable as NodeTable
    from wsn_mpi.readers.regressors import read_regressors as read_regressors
    from wsn_mpi.readers.sensors import read_sensors as read_sensors
    from wsn_mpi.readers.targets import read_targets as read_targets
    from wsn_mpi.readers.text import Source as Source
else:  # hidden from mypy, which would otherwise accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
