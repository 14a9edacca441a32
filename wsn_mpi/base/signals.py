"""Ctrl-C and a scheduler's SIGTERM: holding them back, and reporting before they take effect."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOPS = (signal.SIGINT, signal.SIGTERM)
_NO_PIPE = -1
_LONGEST_WAIT = 2  # seconds from SIGTERM to the end, should the listener be held up
_calls: list[Callable[[str], object]] = []
_lock = threading.Lock()


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold back both signals until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    pipe = signal.set_wakeup_fd(_NO_PIPE)  # hides the signals from `listening` too
    before = {
        number: signal.signal(number, lambda arrived, _: held.append(arrived))
        for number in _STOPS
        if signal.getsignal(number) is not None  # a handler set from C could not be put back
    }
    try:
        yield
    finally:
        signal.set_wakeup_fd(pipe)
        for number, handler in before.items():
            signal.signal(number, handler)
        for arrived in held:
            signal.raise_signal(arrived)


@contextmanager
def before_stopping(call: Callable[[str], object]) -> Iterator[None]:
    """If either signal comes inside this block and `listening`, first pass its name to `call`.

    Of nested blocks, only the innermost has its call made.
    """
    _calls.append(call)
    try:
        yield
    except KeyboardInterrupt:
        _call_once(signal.SIGINT)
        raise
    finally:
        with _lock:
            del _calls[-1:]


@contextmanager
def listening(delay: float) -> Iterator[None]:
    """Inside this block, let a thread make the calls of `before_stopping`.

    Python's own handlers would wait for the main thread, which may be blocked in MPI. Each signal
    then has its usual effect, SIGTERM after `delay` seconds.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if os.name != "posix" or not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    listener = threading.Thread(target=_listen, args=(read_end, delay), daemon=True)
    listener.start()
    pipe = signal.set_wakeup_fd(write_end)
    signal.signal(signal.SIGTERM, _left_to_the_listener)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(pipe)
        os.write(write_end, b"\0")
        listener.join()
        os.close(read_end)
        os.close(write_end)


def _listen(pipe: int, delay: float) -> None:
    """Read the numbers of the signals that Python writes to the pipe, up to a 0."""
    while number := os.read(pipe, 1)[0]:
        try:
            if number in _STOPS:
                _call_once(number)
        finally:
            if number == signal.SIGTERM:
                time.sleep(delay)
                _terminate()


def _call_once(number: int) -> None:
    with _lock:
        innermost, _calls[:] = _calls[-1:], []
        for call in innermost:
            call(signal.Signals(number).name)


def _terminate() -> None:
    """Die by the signal: after a plain exit, a launcher may leave the other ranks running."""
    import ctypes

    ctypes.pythonapi.PyOS_setsig(signal.SIGTERM, None)  # `signal.signal` needs the main thread
    signal.raise_signal(signal.SIGTERM)


def _left_to_the_listener(*unused: object) -> None:
    """Stop the main thread's work. Python writes a signal to the pipe only if it has a handler."""
    time.sleep(_LONGEST_WAIT)
    _terminate()


def _reset_in_child() -> None:
    """A process that a plug-in forks has no listener, and its signals are not ours."""
    if signal.getsignal(signal.SIGTERM) is _left_to_the_listener:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(_NO_PIPE)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
