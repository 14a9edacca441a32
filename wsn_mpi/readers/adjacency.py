"""Reads networks given as adjacency matrices, in a table or as MatrixMarket, and TOSSIM's lists."""

import io
import re
from collections.abc import Sequence

from wsn_mpi.base.limits import MOST_ENTRIES, MOST_LINKS, MOST_NODES
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers.columns import MISSING, Columns, has_decimal_commas
from wsn_mpi.readers.guessing.header import is_number
from wsn_mpi.readers.link_table import LinkTable
from wsn_mpi.readers.links import links_in
from wsn_mpi.readers.matrix import as_sparse_array
from wsn_mpi.readers.sheet import Sheet, cells_or_empty, delimiter_of, is_comment
from wsn_mpi.readers.text import Source

_ZERO = re.compile(r"\(?[+-]?0*[.,]?0*([eE][+-]?\d+)?([+-]0*[.,]?0*([eE][+-]?\d+)?[ij])?\)?")
_ONE = re.compile(r"1([.,]0*)?([eE]\+?0+)?|true", re.IGNORECASE)
_TOSSIM = re.compile(r"^[ \t]*gain[ \t]+(\d+)[ \t]+(\d+)[ \t]+(\S+)[ \t]*$", re.MULTILINE)


def read_adjacency(sheet: Sheet, entries: str | None) -> LinkTable | None:
    """The links of a square table, or None if it is not one. Row k, column i is from i to k.

    A table of up to 4 unlabelled columns could be a list of links. It is a matrix only if `entries`
    is given, or if it is symmetric, and either holds only 0 and 1 or has zeros on its diagonal.
    """
    head = [line for line in sheet.head if not is_comment(line[1])]
    delimiter = sheet.flags.delimiter or delimiter_of(head[-1][1])
    width = len(cells_or_empty(head[0][1], delimiter))
    if width < 2 or width**2 > MOST_ENTRIES or sheet.text.count("\n") > 2 * width + 1000:
        return None
    lines = [line for batch in sheet.body() for line in batch]
    if len(lines) not in (width, width + 1):
        return None
    rows = [cells_or_empty(text, delimiter) for _, text in lines]
    names, labels = [str(node) for node in range(width)], [row[0] for row in rows[1:] if row]
    # R leaves out the corner. A number there is an entry, as a symmetric matrix also passes this.
    has_corner = labels == rows[0][1:] and not is_number(rows[0][0])
    if len(labels) > 1 and (has_corner or (labels == rows[0] and max(map(len, rows)) > width)):
        names, lines, rows = labels, lines[1:], [row[1:] for row in rows[1:]]
    elif len(lines) == width + 1 and width > 4 and not any(map(is_number, rows[0])):
        names, lines, rows = rows[0], lines[1:], rows[1:]
    is_labelled, size = len(rows) < len(labels) + 1, len(names)
    if len(rows) != size or max(map(len, rows)) > size or len(set(names)) < size:
        return None
    rows = [row + [""] * (size - len(row)) for row in rows]
    if not all(_is_absent(c) or _ONE.fullmatch(c) or is_number(c) for row in rows for c in row):
        return None
    is_symmetric = rows == [list(column) for column in zip(*rows, strict=True)]
    diagonal = [rows[at][at] for at in range(size)]
    is_binary = all(_is_absent(cell) or _ONE.fullmatch(cell) for row in rows for cell in row)
    has_plain_diagonal = is_binary or all(map(_is_absent, diagonal))
    if not (
        entries or is_labelled or size > 4 or (size > 2 and is_symmetric and has_plain_diagonal)
    ):
        return None
    links = [
        (number, names[sender], name, cell)
        for (number, _), name, row in zip(lines, names, rows, strict=True)
        for sender, cell in enumerate(row)
        if not _is_absent(cell)
    ]
    return _links(sheet.source, names, links, entries, sheet.unit)


def read_matrix_market(source: Source, text: str, entries: str | None) -> LinkTable | None:
    """The links of a MatrixMarket file, whose nodes count from 1; None for another format."""
    if not text.startswith("%%MatrixMarket"):
        return None
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    try:
        rows, columns, stored, *_ = mminfo(io.BytesIO(text[: 2**20].encode()))
        if rows != columns or rows > MOST_NODES or stored > min(MOST_LINKS, len(text)):
            raise InputError(
                f"{source} is {rows:,} by {columns:,} with {stored:,} entries; give a square "
                f"matrix of at most {MOST_NODES:,} nodes and {MOST_LINKS:,} entries"
            )
        matrix = coo_array(mmread(io.BytesIO(text.encode()), **as_sparse_array(mmread)))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{source} is not valid MatrixMarket ({error}); save it again") from None
    matrix.eliminate_zeros()
    ends = zip(matrix.col.tolist(), matrix.row.tolist(), matrix.data.tolist(), strict=True)
    links = [(n, str(i + 1), str(k + 1), str(value)) for n, (i, k, value) in enumerate(ends, 1)]
    return _links(source, [str(node + 1) for node in range(rows)], links, entries, "entry")


def tossim_as_table(source: Source, text: str) -> str | None:
    """Rewrite TOSSIM's lines `gain SRC DST dB` as a link table; None for another format.

    Its gain is the power received from a sender of 0 dBm, so it is an RSSI.
    """
    if not _TOSSIM.search(text, 0, 10_000):
        return None
    source.note(
        NoteKind.FILE_FORMAT,
        "took TOSSIM's gains for the rssi; for its noise, give --noise-floor-dbm",
    )
    return re.sub(r"(?m)^[ \t]*(noise[ \t]|#).*", "", _TOSSIM.sub(r"\1\t\2\t\3", text))


def _is_absent(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() == "false" or bool(_ZERO.fullmatch(cell))


def _links(
    source: Source,
    names: Sequence[str],
    links: list[tuple[int, str, str, str]],
    entries: str | None,
    unit: str,
) -> LinkTable:
    """Check links given as (line, sender, receiver, entry), once the entries' meaning is known."""
    if not links:
        raise InputError(f"{source} is a matrix of zeros, so it has no links; add some")
    lines, src, dst, cells = map(list, zip(*links, strict=True))
    if entries is None and all(map(_ONE.fullmatch, set(cells))):
        entries = "none"
    elif entries is None and any(re.search("[ij]", cell) for cell in cells):
        entries = "h"
    elif entries is None:
        raise InputError(
            f"{source} is an adjacency matrix whose entries, such as {max(cells[:100], key=len)}, "
            "could mean several things; give --matrix-entries h (channels), pdr, gain_db, "
            "loss_db, snr, rssi or none",
            kind=ErrorKind.MATRIX_ENTRIES,
        )
    meaning = "show only which links exist" if entries == "none" else f"are the links' {entries}"
    source.note(NoteKind.FILE_FORMAT, f"took it for an adjacency matrix whose entries {meaning}")
    commas = source.flags.decimal == "," or has_decimal_commas([cells])
    columns = {"src": src, "dst": dst} | ({} if entries == "none" else {entries: cells})
    table = Columns(source, lines, columns, lambda: commas, {}, unit, source.flags.decimal)
    return links_in(table, natural_order(names), is_chosen=True)
