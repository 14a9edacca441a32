"""Reads named numbers for each node: the table of `--regressors`, and the columns of covariates."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_COEFFICIENTS
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.guessing.header import KnownTitles, find_shape, is_number
from wsn_mpi.readers.guessing.sentinels import mark_refusal, split_marks, without_marks
from wsn_mpi.readers.guessing.vocabulary import NODE_FALLBACKS, NODE_WORDS
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.sheet import Shape, Sheet
from wsn_mpi.readers.table import Schema
from wsn_mpi.readers.text import Source

_SCHEMA = Schema(
    {"node": NODE_WORDS},
    layouts=[("node", *[""] * count) for count in range(1, MOST_COEFFICIENTS + 1)],
    fallbacks=[("node", words) for words in NODE_FALLBACKS],
)


class NodeTable(NamedTuple):
    """Numbers by node and title, with NaN for an empty cell."""

    source: str
    titles: tuple[str, ...]
    rows: dict[str, Reals]
    headings: dict[str, str]
    """For each title, what the file calls the column, with any unit."""
    refusals: dict[str, str]
    """For each node with a mark such as -9999, the message. A row that is not used may have one."""

    def of(self, names: Sequence[str]) -> Reals:
        """Return a row for each of these nodes, or refuse if one lacks a number."""
        if absent := [name for name in names if name not in self.rows]:
            raise InputError(
                f"{self.source} has no row for {listed(absent)}, only for "
                f"{listed(list(self.rows))}; give one for every node, under the same name"
            )
        if marked := [name for name in names if name in self.refusals]:
            raise InputError(self.refusals[marked[0]])
        table = np.array([self.rows[name] for name in names])
        for title, is_empty in zip(self.titles, np.isnan(table).T, strict=True):
            if lacking := [names[row] for row in np.flatnonzero(is_empty).tolist()]:
                cure = "fill it in" + ", or leave that column out" * bool(is_empty.all())
                raise InputError(f"{self.source} has no {title} for {listed(lacking)}; {cure}")
        return table


def read_regressors(source: Source) -> NodeTable:
    """Read a table with a column of nodes, and one for each coefficient."""
    sheet = open_sheet(source, "regressors")
    shape = find_shape(sheet, KnownTitles(_SCHEMA.columns, [("node",)], _SCHEMA.layouts, ""))
    titles = list(shape.titles) or ["node", *(f"b{n}" for n in range(shape.width - 1))]
    if (found := _SCHEMA.columns(titles)).count("node") > 1:
        alike = [title for title, name in zip(titles, found, strict=True) if name]
        raise InputError(f"{source}: the columns {listed(alike)} all mean node; keep one")
    names_at = found.index("node") if "node" in found else 0
    names = Columns.joined(sheet.batches(shape, {"node": names_at}), {})
    if (
        "node" not in found
        and source.inline is not None
        and all(map(is_number, names.cells["node"]))
    ):
        source.note(NoteKind.NODE_NAMES, "has no column of names, so its nodes are numbered from 0")
        names.cells["node"], names_at = list(map(str, range(len(names.lines)))), -1
    elif "node" not in found:
        source.note(NoteKind.NODE_NAMES, f"took the nodes' names from {shape.label(0)}")
    names.node_names("node")
    unused = [at for at in _row_labels(sheet, shape) if at != names_at]
    for at in unused:
        source.note(
            NoteKind.COLUMN_ROLES, f"did not use {shape.label(at)}, which only labels the rows"
        )
    columns = [(t or f"b{at}", at) for at, t in enumerate(titles) if at not in (names_at, *unused)]
    if not 0 < len(columns) <= MOST_COEFFICIENTS:
        raise InputError(
            f"{source} has {counted(len(columns), 'column')} of regressors; give node, and then "
            f"1 to {MOST_COEFFICIENTS}"
        )
    if len(dict(columns)) < len(columns):
        raise InputError(f"{source} has two columns of one title; give each regressor its own")
    return read_columns(sheet, shape, dict(columns), names.cells["node"])


def _row_labels(sheet: Sheet, shape: Shape) -> list[int]:
    """The columns that hold an index of pandas or R, also after it was read and saved again."""
    pattern = r"(?i)|unnamed: ?[\d.]+|\.\.\.\d+|index|level_0"
    likely = {str(at): at for at, title in enumerate(shape.titles) if re.fullmatch(pattern, title)}
    if not likely:
        return []
    table, found = Columns.joined(sheet.batches(shape, likely), {}), []
    for at, cells in zip(likely.values(), table.cells.values(), strict=True):
        is_whole = all(map(str.isdecimal, cells))
        if shape.titles[at].lower() == "index":  # that may also be a quantity's name
            is_label = is_whole and sorted(map(int, cells)) == list(range(len(cells)))
        else:  # sorting, filtering and joining leave an index in any order
            is_constant = len(cells) > 1 and len(set(cells)) == 1
            is_label = (is_whole and not is_constant) or not any(map(is_number, cells))
        if is_label:
            found.append(at)
    return found


def read_columns(
    sheet: Sheet, shape: Shape, columns: Mapping[str, int], names: Sequence[str]
) -> NodeTable:
    """Read the columns with these titles and indices. `names` has each row's node."""
    table = Columns.joined(sheet.batches(shape, columns), {})
    found, refusals = [], {}
    for title in columns:
        _refuse_text(table, title)
        column, is_marked = without_marks(
            table, title, names, lambda table, title: table.numbers(title, values.finite)
        )
        found.append(column)
        for at in np.flatnonzero(is_marked).tolist():
            refusals[names[at]] = mark_refusal(table, title, at, names[at])
    numbers = np.column_stack(found)
    rows: dict[str, Reals] = {}
    for at, (name, row) in enumerate(zip(names, numbers, strict=True)):
        if (first := rows.setdefault(name, row)) is not row and not np.array_equal(
            first, row, True
        ):
            raise InputError(f"{table.where(at)}: a second, different row for {name}; keep one")
    headings = {title: shape.heading(at) for title, at in columns.items()}
    return NodeTable(str(sheet.source), tuple(columns), rows, headings, refusals)


def _refuse_text(table: Columns, title: str) -> None:
    """Refuse a column with more words than numbers. A stray word is refused later, by its line."""
    gaps, cells = MISSING | split_marks(table.source.flags.missing)[0], table.cells[title]
    words = [cell for cell in cells if not is_number(cell) and cell.lower() not in gaps]
    if len(words) > sum(map(is_number, cells)):
        raise InputError(
            f"{table.source}: the column {title} holds text, such as {words[0][:30]!r}; "
            "remove it, or write it as plain numbers if it belongs in the model"
        )
