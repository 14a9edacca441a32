"""Decides which columns of a table of readings hold the time, the node and the values.

Flags come first, then the titles, then the first batch of rows.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.flags import ColumnFlags
from wsn_mpi.readers.guessing import not_sensors
from wsn_mpi.readers.guessing.header import FreeTitles, is_number, is_word
from wsn_mpi.readers.guessing.units import quantities_in, split_unit, unit_in_title
from wsn_mpi.readers.guessing.vocabulary import (
    NODE_FALLBACKS,
    QUANTITY_TITLES,
    ROLE_WORDS,
    UPTIME_WORDS,
)
from wsn_mpi.readers.sheet import Shape, Sheet, matches, normalise_title
from wsn_mpi.readers.times import are_compact_dates, is_date, is_zone, time_parts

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
    quantity: Sequence[int] = ()
    """The columns that say what each row measures, or in which unit."""
    unused: dict[int, str] = field(default_factory=dict)
    """What some of the other columns are, such as "a counter"."""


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
    finder = _RoleFinder(sheet, shape, chosen, missing)
    return finder.roles() if shape.titles else finder.roles_without_header()


class _RoleFinder:
    """Assigns roles to columns one at a time, and keeps track of the columns that are left."""

    def __init__(
        self, sheet: Sheet, shape: Shape, chosen: ColumnFlags, missing: Collection[str]
    ) -> None:
        self._missing = missing
        self._sheet, self._shape, self._patterns = sheet, shape, chosen.sensors
        self._source, self._titles = sheet.source, shape.titles
        self._stem = Path(sheet.source.path.name.removesuffix(".gz")).stem
        self._where = sheet.where(shape.header or sheet.head[0])
        columns = {str(column): column for column in range(shape.width)}
        self._sample = list(next(sheet.batches(shape, columns)).cells.values())
        self._free = list(range(shape.width))  # the columns that have no role yet
        self._unused: dict[int, str] = {}
        self._flagged = {
            role: self._take_flagged(role, getattr(chosen, role)) for role in ROLE_WORDS
        }

    def roles(self) -> Roles:
        node, time = self._take_by_title("node"), self._take_by_title("time")
        if self._flagged["time"] is None:
            time = self._with_date(time) if time else self._unnamed_time(is_wide=not node)
            time += self._qualifiers(time)
        if not node and self._flagged["node"] is None:
            node = self._unnamed_node(time)
        self._free = [column for column in self._free if self._titles[column]] or self._free
        is_wide = not (node or self._flagged["value"] or len(self._grouped()) == 1)
        values = self._wide_values() if is_wide else {self._stem: self._single_value()}
        if is_wide and len(values) == 1 and _names_a_quantity(next(iter(values))):
            is_wide, values = False, {self._stem: next(iter(values.values()))}
        elif is_wide:
            nodes = f"{counted(len(values), 'node')} ({listed(list(values))})"
            self._source.note(NoteKind.COLUMN_ROLES, f"took a column for each of {nodes}")
        used = {*node, *time, *(column for columns in values.values() for column in columns)}
        others = {column: title for column, title in enumerate(self._titles) if column not in used}
        if others:
            taken = self._listed_titles(next(iter(values.values())))
            self._source.note(
                NoteKind.COLUMN_ROLES,
                ("" if is_wide else f"took the values from {taken}, and ")
                + f"did not use {counted(len(others), 'column')} "
                + f"({listed([title or 'no name' for title in others.values()])})",
            )
        quantity = [column for column in others if self._says_what_is_measured(column)]
        return Roles(time, node[0] if node else None, values, is_wide, quantity, self._unused)

    def _says_what_is_measured(self, column: int) -> bool:
        """Whether a column's title is such as "parameter", or its cells name several quantities."""
        kinds = set(self._sample[column])
        named = {quantities_in(kind) for kind in kinds} if len(kinds) < 50 else set()
        is_titled = normalise_title(self._titles[column]) in QUANTITY_TITLES.split()
        return is_titled or (len(named) > 1 and all(named))

    def roles_without_header(self) -> Roles:
        """The columns that no flag names are time, node and value, in that order."""
        roles = dict(self._flagged)
        if roles["node"] is None and (len(self._sample) == 2 or self._patterns_are_numbers()):
            roles["node"] = []
        if (
            roles["node"] == []
            and roles["value"] is None
            and len(self._free) > 2 - (roles["time"] is not None)
        ):
            return self._wide_without_header()
        open_roles = [role for role in ("time", "node", "value") if roles[role] is None]
        if open_roles and len(open_roles) != len(self._free):
            raise InputError(
                f"{self._where}: {counted(len(self._sample), 'column')} and no header; number the "
                "columns with --time-column, --node-column and --value-column, or give "
                "--node-column none if each is a sensor, or name the header with --header-row"
            )
        roles.update({role: [column] for role, column in zip(open_roles, self._free, strict=False)})
        time, node, value = (roles[role] or [] for role in ("time", "node", "value"))
        if "node" in open_roles and any(
            re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", c) for c in self._sample[node[0]]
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
        time, first = self._flagged["time"], self._sample[self._free[0]]
        if time is None:
            if not (is_date(first[0]) or _rises(first)):
                raise InputError(
                    f"{self._where}: there is no header, and column 1 could be the time or a "
                    "sensor; give --time-column 1, or --time-column none"
                )
            time = [self._free.pop(0)]
            self._source.note(
                NoteKind.COLUMN_ROLES, "has no header, so took its first column for the time"
            )
        columns = self._free
        if self._patterns and self._patterns != ("*",):
            columns = [
                self._sheet.column(self._shape, word, "--columns") for word in self._patterns
            ]
        if self._sheet.flags.header_row is None and _may_be_ids([self._sample[c] for c in columns]):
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
        if len(columns) > _MOST_COLUMNS[role] or not set(columns) <= set(self._free):
            wide = ", or list a wide table's sensors with --columns" if role == "value" else ""
            raise InputError(
                f"{flag} {text} names too many columns, or another flag's; change it{wide}"
            )
        return self._take(columns)

    def _take(self, columns: list[int]) -> list[int]:
        self._free = [column for column in self._free if column not in columns]
        return columns

    def _take_by_title(self, role: str) -> list[int]:
        """Take the role's columns by their usual titles, unless a flag has named them."""
        if (flagged := self._flagged[role]) is not None:
            return flagged
        for tier, words in enumerate(ROLE_WORDS[role]):
            columns = [c for c in self._free if normalise_title(self._titles[c]) in words.split()]
            columns = [c for c in columns if self._titles[c] not in self._patterns]
            if role == "node":  # "Sensor (A)" is one sensor's column
                columns = [c for c in columns if not re.search(r"[(\[]", self._titles[c])]
            # Beside a date, a column "T" or "sample" is a temperature or a counter.
            if role == "time" and tier == 2 and (self._dated() or time_parts(self._titles)):
                columns = [
                    c
                    for c in columns
                    if c in self._dated() or normalise_title(self._titles[c]) == "epoch"
                ]
            if role == "time" and len(columns) > 1:
                columns = self._one_time(columns)
            elif len(columns) > 1:
                raise self._ambiguity_error(role, columns)
            if columns:
                return self._take(columns)
        return []

    def _dated(self) -> list[int]:
        """The columns of dates or of times of day. A mostly empty one is not the rows' time."""
        return [
            column
            for column, cells in ((column, self._sample[column]) for column in self._free)
            if (is_date(self._first(column)) or are_compact_dates(cells))
            and 2 * cells.count("") <= len(cells)
        ]

    def _first(self, column: int) -> str:
        return next(filter(None, self._sample[column]), "")

    def _is_clock(self, column: int) -> bool:
        return bool(re.match(r"\d\d?:\d\d", self._first(column)))

    def _one_time(self, columns: list[int]) -> list[int]:
        """Of several columns that could be the time, accept only a date and a time of day."""
        pair = sorted(columns, key=self._is_clock)
        if list(map(self._is_clock, pair)) != [False, True]:
            raise self._ambiguity_error("time", columns)
        return pair

    def _with_date(self, time: list[int]) -> list[int]:
        """Complete a lone time of day with its date, or a lone date with its time of day."""
        first = self._first(time[0])
        if len(time) > 1:
            return time
        parts, dated = time_parts(self._titles), self._dated()
        if self._is_clock(time[0]):
            dates = [column for column in dated if ":" not in self._first(column)]
            return [*self._take(parts[:3] or (dates if len(dates) == 1 else [])), *time]
        clocks = [column for column in dated if self._is_clock(column)]
        is_day = (is_date(first) or are_compact_dates(self._sample[time[0]])) and (
            ":" not in first or first.endswith("T00:00:00")
        )
        if is_day and not clocks:  # the time of day may be in columns of hours and minutes
            clocks = [at - 3 for at in time_parts(["year", "month", "day", *self._titles])[3:]]
            return [*time, *self._take(clocks)] if set(clocks) <= set(self._free) else time
        return [*time, *self._take(clocks)] if is_day and len(clocks) == 1 else time

    def _qualifiers(self, time: list[int]) -> list[int]:
        """Take a column of AM and PM, and one that names a different zone from row to row."""
        if not (time and len(time) < 3 and ":" in self._first(time[-1])):
            return []
        cells = {column: {c.upper() for c in set(self._sample[column])} for column in self._free}
        halves = [column for column, own in cells.items() if own <= {"AM", "PM"}]
        zones = [column for column, own in cells.items() if len(own) > 1 and all(map(is_zone, own))]
        return self._take(halves[:1] + zones[:1])

    def _unnamed_time(self, *, is_wide: bool) -> list[int]:
        """Take as the time a column of dates, a date's parts, an uptime, or pandas' index."""
        if len(dated := self._dated()) > 1:
            return self._take(self._one_time(dated))
        if dated:
            return self._with_date(self._take(dated))
        uptime = [c for c in self._free if normalise_title(self._titles[c]) in UPTIME_WORDS.split()]
        index = [0] if is_wide and not self._titles[0] else []
        if found := time_parts(self._titles) or uptime[:1] or index:
            return self._take(found)
        for column in self._free[:1] if is_wide and len(self._free) > 1 else ():
            if self._may_be_time(column):
                raise InputError(
                    f"{self._where}: the column {self._titles[column]} could be the time or a "
                    "sensor; give --time-column its name, or none"
                )
        self._source.note(
            NoteKind.READING_TIMES,
            "has no column of times, so each node's readings are numbered from 0",
        )
        return []

    def _may_be_time(self, column: int) -> bool:
        """Whether the title suggests a time, or the cells are Unix times or are monotonic."""
        cells, title = self._sample[column], normalise_title(self._titles[column])
        is_named = re.search("time|date|zeit", title) or re.match(r"\d{9}", cells[0])
        return bool(is_named) or _rises(cells) or _rises(cells[::-1])

    def _unnamed_node(self, time: list[int]) -> list[int]:
        """Take as the node the one column of names that tells apart the rows of each time."""
        times = list(zip(*(self._sample[column] for column in time), strict=True))
        if not times or len(set(times)) > len(times) / 2:
            return []
        found = [
            column
            for column in self._free
            if all(map(is_word, set(self._sample[column])))
            and normalise_title(self._titles[column]) not in QUANTITY_TITLES.split()
            and len(set(zip(times, self._sample[column], strict=True))) == len(times)
            and len(set(self._sample[column])) <= len(times) / 2
        ]
        places = NODE_FALLBACKS[-1].split()
        found = [c for c in found if normalise_title(self._titles[c]) in places] or found
        if len(found) != 1:
            return []
        self._source.note(
            NoteKind.NODE_NAMES, f"took the nodes' names from {self._shape.label(found[0])}"
        )
        return self._take(found)

    def _single_value(self) -> Sequence[int]:
        """The value's column, or its two parts, in a long table or in one node's file."""
        if flagged := self._flagged["value"]:
            return flagged
        if not (groups := self._grouped()):
            raise InputError(f"{self._where}: no column is left for the values; add one")
        numeric = {name: each for name, each in groups.items() if self._has_numbers(each[0])}
        for candidates in (groups, numeric):
            if len(candidates) == 1:
                return next(iter(candidates.values()))
        if found := self._take_by_title("value"):
            return next(columns for columns in groups.values() if found[0] in columns)
        if len(measured := self._without_bookkeeping(numeric)) == 1:
            return next(iter(measured.values()))
        raise self._ambiguity_error("value", [each[0] for each in (measured or groups).values()])

    def _wide_values(self) -> dict[str, Sequence[int]]:
        """Each node's columns in a wide table: those of `--columns`, or else those that measure."""
        groups = self._grouped()
        if self._patterns and self._patterns != ("*",):
            return self._chosen(groups)
        groups = {
            name: columns
            for name, columns in groups.items()
            if self._has_numbers(columns[0]) or self._is_empty(columns[0])
        }
        words = set(" ".join(ROLE_WORDS["value"]).split()) - {"t"}
        found, is_open = self._without_bookkeeping(groups), self._flagged["node"] is None
        filled = {name for name, columns in found.items() if self._has_numbers(columns[0])}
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
        named = [name for name in found if normalise_title(name) in words]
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
        return {n: self._sample[c[0]][: not_sensors.ROWS_LOOKED_AT] for n, c in groups.items()}

    def _without_bookkeeping(self, groups: dict[str, Sequence[int]]) -> dict[str, Sequence[int]]:
        # With --columns '*', the user vouches for what the values look like.
        what = not_sensors.among(self._first_cells(groups), by_values=not self._patterns)
        self._unused |= {groups[name][0]: kind for name, kind in what.items()}
        return {name: columns for name, columns in groups.items() if name not in what}

    def _grouped(self) -> dict[str, Sequence[int]]:
        """The unassigned columns by title. x_im is paired with x_re or x, under the name x."""
        groups: dict[str, Sequence[int]] = {}
        for column in self._free:
            title = self._titles[column]
            if title in groups and not (
                self._has_numbers(column) and not not_sensors.by_title(title)
            ):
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

    def _has_numbers(self, column: int) -> bool:
        return any(
            cell.lower() not in MISSING and is_number(split_unit(cell)[0]) and not is_date(cell)
            for cell in dict.fromkeys(self._sample[column])
        )

    def _is_empty(self, column: int) -> bool:
        return all(cell.lower() in self._missing for cell in set(self._sample[column]))

    def _with_numbers_later(self, columns: list[int]) -> set[int]:
        """Those of these columns that hold a number anywhere, as a sensor that starts late does."""
        batches = self._sheet.batches(self._shape, {str(c): c for c in columns}) if columns else ()
        return {
            int(name)
            for batch in batches
            for name, cells in batch.cells.items()
            if any(map(is_number, set(cells)))
        }

    def _listed_titles(self, columns: Sequence[int]) -> str:
        return listed([self._titles[column] for column in columns], 30)

    def _ambiguity_error(self, role: str, columns: Sequence[int]) -> InputError:
        wide = ", or give --node-column none if each is a sensor" if role == "value" else ""
        return InputError(
            f"{self._where}: any of {self._listed_titles(columns)} could be the {role}; "
            f"choose with --{role}-column{wide}"
        )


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


def _rises(cells: list[str]) -> bool:
    """Whether the cells are numbers that rise and never fall.

    Fewer than ten must rise in equal steps, since a few readings may rise by chance.
    """
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool(
        len(steps)
        and (steps >= 0).all()
        and steps.any()
        and (len(steps) > 8 or np.allclose(steps, steps[0]))
    )
