"""Joins the lines of a row whose quoted cell holds a line break."""

import re

_OPEN_LINE = re.compile(r'(?m)^(?!#)(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+"[^"\n]*+$')
_CELL = r'(?: *+"(?:[^"]++|"")*+" *+|[^"\n{0}]*+)'
_MOST_BREAKS = 50


def with_whole_rows(text: str) -> str:
    """Put each row on its first line. Its other lines stay, empty, to keep the line numbers.

    A stray quote must not swallow rows, so a cell is left open if it seems to hold one.

    >>> with_whole_rows('1,"a\\nb",2\\n3,c,4\\n')
    '1,"a b",2\\n\\n3,c,4\\n'
    """
    pieces, done, at = [], 0, 0
    while line := _OPEN_LINE.search(text, at):
        at = line.end()
        for mark in "\t;|,":
            cell = _CELL.format(mark)
            row = re.compile(rf"(?m){cell}(?:[{mark}]{cell})++$").match(text, line.start())
            if row and row[0].count("\n") <= _MOST_BREAKS and not _holds_row(row[0], mark):
                pieces += [text[done : row.start()], row[0].replace("\n", " ")]
                pieces.append("\n" * row[0].count("\n"))
                done = at = row.end()
                break
    return "".join([*pieces, text[done:]]) if pieces else text


def _holds_row(row: str, mark: str) -> bool:
    """Whether a later line has as many cells as the whole row, and starts with a digit."""
    marks = re.sub(r'"[^"]*"', "", row).count(mark)
    return any(line[:1].isdigit() and line.count(mark) >= marks for line in row.split("\n")[1:])
