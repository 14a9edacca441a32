"""Keeps Python's garbage collector away from the modules that the command loads.

They live as long as the process. Searching them for cycles, while they load and again at the exit,
would take a sixth of a short run.
"""

import gc

_is_paused = False


def pause() -> None:
    global _is_paused
    _is_paused = gc.isenabled()
    gc.disable()


def resume() -> None:
    """After a `pause`, collect again, but never among the objects that exist by now."""
    global _is_paused
    if _is_paused:
        _is_paused = False
        gc.freeze()
        gc.enable()
