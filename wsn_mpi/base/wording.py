"""Builds phrases for messages: counts, lists and spelling suggestions."""

from collections.abc import Iterable, Sequence


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, in the plural unless the number is 1.

    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """Join the first `most` items with commas, and count the rest.

    >>> listed(range(8), most=3)
    '0, 1, 2 and 5 more'
    """
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(word: str, known: Iterable[str], otherwise: str) -> str:
    """Suggest the known word closest to a misspelt one, or return `otherwise` if none is close.

    >>> suggestion("rign", ["ring", "grid"], "see --help")
    'did you mean ring?'
    """
    from difflib import get_close_matches

    close = get_close_matches(word, list(known), n=1, cutoff=0.75)
    return f"did you mean {close[0]}?" if close else otherwise
