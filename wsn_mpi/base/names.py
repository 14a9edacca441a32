"""Sorts and checks node names, which are always kept as the user wrote them."""

import re
import unicodedata
from collections.abc import Iterable

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed

_SUMMARY_WORDS = {
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "mean",
    "average",
    "avg",
    "mittelwert",
    "moyenne",
}


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sort names with their digits compared as numbers.

    Nodes are numbered in this order, so that the order of a file's rows never changes a result.

    >>> natural_order(["n10", "n9", "10", "2"])
    ('2', '10', 'n9', 'n10')
    """

    def key(name: str) -> tuple[list[str], str]:
        pieces = re.split(r"([0-9]+)", name)
        pieces[1::2] = [digits.zfill(40) for digits in pieces[1::2]]
        return pieces, name

    return tuple(sorted(names, key=key))


def note_odd_names(origin: str, names: Iterable[str], notes: Notes) -> None:
    """Append to `notes` if some names look like mistakes in the file named by `origin`.

    Such names differ only in case, Unicode form or final dots, or are words such as "total", which
    suggest a spreadsheet's summary and not a sensor.
    """
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        other = first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            pairs.append(f"{other} and {name}")
    if pairs:
        notes.add(
            NoteKind.NODE_NAMES,
            f"{origin}: took names that look alike for different nodes ({listed(pairs)})",
        )
    if sums := [name for word, name in first.items() if word.rstrip(": ") in _SUMMARY_WORDS]:
        notes.add(
            NoteKind.NODE_NAMES,
            f"{origin}: took {listed(sums)} for a node; remove it if it sums up the others",
        )
