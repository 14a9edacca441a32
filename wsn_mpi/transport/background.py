"""A thread that lasts as long as a block of code."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def in_background(task: Callable[[threading.Event], object]) -> Iterator[threading.Thread]:
    """The task gets an event that is set when the block ends, and must then return."""
    ended = threading.Event()
    thread = threading.Thread(target=task, args=(ended,), daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        ended.set()
        thread.join()
