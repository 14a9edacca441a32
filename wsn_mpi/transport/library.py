"""Loads the MPI library, and starts it in a separate step.

Between the two steps, `launcher` can inspect the library and refuse a launch that would crash.
"""

from __future__ import annotations

import atexit
import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

from wsn_mpi.transport.deadline import deadline

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_SLOW_START = 10  # seconds added to the timeout, since some ranks take longer to load


class NoLibrary(Exception):
    """No MPI library could be loaded. The message is the reason that mpi4py gave."""


class Library(NamedTuple):
    """The loaded MPI library. `banner` is its full text from `MPI_Get_library_version`."""

    vendor: str
    version: str
    banner: str

    @classmethod
    def load(cls) -> Library:
        """Load the library without initialising MPI, or raise `NoLibrary`."""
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
        """Whether this is an MPICH built without PMIx, which aborts under a PMIx launcher.

        Only MPICH lists its build options in its banner, so this is False for any other library.
        """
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
    """Initialise MPI if that has not been done, and return `COMM_WORLD`.

    Initialising waits for all ranks, so the process is ended if it takes well over `timeout`.
    """
    import mpi4py
    from mpi4py import MPI

    if not MPI.Is_initialized():
        # The user may have chosen a thread level through mpi4py's settings.
        level = mpi4py.rc.thread_level if mpi4py.rc.threads else "single"
        # Hide mpi4py's warning about a mismatched launcher, which every rank would print.
        # `Launch.connect` reports the mismatch once, with its cure.
        with (
            deadline(timeout + _SLOW_START),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}"))
        atexit.register(end_mpi, timeout)
    return MPI.COMM_WORLD


def end_mpi(timeout: float) -> None:
    """Finalise MPI, under the same time limit as `start_mpi`."""
    from mpi4py import MPI

    if not MPI.Is_finalized():
        with deadline(timeout + _SLOW_START):
            MPI.Finalize()
