"""Reads `--links`: a table, a graph file or a square matrix, told apart by content."""

import re

import numpy as np

from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers.adjacency import read_adjacency, read_matrix_market, tossim_as_table
from wsn_mpi.readers.arrays import checked_channel
from wsn_mpi.readers.flags import LinkFlags
from wsn_mpi.readers.graphs import read_graph
from wsn_mpi.readers.grid import Grid
from wsn_mpi.readers.link_table import LinkTable
from wsn_mpi.readers.links import read_link_table
from wsn_mpi.readers.matrix import is_binary_matrix, read_matrix
from wsn_mpi.readers.opening import read_content, sheet_of
from wsn_mpi.readers.sheet import Sheet
from wsn_mpi.readers.text import Source

TOSSIM_FORMAT = "TOSSIM gain list"


def read_links(source: Source, flags: LinkFlags | None = None) -> LinkTable:
    """The links that a source lists."""
    found = open_links(source, flags := flags or LinkFlags())
    return read_link_table(found, flags) if isinstance(found, Sheet) else found


def open_links(source: Source, flags: LinkFlags) -> LinkTable | Sheet:
    """The links of a graph or a matrix, or else the table that lists them."""
    data = b"" if source.inline is not None else source.read_bytes()
    if flags.variable or is_binary_matrix(source, data):
        return _from_matrix(source, data, flags.variable)
    content = read_content(source, "links", data=data)
    del data
    if isinstance(content, str):
        if links := read_matrix_market(source, content, flags.entries) or read_graph(
            source, content
        ):
            return links
        if gains := tossim_as_table(source, content):
            content = Grid(f"src\tdst\trssi\n{gains}", TOSSIM_FORMAT, unit="line")
        else:  # in an edge list from networkx, a line ends in {} if the edge has no attributes
            content = re.sub(r" \{\}$", "", content, flags=re.MULTILINE)
    sheet = sheet_of(source, content, "links")
    is_list = flags.src or flags.dst or source.flags.where
    if links := None if is_list else read_adjacency(sheet, flags.entries):
        return links
    if flags.entries:
        raise InputError(
            f"{source} is not a square matrix of numbers; leave out --matrix-entries",
            kind=ErrorKind.MATRIX_ENTRIES,
        )
    return sheet


def _from_matrix(source: Source, data: bytes, variable: str | None) -> LinkTable:
    """A link for each non-zero entry. Rows are receivers and columns senders, as in the model."""
    from scipy.sparse import coo_array

    matrix = coo_array(checked_channel(read_matrix(source, data, variable)[0], str(source)))
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError(
            f"{source} is {rows:,} by {columns:,}, but a network's matrix is square; "
            "for a fusion centre, use `wsn-mpi design --channel`"
        )
    src, dst = matrix.col.astype(np.int64), matrix.row.astype(np.int64)
    return LinkTable(str(source), tuple(map(str, range(rows))), src, dst, matrix.data)
