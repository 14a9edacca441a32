"""Runs callbacks at the last moment at which they can still use MPI."""

import atexit
import sys
from collections.abc import Callable
from functools import cache

_callbacks: list[Callable[[], None]] = []


def call_before_finalize(callback: Callable[[], None]) -> None:
    """Call this when the program calls `MPI.Finalize` or exits. The latest is called first."""
    _hook_into_exit()
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        _hook_into_mpi()
    _callbacks.append(callback)


def cancel(callback: Callable[[], None]) -> None:
    if callback in _callbacks:
        _callbacks.remove(callback)


def _call_all(*unused: object) -> None:
    while _callbacks:
        _callbacks.pop()()


@cache
def _hook_into_exit() -> None:
    atexit.register(_call_all)


@cache
def _hook_into_mpi() -> None:
    """MPI deletes the attributes of `COMM_SELF` as the first step of finalising."""
    from mpi4py import MPI

    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_call_all), True)
