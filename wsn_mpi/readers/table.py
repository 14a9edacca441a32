"""Reads tables whose columns have known names: links, positions and sensors."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import Columns
from wsn_mpi.readers.guessing.header import KnownTitles, find_shape
from wsn_mpi.readers.sheet import Shape, Sheet, normalise_title
from wsn_mpi.readers.text import Source


@dataclass(frozen=True)
class Schema:
    """The columns that a kind of table may have."""

    spellings: Mapping[str, str]
    """For each column, the normalised titles that mean it, separated by spaces."""
    layouts: Sequence[tuple[str, ...]]
    """The columns that a file with no header may have, in their order."""
    required: Sequence[Collection[str]] = ()
    """A header must name every column of one of these sets; by default, of the first layout."""
    fallbacks: Sequence[tuple[str, str]] = ()
    """Pairs of a column and further titles for it, tried in turn while the column is not found."""
    may_repeat: Collection[str] = ()
    """Columns that a table may have twice, of which the first is used."""
    flags: Mapping[str, str | None] = field(default_factory=dict)
    """For each column that has a flag `--NAME-column`, the title or number that the user gave."""

    def columns(self, titles: Sequence[str]) -> list[str | None]:
        """The name of the column that each title means, or None if the column is not used."""
        names: list[str | None] = [None] * len(titles)
        # A unit in brackets may tell columns apart, as in "gain (dB)".
        words = [
            {normalise_title(title), normalise_title(re.sub(r"[][()]", "", title))}
            for title in titles
        ]
        for spellings in (self.spellings, *(dict([pair]) for pair in self.fallbacks)):
            unmatched = {
                name: known.split() for name, known in spellings.items() if name not in names
            }
            names = [
                name
                or next((n for n, known in unmatched.items() if not word.isdisjoint(known)), None)
                for name, word in zip(names, words, strict=True)
            ]
        if "node" in self.spellings and "node" not in names and titles[:1] == [""]:
            names[0] = "node"  # pandas and R give their index no title
        return [
            None if name in self.may_repeat and name in names[:n] else name
            for n, name in enumerate(names)
        ]


def read_table(sheet: Sheet, schema: Schema) -> Columns:
    """The known columns of a table, in the order of the file."""
    return read_found(sheet, schema, *find_columns(sheet, schema))


def read_found(sheet: Sheet, schema: Schema, shape: Shape, names: Sequence[str | None]) -> Columns:
    """Read the columns that `find_columns` found."""
    indices = {name: index for index, name in enumerate(names) if name}
    titles = {name: shape.heading(index) for name, index in indices.items() if shape.titles}
    table = Columns.joined(sheet.batches(shape, indices), titles)
    if "node" in schema.spellings and "node" not in indices:
        sheet.source.note(
            NoteKind.NODE_NAMES, "has no column of names, so its nodes are numbered from 0"
        )
        return replace(table, cells={"node": list(map(str, range(len(table.lines))))} | table.cells)
    return table


def find_columns(sheet: Sheet, schema: Schema) -> tuple[Shape, Sequence[str | None]]:
    """The table's shape, and what each column holds: by flag, by title, or else by position."""
    flagged = {name: word for name, word in schema.flags.items() if word}
    titled = {n: normalise_title(word) for n, word in flagged.items() if not word.isdecimal()}
    schema = replace(schema, spellings={**schema.spellings, **titled})
    required = schema.required or schema.layouts[:1]
    options = " and ".join(f"--{name}-column" for name in schema.flags)
    remedy = f"give {options}, or " if options else ""
    # Columns that flags choose may stand in a table of any width.
    layouts = () if flagged and len(flagged) == len(schema.flags) else schema.layouts
    shape = find_shape(sheet, KnownTitles(schema.columns, required, layouts, remedy))
    chosen = {sheet.column(shape, word, f"--{n}-column"): n for n, word in flagged.items()}
    if not shape.header:
        layout = next((each for each in layouts if len(each) == shape.width), [None] * shape.width)
        names = [chosen.get(at, None if flagged else name) for at, name in enumerate(layout)]
    else:
        # A column that a flag chose gets the standard title, and loses its rivals.
        titles = [
            schema.spellings[chosen[at]].split()[0] if at in chosen else title
            for at, title in enumerate(shape.titles)
        ]
        names = schema.columns(titles)
        if "node" in schema.spellings and "node" not in names and None in names:
            at = names.index(None)
            sheet.source.note(NoteKind.NODE_NAMES, f"took the nodes' names from {shape.label(at)}")
            titles[at] = "node"
        names = match_columns(sheet.source, titles, schema)
    if not any(set(each) - {"node"} <= set(names) for each in required):
        wanted = " or ".join(",".join(each) for each in required)
        raise InputError(
            f"{sheet.where(shape.header or sheet.head[0])}: "
            + (
                f"{listed(shape.titles, 12)} are not known column names"
                if shape.titles
                else "no header"
            )
            + f"; {remedy or 'give --header-row none if they are in this order, or '}use {wanted}"
        )
    return shape, names


def match_columns(source: Source, titles: Sequence[str], schema: Schema) -> list[str | None]:
    """`schema.columns(titles)`, with a note on unused columns and a refusal of duplicates."""
    names = schema.columns(titles)
    for name in schema.spellings:
        if len(alike := [t for t, n in zip(titles, names, strict=True) if n == name]) > 1:
            raise InputError(f"{source}: the columns {listed(alike)} all mean {name}; keep one")
    note_unused(source, [t for t, name in zip(titles, names, strict=True) if not name], schema)
    return names


def note_unused(source: Source, titles: Sequence[str], schema: Schema) -> None:
    if unused := [title or "no name" for title in titles]:
        source.note(
            NoteKind.COLUMN_ROLES,
            f"did not use {counted(len(unused), 'column')} ({listed(unused)}); "
            f"the known ones are {', '.join(schema.spellings)}",
        )
