"""Ends a rank that has waited too long, so that its launcher ends the other ranks too.

MPICH's launcher treats a plain exit as the end of the job only if that rank has already contacted
it. If the launcher sees the exit first, the other ranks wait for ever. Death by a signal always
ends the job, so a rank kills itself with one.
"""

import faulthandler
import math
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

# Seconds between the traceback and the signal: launchers drop output not yet forwarded.
_OUTPUT_DELAY = 1.0
HAS_SIGNALS = hasattr(signal, "SIGALRM")  # Windows has not


def die() -> NoReturn:
    """Kill this process at once, with SIGKILL. On Windows SIGTERM does that."""
    os.kill(os.getpid(), signal.SIGKILL if HAS_SIGNALS else signal.SIGTERM)
    raise AssertionError("a process outlived SIGKILL")


def die_in(seconds: float) -> None:
    """Start a timer that prints every thread's traceback after `seconds`, then ends the process.

    The timer works without the GIL, which a blocked MPI call may hold. The process dies by SIGALRM,
    or by a plain exit if that signal is lacking, or has a handler that this thread cannot reset.
    """
    if not HAS_SIGNALS:
        faulthandler.dump_traceback_later(seconds, exit=True, file=2)
        return
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
    except ValueError:  # only the main thread may set a signal handler
        if signal.getsignal(signal.SIGALRM) is not signal.SIG_DFL:
            faulthandler.dump_traceback_later(seconds, exit=True, file=2)
            return
    faulthandler.dump_traceback_later(seconds, file=2)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.setitimer(signal.ITIMER_REAL, seconds + _OUTPUT_DELAY)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """End the process, as `die_in` does, unless the `with` statement finishes within `seconds`."""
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
        # Restoring fails outside the main thread, or if the old handler was installed from C.
        with suppress(ValueError, TypeError):
            signal.signal(signal.SIGALRM, handler)
