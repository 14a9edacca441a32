"""How a run can end badly, and the words for telling users about it."""

import os
import sys
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import TextIO


class ExitCode(IntEnum):
    DONE = 0
    FAILURE = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


class InputError(ValueError):
    """A setting, file or launch that cannot work. The message names the cause and the cure."""


def tell(text: str) -> None:
    """Print a line on standard error. If that is full or closed, the run must still go on."""
    try:
        if sys.stderr is not None:
            print(f"wsn-mpi: {text}\n", end="", file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Drop what a broken stream still holds, which Python would try to write again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """
    >>> listed(range(8), most=3)
    '0, 1, 2 and 5 more'
    """
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(word: str, known: Iterable[str], otherwise: str) -> str:
    """The cure for an unknown word: its likely spelling, if there is one."""
    from difflib import get_close_matches

    close = get_close_matches(word, list(known), n=1, cutoff=0.75)
    return f"did you mean {close[0]}?" if close else otherwise
