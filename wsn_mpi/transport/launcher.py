"""Detects how the process was launched, and starts MPI if that launch can work."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from wsn_mpi.base.console import print_message
from wsn_mpi.errors import InputError
from wsn_mpi.transport import crowding, slurm
from wsn_mpi.transport.deadline import HAS_SIGNALS
from wsn_mpi.transport.fault_tolerance import why_unfit_layer
from wsn_mpi.transport.identity import host
from wsn_mpi.transport.library import Library, NoLibrary, start_mpi

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SRUN, HYDRA, OPEN_MPI = "srun", "MPICH's mpirun", "Open MPI's mpirun"
INTEL = "Intel MPI's mpirun"

# Each launcher, with its variables for rank and size. The first match wins. Slurm comes last,
# because mpirun may start its daemons through srun, and the ranks then have Slurm's variables too.
_LAUNCHERS = (
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    (HYDRA, "PMI_RANK", "PMI_SIZE"),  # Intel MPI sets these too
    (SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # the size is unset in a batch script itself
)
# The variables of launchers that give a rank but no size.
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_LOCAL_RANK = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
_RANKS_ON_HOST = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_WARNING_DELAY = 3.0  # seconds for a slow rank to print its warning, before a crash ends the job
INSTALL_ADVICE = "load your site's MPI, or install one with `pip install mpich`"


class LaunchError(InputError):
    """A launch in which the ranks cannot connect to each other.

    Each process detects the problem by itself, and cannot ask the others whether they have too.
    `should_report` picks the process that prints the message, so that it is not printed by all.
    """

    def __init__(self, message: str, *, should_report: bool) -> None:
        super().__init__(message)
        self.should_report = should_report


@dataclass(frozen=True)
class Launch:
    """This process's rank and the number of ranks, according to the launcher's variables.

    `size` is None if the launcher gives only a rank. `launcher` is a name for messages, or None
    for a process that no launcher started.
    """

    rank: int = 0
    size: int | None = 1
    launcher: str | None = field(default=None, compare=False)

    @classmethod
    def detect(cls) -> Launch:
        """Read the launch from the environment, without loading MPI."""
        stale = slurm.inherited(os.environ)
        env = {name: text for name, text in os.environ.items() if name not in stale}
        if slurm.is_typed_in_a_shell(env):
            return cls()
        numbers = _integer_variables(env)
        for launcher, rank, size in _LAUNCHERS:
            if rank in numbers and size in numbers:
                if launcher == HYDRA and "MPI_LOCALRANKID" not in env:
                    # `srun --mpi=pmi2` sets the same PMI variables as MPICH's mpirun.
                    launcher = SRUN if "SLURM_STEP_NUM_TASKS" in env else HYDRA
                elif launcher == HYDRA and "I_MPI_HYDRA_UUID" in env:
                    launcher = INTEL
                return cls(numbers[rank], numbers[size], launcher)
        ranks = (numbers[name] for name in _RANK_ONLY if name in numbers)
        return next((cls(rank, None, "a launcher") for rank in ranks), cls())

    def connect(self, timeout: float) -> Intracomm | None:
        """Start MPI and return `COMM_WORLD`, or return None if this is the only process.

        Raises `LaunchError` if there is no MPI library, or the library does not suit the launcher.
        """
        if self.size == 1:
            return None
        if not HAS_SIGNALS and timeout < math.inf:  # nothing could end a start that hangs
            raise LaunchError(
                "on Windows, ranks are supported only inside WSL; use that (`wsl --install`), "
                "or run wsn-mpi with no launcher, as a single process",
                should_report=self.rank == 0,
            )
        if why := why_unfit_layer():
            raise LaunchError(why, should_report=self.rank == 0)
        for name in slurm.inherited(os.environ):  # the MPI library would be misled by them
            del os.environ[name]
        numbers = _integer_variables(os.environ)
        local_rank = _first(numbers, _LOCAL_RANK, self.rank)
        ranks_here = _first(numbers, _RANKS_ON_HOST, os.getenv("SLURM_GTIDS", "").count(",") + 1)
        crowding.yield_when_crowded(ranks_here)
        try:
            library = Library.load()
        except NoLibrary as error:  # perhaps on some hosts only, so each host reports it
            raise LaunchError(
                f"started by {self.launcher}, but mpi4py on {host()} says: {error}; "
                f"{INSTALL_ADVICE}",
                should_report=local_rank == 0,
            ) from error
        has_pmix = "PMIX_NAMESPACE" in os.environ
        if has_pmix and library.lacks_pmix and "PMI_FD" not in os.environ:
            raise self._mismatch_error(library, reporter=0)
        if self.launcher == SRUN and not has_pmix and library.needs_pmix:
            raise self._mismatch_error(library, reporter=0)
        if library.vendor == "MPICH" and (lack := crowding.lack_of_shared_memory(ranks_here)):
            if local_rank == 0:
                print_message(f"warning: {lack}")
            time.sleep(_WARNING_DELAY)
        comm = start_mpi(timeout)
        # The launcher started several processes, but MPI sees only this one.
        if comm.size == 1 and (self.size or self.rank):
            raise self._mismatch_error(library, reporter=0 if self.size else 1)
        return comm

    def _mismatch_error(self, library: Library, reporter: int) -> LaunchError:
        """The error for a library that does not suit the launcher. Rank `reporter` prints it."""
        if self.launcher == SRUN:
            interface = "pmix" if library.vendor == "Open MPI" else "pmi2"
            cure = f"give srun --mpi={interface}, or let launch/slurm.sh choose"
        else:
            cure = f"use the mpirun that belongs to {library.vendor}"
        return LaunchError(
            f"{self.launcher} started {self.size or 'several'} processes, but each is alone in "
            f"its MPI world, as {library} cannot meet the others through it; {cure}",
            should_report=self.rank == reporter,
        )


def _integer_variables(env: Mapping[str, str]) -> dict[str, int]:
    """The environment variables that hold a whole number, with their values."""
    return {n: int(text) for n, text in env.items() if text.isdecimal() and len(text) < 20}


def _first(numbers: Mapping[str, int], names: Iterable[str], otherwise: int) -> int:
    """The value of the first of `names` that is set, or else `otherwise`."""
    return next((numbers[name] for name in names if name in numbers), otherwise)
