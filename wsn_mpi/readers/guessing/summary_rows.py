"""Finds the rows that hold no readings: averages and totals of the others, and footnotes."""

import re
from collections.abc import Sequence

import numpy as np

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.readers.columns import MISSING, Columns
from wsn_mpi.readers.guessing.header import is_number, is_word
from wsn_mpi.readers.guessing.summaries import (
    MOST_SUMMARIES,
    formula_of,
    has_summary_word,
    is_summary_name,
)
from wsn_mpi.readers.sheet import Sheet

_MOST_FOOTER = 30  # lines
_NO_TIME = re.compile(r"(?m)^(?:[^\d\n]{3}|[^\d\n]*$)")


def without_summaries(table: Columns, sheet: Sheet, measured: Sequence[str]) -> Columns:
    """Leave out summaries and footnotes. `measured` has the keys of the columns of values.

    A row goes if it has a word for its time and no numbers, or if that word means a summary. At
    the end of a table, it also goes with any other word, or with none if its values are a summary.
    """
    labels = table.cells.get("time 0") or table.cells.get("label") or table.cells.get("node")
    if "time 0" in table.cells and not _NO_TIME.search("\n".join(table.cells["time 0"])):
        return table
    is_last = table.lines[-1] > sheet.last_line - _MOST_FOOTER
    found, doubtful = _labelled(table, measured, is_last)
    if len(found) + len(doubtful) == len(table.lines) and table.lines[0] <= sheet.head[-1][0]:
        return table  # the column holds no times at all, which has its own refusal
    if is_last and table.lines[0] <= sheet.head[-1][0]:
        rows = [row for row in range(len(table.lines)) if row not in found]
        for row, formula in _computed(table, rows, measured, labels).items():
            if doubtful.pop(row, None) or (labels and not labels[row]):
                found[row] = f"the {formula}"
            elif "time 0" not in table.cells and "node" not in table.cells:
                table.source.warn(
                    NoteKind.UNUSED_COLUMNS,
                    f"{table.unit} {table.lines[row]} is the {formula} of those above it, and was "
                    "taken for readings; delete it if it is a summary",
                )

    def shown(rows: dict[int, str]) -> str:
        return listed([f"{rows[at][:40]} in {table.unit} {table.lines[at]}" for at in sorted(rows)])

    if found:
        text = f"left out {counted(len(found), 'row')} of summaries or remarks ({shown(found)})"
        table.source.note(NoteKind.FILE_FORMAT, text)
    if doubtful:
        table.source.warn(
            NoteKind.UNUSED_COLUMNS,
            f"left out {shown(doubtful)}, as a summary of the rows above; if these are readings, "
            "give them a time",
        )
    if not (found or doubtful):
        return table
    return table.only([row not in found and row not in doubtful for row in range(len(table.lines))])


def _labelled(
    table: Columns, measured: Sequence[str], is_last: bool
) -> tuple[dict[int, str], dict[int, str]]:
    """The rows that have a word for a time, with that word: those surely no readings, and others.

    A table with no times is judged by its first column, if that is not used.
    """
    labels = table.cells.get("time 0") or table.cells.get("label") or []
    words = {cell for cell in set(labels) if is_word(cell)}
    if "time 0" not in table.cells and 2 * sum(map(words.__contains__, labels)) > len(labels):
        words = {word for word in words if is_summary_name(word)}  # the rest are words too
    names, found, doubtful = table.cells.get("node", labels), {}, {}
    for row in reversed(range(len(labels))):
        label = labels[row]
        if label.lower() in MISSING and has_summary_word(names[row]):
            found[row] = names[row]
        elif label not in words:
            is_last &= not label
        elif has_summary_word(label):
            found[row] = label
        elif not any(is_number(table.cells[column][row]) for column in measured):
            found |= {row: label} if is_last or not re.search(r"\d", label) else {}
        elif is_last and len(labels) - row <= min(_MOST_FOOTER, len(labels) / 2):
            doubtful[row] = label
    return found, doubtful


def _computed(
    table: Columns, rows: list[int], measured: Sequence[str], keys: list[str] | None
) -> dict[int, str]:
    """The last rows that are a formula of all those above, with the formula's name.

    `keys` has each row's time, or else its label or node.
    """
    if keys and keys[rows[-1]] and not is_word(keys[rows[-1]]):
        return {}
    cells = [[table.cells[column][row].replace(",", ".") for column in measured] for row in rows]
    numbers = np.array(
        [[float(c) if re.fullmatch(r"-?\d+\.?\d*", c) else np.nan for c in row] for row in cells]
    )
    for end in range(max(3, len(rows) - MOST_SUMMARIES), len(rows)):
        least = 1 if keys and not keys[rows[end]] else 2
        if formula_of(numbers[end], numbers[:end], least):
            found = {
                at: formula_of(numbers[at], numbers[:end], least) for at in range(end, len(rows))
            }
            return {rows[at]: formula for at, formula in found.items() if formula}
    return {}
