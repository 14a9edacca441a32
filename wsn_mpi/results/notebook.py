"""Lays out a result or a sweep as a small piece of HTML, for notebooks to display.

Styles are inline, so that none leaks into the notebook. Text keeps the notebook's colour and
backgrounds are translucent, which suits light and dark themes alike.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

from wsn_mpi.results.tables import Contents, estimate_columns

_END_ROWS = 5  # a long table shows this many epochs at each end
_MOST_CHARACTERS = 1000  # in one cell or warning
_CELL = "padding:.2em .7em;vertical-align:top;border-bottom:1px solid #8884"
_TABLE = "border-collapse:collapse;table-layout:auto;margin:.6em 0;color:inherit;font-size:inherit"
_WARNING = "margin:.3em 0;padding:.4em .7em;border-left:4px solid #e08600;background:#e0860030"


def display(warnings: Sequence[str], *tables: str) -> str:
    """Return the whole display: the warnings, and then `tables`, which are already HTML."""
    boxes = [f'<div style="{_WARNING}"><b>Warning:</b> {_text(text)}</div>' for text in warnings]
    # The classes stop MathJax from taking text between dollar signs for a formula.
    opening = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    return "".join([opening, *boxes, *tables, "</div>"])


def sections_table(sections: Mapping[str, Sequence[str]]) -> str:
    """Return a table with a row for each section that has any lines."""
    return _table(
        [
            _cell("th", _text(title), "left") + _cell("td", "<br>".join(map(_text, lines)), "left")
            for title, lines in sections.items()
            if lines
        ]
    )


def rows_table(
    titles: Sequence[str], count: int, row_at: Callable[[int], Sequence[str]], end_rows: int
) -> str:
    """Return a table of `count` rows, or of the first and last `end_rows` if there are many."""

    def row(tag: str, texts: Sequence[str]) -> str:
        return "".join(_cell(tag, _text(text), "right") for text in texts)

    left_out = count - 2 * end_rows
    shown = [*range(end_rows), *range(count - end_rows, count)] if left_out > 1 else range(count)
    rows = [row("td", row_at(place)) for place in shown]
    if left_out > 1:
        gap = f'<td colspan="{len(titles)}" style="{_CELL};text-align:center">'
        rows.insert(end_rows, f"{gap}… {left_out:,} more rows …</td>")
    return _table([row("th", titles), *rows])


def epochs_table(contents: Contents) -> str:
    """Return the first and last rows of `estimates.csv`, or nothing if it has a single row."""
    columns = estimate_columns(contents)
    if (count := len(columns["time"])) < 2:
        return ""

    def row_at(epoch: int) -> list[str]:
        return [_value(column[epoch].item()) for column in columns.values()]

    return rows_table(list(columns), count, row_at, _END_ROWS)


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:#.6g}" if math.isfinite(value) else "-"
    return str(value)


def _text(text: str) -> str:
    """Shorten and escape text. A file's name may hold surrogates, which UTF-8 cannot encode."""
    short = text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"
    return escape(short.encode(errors="backslashreplace").decode())


def _cell(tag: str, html: str, alignment: str) -> str:
    return f'<{tag} style="{_CELL};text-align:{alignment}">{html}</{tag}>'


def _table(rows: Sequence[str]) -> str:
    return f'<table style="{_TABLE}">' + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
