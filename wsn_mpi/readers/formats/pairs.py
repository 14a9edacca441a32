"""Reads lines of `name=value` or `name: value` pairs, as Arduino sketches print them."""

import re

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.errors import InputError
from wsn_mpi.readers.formats import guards
from wsn_mpi.readers.grid import Grid, joined
from wsn_mpi.readers.text import Source

# A name may hold spaces at the start of a line, and after a comma, a semicolon or a tab.
_NAME = r"[^\W\d][^=:,;\t]{0,60}"
_FIRST = re.compile(rf" *({_NAME})[=:]")
_NEXT = re.compile(rf"[,;\t|] *({_NAME})[=:]| ([^\W\d][^=:,; \t]{{0,60}}(?: \(\w+\))?) ?[=:]")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,(?:\d{1,2}|\d{4,})")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 50, 20_000


def read(source: Source, text: str) -> Grid | None:
    """The table, with a column for each name; None unless nearly all lines are pairs."""
    if not _is_pairs(text):
        return None
    lines = text.split("\n")
    records: list[dict[str, str]] = []
    skipped = []
    for number, line in enumerate(lines, 1):
        pairs = _pairs(line)
        records.append(dict(pairs))
        if len(records[-1]) < len(pairs):
            raise InputError(
                f"{source}, line {number}: a name comes twice; give each reading a line of its "
                "own, or a name of its own"
            )
        if line.strip() and not pairs:
            skipped.append(number)
    if skipped:
        source.note(
            NoteKind.FILE_FORMAT,
            f"lines with no name=value pairs are left out: {len(skipped):,}, the first being "
            f"line {skipped[0]} ({lines[skipped[0] - 1][:40]!r})",
        )
    if len(records) > 1 and records[-1] and set(records[-1]) < set(records[-2]):
        source.note(
            NoteKind.FILE_FORMAT, f"line {len(records)}, the last, is cut short and is left out"
        )
        records.pop()
    titles = list(dict.fromkeys(name for record in records for name in record))
    if len(titles) > 1 and max(map(len, records)) == 1:
        raise InputError(
            f"{source} has one pair on each line, so it is unclear which values belong together; "
            "print the values of one time on one line"
        )
    while not records[-1]:
        records.pop()
    guards.check_shape(len(records), len(titles), source)
    rows = ([record.get(title, "") for title in titles] if record else [] for record in records)
    return Grid(joined([titles], source) + joined(rows, source), "name=value pairs", unit="line")


def _is_pairs(text: str) -> bool:
    """Whether the text starts and ends with pairs whose names recur, as a preamble's do not."""
    head = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()]
    tail = [line for line in text[-_SAMPLE_CHARACTERS:].split("\n") if line.strip()]
    for sample in (head[:_SAMPLE_LINES], tail[-_SAMPLE_LINES:]):
        found = [pairs for line in sample if (pairs := _pairs(line))]
        if len(found) < max(0.8 * len(sample), 1):
            return False
        # In a CSV table such as "aa:01,5,20.1" or "Mon 12:00,5", a value would hold other cells.
        values = [value for pairs in found for _, value in pairs]
        if max(map(len, found)) == 1 and any(re.search("[,;\t]|:.* ", v) for v in values):
            return False
        if all(len(pairs) == 1 and re.fullmatch(r"\S+ +[-+.\d]+", pairs[0][1]) for pairs in found):
            return False
        names = [name for pairs in found for name, _ in pairs]
        if len(set(names)) == len(names) and not (len(sample) == 1 and len(names) > 1):
            return False
        if 2 * sum(bool(re.search("[;\t]|,.*[,.]|\\..*,", v)) for v in values) >= len(values):
            return False
    return True


def _pairs(line: str) -> list[tuple[str, str]]:
    pairs = []
    found = _FIRST.match(line)
    while found:
        name, start = found[found.lastindex or 1].strip(), found.end()
        # The search starts inside the value, which may be a word: "unit: C temp: 20".
        value_start = len(line) - len(line[start:].lstrip(" "))
        found = _NEXT.search(line, value_start)
        if line[start - 1] == "=" and (empty := _NEXT.match(line, start)) and "=" in empty[0]:
            found = empty
        value = line[start : found.start() if found else None].strip(" ,;\t|")
        if ";" in line and _DECIMAL_COMMA.fullmatch(value):
            value = value.replace(",", ".")
        pairs.append((name, value))
    return pairs
