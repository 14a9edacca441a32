"""Reads the table of `--sensors`, whose columns are `node,variance`."""

import re

from wsn_mpi.base import values
from wsn_mpi.errors import InputError
from wsn_mpi.readers.guessing.vocabulary import NODE_FALLBACKS, NODE_WORDS
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.table import Schema, read_table
from wsn_mpi.readers.text import Source

VARIANCE_WORDS = "variance var sensorvariance noisevariance sensornoise"
SCHEMA = Schema(
    {"node": NODE_WORDS, "variance": VARIANCE_WORDS},
    layouts=[("node", "variance")],
    fallbacks=[("node", words) for words in NODE_FALLBACKS],
)


def read_sensors(source: Source) -> dict[str, float]:
    """The variance of each sensor's noise, by the node's name."""
    table = read_table(open_sheet(source, "sensors"), SCHEMA)
    table.node_names("node")
    variances: dict[str, float] = {}
    for row, written in enumerate(table.cells["node"]):
        # nodes.csv puts an apostrophe before a name that a spreadsheet would take for a formula.
        name = re.sub(r"^'(?=[-=+@])", "", written)
        variance = table.number("variance", row, values.variance)
        if variances.setdefault(name, variance) != variance:
            raise InputError(f"{table.where(row)}: a second variance for {name}; keep one")
    return variances
