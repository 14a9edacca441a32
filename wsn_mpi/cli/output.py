"""This module prints results on standard output, and everything else on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from wsn_mpi.base.console import discard, print_message
from wsn_mpi.cli.options import Request
from wsn_mpi.errors import InputError
from wsn_mpi.results.formats import to_json
from wsn_mpi.simulation.progress import Progress


def print_result(
    request: Request, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]
) -> None:
    """Print `data()` as JSON under --json, or else `text()` unless --quiet is given."""
    if request.json:
        print_output(to_json(data()))
    elif not request.quiet:
        print_output(text())


def print_notes(request: Request, notes: Iterable[str]) -> None:
    """Print the notes on standard error, unless --quiet is given."""
    for text in () if request.quiet else notes:
        print_message(f"note: {text}")


class WarningPrinter:
    """Prints each warning once, even under --quiet."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, *warnings: str) -> None:
        for text in warnings:
            if text not in self._printed:
                self._printed.add(text)
                print_message(f"warning: {text}")


@contextmanager
def showing_progress(request: Request, warn: WarningPrinter | None = None) -> Iterator[Progress]:
    """Yield a `Progress`, which is shown on standard error unless --quiet is given."""
    progress = Progress(warn or WarningPrinter())
    with progress.displayed(not request.quiet):
        yield progress


def print_output(text: str) -> None:
    """Write to standard output, replacing any character that its encoding lacks.

    Raises `InputError` if the output is closed or cannot be written, but ignores a broken pipe.
    """
    if sys.stdout is None:
        raise InputError("standard output is closed; send it to a file, or give --quiet and --out")
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    try:
        print(text.encode(encoding, "replace").decode(encoding), end="", flush=True)
    except OSError as error:
        discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # a broken pipe is normal after `| head`
            raise InputError(
                f"cannot write to standard output ({error.strerror}); send it to another place"
            ) from error
