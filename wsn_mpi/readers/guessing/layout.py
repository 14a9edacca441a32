"""Finds what spans a table of readings: a row of group titles, and headers that come again."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from wsn_mpi.readers.guessing.header import is_word
from wsn_mpi.readers.guessing.units import unit_named
from wsn_mpi.readers.guessing.vocabulary import UPTIME_WORDS
from wsn_mpi.readers.sheet import Shape, Sheet, cells_or_empty, is_comment, normalise_title
from wsn_mpi.readers.times import is_date, is_time, rough_time

_NAMING = re.compile(r"(?i)\b(station|site|sensor|node|logger|device|name)\b")
_MOST_PREAMBLE = 200  # lines above a later header


def with_groups(sheet: Sheet, shape: Shape) -> Shape:
    """Add the titles that span several columns, such as "Dew point" above north and south.

    Such a title stands above the first of its columns. Titles that repeat take it as a prefix.
    """
    if sheet.has_titles or not shape.header:
        return shape
    at = sheet.head.index(shape.header)
    above, below = (
        cells_or_empty(sheet.head[row][1], shape.delimiter) if 0 <= row < len(sheet.head) else []
        for row in (at - 1, at + 1)
    )
    titles, is_flagged = list(shape.titles), sheet.flags.header_row is not None
    if not is_flagged and _fills_gaps(below, titles) and sheet.head[at + 1][0] <= shape.start:
        above, titles = titles, below + titles[len(below) :]
    elif is_comment(sheet.head[at - 1][1]) or len(above) > shape.width:
        return shape
    if sum(map(bool, above[1:])) < 2 or not all(is_word(cell) for cell in above if cell):
        return shape
    # A line of the preamble starts with a word of its own.
    if above[0] and titles[0] not in ("", above[0]) and len(set(titles)) == len(titles):
        return shape
    groups = [above[0] if titles[0] in titles[1:] else ""]
    for cell in [*above, *[""] * shape.width][1 : shape.width]:
        groups.append(cell or groups[-1])
    titles[0] = titles[0] or above[0]
    counts = Counter(titles)
    titles = [
        f"{group} {title}".strip() if counts[title] > 1 and title else title
        for group, title in zip(groups, titles, strict=True)
    ]
    return replace(shape, titles=titles, groups=groups)


def _fills_gaps(below: list[str], titles: Sequence[str]) -> bool:
    """Whether a row has the titles of the columns that the header leaves without one."""
    gaps = [at for at, title in enumerate(titles) if at and not title]
    has_words = all(at < len(below) and is_word(below[at]) for at in gaps)
    return (
        bool(gaps) and has_words and len(below) <= len(titles) and not any(map(unit_named, below))
    )


def blocks(sheet: Sheet, shape: Shape) -> Iterator[Sheet]:
    """The tables in a file that has a header for each site; nothing if it is one table.

    A log that merely repeats its header, as after a restart, is one table.
    """
    if sheet.has_titles or not shape.header or not is_word(shape.titles[0]):
        return
    text, mark = sheet.text, shape.delimiter
    opening = re.match(rf"\s*[^{re.escape(mark)}]*.", shape.header[1])
    if not opening or text.count(f"\n{opening[0]}") + text.startswith(opening[0]) < 2:
        return
    lines = text.split("\n")
    first = shape.header[0] - 1
    headers = [first] + [
        at
        for at in range(shape.start, len(lines))
        if lines[at].startswith(opening[0]) and _is_header(cells_or_empty(lines[at], mark))
    ]
    keys = {cells_or_empty(line, mark)[0] for line in lines[:first] if cells_or_empty(line, mark)}
    starts = [0, *(_start(lines, *pair, mark, keys) for pair in pairwise(headers))]
    preambles = [lines[start:header] for start, header in zip(starts, headers, strict=True)]
    labels = _labels(preambles)
    below = 1 + shape.start - shape.header[0]  # from a header to its first row
    goes_back = any(
        _moment(lines[header + below :][:1], mark) < _moment([lines[start - 1]], mark)
        for header, start in zip(headers[1:3], starts[1:3], strict=True)
    )
    goes_back &= not any(normalise_title(title) in UPTIME_WORDS.split() for title in shape.titles)
    has_titles = any(not is_comment(line) for own in preambles[1:] for line in own if line.strip())
    differ = len({tuple(cells_or_empty(lines[at], mark)) for at in headers}) > 1
    if headers[1:] and (differ or (len(set(labels)) > 1 and (has_titles or goes_back))):
        for label, header, (start, end) in zip(
            labels, headers, pairwise([*starts, len(lines)]), strict=True
        ):
            own = "\n".join([*lines[start:end], ""])
            yield sheet.part(sheet.source.part("block", label), own, start + 1, header + 1)


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and all(is_word(cell) for cell in cells if cell)


def _moment(lines: list[str], delimiter: str) -> float:
    """The first date in a row, or else its first number; NaN if it has neither."""
    cells = [cell for line in lines for cell in cells_or_empty(line, delimiter)]
    return next(map(rough_time, [*filter(is_date, cells), *filter(is_time, cells)]), math.nan)


def _start(lines: list[str], earlier: int, header: int, delimiter: str, keys: set[str]) -> int:
    """The first of the lines above a later header that are no rows of the table before it.

    `keys` has the first cells of the lines above the first header.
    """
    start = header
    while start > max(earlier + 1, header - _MOST_PREAMBLE):
        cells = cells_or_empty(lines[start - 1], delimiter)
        if not (
            is_comment(lines[start - 1])
            or len(cells) < 2
            or (cells[0] in keys and is_word(cells[0]))
        ):
            break
        start -= 1
    return start


def _labels(preambles: list[list[str]]) -> list[str]:
    """Name each block by the words that set a line of its heading apart, or else by its number."""
    counts = Counter(line for own in preambles for line in set(own))
    unshared = [[line for line in own[::-1] if counts[line] == 1] or [""] for own in preambles]
    lines = [next(filter(_NAMING.search, own), own[0]) for own in unshared]
    words = [re.findall(r"[^\s,;:#\"]+", line) for line in lines]
    shared = set.intersection(*map(set, words))
    labels = [" ".join(word for word in own if word not in shared) for own in words]
    return labels if all(labels) else [str(n) * any(labels) for n in range(1, len(labels) + 1)]
