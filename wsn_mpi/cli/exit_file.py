"""Passes the exit code to `launch/survive.sh`, since a fault-tolerant mpirun does not."""

import os
from contextlib import suppress

VARIABLE = "WSN_MPI_EXIT_FILE"


def record_start() -> None:
    """Make the file that the variable names, empty, to show that the ranks have met."""
    _write("")


def record_exit_code(code: int) -> int:
    """Write the code to that file, and return the code."""
    _write(f"{code:d}\n")
    return code


def _write(text: str) -> None:
    """Only one rank writes at a time. If it cannot, the script reports a failure."""
    if path := os.environ.get(VARIABLE):
        # Opening with "w" would empty the file for a moment, in which this rank might be killed.
        with (
            suppress(OSError),
            os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "w") as file,
        ):
            file.write(text)
            file.truncate()
