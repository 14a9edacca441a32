"""Link tables: `src,dst` alone, or with a channel `re,im`, or with a delivery probability."""

import unicodedata
from pathlib import Path

import numpy as np

from wsn_mpi import values
from wsn_mpi.errors import InputError, counted, listed
from wsn_mpi.files.columns import MISSING, Columns
from wsn_mpi.files.table import Form, read_table
from wsn_mpi.link_table import LinkTable, natural_order
from wsn_mpi.model.arrays import Complexes

_FORM = Form(
    {
        "src": "src source from sender tx transmitter node1",
        "dst": "dst dest destination target to receiver rx node2",
        "re": "re real hre",
        "im": "im imag imaginary him",
        "pdr": "pdr prr p prob probability delivery deliveryratio deliveryprobability",
    },
    layouts=[("src", "dst"), ("src", "dst", "pdr"), ("src", "dst", "re", "im")],
)


def read_links(path: Path, notes: list[str]) -> LinkTable:
    table = read_table(path, _FORM, notes)
    _refuse_unknown_header(table)
    names = natural_order(table.node_names("src", "dst"))
    index = {name: place for place, name in enumerate(names)}
    _note_lookalikes(path, names, notes)
    rows, delivery, skipped = list(range(len(table.lines))), None, ""
    if "pdr" in table.cells:
        rows, skipped = _measured_rows(table)
        delivery = np.array([table.number("pdr", row, values.probability) for row in rows])
    src, dst = (
        np.array([index[table.cells[end][row]] for row in rows], dtype=np.int64)
        for end in ("src", "dst")
    )
    return LinkTable(str(path), names, src, dst, _channel(table, rows), delivery, skipped=skipped)


def _refuse_unknown_header(table: Columns) -> None:
    """Two columns have no number that would give away a header in unknown words."""
    src, dst = table.cells["src"], table.cells["dst"]
    rest = src[1:] + dst[1:]
    if rest and all(map(str.isdigit, rest)) and src[0].isalpha() and dst[0].isalpha():
        raise InputError(
            f"{table.where(0)}: {src[0]} and {dst[0]} are not known column names; use src and dst"
        )


def _note_lookalikes(path: Path, names: tuple[str, ...], notes: list[str]) -> None:
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        other = first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            pairs.append(f"{other} and {name}")
    if pairs:
        notes.append(f"{path}: took names that look alike for different nodes ({listed(pairs)})")


def _measured_rows(table: Columns) -> tuple[list[int], str]:
    """The rows that have a delivery probability, and the others in words."""
    measured = [cell.lower() not in MISSING for cell in table.cells["pdr"]]
    if not any(measured):
        raise InputError(f"{table.path}: no row has a delivery probability; fill in or remove pdr")
    blank = [line for line, known in zip(table.lines, measured, strict=True) if not known]
    words = f"{counted(len(blank), 'row')} with no delivery probability (line {listed(blank)})"
    return [row for row, known in enumerate(measured) if known], words if blank else ""


def _channel(table: Columns, rows: list[int]) -> Complexes | None:
    absent = [part for part in ("re", "im") if part not in table.cells]
    if len(absent) == 2:
        return None
    if absent:
        raise InputError(
            f"{table.path}: a channel needs both re and im; add the column {absent[0]}"
        )
    channel = np.empty(len(rows), dtype=np.complex128)
    for place, row in enumerate(rows):
        parts = [table.number(part, row, values.finite) for part in ("re", "im")]
        channel[place] = values.checked(values.channel, parts, f"{table.where(row)}: the channel")
    return channel
