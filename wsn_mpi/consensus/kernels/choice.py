"""Chooses between NumPy's rounds and compiled ones. The results are equal, so each rank may choose.

*Work* is counted in numbers that a rank receives: links × the width of a message × rounds.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

from wsn_mpi.base.limits import LEAST_ADDRESS_SPACE_FOR_NUMBA, address_space
from wsn_mpi.errors import InputError
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:  # a run imports only the kernel that it uses
    from wsn_mpi.consensus.kernels.array import ArrayKernel
    from wsn_mpi.consensus.kernels.links import LinkKernel

VARIABLE = "WSN_MPI_KERNEL"
WORTH_LOADING = 5e8
"""NumPy takes about two seconds for so much work, and Numba a third of that to load."""
FAULTS_COST = 20
"""Work under faults counts so many times."""
LEAST_LINKS = 1000
"""With fewer links into a rank, a round's time is spent in Python and MPI."""

_work_so_far = 0.0  # in this process: many batches or runs are worth it too
_repeats = 1.0
is_compiling = False
"""Whether Numba is compiling the rounds, or loading them. Another thread reads it for progress."""


def array_kernel(subdomain: Subdomain, work_by_link: float) -> type[ArrayKernel]:
    if _compiles(subdomain, work_by_link):
        with _compiling():
            from wsn_mpi.consensus.kernels.compiled.plain import CompiledKernel
        return CompiledKernel
    from wsn_mpi.consensus.kernels.array import ArrayKernel

    return ArrayKernel


def link_kernel(subdomain: Subdomain, work_by_link: float) -> type[LinkKernel]:
    if _compiles(subdomain, FAULTS_COST * work_by_link):
        with _compiling():
            from wsn_mpi.consensus.kernels.compiled.links import CompiledLinkKernel
        return CompiledLinkKernel
    from wsn_mpi.consensus.kernels.links import LinkKernel

    return LinkKernel


@contextmanager
def repeated(times: float) -> Iterator[None]:
    """Choose as if the block's work were all that is left to do, and were to be done so often."""
    global _work_so_far, _repeats
    before, _repeats = _work_so_far, times
    try:
        yield
    finally:
        _repeats = 1.0
        if _work_so_far < WORTH_LOADING:
            _work_so_far = before


def notes_on_compiling(work: float) -> list[str]:
    """On rank 0, check the variable, and return a note if this work needs the missing extra."""
    if (asked := _asked()) not in ("auto", "numpy", "compiled"):
        raise InputError(f"{VARIABLE} is {asked!r}; set it to auto, numpy or compiled")
    if asked == "numpy" or (asked == "auto" and work < 10 * WORTH_LOADING):
        return []
    if not (advice := _why_not()):
        return []
    if asked == "compiled":
        raise InputError(f"{VARIABLE} is compiled, but {advice}")
    return [f"the rounds of so large a run could be several times faster, but {advice}"]


def may_compile() -> bool:
    """Whether a large run would be compiled. This does not load Numba."""
    return _asked() != "numpy" and bool(find_spec("numba")) and _has_address_space()


def _compiles(subdomain: Subdomain, work_by_link: float) -> bool:
    global _work_so_far
    if len(subdomain.nodes) == 1 or (asked := _asked()) == "numpy":
        return False
    if asked != "compiled":
        if len(subdomain.src) < LEAST_LINKS:
            return False
        _work_so_far += _repeats * work_by_link * len(subdomain.src)
    return (asked == "compiled" or _work_so_far >= WORTH_LOADING) and not _why_not()


@contextmanager
def _compiling() -> Iterator[None]:
    global is_compiling
    is_compiling = True
    try:
        yield
    finally:
        is_compiling = False


def _asked() -> str:
    return os.environ.get(VARIABLE) or "auto"


@cache
def _why_not() -> str:
    """Return why nothing can be compiled, with the cure; or an empty string."""
    cure = "`pip install --upgrade numba` adds it (the extra fast)"
    if not find_spec("numba"):
        return f"Numba is not installed; {cure}"
    if not _has_address_space():
        return "`ulimit -v` leaves too little room for Numba; raise it to 1 GB or more"
    try:
        import numba  # noqa: F401
    except (ImportError, OSError) as error:  # it may not support this NumPy
        return f"Numba does not load ({error}); {cure}"
    return ""


def _has_address_space() -> bool:
    return address_space() >= LEAST_ADDRESS_SPACE_FOR_NUMBA
