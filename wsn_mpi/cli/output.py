"""This module prints results on standard output, and everything else on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wsn_mpi.base.console import discard, print_message
from wsn_mpi.cli.options import Request
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.results.formats import to_json
from wsn_mpi.results.result import DesignResult, Result, contents_of
from wsn_mpi.results.summary import summarise
from wsn_mpi.results.writing import write_partial_result, write_results
from wsn_mpi.simulation.progress import Progress

if TYPE_CHECKING:
    from wsn_mpi.results.partial import PartialResult


def save_and_print(
    request: Request, result: Result | DesignResult | PartialResult, messages: Messages
) -> ExitCode:
    """Deliver the result of a run or a design, and return its exit code."""
    try:
        if request.out and isinstance(result, Result | DesignResult):
            write_results(contents_of(result), Path(request.out), force=request.force)
        elif request.out:
            write_partial_result(result.to_dict(), Path(request.out), force=request.force)
    finally:  # print the result even if saving it failed, as on a full disk
        messages.note(*result.notes)
        messages.warn(*result.warnings)
        print_result(request, result.to_dict, lambda: _summary(result))
    is_lost = not isinstance(result, DesignResult) and result.lost_ranks and result.estimate is None
    return ExitCode.DONE if result.status == "converged" and not is_lost else ExitCode.NOT_CONVERGED


def _summary(result: Result | DesignResult | PartialResult) -> str:
    return summarise(result) if isinstance(result, Result | DesignResult) else result.summary()


def print_result(
    request: Request, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]
) -> None:
    """Print `data()` as JSON under --json, or else `text()` unless --quiet is given."""
    if request.json:
        print_output(to_json(data()))
    elif not request.quiet:
        print_output(text())


class Messages:
    """Prints each note and warning once on standard error. --quiet hides only the notes."""

    def __init__(self, request: Request) -> None:
        self.is_quiet, self._printed = request.quiet, set[str]()

    def note(self, *notes: str) -> None:
        self._print("note", () if self.is_quiet else notes)

    def warn(self, *warnings: str) -> None:
        self._print("warning", warnings)

    @contextmanager
    def showing_progress(self) -> Iterator[Progress]:
        """Yield a `Progress`, which is shown unless --quiet is given."""
        progress = Progress(self.warn, self.note)
        with progress.displayed(not self.is_quiet):
            yield progress

    def _print(self, kind: str, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self._printed:
                self._printed.add(text)
                print_message(f"{kind}: {text}")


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
