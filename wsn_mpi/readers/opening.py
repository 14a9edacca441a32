"""Opens any source of a table as a `Sheet`, whatever its format."""

import re
from collections.abc import Iterator, Sequence

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.grid import Grid, Kind
from wsn_mpi.readers.sheet import Sheet
from wsn_mpi.readers.text import Source

# Formats that are not read, by how their text begins, with what to do instead.
_REFUSED = (
    (
        r"(?:\s|//.*\n|/\*(?s:.*?)\*/)*(strict\s+)?(di)?graph\s*(\w+|\"[^\"\n]*\")?\s*\{",
        "is in Graphviz's DOT format; save it as GraphML, or list its links as src,dst",
    ),
    (
        r"(?s).{0,2000}?^(NODE_COORD|EDGE_WEIGHT)_SECTION",
        "is in TSPLIB's format; keep only the lines of `node x y`",
    ),
    (r"(?s)\s*<.{0,500}?<simconf", "is Cooja's XML; list the motes as node,x,y"),
    (r"(?s)\s*<.{0,500}?<(kml|gpx)\b", "is KML or GPX; save the points as GeoJSON or CSV"),
    (r"(?i)\s*<(!doctype html|html)", "is a web page; download the raw file instead"),
    (r"(?s)\s*<(\?xml|(\w+)[^>]*>.*</\w+>)", "is XML, which is not read here; export it as CSV"),
    (r"(?i)\s*\*(vertices|network)\b", "is in Pajek's format; save it as GraphML or GML"),
    (r"version https://git-lfs", "is only a Git LFS pointer; fetch the file with git lfs pull"),
    (r"%%MatrixMarket", "is a MatrixMarket matrix; give it to --links"),
    (
        r"((//|```).*\n)+[\s\[]*\{\s*\"",
        "is JSON with a comment or a code fence above it; delete all lines that are not JSON",
    ),
    (r"%PDF-", "is a PDF; export the table as CSV"),
    (
        r"(#.*\n|\n)*[\w.-]+(,[\w.-]+=(\\ |[^\s,])+)* [\w.-]+=[^\s]+ \d{10,19}$",
        "is in InfluxDB's line protocol, which is not read here; export it as CSV",
    ),
)


def open_sheet(source: Source, kind: Kind) -> Sheet:
    """Read a source as one table."""
    return sheet_of(source, read_content(source, kind), kind)


def open_sheets(source: Source, wanted: Sequence[str]) -> Iterator[Sheet]:
    """The tables of readings in a source: one, unless `--sheet` names several of a workbook."""
    from wsn_mpi.readers.formats.detect import workbook_grids

    data = source.read_bytes() if source.inline is None else None
    if data and (grids := workbook_grids(source, data)):
        yield from (Sheet(*pair) for pair in grids)
    else:
        content = read_content(source, "readings", wanted, data)
        del data
        yield sheet_of(source, content, "readings")


def read_content(
    source: Source, kind: Kind, wanted: Sequence[str] = (), data: bytes | None = None
) -> Grid | str:
    """Return the grid of a table in memory or in a binary format, or else the file's text.

    `wanted` names columns, for formats that can skip the others.
    """
    if source.inline is not None:
        return Grid(source.inline, "table in memory")
    from wsn_mpi.readers.formats.detect import binary_grid

    data = source.read_bytes() if data is None else data
    if grid := binary_grid(source, data, kind, source.flags.sheet, wanted):
        return grid
    if source.flags.sheet:
        source.note(NoteKind.IDLE_OPTION, "is no workbook, so --sheet does not apply to it")
    return source.decoded(data)


def sheet_of(source: Source, content: Grid | str, kind: Kind) -> Sheet:
    """Return the table in what `read_content` gave. A known format that is not read is refused."""
    from wsn_mpi.readers.formats.detect import text_grid

    if isinstance(content, str):
        for start, complaint in _REFUSED:
            if re.match(start, content[:5000], re.MULTILINE):
                raise InputError(f"{source} {complaint}")
        if "```" in content:  # the lines stay, empty, so that the others keep their numbers
            content, fences = re.subn(r"(?m)^ *```+ *[\w-]*[ \t]*$", "", content)
            if fences:
                source.note(NoteKind.FILE_FORMAT, "skipped the Markdown fence around the table")
        # A delimiter from the user says that this is plain delimited text.
        content = (not source.flags.delimiter and text_grid(source, content, kind)) or content
    return Sheet(source, content)
