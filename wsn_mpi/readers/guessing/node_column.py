"""Chooses the column that names the sensors, and tests the choice against the rows.

A column names sensors if its names recur in time, if no two rows of one time share a name, and if
the names are those that the positions or links use. A title alone does not show that.
"""

import re
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.guessing import not_sensors
from wsn_mpi.readers.guessing.header import is_word
from wsn_mpi.readers.guessing.sample import Sample
from wsn_mpi.readers.guessing.vocabulary import (
    NAME_TITLE,
    NODE_FALLBACKS,
    QUANTITY_TITLES,
    ROLE_WORDS,
)
from wsn_mpi.readers.sheet import innermost_title
from wsn_mpi.readers.times import is_zone

_WEAK_TITLES = ("id", "name")  # a record has an id too, and two stations may share a name
_NEARLY_ALL = 0.9


class NodeChoice(NamedTuple):
    column: int | None
    doubt: str = ""
    """The refusal that is due unless all rows are of one epoch, if each row has its own name."""


def has_name_title(title: str) -> bool:
    """Whether a title, or the last part of a nested one, suggests the names of sensors."""
    is_one_sensor = re.search(r"[(\[]", title)  # as in "Sensor (A)"
    return not is_one_sensor and bool(re.search(NAME_TITLE, innermost_title(title)))


def by_title(sample: Sample, sensors: list[int]) -> list[int]:
    """Take the column that has one of the usual titles, to be tested once the time is known."""
    for words in ROLE_WORDS["node"]:
        columns = [c for c in sample.free if sample.plain[c] in words.split() and c not in sensors]
        columns = [c for c in columns if not re.search(r"[(\[]", sample.titles[c])]
        if columns[1:]:
            known = [c for c in columns if not sample.source.known.isdisjoint(sample.cells[c])]
            if len(columns := known or columns) > 1:
                raise sample.ambiguity_error("node", columns)
        if columns:
            return sample.take(columns)
    return []


class NodeTest:
    """Tests the column that has a usual title, if any does, against its rivals."""

    def __init__(self, sample: Sample, titled: list[int], time: list[int]) -> None:
        self._sample, self._titled, self._rows = sample, next(iter(titled), None), sample.rows
        self._times = list(zip(*(sample.cells[column] for column in time), strict=True))
        self._names = cache(lambda column: set(sample.cells[column]) - {""})

    def choice(self, *, has_one_value: bool) -> NodeChoice:
        """Take the column of nodes. `has_one_value` says that the rest could be a long table."""
        sample, titled = self._sample, self._titled
        best = self._by_other_inputs()
        if best is None and titled is None:
            best = self._by_rows(has_one_value)
        elif best is None and titled is not None and sample.plain[titled] in _WEAK_TITLES:
            if self._differs_in_each_row(titled):
                return self._beside_record_id(titled, has_one_value)
            if self._collides(titled):
                best = self._finest(self._rivals())
        return self._settled(titled if best is None else best)

    def one_for_each_row(self) -> int | None:
        """Take the column of nodes in a table whose titles are times. None if it has one sensor."""
        sample, titled = self._sample, [] if self._titled is None else [self._titled]
        times = self._times or [()] * self._rows
        columns = [*titled, *sorted(self._candidates(), key=lambda c: not self._is_titled(c))]
        columns += [0] * (0 in sample.free and not sample.titles[0])
        known = [c for c in columns if not sample.source.known.isdisjoint(self._names(c))]
        unique = (
            c
            for c in known or columns
            if len(set(zip(times, sample.cells[c], strict=True))) == self._rows
        )
        best = next(unique, next(iter(known or columns), None))
        if best is None and not self._times and self._rows > 1:
            raise InputError(
                f"{sample.where}: its titles are times, but no column names each row's sensor; "
                "give --node-column"
            )
        return self._settled(best).column

    def _settled(self, column: int | None) -> NodeChoice:
        sample = self._sample
        if column != self._titled and self._titled is not None:
            sample.release(self._titled)
        if column != self._titled and column is not None:
            other = "" if self._titled is None else f", not from {sample.titles[self._titled]}"
            sample.source.note(
                NoteKind.NODE_NAMES,
                f"took the nodes' names from {sample.shape.label(column)}{other}",
            )
            sample.take([column])
        return NodeChoice(column)

    def _by_other_inputs(self) -> int | None:
        """The column whose names another input uses, unless the titled one is as good."""
        known, titled = self._sample.source.known, self._titled
        if titled is not None and not known.isdisjoint(own := self._names(titled)):
            if own <= known:
                return None if self._collides(titled) else titled
            if 2 * len(own & known) > len(own) or not self._differs_in_each_row(titled):
                return None if self._rivals() else titled
        found = {
            column: len(self._names(column) & known)
            for column in (self._candidates() if known else ())
            if not self._differs_in_each_row(column) or self._names(column) <= known
        }
        best = max(found, key=found.__getitem__, default=None)
        return best if best is not None and found[best] > (titled is None) else None

    def _by_rows(self, has_one_value: bool) -> int | None:
        """The one column that tells apart rows of one time, or whose sensors take turns."""
        if not self._times:
            return None
        if self._times_repeat():
            rivals = self._rivals()
            places = [c for c in rivals if self._sample.plain[c] in NODE_FALLBACKS[-1].split()]
            if len(places) != 1 and any(map(self._is_titled, rivals)):
                return self._finest(rivals)
            return (places or rivals)[0] if len(places or rivals) == 1 else None
        if not has_one_value or not any(map(self._is_titled, self._sample.free)):
            return None
        # A column "label" may hold classes, such as "anomaly". One file of several is likely to be
        # one sensor, so it needs stronger evidence.
        is_alone = self._sample.source.is_alone or self._titled is not None
        return self._finest(
            [
                column
                for column in self._rivals()
                if self._is_titled(column) and self._sample.plain[column] != "label"
                if (self._overlap(column) if is_alone else self._take_turns(column))
            ]
        )

    def _take_turns(self, column: int) -> bool:
        """Whether names, and not numbers such as a counter's, change from each row to the next."""
        is_named = self._rows > 3 and all(map(is_word, self._names(column)))
        return is_named and self._sample.changes(column) > 0.9 * (self._rows - 1)

    def _finest(self, columns: list[int]) -> int | None:
        """Of those with a telling title, the one with most names, as a city may have two sites."""
        usual = " ".join(NODE_FALLBACKS).split()
        return max(
            filter(self._is_titled, columns),
            key=lambda column: (len(self._names(column)), self._sample.plain[column] in usual),
            default=None,
        )

    def _beside_record_id(self, titled: int, has_one_value: bool) -> NodeChoice:
        """The titled column may number the records, or name sensors that each read once."""
        sample, rivals = self._sample, self._rivals()
        if len(set(self._times)) == 1:
            return NodeChoice(titled)
        if self._times and (best := self._by_rows(has_one_value=True)) is not None:
            return self._settled(best)
        is_one_of_many = not sample.source.is_alone and self._counts_records(titled)
        if self._times and not self._times_repeat() and (is_one_of_many or not has_one_value):
            return self._settled(None)
        if not self._times and not has_one_value:
            return NodeChoice(titled)
        cause = f"the column {sample.titles[titled]} differs in each row, so it may number records"
        cure = f"--node-column {sample.titles[rivals[0]]}" if rivals else "--node-column"
        text = f"{cause}; give {cure} to name the sensors, or --node-column {sample.titles[titled]}"
        if not self._times and rivals:
            sample.source.warn(NoteKind.DOUBTFUL_SENSORS, f"{text} if it does")
        return NodeChoice(titled, f"{sample.where}: {text} if it does" if self._times else "")

    def _candidates(self) -> list[int]:
        return [column for column in self._sample.free if self._may_name(column)]

    def _may_name(self, column: int) -> bool:
        sample = self._sample
        if sample.plain[column] in QUANTITY_TITLES.split() or "" in sample.cells[column][:1]:
            return False
        if self._is_titled(column):
            return not any(
                re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in sample.cells[column][:50]
            )
        if not is_word(sample.cells[column][0]) or not_sensors.by_title(sample.titles[column]) in (
            "a flag",
            "a clock",
        ):
            return False
        return all(map(is_word, names := self._names(column))) and not all(map(is_zone, names))

    def _rivals(self) -> list[int]:
        """The free columns whose names recur, and never collide."""
        return [
            column
            for column in self._candidates()
            if 1 < len(self._names(column)) <= _NEARLY_ALL * self._rows
            and (self._is_titled(column) or 2 * len(self._names(column)) <= self._rows)
            and not self._collides(column)
        ]

    def _is_titled(self, column: int) -> bool:
        return has_name_title(self._sample.titles[column])

    def _differs_in_each_row(self, column: int) -> bool:
        return self._rows > 2 and len(self._names(column)) > _NEARLY_ALL * self._rows

    def _counts_records(self, column: int) -> bool:
        cells = self._sample.cells[column]
        if not all(map(str.isdecimal, cells)):
            return min(map(len, cells)) >= 20  # such as a UUID
        return len({float(a) < float(b) for a, b in pairwise(cells)}) == 1

    def _times_repeat(self) -> bool:
        return len(set(self._times)) <= len(self._times) / 2

    def _collides(self, column: int) -> bool:
        """Whether two rows of one time share a name, more often than a repeated hour explains."""
        if not self._times:
            return False
        pairs = len(set(zip(self._times, self._sample.cells[column], strict=True)))
        return pairs < self._rows and pairs < 0.99 * len(set(zip(*self._sample.cells, strict=True)))

    def _overlap(self, column: int) -> bool:
        """Whether the sensors read side by side, and not as one logger that replaced another."""
        cells, names = self._sample.cells[column], self._names(column)
        if self._sample.changes(column) > len(names):
            return True
        times: dict[str, list[tuple[str, ...]]] = {name: [] for name in (*names, "")}
        for name, time in zip(cells, self._times, strict=True):
            times[name].append(time)
        spans = sorted((min(own), max(own)) for own in times.values() if own)
        is_sortable = re.match(r"\d{4}-|\d{10}", self._times[0][0])
        return bool(is_sortable) and any(b[0] < a[1] for a, b in pairwise(spans))
