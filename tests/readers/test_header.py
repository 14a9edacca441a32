"""Tests the search for the delimiter and the header, on text that comes from no file."""

from pathlib import Path

import pytest

from wsn_mpi.readers.guessing.header import KnownTitles, find_shape
from wsn_mpi.readers.guessing.reading_columns import ColumnFlags, header_rule
from wsn_mpi.readers.sheet import Sheet
from wsn_mpi.readers.text import Source

COLUMNS = ("node", "value")
KNOWN = KnownTitles(
    lambda titles: [t if t in COLUMNS else None for t in titles], [COLUMNS], [COLUMNS], ""
)
FREE = header_rule(ColumnFlags())


def find(text, rule):
    """The delimiter, the width, the header's line number and the notes."""
    source = Source(Path("absent"))
    shape = find_shape(Sheet(source, text), rule)
    return shape.delimiter, shape.width, shape.header and shape.header[0], source.notes.remarks


@pytest.mark.parametrize("rule", [KNOWN, FREE], ids=["known", "free"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node;value\na;1,5", (";", 2, 1, [])),
        ("Title\nnode,value\na,1", (",", 2, 2, ["absent: skipped 1 line above the header"])),
        ("# a remark\n# node value\na,1", (",", 2, 2, [])),
        ('"node" "value"\n"1" "a" 1', (" ", 3, 1, [])),
        ("a|1\nb|2", ("|", 2, None, [])),
    ],
    ids=["decimal commas", "preamble", "header in a comment", "row names", "no header"],
)
def test_both_rules_find_the_same_shape(rule, text, expected):
    assert find(text, rule) == expected


def test_unknown_words_above_numbers_are_a_header_under_both_rules():
    text = "hall,roof\n1,2"
    assert (find(text, KNOWN)[2], find(text, FREE)[2]) == (1, 1)
    assert find("hall,roof\nattic,2", KNOWN)[2] is None  # these may all be nodes


def test_only_known_titles_are_sought_below_a_row():
    text = "a,1,2\nnode,value,other\nb,3,4"
    assert (find(text, KNOWN)[2], find(text, FREE)[2]) == (2, None)


def test_the_earlier_of_two_equal_known_headers_wins():
    assert find("node,value\nnode;value\na,1", KNOWN)[:3] == (",", 2, 1)
