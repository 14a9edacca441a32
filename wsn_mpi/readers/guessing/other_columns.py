"""Gives a role to each column that is no time, node or value, and says which could matter.

Those that could change the answer are watched in all rows, by `audit`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.guessing import not_sensors
from wsn_mpi.readers.guessing.header import is_word
from wsn_mpi.readers.guessing.node_column import has_name_title
from wsn_mpi.readers.guessing.sample import Sample
from wsn_mpi.readers.guessing.units import quantities_in, unit_in_title, unit_named
from wsn_mpi.readers.guessing.vocabulary import (
    BAD_WORDS,
    DOUBT_WORDS,
    FLAG_WORDS,
    GOOD_WORDS,
    QUANTITY_TITLES,
    ZONE_TITLE,
)
from wsn_mpi.readers.times import is_zone

ZONE = "the time zone"
_MOST_CODES = 12  # different cells in a column of flags
_CF_FLAG = re.compile(r".* \(flag of ([^:]*): (.*)\)")  # as `formats.cf.flag_title` writes it
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite"}
_ID_WORDS = {"id", "serial", "sn", "mac", "address", "rom"}
_FILLERS = {"code", "control", "data", "value", "is", "of", "measurement", "no", "number"}
_JUDGING = {*f"{FLAG_WORDS} {DOUBT_WORDS} bad invalid ok good anomaly".split()}

Verdict = Literal["bad", "doubtful", "good", "unknown"]


class Watch(NamedTuple):
    """A column that could change the answer."""

    kind: Literal["zone", "flag", "id", "code"]
    """A code has no telling title, and may or may not be a flag."""
    about: Sequence[int] = ()
    """The columns of values that it surely describes. With none, it describes the whole row."""
    meanings: Mapping[str, str] | None = None
    """What its cells mean, if the file says."""


class Others(NamedTuple):
    """What the columns are that hold no time, node or value."""

    roles: dict[int, str]
    """For each of them, such as "a counter"."""
    watched: dict[int, Watch]
    quantity: list[int]
    """The columns that say what each row measures, or in which unit."""
    units: dict[int, int]
    """For a column of values, the one that names its unit."""


def verdict(flag: str) -> Verdict:
    """What the words of a flag say of its reading.

    >>> verdict("probably_bad"), verdict("Suspect"), verdict("no error"), verdict("P")
    ('bad', 'doubtful', 'good', 'unknown')
    """
    words = set(re.findall(r"[a-z]+", flag.lower()))
    is_denied = bool(words & {"no", "not", "non"})
    if words & {*BAD_WORDS.split()}:
        return "good" if is_denied else "doubtful" if "corrected" in words else "bad"
    if words & {*DOUBT_WORDS.split()}:
        return "good" if is_denied else "doubtful"
    if is_denied and words & {"good", "ok", "valid", "passed"}:
        return "doubtful"
    return "good" if words & {*GOOD_WORDS.split(), "qc"} else "unknown"


class OtherColumns:
    """Sorts the columns that are left once `values`, the `time` and any `node` have been chosen."""

    def __init__(
        self, sample: Sample, values: Sequence[int], time: Sequence[int], node: int | None
    ) -> None:
        self._sample, self._values, self._time, self._node = sample, set(values), time, node
        self._words = [_tokens(title) for title in sample.titles]
        self._found = Others({}, {}, [], {})
        waived = sample.sheet.waived
        self._waived = {c for c, title in enumerate(sample.plain) if waived & {title, str(c + 1)}}

    def sorted(self, columns: Sequence[int], known: Mapping[int, str]) -> Others:
        """`known` has what has already been found of some of these columns."""
        for column in columns:
            role = known.get(column) or not_sensors.by_title(self._sample.titles[column])
            self._found.roles[column] = self._role(column, role)
        for column in self._waived:
            self._found.watched.pop(column, None)
        return self._found

    def _role(self, column: int, known: str | None) -> str:
        sample, title = self._sample, self._sample.titles[column]
        cells = {cell for cell in set(sample.cells[column]) if cell.lower() not in MISSING}
        words, is_few = set(self._words[column]), len(cells) <= _MOST_CODES
        is_text = is_few and all(map(is_word, cells))
        if re.fullmatch(ZONE_TITLE, sample.plain[column]) or (cells and all(map(is_zone, cells))):
            return self._watch(column, ZONE, Watch("zone"))
        if words & _UNIT_WORDS or (cells and is_text and all(map(_is_unit, cells))):
            return self._unit(column)
        if self._says_what_is_measured(column, cells):
            self._found.quantity.append(column)
            return "the quantity"
        if column in sample.constants:
            return "a part of the path"
        if found := _CF_FLAG.fullmatch(title):
            meanings = dict(pair.split("=", 1) for pair in found[2].split(", ") if "=" in pair)
            return self._flag(column, meanings, found[1].split())
        has_verdicts = is_text and any(verdict(cell) in ("bad", "doubtful") for cell in cells)
        if is_few and (not_sensors.by_title(title) == "a flag" or words & _JUDGING or has_verdicts):
            return self._flag(column, None, ["?"])
        if known == "a flag" and is_few:  # only by its zeros and ones
            return self._watch(column, known, Watch("code"))
        if is_text and (any(map(quantities_in, cells)) or {"value", "type"} <= words):
            is_own = not self._values.isdisjoint(self._owners(column, {"type"}) or self._values)
            if is_own and not has_name_title(title) and not words & {"name", "description"}:
                return self._watch(column, "the quantity", Watch("flag"))
        if sample.is_dated(column) or known == "a clock":
            return self._other_time(column)
        if has_name_title(title) or (words & _ID_WORDS and not words & {"gateway", "gw"}):
            return self._id(column, cells, known)
        if known is None and is_few and self._may_be_code(column, cells, is_text):
            return self._watch(column, "text" if is_text else "a code", Watch("code"))
        return known or ("another quantity" if sample.has_numbers(column) else "text")

    def _watch(self, column: int, role: str, watch: Watch) -> str:
        self._found.watched[column] = watch
        return role

    def _says_what_is_measured(self, column: int, cells: set[str]) -> bool:
        """Whether a column's title is such as "parameter", or its cells name several quantities."""
        named = {quantities_in(cell) for cell in cells} if len(cells) < 50 else set()
        is_titled = self._sample.plain[column] in QUANTITY_TITLES.split()
        return is_titled or (len(named) > 1 and all(named))

    def _unit(self, column: int) -> str:
        owners = self._owners(column, _UNIT_WORDS)
        if described := self._values if owners is None else self._values.intersection(owners):
            self._found.quantity.append(column)
            is_sure = owners is not None or set(self._words[column]) <= _UNIT_WORDS | _FILLERS
            self._found.units.update(dict.fromkeys(described if is_sure else (), column))
        return "a unit"

    def _flag(self, column: int, meanings: Mapping[str, str] | None, flagged: list[str]) -> str:
        sample = self._sample
        owners = self._owners(column, _JUDGING)
        if flagged != ["?"]:
            owners = [c for c, title in enumerate(sample.titles) if title.split(" (")[0] in flagged]
        is_bare = set(self._words[column]) <= _JUDGING | _FILLERS
        if owners is None and is_bare and len(self._values) == 1:
            rivals = (c for c in sample.free if c != column and c not in self._values)
            is_next = column - 1 in self._values
            if is_next or not any(sample.may_be_sensor(rival) for rival in rivals):
                owners = list(self._values)
        if owners is not None and self._values.isdisjoint(owners):
            return "a flag of another column"
        about = sorted(self._values.intersection(owners or ()))
        return self._watch(column, "a flag", Watch("flag", about, meanings))

    def _id(self, column: int, cells: set[str], known: str | None) -> str:
        if len(cells) > max(0.9 * self._sample.rows, 2) or known == "a counter":
            return known or "an id"
        owners = self._owners(column, _ID_WORDS)
        about = sorted(self._values.intersection(owners or ()))
        is_idle = owners is not None and not about and self._node is None
        return "an id" if is_idle else self._watch(column, "an id", Watch("id", about))

    def _other_time(self, column: int) -> str:
        sample, title = self._sample, self._sample.titles[column]
        if column in self._waived or len(set(sample.cells[column])) < 2:
            return "a clock"
        if not self._time and (self._node is not None or not sample.source.is_alone):
            sample.source.warn(
                NoteKind.UNUSED_COLUMNS,
                f"matched the readings by their order, and not by the column {title}; if that is "
                "their time, give it to --time-column",
            )
        elif self._time and len(self._values) > 1 and sample.is_dated(column):
            owners = self._owners(column, {"time", "date", "timestamp", "zeit", "at", "updated"})
            is_among = min(self._values) < column < max(self._values)
            is_own = is_among or not self._values.isdisjoint(owners or ())
            if is_own and sample.cells[column] != sample.cells[self._time[0]]:
                sample.source.warn(
                    NoteKind.UNUSED_COLUMNS,
                    f"gave all sensors the time of {sample.shape.label(self._time[0])}, though "
                    f"the column {title} may be one's own; if so, save it as time,node,value",
                )
        return "a clock"

    def _may_be_code(self, column: int, cells: set[str], is_text: bool) -> bool:
        """Whether a column with no telling title could be a flag, or could name the sensors."""
        sample, all_cells = self._sample, self._sample.cells[column]
        if quantities_in(title := sample.titles[column]) or unit_in_title(title):
            return False
        if not is_text:
            is_whole = len(cells) < 6 and all(map(str.isdecimal, cells))
            return is_whole and column - 1 in self._values and len(self._values) == 1
        turns = sum(a != b for a, b in pairwise(all_cells))
        if self._node is None and column not in self._waived and turns > max(0.6 * sample.rows, 3):
            sample.source.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"the column {title} changes from row to row, and was not used; if it names the "
                "sensors, give it to --node-column",
            )
            return False
        # Loggers name their events in columns that are otherwise empty.
        usual = Counter(all_cells).most_common(1)[0][0]
        return bool(usual) or all(len(cell) <= 3 for cell in cells)

    def _owners(self, column: int, own_words: set[str]) -> list[int] | None:
        """The columns that this one describes, as "hall_qc" does "hall"; None if it names none.

        A title that repeats, such as "flag" after each sensor, describes the numbers to its left.
        """
        sample = self._sample
        if sample.titles.count(sample.titles[column]) > 1:
            left = (
                c for c in range(column - 1, -1, -1) if c in self._values or sample.may_be_sensor(c)
            )
            return [next(left, column)]
        name = " ".join(w for w in self._words[column] if w not in own_words | _FILLERS)
        found = [
            other
            for other, words in enumerate(self._words if name else ())
            if other != column
            and f" {name} " in f" {' '.join(words)} "
            and own_words.isdisjoint(words)
        ]
        exact = [other for other in found if " ".join(self._words[other]) == name]
        return exact or found or None


def _tokens(title: str) -> list[str]:
    """A title's words and numbers in lower case, without what it has in brackets."""
    plain = re.sub(r"\(.*\)|\[.*\]", "", title).replace("ä", "a").replace("é", "e")
    return [word.lower() for word in re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+", plain)]


def _is_unit(cell: str) -> bool:
    return len(cell) > 2 - ("°" in cell) and bool(unit_named(cell))  # a letter or two may be a flag
