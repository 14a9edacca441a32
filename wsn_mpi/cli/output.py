"""Prints results on standard output, and everything else on standard error."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wsn_mpi.base.console import discard, print_last_message, print_message
from wsn_mpi.base.signals import before_stopping, signals_deferred
from wsn_mpi.cli.options import Request
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.results.folder import remove_unfinished
from wsn_mpi.results.formats import to_json
from wsn_mpi.results.result import DesignResult, Result, contents_of
from wsn_mpi.results.summary import summarise
from wsn_mpi.results.writing import (
    long_tables,
    write_long_table,
    write_partial_result,
    write_results,
)
from wsn_mpi.simulation.progress import Progress

if TYPE_CHECKING:
    from wsn_mpi.results.partial import PartialResult


def save_and_print(
    request: Request, result: Result | DesignResult | PartialResult, messages: Messages
) -> ExitCode:
    """Deliver the result of a run or a design, and return its exit code.

    It is both printed and saved even if one of the two fails, as on a full disk. Only the long
    tables, which come last, can be interrupted.
    """
    folder = _Folder(request, result)

    def show() -> None:
        messages.note(*result.notes)
        messages.warn(*result.warnings)
        print_result(request, result.to_dict, lambda: _summary(result))

    with before_stopping(folder.report_stop):
        if request.settings.get("survive"):  # if this rank dies as it writes, another will print
            try:
                folder.save_result()
                folder.save_long_tables()
            finally:
                show()
        else:
            with signals_deferred():
                try:
                    show()
                finally:
                    folder.save_result()
            folder.save_long_tables()
    is_lost = not isinstance(result, DesignResult) and result.lost_ranks and result.estimate is None
    return ExitCode.DONE if result.status == "converged" and not is_lost else ExitCode.NOT_CONVERGED


class _Folder:
    """Saves a result where `--out` says, if anywhere, and knows how far that has come."""

    def __init__(self, request: Request, result: Result | DesignResult | PartialResult) -> None:
        self._path = Path(request.out) if request.out else None
        self._force, self._result, self._is_saved = request.force, result, False
        self._long_tables: list[str] = []

    def save_result(self) -> None:
        if self._path is None:
            return
        with signals_deferred():
            if isinstance(self._result, Result | DesignResult):
                self._contents = contents_of(self._result)
                write_results(self._contents, self._path, force=self._force)
                self._long_tables = long_tables(self._contents)
            else:
                write_partial_result(self._result.to_dict(), self._path, force=self._force)
            self._is_saved = True

    def save_long_tables(self) -> None:
        while self._path and self._long_tables:
            write_long_table(self._contents, self._long_tables[0], self._path, force=self._force)
            del self._long_tables[0]

    def report_stop(self, signal: str) -> None:
        words = f"; the result is saved in {self._path}" if self._is_saved else ""
        if self._path and (lacking := [f"{name}.csv" for name in self._long_tables]):
            remove_unfinished(self._path, os.getpid())
            words += f" without {' and '.join(lacking)}, whose numbers are in run.npz"
        print_last_message(f"stopped by {signal} after the run{words}")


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
        """Yield a `Progress`, which is shown unless --quiet is given, and if a signal comes."""
        progress = Progress(self.warn, self.note)

        def report_stop(signal: str) -> None:
            print_last_message(f"stopped by {signal}, having come this far: {progress.describe()}")

        with progress.displayed(not self.is_quiet), before_stopping(report_stop):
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
