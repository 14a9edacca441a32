"""Decides which columns of a table of readings hold the time, the node and the values.

Flags come first, then the titles, then the first batch of rows.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.flags import ColumnFlags
from wsn_mpi.readers.folders import stem_of
from wsn_mpi.readers.guessing import node_column, not_sensors, time_columns
from wsn_mpi.readers.guessing.header import FreeTitles, is_number
from wsn_mpi.readers.guessing.other_columns import ZONE, OtherColumns, Others
from wsn_mpi.readers.guessing.sample import Sample, rises
from wsn_mpi.readers.guessing.units import quantities_in, unit_in_title
from wsn_mpi.readers.guessing.vocabulary import ROLE_WORDS
from wsn_mpi.readers.sheet import Shape, Sheet, innermost_title, matches, normalise_title
from wsn_mpi.readers.time_parts import TimeForm
from wsn_mpi.readers.times import is_date

_COMPLEX_PART = re.compile(r"(.*?)[ _.]*(?<![a-z])(re|real|im|imag|imaginary)", re.IGNORECASE)
_MOST_COLUMNS = {"node": 1, "time": 6, "value": 2}


@dataclass(frozen=True)
class Roles:
    """The indices, from 0, of the columns in each role."""

    time: Sequence[int]
    """None, one, a date and a time of day, or the parts from the year downwards."""
    node: int | None
    values: dict[str, Sequence[int]]
    """For each node, its column, or its two columns of real and imaginary parts.

    If the `node` column names the nodes, there is one entry, whose key is not used as a name.
    """
    is_wide: bool = False
    """Whether the titles name the nodes."""
    others: Others = field(default_factory=lambda: Others({}, {}, [], {}))
    time_form: TimeForm = field(default_factory=TimeForm)
    own_times: Mapping[int, Sequence[int]] = field(default_factory=dict)
    """For a sensor's column that does not go by `time`, the columns of its own."""
    timed: Sequence[int] = ()
    """In a table with a row for each sensor, the columns whose titles are their times."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """What the table itself offers as a name, if it has one sensor."""
    doubt: str = ""
    """As in `NodeChoice`."""

    def by_time(self) -> Iterator["Roles"]:
        """These roles, apart for each group of sensors that share their times."""
        groups: dict[tuple[int, ...], dict[str, Sequence[int]]] = {}
        for name, columns in self.values.items():
            groups.setdefault(tuple(self.own_times.get(columns[0], self.time)), {})[name] = columns
        return (replace(self, time=time, values=values) for time, values in groups.items())


def header_rule(chosen: ColumnFlags) -> FreeTitles:
    """How to recognise the header: by the usual titles, and by any title that a flag names."""
    usual = {word for tiers in ROLE_WORDS.values() for words in tiers for word in words.split()}
    given = filter(None, (chosen.node, chosen.time, chosen.value, *chosen.sensors))
    flagged = ",".join(given).split(",")
    known = {normalise_title(word) for word in flagged if not word.isdecimal()} - {"", "none"}
    return FreeTitles(usual | known)


def find_roles(
    sheet: Sheet, shape: Shape, chosen: ColumnFlags, missing: Collection[str] = MISSING
) -> Roles:
    """Assign the roles, note the columns that are left out, and refuse what is ambiguous."""
    sample = Sample(sheet, shape, missing)
    finder = _RoleFinder(sample, chosen)
    roles = finder.roles() if shape.titles else finder.roles_without_header()
    titles = [shape.titles[column] if shape.titles else "" for column in roles.time]
    return replace(roles, time_form=TimeForm.of(titles, [sample.cells[c] for c in roles.time]))


class _RoleFinder:
    """Assigns roles to columns one at a time."""

    def __init__(self, sample: Sample, chosen: ColumnFlags) -> None:
        self._sample, self._patterns, self._where = sample, chosen.sensors, sample.where
        self._sheet, self._shape = sample.sheet, sample.shape
        self._source, self._titles = sample.source, sample.titles
        self._stem = self._source.labels.get("sheet") or stem_of(self._source.path)
        self._unused: dict[int, str] = {}
        self._flagged = {
            role: self._take_flagged(role, getattr(chosen, role)) for role in ROLE_WORDS
        }
        # Titles that another input names are sensors, even if one is VAL or T.
        known = [c for c in sample.free if self._titles and self._titles[c] in self._source.known]
        self._known = [c for c in known if sample.has_numbers(c)] if known[1:] else []

    def roles(self) -> Roles:
        sample, flagged = self._sample, self._flagged
        sensors = self._known + [c for c in sample.free if self._titles[c] in self._patterns]
        node = node_column.by_title(sample, sensors) if flagged["node"] is None else flagged["node"]
        if not flagged["value"]:
            timed, time = time_columns.times_in_titles(
                sample, flagged["time"] or [], has_node=bool(node)
            )
            if timed:
                return self._row_for_each_sensor(node, time, timed)
        time, own_times, doubt = flagged["time"] or [], dict[int, list[int]](), ""
        if flagged["time"] is None:
            own_times = {} if node and self._has_one_value() else time_columns.own_times(sample)
            time = time_columns.find_time(sample, sensors, has_node=bool(node))
        column = next(iter(node), None)
        if flagged["node"] is None and not (self._known and column is None):
            test = node_column.NodeTest(sample, node, time)
            column, doubt = test.choice(has_one_value=self._has_one_value())
        sample.free = [column for column in sample.free if self._titles[column]] or sample.free
        is_wide = not (column is not None or flagged["value"] or len(self._grouped()) == 1)
        values = self._wide_values() if is_wide else {self._stem: self._single_value()}
        if is_wide and len(values) == 1 and _names_a_quantity(next(iter(values))):
            is_wide, values = False, {self._stem: next(iter(values.values()))}
        elif is_wide:
            nodes = f"{counted(len(values), 'node')} ({listed(list(values))})"
            self._source.note(NoteKind.COLUMN_ROLES, f"took a column for each of {nodes}")
        if own := [name for name, columns in values.items() if columns[0] in own_times]:
            text = f"took the times of {listed(own)} from the columns to their left"
            self._source.note(NoteKind.READING_TIMES, text)
        return self._with_others(
            Roles(time, column, values, is_wide, own_times=own_times, doubt=doubt)
        )

    def _has_one_value(self) -> bool:
        """Whether the free columns offer one column of values, as those of a long table do."""
        sample, words = self._sample, " ".join(ROLE_WORDS["value"]).split()
        nested = sum(innermost_title(self._titles[column]) in words for column in sample.free)
        if (
            self._flagged["value"]
            or nested == 1
            or any(sample.plain[c] in words for c in sample.free)
        ):
            return True
        numeric = (c for c in sample.free if not node_column.has_name_title(self._titles[c]))
        return sum(map(sample.may_be_sensor, numeric)) < 2

    def _row_for_each_sensor(self, node: list[int], time: list[int], timed: list[int]) -> Roles:
        sample = self._sample
        column = next(iter(node), None)
        if self._flagged["node"] is None:
            column = node_column.NodeTest(sample, node, time).one_for_each_row()
        text = f"took the titles of {counted(len(timed), 'column')} for their times"
        self._source.note(NoteKind.COLUMN_ROLES, text)
        return self._with_others(Roles(time, column, {self._stem: timed[:1]}, timed=timed))

    def _with_others(self, roles: Roles) -> Roles:
        """Give the columns that are left their roles, and note those that are not used."""
        sample, measured = self._sample, [c for each in roles.values.values() for c in each]
        used = {roles.node, *roles.time, *measured, *roles.timed}
        used |= {column for own in roles.own_times.values() for column in own}
        left = [column for column in range(len(self._titles)) if column not in used]
        others = OtherColumns(sample, measured, roles.time or roles.timed[:1], roles.node).sorted(
            left, self._unused
        )
        if unused := [c for c in left if c not in sample.constants and others.roles[c] != ZONE]:
            taken = f"took the values from {sample.listed(measured)}, and "
            self._source.note(
                NoteKind.COLUMN_ROLES,
                ("" if roles.is_wide or roles.timed else taken)
                + f"did not use {counted(len(unused), 'column')} "
                + f"({listed([self._shape.name(column) or 'no name' for column in unused])})",
            )
        labels = {
            self._shape.label(column): sample.first(column)
            for column in left
            if node_column.has_name_title(self._titles[column])
            and column not in sample.constants
            and len(set(sample.cells[column])) == 1
        }
        if not _names_a_quantity(title := self._titles[measured[0]]):
            labels["title"] = title
        return replace(roles, others=others, labels=labels)

    def roles_without_header(self) -> Roles:
        """The columns that no flag names are time, node and value, in that order."""
        roles = dict(self._flagged)
        if roles["node"] is None and (self._shape.width == 2 or self._patterns_are_numbers()):
            roles["node"] = []
        if (
            roles["node"] == []
            and roles["value"] is None
            and len(self._sample.free) > 2 - (roles["time"] is not None)
        ):
            return self._wide_without_header()
        open_roles = [role for role in ("time", "node", "value") if roles[role] is None]
        if open_roles == ["node"] and len(self._sample.free) != 1:
            raise InputError(
                f"{self._where}: there is no header; give --node-column the number of the column "
                "that names the sensors, or none if each file is one sensor"
            )
        if open_roles and len(open_roles) != len(self._sample.free):
            raise InputError(
                f"{self._where}: {counted(self._shape.width, 'column')} and no header; number the "
                "columns with --time-column, --node-column and --value-column, or give "
                "--node-column none if each is a sensor, or name the header with --header-row"
            )
        roles.update(
            {role: [column] for role, column in zip(open_roles, self._sample.free, strict=False)}
        )
        time, node, value = (roles[role] or [] for role in ("time", "node", "value"))
        if "node" in open_roles and any(
            re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", c) for c in self._sample.cells[node[0]]
        ):
            raise InputError(
                f"{self._where}: there is no header, and column {node[0] + 1} does not look like "
                "nodes; give --node-column none if each column is a sensor, or add a header"
            )
        if open_roles:
            self._source.note(
                NoteKind.COLUMN_ROLES,
                f"has no header, so took its columns for {', '.join(open_roles)}",
            )
        return Roles(time, node[0] if node else None, {self._stem: value})

    def _patterns_are_numbers(self) -> bool:
        return self._shape.width > 3 and bool(self._patterns) and self._flagged["value"] is None

    def _wide_without_header(self) -> Roles:
        """Each column but the time is a sensor. They count from 0, as a matrix's nodes do."""
        time, first = self._flagged["time"], self._sample.cells[self._sample.free[0]]
        if time is None:
            if not (is_date(first[0]) or rises(first)):
                raise InputError(
                    f"{self._where}: there is no header, and column 1 could be the time or a "
                    "sensor; give --time-column 1, or --time-column none"
                )
            time = [self._sample.free.pop(0)]
            self._source.note(
                NoteKind.COLUMN_ROLES, "has no header, so took its first column for the time"
            )
        columns = self._sample.free
        if self._patterns and self._patterns != ("*",):
            columns = [
                self._sheet.column(self._shape, word, "--columns") for word in self._patterns
            ]
        if self._sheet.flags.header_row is None and _may_be_ids(
            [self._sample.cells[c] for c in columns]
        ):
            number = next(n for n, text in self._sheet.head if not text.lstrip().startswith("#"))
            raise InputError(
                f"{self._where}: this could be a header of the nodes' numbers, or a row; "
                f"give --header-row {number}, or --header-row none"
            )
        self._source.note(
            NoteKind.COLUMN_ROLES,
            f"took {counted(len(columns), 'column')} for the nodes 0, 1 and so on",
        )
        return Roles(time, None, {str(n): [column] for n, column in enumerate(columns)}, True)

    def _take_flagged(self, role: str, text: str | None) -> list[int] | None:
        """Take the columns that a role's flag names: [] for "none", and None with no flag."""
        if text is None:
            return None
        if text.lower() == "none" and role != "value":
            return []
        words = [text] if text in self._titles else text.split(",")
        flag = f"--{role}-column"
        columns = [self._sheet.column(self._shape, word.strip(), flag) for word in words]
        free = {*self._sample.free, *self._sample.constants}
        if len(columns) > _MOST_COLUMNS[role] or not set(columns) <= free:
            wide = ", or list a wide table's sensors with --columns" if role == "value" else ""
            raise InputError(
                f"{flag} {text} names too many columns, or another flag's; change it{wide}"
            )
        return self._sample.take(columns)

    def _single_value(self) -> Sequence[int]:
        """The value's column, or its two parts, in a long table or in one node's file."""
        if flagged := self._flagged["value"]:
            return flagged
        if not (groups := self._grouped()):
            raise InputError(f"{self._where}: no column is left for the values; add one")
        numeric = {name: each for name, each in groups.items() if self._sample.has_numbers(each[0])}
        for candidates in (groups, numeric):
            if len(candidates) == 1:
                return next(iter(candidates.values()))
        for title_of, words in product((normalise_title, innermost_title), ROLE_WORDS["value"]):
            free = [c for c in self._sample.free if self._titles[c] not in self._patterns]
            if len(found := [c for c in free if title_of(self._titles[c]) in words.split()]) > 1:
                raise self._sample.ambiguity_error("value", found)
            if found:
                return next(columns for columns in groups.values() if found[0] in columns)
        if len(measured := self._without_bookkeeping(numeric)) == 1:
            return next(iter(measured.values()))
        raise self._sample.ambiguity_error(
            "value", [each[0] for each in (measured or groups).values()]
        )

    def _wide_values(self) -> dict[str, Sequence[int]]:
        """Each node's columns in a wide table: those of `--columns`, or else those that measure."""
        groups = self._grouped()
        if self._patterns and self._patterns != ("*",):
            return self._chosen(groups)
        groups = {
            name: columns
            for name, columns in groups.items()
            if self._sample.has_numbers(columns[0]) or self._sample.is_empty(columns[0])
        }
        words = set(" ".join(ROLE_WORDS["value"]).split()) - {"t"}
        found, is_open = self._without_bookkeeping(groups), self._flagged["node"] is None
        filled = {name for name, columns in found.items() if self._sample.has_numbers(columns[0])}
        # Loggers add columns for events, which are empty but for a word here and there.
        if len(filled) < len(found) and filled and all(map(quantities_in, filled)):
            measured = frozenset().union(*map(quantities_in, filled))
            events = {n: c[0] for n, c in found.items() if not quantities_in(n) & measured}
            late = self._with_numbers_later(list(events.values()))
            found = {n: each for n, each in found.items() if n not in events or events[n] in late}
        if not found:
            raise InputError(
                f"{self._where}: no column holds readings; choose one with --value-column, or "
                "check --delimiter and --header-row"
            )
        named = [
            n for n, c in found.items() if normalise_title(n) in words and c[0] not in self._known
        ]
        if is_open and named and len(found) > 1 and not self._patterns:
            raise InputError(
                f"{self._where}: {listed(list(found), 12)} do not look like nodes; choose with "
                "--value-column, --node-column or --columns, or give --node-column none if they are"
            )
        if not self._patterns and (odd := not_sensors.doubtful(self._first_cells(found))):
            self._source.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"took {listed(odd)} for readings, though they are whole numbers outside the range "
                "of the other columns; say which columns are sensors with --columns",
            )
        return found

    def _chosen(self, groups: dict[str, Sequence[int]]) -> dict[str, Sequence[int]]:
        """The columns of `--columns`, which may also give a column's number."""
        found = {name: each for name, each in groups.items() if matches(name, self._patterns)}
        if found and not any(map(str.isdecimal, self._patterns)):
            return found  # other files may hold the rest; `read_readings` checks that they do
        for word in self._patterns:
            if not any(matches(name, [word]) for name in groups) and "*" not in word:
                column = self._sheet.column(self._shape, word, "--columns")
                found[self._titles[column]] = [column]
        if not found:
            raise InputError(
                f"{self._where}: --columns fits none of {listed(list(groups), 30)}; change it"
            )
        return found

    def _first_cells(self, groups: dict[str, Sequence[int]]) -> dict[str, list[str]]:
        return {
            n: self._sample.cells[c[0]][: not_sensors.ROWS_LOOKED_AT] for n, c in groups.items()
        }

    def _without_bookkeeping(self, groups: dict[str, Sequence[int]]) -> dict[str, Sequence[int]]:
        # With --columns '*', the user vouches for what the values look like.
        what = not_sensors.among(self._first_cells(groups), by_values=not self._patterns)
        what = {name: kind for name, kind in what.items() if groups[name][0] not in self._known}
        self._unused |= {groups[name][0]: kind for name, kind in what.items()}
        return {name: columns for name, columns in groups.items() if name not in what}

    def _grouped(self) -> dict[str, Sequence[int]]:
        """The unassigned columns by title. x_im is paired with x_re or x, under the name x."""
        groups: dict[str, Sequence[int]] = {}
        for column in self._sample.free:
            title = self._titles[column]
            if title in groups and not self._sample.may_be_sensor(column):
                continue  # such as a remark or a flag beside each sensor
            if title in groups:
                raise InputError(
                    f"{self._where}: two columns are named {title}; rename one, or give "
                    "--header-row none and choose the columns by their numbers"
                )
            groups[title] = [column]
        parts = {title: found for title in groups if (found := _COMPLEX_PART.fullmatch(title))}
        reals = {found[1]: title for title, found in parts.items() if found[2][0] in "rR"}
        for title, found in parts.items():
            if found[2][0] in "iI" and (real := reals.get(found[1], found[1])) in groups:
                groups[found[1] or "value"] = [*groups.pop(real), *groups.pop(title)]
        return groups

    def _with_numbers_later(self, columns: list[int]) -> set[int]:
        """Those of these columns that hold a number anywhere, as a sensor that starts late does."""
        batches = self._sheet.batches(self._shape, {str(c): c for c in columns}) if columns else ()
        return {
            int(name)
            for batch in batches
            for name, cells in batch.cells.items()
            if any(map(is_number, set(cells)))
        }


def _names_a_quantity(title: str) -> bool:
    """Whether a title says what was measured, and so cannot be the name of a file's one sensor."""
    is_described = quantities_in(title) or unit_in_title(title)
    return bool(is_described) or normalise_title(title) in " ".join(ROLE_WORDS["value"]).split()


def _may_be_ids(columns: list[list[str]]) -> bool:
    """Whether the first row holds distinct whole numbers, and the rows below it do not."""
    first = [cells[0] for cells in columns]
    below = [cell for cells in columns for cell in cells[1:20] if is_number(cell)]
    is_whole = all(map(str.isdecimal, first)) and len(set(first)) == len(first)
    lengths = {len(cell) for cell in below}
    return (
        is_whole
        and bool(below)
        and (not all(map(str.isdecimal, below)) or lengths.isdisjoint(map(len, first)))
    )
