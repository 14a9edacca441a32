"""Ending a rank that waits in vain, in such a way that its launcher ends the others too.

MPICH's launcher takes a plain exit for the end of the job only if it has already heard from that
rank. If it sees the exit first, the others wait for ever. A death by a signal always ends the job.
"""

import faulthandler
import math
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_TO_BE_READ = 1.0  # seconds; launchers drop the output that they have not yet forwarded


def die() -> NoReturn:
    os.kill(os.getpid(), signal.SIGKILL)
    raise AssertionError("a process outlived SIGKILL")


def die_in(seconds: float) -> None:
    """Print where each thread is, and die. This needs no GIL, which a call into MPI may hold."""
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
    except ValueError:  # only the main thread may do that
        if signal.getsignal(signal.SIGALRM) is not signal.SIG_DFL:
            faulthandler.dump_traceback_later(seconds, exit=True, file=2)
            return
    faulthandler.dump_traceback_later(seconds, file=2)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.setitimer(signal.ITIMER_REAL, seconds + _TO_BE_READ)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Die unless the block ends in time."""
    if seconds == math.inf:
        yield
        return
    handler = signal.getsignal(signal.SIGALRM)
    die_in(seconds)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.setitimer(signal.ITIMER_REAL, 0)
        with suppress(ValueError, TypeError):  # in another thread, or it was set from C
            signal.signal(signal.SIGALRM, handler)
