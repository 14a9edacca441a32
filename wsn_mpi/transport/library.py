"""The MPI library: loaded first, and started only when that is known to be wise."""

from __future__ import annotations

import atexit
import faulthandler
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_SLOW_START = 10  # seconds on top of the timeout, since ranks load at their own pace


class NoLibrary(Exception):
    """Its argument is mpi4py's reason."""


@dataclass(frozen=True)
class Library:
    vendor: str
    version: str
    banner: str

    @classmethod
    def load(cls) -> Library:
        try:
            import mpi4py

            mpi4py.rc.initialize = False
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise NoLibrary(str(error).splitlines()[0]) from error
        vendor, numbers = MPI.get_vendor()
        return cls(vendor, ".".join(map(str, numbers)), MPI.Get_library_version())

    def __str__(self) -> str:
        return f"{self.vendor} {self.version}"

    @property
    def lacks_pmix(self) -> bool:
        """Known only of MPICH, which lists how it was built. It would abort at the start."""
        built = re.search(r"^MPICH configure:(.*)", self.banner, re.MULTILINE)
        return built is not None and "pmix" not in built[1].lower()


def start_mpi(timeout: float) -> Intracomm:
    import mpi4py
    from mpi4py import MPI

    if not MPI.Is_initialized():
        level = (
            mpi4py.rc.thread_level if mpi4py.rc.threads else "single"
        )  # the user may have set it
        # The launch guard says it better, and once.
        with _deadline(timeout), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}"))
        atexit.register(end_mpi, timeout)
    return MPI.COMM_WORLD


def end_mpi(timeout: float) -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        with _deadline(timeout):
            MPI.Finalize()


@contextmanager
def _deadline(timeout: float) -> Iterator[None]:
    """These calls wait for every rank and hold the GIL, so only a thread in C can end them."""
    if timeout < math.inf:
        faulthandler.dump_traceback_later(timeout + _SLOW_START, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
