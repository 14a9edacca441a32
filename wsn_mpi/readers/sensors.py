"""Reads the table of `--sensors`, whose columns are `node,variance`, and perhaps `peak`."""

import math
import re
from typing import NamedTuple

from wsn_mpi.base import values
from wsn_mpi.errors import InputError
from wsn_mpi.readers.guessing.vocabulary import NODE_FALLBACKS, NODE_WORDS
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.table import Schema, read_table
from wsn_mpi.readers.text import Source

VARIANCE_WORDS = "variance var sensorvariance noisevariance sensornoise"
_NO_PEAK = {"", "-", "na", "n/a", "nan", "none", "null", "inf"}  # not the errors of a spreadsheet
_WRONG_UNITS = {
    "variance": ("variance", r"dB\w*"),
    "peak": ("greatest modulus of the gain", r"dB\w*|[mµu]?W"),
}
SCHEMA = Schema(
    {"node": NODE_WORDS, "variance": VARIANCE_WORDS, "peak": "peak"},
    layouts=[("node", "variance")],
    required=[("node", "variance"), ("node", "peak")],
    fallbacks=[("node", words) for words in NODE_FALLBACKS],
)


class SensorTable(NamedTuple):
    """Both are by the node's name."""

    variances: dict[str, float]
    peaks: dict[str, float]


def read_sensors(source: Source) -> SensorTable:
    """A sensor whose cell for a peak is empty has an infinite one."""
    sheet = open_sheet(source, "sensors")
    table, found = read_table(sheet, SCHEMA), SensorTable({}, {})
    table.node_names("node")
    if sheet.first_error and "" in table.cells.get("peak", ()):
        raise InputError(
            f"{source} has an error such as #DIV/0! in {sheet.first_error}, so a sensor's peak may "
            "be lost; mend or clear the cells with errors"
        )
    for column, (meaning, units) in _WRONG_UNITS.items():
        if unit := re.search(rf"(?i)[(\[]\s*({units})\s*[)\]]", table.titles.get(column, "")):
            raise InputError(
                f"{source}: the column {table.titles[column]} is in {unit[1]}; give the {meaning} "
                "as a plain number"
            )
    for row, written in enumerate(table.cells["node"]):
        # nodes.csv puts an apostrophe before a name that a spreadsheet would take for a formula.
        name = re.sub(r"^'(?=[-=+@])", "", written)
        for column, known, parse in zip(
            ("variance", "peak"), found, (values.variance, values.positive), strict=True
        ):
            cells = table.cells.get(column)
            if cells is None:
                continue
            has_none = column == "peak" and cells[row].lower() in _NO_PEAK
            number = math.inf if has_none else table.number(column, row, parse)
            if known.setdefault(name, number) != number:
                raise InputError(f"{table.where(row)}: a second {column} for {name}; keep one")
    return found
