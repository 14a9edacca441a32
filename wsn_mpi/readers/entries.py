"""Collects the readings of tables, a batch at a time, as the entries of a `Log`."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_READINGS
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers import bulk, reading_rows
from wsn_mpi.readers.audit import Audit, Coded, coded
from wsn_mpi.readers.clocks import Zones
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.flags import ColumnFlags, ValueFlags
from wsn_mpi.readers.guessing.file_names import Single
from wsn_mpi.readers.guessing.reading_columns import Roles, find_roles
from wsn_mpi.readers.guessing.sentinels import split_marks
from wsn_mpi.readers.guessing.summary_rows import without_summaries
from wsn_mpi.readers.guessing.units import quantities_in, unit_in_title, unit_named
from wsn_mpi.readers.guessing.vocabulary import UPTIME_WORDS
from wsn_mpi.readers.log import Log, LogFile, Measure
from wsn_mpi.readers.sheet import Shape, Sheet, matches, normalise_title
from wsn_mpi.readers.times import Times, in_one_century, zone_in_title

_TIME_UNIT = re.compile(
    r"(?<!^column)[_ (\[](millis|micros|[mµun]s|min|minutes|h|hrs?|hours|d|days|\w+ since .+?)"
    r"[)\]]?$"
    r"|(?<=^column )(millis|micros)$",
    re.IGNORECASE,
)


@dataclass
class _Table:
    """The table that is being read, or those of its sensors that share their times."""

    sheet: Sheet
    shape: Shape
    roles: Roles
    audit: Audit
    nodes: dict[str, int]
    """The index of each name so far."""
    counts: Counter[str]
    """Each node's number of readings so far, if there are no times."""
    kinds: defaultdict[int, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """The cells so far of each column that says what is measured."""


class Entries:
    """The readings so far. Each table's nodes are apart from the others', even if of one name.

    Attributes:
        singles: The tables that hold one sensor, which may yet get another name.
        undecided: Those of their nodes that `--columns` may yet leave out.
        offered: The names that `--columns` could choose from.
    """

    def __init__(self, chosen: ColumnFlags, flags: ValueFlags) -> None:
        self._chosen, self._flags, self._times = chosen, flags, Times(flags.date_order)
        self._missing = MISSING | split_marks(flags.missing)[0]
        # The fast path would take such a mark of `--missing` for a reading.
        self._has_numeric_marks = any(re.fullmatch(r"[-+.\de]*\d", mark) for mark in self._missing)
        self._names: list[str] = []
        self._spellings: dict[str, str] = {}
        self._units: defaultdict[int, set[str]] = defaultdict(set)  # by node
        self._quantities: defaultdict[int, set[str]] = defaultdict(set)
        self._kinds: defaultdict[str, dict[str, str]] = defaultdict(dict)  # with a file of each
        # For each batch, the node, row, value and line of its entries. Rows index the times.
        self._batches: list[tuple[NDArray[Any], ...]] = []
        self._zones: list[tuple[int, str, Coded]] = []  # with each batch's first row
        self._rows = self._size = 0
        self._time_units: dict[str | None, str] = {}  # with a file that has each
        self._doubt, self._has_century = "", False
        self.files: list[LogFile] = []
        self.singles: list[Single] = []
        self.undecided: list[int] = []
        self.offered: dict[str, None] = {}
        self.is_uptime = False

    def add_table(self, sheet: Sheet, shape: Shape, counts: Counter[str]) -> None:
        """Read a table. `counts` numbers its readings if it has no times."""
        roles = find_roles(sheet, shape, self._chosen, self._missing)
        reading_rows.note_commented_rows(sheet, shape)
        time_title = " ".join(_with_unit(shape, index) for index in roles.time)
        unit = _TIME_UNIT.search(shape.label(roles.time[0])) if roles.time else None
        self._time_units.setdefault(unit and (unit[1] or unit[2]).lower(), str(sheet.source))
        self.is_uptime |= normalise_title(time_title) in UPTIME_WORDS.split()
        self._doubt = self._doubt or roles.doubt
        self._has_century |= roles.time_form.has_century
        start, nodes = self._size, dict[str, int]()
        for part in roles.by_time():
            measured = [columns[0] for columns in part.values.values()]
            audit = Audit(sheet, shape, part.others.watched, measured)
            self._read(_Table(sheet, shape, part, audit, nodes, counts))
            audit.report(self._names, is_wide=roles.is_wide)
        zone, source = zone_in_title(time_title), sheet.source
        self.files.append(
            LogFile(str(source), sheet.unit, self._size, zone, roles.is_wide, sheet.format)
        )
        if len(nodes) == 1:
            (node,), labels = nodes.values(), self._labels(sheet, roles)
            is_named = roles.is_wide or roles.node is not None
            self.singles.append(Single(node, slice(start, self._size), labels, is_named))
            self.undecided += [node] * bool(not is_named and self._is_chosen(sheet, roles))

    def _labels(self, sheet: Sheet, roles: Roles) -> dict[str, str]:
        labels = {**sheet.source.labels, **roles.labels}
        parts = [labels[key] for key in ("path", "sheet", "block") if labels.get(key)]
        return labels | ({"table": "/".join(parts)} if parts[1:] else {})

    def _is_chosen(self, sheet: Sheet, roles: Roles) -> bool | None:
        """Whether `--columns` may name a table's one sensor; None if it says nothing of that."""
        labels = self._labels(sheet, roles)
        names = [*roles.values, *(name for key, name in labels.items() if key != "title")]
        if any(matches(name, self._chosen.sensors) for name in names):
            return True
        # With no --value-column, the flag has chosen this table's column, and not the table.
        return False if self._chosen.sensors and self._chosen.value else None

    def _read(self, table: _Table) -> None:
        sheet, shape, roles = table.sheet, table.shape, table.roles
        indices = {f"time {n}": index for n, index in enumerate(roles.time)}
        indices |= {} if roles.node is None else {"node": roles.node}
        measured = {str(at): at for at in roles.timed} or {
            shape.label(at): at for columns in roles.values.values() for at in columns
        }
        indices |= measured
        indices |= {f"watched {at}": at for at in (*table.audit.watched, *roles.others.quantity)}
        if not (roles.time or roles.timed) and 0 in roles.others.roles:
            indices["label"] = 0
        if shape.delimiter == " ":
            indices["last"] = shape.width - 1  # empty in a short row
        for cells in sheet.batches(shape, indices, partial(self._add_in_bulk, table)):
            rows = without_summaries(cells, sheet, list(measured))
            rows = reading_rows.melted(rows, shape, roles) if roles.timed else rows
            reading_rows.check_short_rows(rows, shape, roles)
            rows = rows if roles.is_wide else self._only_chosen(rows, table)
            for at in roles.others.quantity:
                table.kinds[at] |= dict.fromkeys(filter(None, rows.cells[f"watched {at}"]))
                reading_rows.refuse_mixed_rows(sheet, shape, at, list(table.kinds[at]))
            if rows.lines:
                self._add_batch(rows, table)
        for at, kinds in table.kinds.items():
            if at not in roles.others.units.values() and len(kinds) == 1:
                self._kinds[shape.titles[at]].setdefault(next(iter(kinds)), str(sheet.source))

    def _only_chosen(self, rows: Columns, table: _Table) -> Columns:
        """Keep the rows of the nodes that `--columns` names, in a long table or one node's file."""
        if not self._chosen.sensors:
            return rows
        if table.roles.node is None:
            self.offered |= dict.fromkeys(table.roles.values)
            is_kept = self._is_chosen(table.sheet, table.roles) is not False
            return rows if is_kept else rows.only([])
        self.offered |= dict.fromkeys(nodes := rows.cells["node"])
        wanted = {name for name in set(nodes) if matches(name, self._chosen.sensors)}
        return rows.only([name in wanted for name in nodes])

    def _add_batch(self, rows: Columns, table: _Table) -> None:
        """Store a batch of rows as entries."""
        shape, roles = table.shape, table.roles
        read = [
            reading_rows.values_of(rows, shape, at, self._missing) for at in roles.values.values()
        ]
        numbers = np.array([each for each, _ in read])
        keys = [cells for name, cells in rows.cells.items() if name in ("node", "time 0")]
        # Drop the rows that a logger cut short: those that lack a node or a time, and any value.
        if any("" in cells for cells in keys):
            kept = np.all(np.array(keys) != "", axis=0) | ~np.isnan(numbers).all(axis=0)
            rows, numbers = rows.only(kept.tolist()), numbers[:, kept]
            read = [(each, units and list(compress(units, kept))) for each, units in read]
            if not kept.any():
                return
        size = len(rows.lines)
        if roles.node is None:
            reading_rows.refuse_repeated_times(rows, roles)
            header = [(shape.header or (1,))[0]] * len(numbers)
            # In a title, unlike at the start of a row, # begins no comment.
            names = replace(rows, lines=header, cells={"node": list(roles.values)}, unit="row")
            nodes = self._node_indices(names, table.nodes).repeat(size)
        else:
            nodes = self._node_indices(rows, table.nodes)
        for at, (parts, (_, units)) in enumerate(zip(roles.values.values(), read, strict=True)):
            self._describe(nodes[at * size : (at + 1) * size], units, rows, table, parts[0])
        times = reading_rows.times_of(rows, roles, table.counts)
        self._times.add(replace(rows, cells={"time": times}), "time")
        watched = {at: coded(rows.cells[f"watched {at}"]) for at in table.audit.watched}
        self._store(table, nodes, numbers, np.array(rows.lines, np.int32), watched)

    def _add_in_bulk(self, table: _Table, first: int, block: str) -> bool:
        """Store a block of plain rows, about nodes that earlier rows of this table have had."""
        shape, roles = table.shape, table.roles
        columns = [index for parts in roles.values.values() for index in parts]
        needed = [*roles.time, *columns, *table.audit.watched]
        needed += [] if roles.node is None else [roles.node]
        if (
            (self._chosen.sensors and not roles.is_wide)
            or self._has_numeric_marks
            or roles.others.quantity
            or roles.timed
            or not roles.time
            or len(columns) > len(roles.values)
            or max(needed) >= shape.width
        ):
            return False
        if not (cells := bulk.split(block, shape.delimiter, shape.width, needed)):
            return False
        size = len(cells[needed[0]])
        if roles.node is not None:
            nodes = bulk.indices(cells[roles.node], table.nodes)
        elif roles.values.keys() <= table.nodes.keys():
            nodes = np.array([table.nodes[name] for name in roles.values], np.int32).repeat(size)
        else:
            return False
        numbers = [found for index in columns if (found := bulk.numbers(cells[index])) is not None]
        if nodes is None or len(numbers) < len(columns):
            return False
        if not self._times.add_in_bulk([cells[index] for index in roles.time]):
            return False
        lines = np.arange(first, first + size, dtype=np.int32)
        watched = {at: bulk.distinct(cells[at]) for at in table.audit.watched}
        self._store(table, nodes, np.array(numbers), lines, watched)
        return True

    def _store(
        self,
        table: _Table,
        nodes: NDArray[np.int32],
        numbers: NDArray[Any],
        lines: NDArray[np.int32],
        watched: Mapping[int, Coded],
    ) -> None:
        """Store values of shape (columns, rows) as entries, whose times have just been added."""
        table.audit.add(watched, nodes.reshape(numbers.shape), numbers, lines)
        if zones := table.audit.zones(watched):
            self._zones.append((self._rows, *zones))
        rows = np.arange(self._rows, self._rows + len(lines), dtype=np.int32)
        self._batches.append(
            (nodes, np.tile(rows, len(numbers)), numbers.ravel(), np.tile(lines, len(numbers)))
        )
        self._rows, self._size = self._rows + len(lines), self._size + numbers.size
        if self._size > MOST_READINGS:
            raise InputError(
                f"{table.sheet.where((int(lines[-1]), ''))}: the readings pass the limit of "
                f"{MOST_READINGS:,}; run a part of them at a time, as with --columns or --where"
            )

    def _describe(
        self,
        nodes: NDArray[np.int32],
        units: list[str | None] | None,
        rows: Columns,
        table: _Table,
        column: int,
    ) -> None:
        """Record what these rows' nodes measure, from the column's header and from the cells."""
        shape, roles = table.shape, table.roles
        title, group = (row[column] if row else "" for row in (shape.titles, shape.groups))
        listed_unit = shape.units[column].strip("-") if shape.units else ""
        unit = (
            unit_named(listed_unit) or listed_unit or unit_in_title(title) or unit_in_title(group)
        )
        if (at := roles.others.units.get(column)) is not None:
            unit = unit_named(cell := rows.cells[f"watched {at}"][0]) or cell or unit
        quantities = quantities_in(title) or quantities_in(group)
        is_named = roles.node is not None or "sheet" in table.sheet.source.labels
        for node in np.unique(nodes).tolist():
            self._units[node] |= {unit} if unit else set()
            self._quantities[node] |= quantities or quantities_in(self._names[node] * is_named)
        for node, own in set(zip(nodes.tolist(), units, strict=True)) if units else ():
            self._units[node] |= {own} if own else set()
        self.offered[title] = None

    def _node_indices(self, rows: Columns, nodes: dict[str, int]) -> NDArray[np.int32]:
        """The index of each row's node. A new name gets the next free index."""
        for name in rows.check_names(self._spellings, "node"):
            if name not in nodes:
                nodes[name] = len(self._names)
                self._names.append(name)
        names = rows.cells["node"]
        return np.fromiter(map(nodes.__getitem__, names), np.int32, len(names))

    def check_chosen(self, offered: Sequence[str]) -> None:
        """Refuse a name in `--columns` that fits none of these sensors."""
        for pattern in self._chosen.sensors:
            fits = (matches(name.casefold(), [pattern.casefold()]) for name in offered)
            if not (pattern.isdecimal() or any(fits)):
                raise InputError(
                    f"{listed([file.name for file in self.files], 1)}: --columns {pattern} fits "
                    f"none of the sensors ({listed(list(dict.fromkeys(offered)), 30)}); change it"
                )

    def log(self, notes: Notes) -> tuple[Log, Zones]:
        """All the entries, with their times as written, and the zones that rows have named."""
        if not self._batches:
            self.check_chosen(list(self.offered))
            raise InputError(
                f"every row of {listed([file.name for file in self.files], 1)} lacks a value, and "
                "a node or a time; give a file that holds readings"
            )
        times, is_zoned, kind = self._times.resolve(notes)
        if kind == "date" and not self._has_century:
            times = in_one_century(times, notes)
        if kind == "number" and len(self._time_units.keys() - {None}) > 1:
            units = ", ".join(
                f"{unit} in {file}" for unit, file in self._time_units.items() if unit
            )
            raise InputError(
                f"the times differ in unit ({units}); convert them, or give --time-column none"
            )
        self._warn_of_kinds(notes)
        node, row, value, line = (np.concatenate(part) for part in zip(*self._batches, strict=True))
        del self._batches, self._times
        unit = next(filter(None, self._time_units), None)
        log = Log(
            names=self._names,
            measures=[
                Measure(frozenset(self._units[at]), frozenset(self._quantities[at]))
                for at in range(len(self._names))
            ],
            node=node,
            time=times[row],
            time_kind=kind,
            time_unit=None if unit and unit.startswith("seconds since") else unit,
            value=value,
            line=line,
            files=self.files,
            is_vouched_for=self._flags.valid_range is not None,
            doubt=self._doubt,
        )
        return log, Zones.of(is_zoned, self._zones, row)

    def _warn_of_kinds(self, notes: Notes) -> None:
        """Warn of files that each hold one quantity, but not the same."""
        for title, kinds in self._kinds.items():
            if len(kinds) > 1 and not set(kinds) <= set(self._names) and not self._chosen.sensors:
                found = listed([f"{kind} in {file}" for kind, file in kinds.items()], 3)
                notes.warn(
                    NoteKind.MIXED_QUANTITIES,
                    f"the column {title} differs between files ({found}), so the estimate may "
                    f"mix quantities; keep one with --where '{title}={next(iter(kinds))}'",
                )


def _with_unit(shape: Shape, index: int) -> str:
    """A column's title, followed by its cell in the row of units."""
    return " ".join(cells[index] for cells in (shape.titles, shape.units) if cells)
