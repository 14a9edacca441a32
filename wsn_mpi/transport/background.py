"""Runs a thread for the duration of a `with` statement."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def in_background(task: Callable[[threading.Event], object]) -> Iterator[threading.Thread]:
    """Run `task` in a thread, and join the thread when the `with` statement ends.

    The task receives an event that is set at that point, and must then return.
    """
    ended = threading.Event()
    thread = threading.Thread(target=task, args=(ended,), daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        ended.set()
        thread.join()
