"""Writes messages to standard error, even if that is full or closed."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def print_message(text: str) -> None:
    """Print `wsn-mpi: TEXT` on standard error. A failure to write must not stop the run."""
    try:
        if sys.stderr is not None:
            print(f"wsn-mpi: {text}\n", end="", file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def print_last_message(text: str) -> None:
    """As `print_message`, after a signal.

    Open MPI 5's mpirun drops its ranks' output once it is ending them. So where that is the parent
    process, and Linux allows it, the message goes straight to mpirun's own standard error.
    """
    from pathlib import Path  # only now, since it would add a tenth to a rank's own imports

    parent = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        if (parent / "comm").read_bytes() == b"prterun\n":
            with (parent / "fd" / "2").open("a", errors="replace") as stream:
                stream.write(f"wsn-mpi: {text}\n")
            return
    print_message(text)


def discard(stream: TextIO) -> None:
    """Redirect a broken stream to the null device.

    Otherwise Python would try to flush the stream's buffer again at exit, and fail again.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
