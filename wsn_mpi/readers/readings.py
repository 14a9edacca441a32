"""Reads `--readings`: long or wide tables, in one source or many, as one `Log`."""

import glob
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base import values
from wsn_mpi.base.limits import MOST_READINGS
from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers import bulk, clocks
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.flags import ColumnFlags, ValueFlags
from wsn_mpi.readers.guessing.header import find_shape, is_number, is_word
from wsn_mpi.readers.guessing.quantities import check_one_quantity
from wsn_mpi.readers.guessing.reading_columns import Roles, find_roles, header_rule
from wsn_mpi.readers.guessing.sentinels import clear_missing, split_marks
from wsn_mpi.readers.guessing.units import quantities_in, split_unit, unit_in_title, unit_named
from wsn_mpi.readers.guessing.vocabulary import UPTIME_WORDS
from wsn_mpi.readers.log import Log, LogFile, Measure
from wsn_mpi.readers.opening import open_sheet
from wsn_mpi.readers.sheet import Shape, Sheet, cells_or_empty, matches, normalise_title
from wsn_mpi.readers.text import Source
from wsn_mpi.readers.times import Times, joined_time, zone_in_title

_TIME_UNIT = re.compile(
    r"(?<!^column)[_ (\[](millis|micros|[mµun]s|min|minutes|h|hrs?|hours|d|days)[)\]]?$"
    r"|(?<=^column )(millis|micros)$",
    re.IGNORECASE,
)
_SPACE_IN_TIMESTAMP = re.compile(r"([-/.]\d{1,4}) (?=\d\d?:\d\d)")


def open_readings(source: Source, chosen: ColumnFlags) -> tuple[Sheet, Shape]:
    """Open a table of readings, and find its header."""
    sheet = open_sheet(source, "readings", chosen.value.split(",") if chosen.value else ())
    shape = find_shape(sheet, header_rule(chosen))
    if shape.delimiter == " " and len(cells_or_empty(sheet.head[-1][1], " ")) > shape.width:
        # One title covers a date and a time of day, so join the two into one cell.
        sheet = Sheet(source, _SPACE_IN_TIMESTAMP.sub(r"\1T", sheet.text))
    return sheet, shape


def read_readings(
    sources: Iterable[Source], chosen: ColumnFlags, flags: ValueFlags, notes: Notes
) -> Log:
    """The readings of all the sources. Their notes are added to `notes`, a shared one only once."""
    return _LogReader(chosen, flags).read(sources, notes)


class _LogReader:
    """Collects the readings of one or more sources into a `Log`. Each instance reads once."""

    def __init__(self, chosen: ColumnFlags, flags: ValueFlags) -> None:
        self._chosen, self._flags, self._times = chosen, flags, Times(flags.date_order)
        marks, self._missing_numbers = split_marks(flags.missing)
        self._missing = MISSING | marks
        # The fast path would take such a mark of `--missing` for a reading.
        self._has_numeric_marks = any(re.fullmatch(r"[-+.\de]*\d", mark) for mark in self._missing)
        self._node_index: dict[str, int] = {}
        self._nodes_of_file: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._units: defaultdict[int, set[str]] = defaultdict(set)  # by node
        self._quantities: defaultdict[int, set[str]] = defaultdict(set)
        self._offered: dict[str, None] = {}  # the sensors that `--columns` could choose from
        # For each batch, the node, row, value and line of its entries. Rows index the times.
        self._batches: list[tuple[NDArray[Any], ...]] = []
        self._files: list[LogFile] = []
        self._rows = self._entries = 0
        self._time_units: dict[str | None, str] = {}  # with a file that has each
        self._is_uptime = False

    def read(self, sources: Iterable[Source], notes: Notes) -> Log:
        files_by_note: defaultdict[Note, list[str]] = defaultdict(list)
        for source in sources:
            self._read_file(source)
            for note in source.notes:
                if shared := source.without_path.get(note):
                    files_by_note[shared].append(str(source))
                else:
                    files_by_note[note] = []
        for note, files in files_by_note.items():
            more = f" and {len(files) - 1:,} more" if files[1:] else ""
            notes.extend([Note(note.kind, f"{files[0]}{more}: {note.text}") if files else note])
        self._check_complete()

        times, is_zoned, kind = self._times.resolve(notes)
        node, row, value, line = (np.concatenate(part) for part in zip(*self._batches, strict=True))
        del self._batches, self._times
        log = Log(
            names=list(self._node_index),
            measures=[
                Measure(frozenset(self._units[index]), frozenset(self._quantities[index]))
                for index in self._node_index.values()
            ],
            node=node,
            time=times[row],
            time_kind=kind,
            time_unit=next(filter(None, self._time_units), None),
            value=value,
            line=line,
            files=self._files,
            is_vouched_for=self._flags.valid_range is not None,
        )
        if kind == "number" and len(self._time_units.keys() - {None}) > 1:
            units = ", ".join(
                f"{unit} in {file}" for unit, file in self._time_units.items() if unit
            )
            raise InputError(
                f"the times differ in unit ({units}); convert them, or give --time-column none"
            )
        if kind == "number" and self._is_uptime:
            clocks.check_uptime(log, notes, is_flagged=self._chosen.time is not None)
        clear_missing(log, self._missing_numbers, self._flags.valid_range, notes)
        is_guessed = all(file.is_wide for file in log.files) and self._chosen.node is None
        is_chosen, is_field = bool(self._chosen.sensors), self._flags.is_field
        check_one_quantity(
            log, notes, is_chosen=is_chosen, is_guessed=is_guessed, is_field=is_field
        )
        return clocks.on_one_axis(log, is_zoned[row], self._flags.timezone, notes)

    def _check_complete(self) -> None:
        """Refuse a log with no entry, or with none for a sensor that `--columns` names."""
        paths = listed([file.name for file in self._files], 1)
        for pattern in self._chosen.sensors:
            if not (
                pattern.isdecimal()
                or any(matches(name.casefold(), [pattern.casefold()]) for name in self._offered)
            ):
                raise InputError(
                    f"{paths}: --columns {pattern} fits none of the sensors "
                    f"({listed(list(self._offered), 30)}); change it"
                )
        if not self._batches:
            raise InputError(
                f"every row of {paths} lacks a value, and a node or a time; "
                "give a file that holds readings"
            )

    def _read_file(self, source: Source) -> None:
        sheet, shape = open_readings(source, self._chosen)
        roles = find_roles(sheet, shape, self._chosen, self._missing)
        _note_commented_rows(sheet, shape)
        self._nodes_of_file.clear()
        time_title = " ".join(_with_unit(shape, index) for index in roles.time)
        unit = _TIME_UNIT.search(shape.label(roles.time[0])) if roles.time else None
        self._time_units.setdefault(unit and (unit[1] or unit[2]).lower(), str(source))
        self._is_uptime |= normalise_title(time_title) in UPTIME_WORDS.split()

        indices = {f"time {n}": index for n, index in enumerate(roles.time)}
        indices |= {} if roles.node is None else {"node": roles.node}
        measured = [index for parts in roles.values.values() for index in parts]
        indices |= {shape.label(index): index for index in (*measured, *roles.quantity)}
        if shape.delimiter == " ":
            indices["last"] = shape.width - 1  # empty in a short row
        counts: Counter[str] = Counter()
        kinds: defaultdict[int, dict[str, None]] = defaultdict(dict)
        for table in sheet.batches(shape, indices, partial(self._add_in_bulk, sheet, shape, roles)):
            _check_short_rows(table, shape, roles)
            if not roles.is_wide:
                table = self._only_chosen(table, roles)
            for index in roles.quantity:
                kinds[index] |= dict.fromkeys(filter(None, table.cells[shape.label(index)]))
                _refuse_mixed_rows(sheet, shape, index, list(kinds[index]))
            if table.lines:
                self._add_batch(table, shape, roles, counts)
        zone = zone_in_title(time_title)
        self._files.append(LogFile(str(source), sheet.unit, self._entries, zone, roles.is_wide))

    def _only_chosen(self, table: Columns, roles: Roles) -> Columns:
        """Keep the rows of the nodes that `--columns` names, in a long table or one node's file."""
        if not self._chosen.sensors:
            return table
        nodes = table.cells.get("node") or list(roles.values) * len(table.lines)
        self._offered |= dict.fromkeys(nodes)
        wanted = {name for name in set(nodes) if matches(name, self._chosen.sensors)}
        if roles.node is None and not wanted and not self._chosen.value:
            return table  # the flag chose this file's column, and not the file
        return _select_rows(table, [name in wanted for name in nodes])

    def _add_batch(self, table: Columns, shape: Shape, roles: Roles, counts: Counter[str]) -> None:
        """Store a batch of rows as entries. `counts` numbers the readings if there are no times."""
        read = [self._values(table, shape, parts) for parts in roles.values.values()]
        numbers = np.array([each for each, _ in read])
        keys = [cells for name, cells in table.cells.items() if name in ("node", "time 0")]
        # Drop the rows that a logger cut short: those that lack a node or a time, and any value.
        if any("" in cells for cells in keys):
            kept = np.all(np.array(keys) != "", axis=0) | ~np.isnan(numbers).all(axis=0)
            table, numbers = _select_rows(table, kept.tolist()), numbers[:, kept]
            read = [(each, units and list(compress(units, kept))) for each, units in read]
            if not kept.any():
                return
        size = len(table.lines)
        if roles.node is None:
            _refuse_repeated_times(table, roles)
            header = [(shape.header or (1,))[0]] * len(numbers)
            # In a title, unlike at the start of a row, # begins no comment.
            names = replace(table, lines=header, cells={"node": list(roles.values)}, unit="row")
            nodes = self._node_indices(names).repeat(size)
        else:
            nodes = self._node_indices(table)
        for at, (parts, (_, units)) in enumerate(zip(roles.values.values(), read, strict=True)):
            self._describe(nodes[at * size : (at + 1) * size], units, table, shape, roles, parts[0])
        self._times.add(replace(table, cells={"time": _times(table, counts)}), "time")
        self._store(nodes, numbers, np.array(table.lines, np.int32), table.where(size - 1))

    def _add_in_bulk(
        self, sheet: Sheet, shape: Shape, roles: Roles, first: int, block: str
    ) -> bool:
        """Store a block of plain rows, about nodes that earlier rows of this file have had."""
        columns = [index for parts in roles.values.values() for index in parts]
        is_filtered = self._chosen.sensors and not roles.is_wide
        if (
            is_filtered
            or self._has_numeric_marks
            or roles.quantity
            or not roles.time
            or len(columns) > len(roles.values)
        ):
            return False
        needed = [*roles.time, *columns, *([] if roles.node is None else [roles.node])]
        if not (cells := bulk.split(block, shape.delimiter, shape.width, needed)):
            return False
        size = len(cells[needed[0]])
        if roles.node is not None:
            nodes = bulk.indices(cells[roles.node], self._nodes_of_file)
        elif roles.values.keys() <= self._nodes_of_file.keys():
            nodes = np.array([self._nodes_of_file[n] for n in roles.values], np.int32).repeat(size)
        else:
            return False
        numbers = [found for index in columns if (found := bulk.numbers(cells[index])) is not None]
        if nodes is None or len(numbers) < len(columns):
            return False
        if not self._times.add_in_bulk([cells[index] for index in roles.time]):
            return False
        lines = np.arange(first, first + size, dtype=np.int32)
        self._store(nodes, np.array(numbers), lines, sheet.where((first + size - 1, "")))
        return True

    def _store(
        self, nodes: NDArray[np.int32], numbers: NDArray[Any], lines: NDArray[np.int32], where: str
    ) -> None:
        """Store values of shape (columns, rows) as entries, whose times have just been added."""
        rows = np.arange(self._rows, self._rows + len(lines), dtype=np.int32)
        self._batches.append(
            (nodes, np.tile(rows, len(numbers)), numbers.ravel(), np.tile(lines, len(numbers)))
        )
        self._rows, self._entries = self._rows + len(lines), self._entries + numbers.size
        if self._entries > MOST_READINGS:
            raise InputError(
                f"{where}: the readings pass the limit of {MOST_READINGS:,}; "
                "run a part of them at a time, as with --columns or --where"
            )

    def _describe(
        self,
        nodes: NDArray[np.int32],
        units: list[str | None] | None,
        table: Columns,
        shape: Shape,
        roles: Roles,
        column: int,
    ) -> None:
        """Record what these rows' nodes measure, from the column's header and from the cells."""
        title = shape.titles[column] if shape.titles else ""
        listed_unit = shape.units[column].strip("-") if shape.units else ""
        unit = unit_named(listed_unit) or listed_unit or unit_in_title(title)
        for index in roles.quantity:
            if normalise_title(shape.titles[index]) in ("unit", "units"):
                unit = unit_named(cell := table.cells[shape.label(index)][0]) or cell or unit
        names = list(self._node_index) if roles.node is not None else []
        for node in np.unique(nodes).tolist():
            self._units[node] |= {unit} if unit else set()
            self._quantities[node] |= quantities_in(title) or quantities_in(
                names[node] if names else ""
            )
        for node, own in set(zip(nodes.tolist(), units, strict=True)) if units else ():
            self._units[node] |= {own} if own else set()
        self._offered[title] = None

    def _values(
        self, table: Columns, shape: Shape, parts: Sequence[int]
    ) -> tuple[NDArray[Any], list[str | None] | None]:
        """The values in one column, or in a real and an imaginary one, and any units in them."""
        parse, units = values.reading if len(parts) == 1 else values.finite, None
        label = shape.label(parts[0])
        if re.search(r"\d ?[^\d\s.,eEijIJ+)-]", "\n".join(table.cells[label])):
            split = {
                cell: (cell, None) if cell.lower() in self._missing else split_unit(cell)
                for cell in set(table.cells[label])
            }
            units = [split[cell][1] for cell in table.cells[label]]
            if not (shape.units or (shape.titles and unit_in_title(shape.titles[parts[0]]))):
                _warn_of_stray_unit(table, table.cells[label], units)
            # A number with a per cent sign is read as a fraction, so it keeps the sign.
            bare = [c if c.endswith("%") else split[c][0] for c in table.cells[label]]
            table = replace(table, cells=table.cells | {label: bare})
        try:
            real, *imag = (
                table.numbers(shape.label(index), parse, self._missing) for index in parts
            )
        except InputError as error:
            if error.kind is ErrorKind.DECIMAL_MARK:
                raise
            raise InputError(
                f"{error}, or name it with --missing if it means no reading", kind=error.kind
            ) from None
        for row in np.flatnonzero(np.isnan(real) != np.isnan(imag[0]))[:1] if imag else ():
            raise InputError(
                f"{table.where(row)}: half of a complex value is missing; give both or neither"
            )
        return real + 1j * imag[0] if imag else real, units

    def _node_indices(self, table: Columns) -> NDArray[np.int32]:
        """The index of each row's node. A new name gets the next free index."""
        for name in table.check_names(self._spellings, "node"):
            self._nodes_of_file[name] = self._node_index.setdefault(name, len(self._node_index))
        names = table.cells["node"]
        return np.fromiter(map(self._node_index.__getitem__, names), np.int32, len(names))


def _with_unit(shape: Shape, index: int) -> str:
    """A column's title, followed by its cell in the row of units."""
    return " ".join(cells[index] for cells in (shape.titles, shape.units) if cells)


def expanded(patterns: Sequence[str]) -> list[Path]:
    """The files that paths or glob patterns name, each file once.

    Patterns are expanded here because those in a config file pass through no shell.
    """
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        matches = [] if Path(pattern).exists() else sorted(glob.glob(pattern))  # noqa: PTH207
        for path in map(Path, matches or [pattern]):
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder; give the files in it, as in {path / '*.csv'}"
                )
            paths.setdefault(path.resolve(), path)
    return list(paths.values())


def _select_rows(table: Columns, kept: list[bool]) -> Columns:
    cells = {name: list(compress(column, kept)) for name, column in table.cells.items()}
    return replace(table, lines=list(compress(table.lines, kept)), cells=cells)


def _times(table: Columns, counts: Counter[str]) -> list[str]:
    """Each row's time as text. With no time column, each node's readings are numbered from 0."""
    parts = [cells for name, cells in table.cells.items() if name.startswith("time ")]
    # A date and a time of day are the usual case, and need only be joined.
    if len(parts) == 2 and ":" in parts[1][0] and ":" not in parts[0][0]:
        return list(map(" ".join, zip(*parts, strict=True)))
    if parts:
        return list(map(joined_time, zip(*parts, strict=True))) if parts[1:] else parts[0]
    numbers = []
    for name in table.cells.get("node", [""] * len(table.lines)):
        numbers.append(str(counts[name]))
        counts[name] += 1
    return numbers


def _check_short_rows(table: Columns, shape: Shape, roles: Roles) -> None:
    """Refuse or warn of short rows between spaces, where a gap shifts the later cells."""
    if "" not in table.cells.get("last", ()):
        return
    if len(roles.values) > 1:
        raise InputError(
            f"{table.where(table.cells['last'].index(''))}: a value is left out, but between "
            "spaces there is no telling whose; write nan in its place"
        )
    notes, cells = (
        table.source.notes,
        table.cells[shape.label(next(iter(roles.values.values()))[0])],
    )
    text = "some rows are short, and were taken to lack their last values"
    if f"{table.source}: {text}" not in notes.remarks:
        table.source.note(NoteKind.MISSING_VALUES, text)
    rows = zip(table.cells["last"], cells, strict=True)
    row = next((row for row, (last, cell) in enumerate(rows) if cell and not last), None)
    if row is not None and not notes.has(NoteKind.SHORT_ROWS):
        notes.warn(
            NoteKind.SHORT_ROWS,
            f"{table.where(row)}: this row is short, so its value {cells[row]} may belong to "
            "another column; write nan for what it lacks, in it and in any like it",
        )


def _warn_of_stray_unit(table: Columns, cells: list[str], units: list[str | None]) -> None:
    """Warn of a cell with a unit among mostly bare numbers, whose own unit is unknown."""
    rows = [row for row, unit in enumerate(units) if unit]
    if 0 < len(rows) < sum(is_number(cells[row]) for row, unit in enumerate(units) if not unit):
        table.source.warn(
            NoteKind.STRAY_UNIT,
            f"{table.unit} {table.lines[rows[0]]} has {cells[rows[0]]} among numbers with no unit, "
            "and units are not converted; correct the cell, or name it with --missing",
        )


def _is_one_unit(kinds: list[str]) -> bool:
    """Whether these are spellings of one unit. Case alone may change a unit, as in mW and MW."""
    units = set(map(unit_named, kinds))
    return len(units) == 1 and None not in units and len(set(map(str.lower, kinds))) == len(kinds)


def _refuse_mixed_rows(sheet: Sheet, shape: Shape, index: int, kinds: list[str]) -> None:
    """Refuse rows of several quantities or units, which `--interval` would average together."""
    title = shape.titles[index]
    are_codes = "param" in title.lower() and all(re.fullmatch(r"\d{4,}", kind) for kind in kinds)
    if len(set(kinds)) > 1 and (are_codes or all(map(is_word, kinds))) and not _is_one_unit(kinds):
        raise InputError(
            f"{sheet.where(shape.header or sheet.head[0])}: the column {title} mixes "
            f"{listed(kinds)}; keep the rows of one with --where '{title}={kinds[0]}', or give it "
            "to --node-column if these are the nodes"
        )


def _refuse_repeated_times(table: Columns, roles: Roles) -> None:
    """Refuse a wide table whose times repeat: it may be long, with an unrecognised node column."""
    times = _times(table, Counter())
    rows = set(zip(*table.cells.values(), strict=True))
    if len(roles.values) > 1 and len(set(times)) <= len(rows) / 2:
        raise InputError(
            f"{table.source}: its times repeat, so it does not have a column for each node; "
            f"say which of {listed(list(roles.values))} names the nodes with --node-column"
        )


def _note_commented_rows(sheet: Sheet, shape: Shape) -> None:
    """Note the comments that look like rows, since a node's name may start with #."""
    comments = set(re.findall(r"^#[^\s#].*", sheet.text, re.MULTILINE) if "#" in sheet.text else ())
    comments -= {text for number, text in sheet.head if number <= shape.start}
    if rows := sum(len(cells_or_empty(text, shape.delimiter)) == shape.width for text in comments):
        sheet.source.note(
            NoteKind.FILE_FORMAT, f"skipped {counted(rows, 'row')} as # starts a comment"
        )
