"""The MPI library: loaded first, and started only when that is known to be wise."""

from __future__ import annotations

import atexit
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from wsn_mpi.transport.deadline import deadline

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

    @property
    def needs_pmix(self) -> bool:
        """Whether this is an Open MPI before 5 that aborts under srun unless it has PMIx."""
        import subprocess

        if self.vendor != "Open MPI" or int(self.version.partition(".")[0]) >= 5:
            return False
        try:
            listing = subprocess.run(["ompi_info", "--parsable"], capture_output=True, timeout=30)
        except (OSError, subprocess.TimeoutExpired):
            return False
        is_ours = f"ompi:version:full:{self.version}".encode() in listing.stdout
        return is_ours and not re.search(rb"mca:pmix:(s1|s2|cray):", listing.stdout)


def start_mpi(timeout: float) -> Intracomm:
    import mpi4py
    from mpi4py import MPI

    if not MPI.Is_initialized():
        level = (
            mpi4py.rc.thread_level if mpi4py.rc.threads else "single"
        )  # the user may have set it
        # The launch guard says it better, and once.
        with (
            deadline(timeout + _SLOW_START),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}"))
        atexit.register(end_mpi, timeout)
    return MPI.COMM_WORLD


def end_mpi(timeout: float) -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        with deadline(timeout + _SLOW_START):
            MPI.Finalize()
