"""Results to standard output, and all else to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

from wsn_mpi.cli.options import Request
from wsn_mpi.files.results import to_json
from wsn_mpi.progress import Progress


def answer(
    request: Request, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]
) -> None:
    if request.json:
        show(to_json(data()))
    elif not request.quiet:
        show(text())


def note(request: Request, notes: Iterable[str]) -> None:
    for text in () if request.quiet else notes:
        _tell(f"note: {text}")


@contextmanager
def progress_of(request: Request) -> Iterator[Progress]:
    progress = Progress()
    with nullcontext() if request.quiet else progress.shown(_tell):
        yield progress


def _tell(text: str) -> None:
    print("wsn-mpi:", text, file=sys.stderr, flush=True)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    try:
        print(text.encode(encoding, "replace").decode(encoding), end="", flush=True)
    except BrokenPipeError:  # as after `| head`; Python would try again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
