"""Gives a role to each column that is no time, node or value, and says which could matter.

Those that could change the answer are watched in all rows, by `audit`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.readers.columns import MISSING
from wsn_mpi.readers.grid import FLAG_OF
from wsn_mpi.readers.guessing import not_sensors
from wsn_mpi.readers.guessing.header import is_number, is_word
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
_CF_FLAG = re.compile(rf".*{re.escape(FLAG_OF)}([^:]*): (.*)\)")
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite"}
_ID_WORDS = {"id", "serial", "sn", "mac", "address", "rom"}
_OF_THE_LOGGER = {"battery", "batt", "link", "signal", "gateway", "upload"}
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


def verdict(flag: str, *, is_declared: bool = False) -> Verdict:
    """What the words of a flag say of its reading.

    Free text is bad only if it says just that, since "bad weather" or "upload failed" may come with
    a sound reading. A meaning that `is_declared` by the file is taken at its word.

    >>> verdict("bad - do not use"), verdict("Suspect"), verdict("Error: none"), verdict("P")
    ('bad', 'doubtful', 'good', 'unknown')
    >>> verdict("range_test_failed"), verdict("range_test_failed", is_declared=True)
    ('doubtful', 'bad')
    """
    text = " ".join(words := re.findall(r"[a-z]+|\d+", flag.lower()))
    faults = "|".join(f"{BAD_WORDS} {DOUBT_WORDS}".split())
    if (
        re.fullmatch(rf"(no|not)( \w+)? ({faults})s?|({faults})s? (none|no|0+|free|false)", text)
        and text != "bad 0"
    ):
        return "good"
    if is_declared and {*words} & {*BAD_WORDS.split(), "missing"}:
        return "doubtful" if re.search("(?<!not )corrected", text) else "bad"
    start = (
        r"(probably[ _])?(bad|invalid|failed|rejected)([ _](data|value|reading))? *($|- |[:;,(])"
    )
    if flag.strip().lower() in BAD_WORDS.split() or re.match(start, flag.strip().lower()):
        return "bad"
    if re.search(rf"\b({faults})\b|\b(no|not) (good|ok|valid|pass)", text):
        return "doubtful"
    return "good" if {*words} & {*GOOD_WORDS.split(), "qc"} else "unknown"


class OtherColumns:
    """Sorts the columns that are left once `values`, the `time` and any `node` have been chosen."""

    def __init__(
        self, sample: Sample, values: Sequence[int], time: Sequence[int], node: int | None
    ) -> None:
        self._sample, self._values, self._time, self._node = sample, set(values), time, node
        self._words = [_tokens(title) for title in sample.titles]
        self._found, self._clocks = Others({}, {}, [], {}), list[int]()
        waived = sample.sheet.waived
        self._waived = {c for c, title in enumerate(sample.plain) if waived & {title, str(c + 1)}}

    def sorted(self, columns: Sequence[int], known: Mapping[int, str]) -> Others:
        """`known` has what has already been found of some of these columns."""
        for column in columns:
            role = known.get(column) or not_sensors.by_title(self._sample.titles[column])
            self._found.roles[column] = self._role(column, role)
        for column in self._waived:
            self._found.watched.pop(column, None)
        if titles := ",".join(self._sample.titles[column] for column in self._clocks):
            self._sample.source.warn(
                NoteKind.UNUSED_COLUMNS,
                f"matched the readings by their order, and not by the column {titles}; if that is "
                f"their time, give --time-column {titles}",
            )
        return self._found

    def _role(self, column: int, known: str | None) -> str:
        sample, title = self._sample, self._sample.titles[column]
        cells = {cell for cell in set(sample.cells[column]) if cell.lower() not in MISSING}
        words, is_few = set(self._words[column]), len(cells) <= _MOST_CODES
        is_text = is_few and all(map(is_word, cells))
        if re.fullmatch(ZONE_TITLE, sample.plain[column]) or (cells and all(map(is_zone, cells))):
            return self._zone(column, cells)
        if sample.plain[column] in ("unit", "units") or (cells and _are_units(cells, words)):
            return self._unit(column)
        if self._says_what_is_measured(column, cells):
            self._found.quantity.append(column)
            return "the quantity"
        if column in sample.constants and known != "a clock":
            return "a part of the path"
        if found := _CF_FLAG.fullmatch(title):
            meanings = dict(pair.split("=", 1) for pair in found[2].split(", ") if "=" in pair)
            return self._flag(column, meanings, found[1].split())
        if words & _OF_THE_LOGGER and not self._values.intersection(
            self._owners(column, _JUDGING) or ()
        ):
            return known or "the logger's own state"
        if _is_flag(title, words, cells):
            return self._flag(column, None, ["?"])
        if known == "a flag" and is_few:  # only by its zeros and ones
            return self._watch(column, known, Watch("code"))
        if is_text and self._names_quantities(column, cells):
            return self._watch(column, "the quantity", Watch("flag"))
        if sample.is_dated(column) or known == "a clock":
            return self._other_time(column)
        if (has_name_title(title) and words != {"label"}) or words & _ID_WORDS:
            return self._id(column, cells, known)
        if known is None and is_few and self._may_be_code(column, cells, is_text):
            return self._watch(column, "text" if is_text else "a code", Watch("code"))
        return known or ("another quantity" if sample.has_numbers(column) else "text")

    def _zone(self, column: int, cells: set[str]) -> str:
        sample, title = self._sample, self._sample.titles[column]
        if any(re.search("utc|gmt", sample.titles[at].lower()) for at in self._time):
            return "a time zone"
        if re.search("zone|tz|offset", sample.plain[column]) or not all("/" in c for c in cells):
            return self._watch(column, ZONE, Watch("zone"))
        # Europe/Berlin under another title may only say where a station is.
        if len(cells) > 1 and column not in self._waived:
            sample.source.warn(
                NoteKind.MIXED_ZONES,
                f"did not use the zones in the column {title}; if the times are in these, call it "
                f"timezone, or else give --where '{title}=*'",
            )
        return "a time zone"

    def _names_quantities(self, column: int, cells: set[str]) -> bool:
        """Whether a column such as "value_type" may say what each value is, in its own words."""
        words = set(self._words[column])
        is_telling = any(map(quantities_in, cells)) or {"value", "type"} <= words
        if not is_telling or words.isdisjoint({"type", "kind", "channel"}):
            return False
        return not self._values.isdisjoint(self._owners(column, {"type", "kind"}) or self._values)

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
        if owners is None and not set(self._words[column]) <= _UNIT_WORDS | _FILLERS:
            return self._watch(column, "a unit", Watch("code"))  # of what, its title does not say
        described = self._values if owners is None else self._values.intersection(owners)
        if described and column not in self._waived:
            self._found.quantity.append(column)
            self._found.units.update(dict.fromkeys(described, column))
        return "a unit"

    def _flag(self, column: int, meanings: Mapping[str, str] | None, flagged: list[str]) -> str:
        sample = self._sample
        owners = self._owners(column, _JUDGING)
        if flagged != ["?"]:
            owners = [c for c, title in enumerate(sample.titles) if title.split(" (")[0] in flagged]
        # "Quality" or "state" alone may rate what is measured, such as the air.
        is_bare = set(self._words[column]) <= _JUDGING | _FILLERS
        is_bare &= sample.plain[column] not in ("quality", "state")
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
        is_of_sensor = has_name_title(self._sample.titles[column]) or bool(
            (_ID_WORDS - {"id"}).intersection(self._words[column])
        )
        is_idle = not about and (not is_of_sensor or (owners is not None and self._node is None))
        return "an id" if is_idle else self._watch(column, "an id", Watch("id", about))

    def _other_time(self, column: int) -> str:
        sample, title = self._sample, self._sample.titles[column]
        if column in self._waived or (
            len(set(sample.cells[column])) < 2 and column not in sample.constants
        ):
            return "a clock"
        if not self._time and (self._node is not None or not sample.source.is_alone):
            self._clocks.append(column)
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
        turns = sample.changes(column)
        if self._node is None and column not in self._waived and turns > max(0.6 * sample.rows, 3):
            sample.source.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"the column {title} changes from row to row, and was not used; if it names the "
                "sensors, give it to --node-column",
            )
            return False
        # Loggers name their events in columns that are otherwise empty.
        usual = Counter(all_cells).most_common(1)[0][0]
        return bool(usual) or all(len(cell) <= 3 or verdict(cell) != "unknown" for cell in cells)

    def _owners(self, column: int, own_words: set[str]) -> list[int] | None:
        """The columns that this one describes, as "hall_qc" does "hall"; None if it names none.

        A title that repeats, such as "flag" after each sensor, describes the numbers beside it.
        """
        sample = self._sample
        if sample.titles.count(title := sample.titles[column]) > 1:
            measured = [
                c
                for c in range(sample.shape.width)
                if c in self._values or (c in sample.free and sample.may_be_sensor(c))
            ]
            leads = title not in sample.titles[measured[-1] :]
            beside = (
                [c for c in measured if c > column]
                if leads
                else [c for c in measured if c < column][::-1]
            )
            return beside[:1] or [column]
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
    """A title's words and numbers in lower case, without a unit in brackets."""
    plain = re.sub(
        r"[(\[](.*?)[)\]]",
        lambda found: " " if unit_named(found[1]) or "flag of" in found[1] else found[0],
        title,
    )
    plain = plain.replace("ä", "a").replace("é", "e")
    return [word.lower() for word in re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+", plain)]


def _are_units(cells: set[str], words: set[str]) -> bool:
    """Whether all cells are units. A letter or two may be a flag, unless the title says "unit"."""
    least = 1 if words & _UNIT_WORDS else 3
    return all(len(cell) + ("°" in cell) >= least and unit_named(cell) for cell in cells)


def _is_flag(title: str, words: set[str], cells: set[str]) -> bool:
    """Whether a column judges readings: by its title if it holds codes, or else by its cells."""
    if any(is_number(cell) and re.search(r"[.,]\d*[1-9]", cell) for cell in cells):
        return False
    verdicts = set(map(verdict, cells)) if len(cells) < 1000 else {"unknown"}
    is_titled = not_sensors.by_title(title) == "a flag" or bool(words & _JUDGING - {"state"})
    if words & {"qc", "qa", "flag", "flags"} or (is_titled and len(cells) <= _MOST_CODES):
        return True
    finds_faults = bool(verdicts & {"bad", "doubtful"})
    return finds_faults and (is_titled or "good" in verdicts)
