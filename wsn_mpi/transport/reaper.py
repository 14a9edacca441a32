"""Ends an Open MPI `mpirun` that outstays its aborted job.

That launcher exits only when its daemon on every host has answered. If a host is cut off, it waits
until TCP gives up, for many minutes, and its own `--timeout` does not help. No rank lives long
enough to see this, so a rank that is ending the job leaves a small process behind. That process
runs this file, which therefore imports only the standard library.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import subprocess

_PATIENCE = 10.0  # seconds from the rank's end, in which the launcher may end by itself
# Each launcher, with how often to interrupt it before killing it. At the third interrupt, that of
# Open MPI 5 removes its temporary files and exits with 1. That of Open MPI 4 would crash.
_INTERRUPTS = {"prterun": 4, "orterun": 0, "mpirun": 0, "mpiexec": 0}
# These start ranks for a launcher that is elsewhere, and may serve other jobs too.
_DAEMONS = ("prte", "prted", "orted", "orte-dvm", "slurmstepd")


class Process(NamedTuple):
    """A living process. Its time of birth tells it from a later one with the same id."""

    name: str
    parent: int
    birth: str

    @classmethod
    def find(cls, pid: int) -> "Process | None":
        """Return None if the process has ended, or the system has no /proc."""
        try:
            with open(f"/proc/{pid}/stat", errors="replace") as stream:  # noqa: PTH123
                stat = stream.read()
        except OSError:
            return None
        name, _, rest = stat.partition("(")[2].rpartition(")")
        state, parent, *others = rest.split()
        return None if state == "Z" else cls(name, int(parent), others[17])


@cache  # also keeps the pipe open, whose end tells the reaper that this rank has ended
def leave_reaper() -> "subprocess.Popen[bytes] | None":
    """Start the reaper, if the job has several hosts and its launcher runs on this one."""
    if os.getenv("OMPI_COMM_WORLD_LOCAL_SIZE") == os.getenv("OMPI_COMM_WORLD_SIZE"):
        return None
    import subprocess  # this and pathlib would slow the start of every rank

    pid = os.getppid()
    while (process := Process.find(pid)) and process.name not in _DAEMONS:
        if (interrupts := _INTERRUPTS.get(process.name.partition(".")[0])) is not None:
            arguments = (str(pid), process.birth, str(interrupts))
            # The launcher kills a rank's whole process group, and waits for the end of its output.
            with suppress(OSError):
                return subprocess.Popen(
                    [sys.executable, "-I", "-S", __file__, *arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
            break
        pid = process.parent
    return None


def _outlasts(seconds: float, pid: int, birth: str) -> bool:
    """Wait so long for the process to end, and return whether it has not."""
    deadline = time.monotonic() + seconds
    while (process := Process.find(pid)) and process.birth == birth:
        if time.monotonic() > deadline:
            return True
        time.sleep(0.1)
    return False


def _reap(pid: int, birth: str, interrupts: int) -> None:
    sys.stdin.read()
    pause = _PATIENCE
    for number in [signal.SIGINT] * interrupts + [signal.SIGKILL]:
        if not _outlasts(pause, pid, birth):
            return
        os.kill(pid, number)
        pause = 1


if __name__ == "__main__":
    _reap(int(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
