"""Telling from the environment whether this process is one rank of several, before MPI starts."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from wsn_mpi.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# The variables that hold rank and size. Slurm is last: mpirun may start its helpers through srun.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # srun; a batch script itself has no step
)
# These launchers give a rank but no size.
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")


@dataclass(frozen=True)
class Launch:
    rank: int = 0
    size: int | None = 1

    @classmethod
    def detect(cls) -> Launch:
        numbers = {name: int(text) for name, text in os.environ.items() if text.isdecimal()}
        for rank, size in _LAUNCHERS:
            if rank in numbers and size in numbers:
                return cls(numbers[rank], numbers[size])
        return next((cls(numbers[rank], None) for rank in _RANK_ONLY if rank in numbers), cls())

    def connect(self) -> Intracomm | None:
        """Start MPI if there are other ranks to meet."""
        if self.size == 1:
            return None
        try:
            from wsn_mpi.transport.mpi import all_ranks
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"started by an MPI launcher, but mpi4py says: {str(error).splitlines()[0]}; "
                "load your site's MPI, or install one with `pip install mpich`"
            ) from error
        comm = all_ranks()
        if self.size is not None and comm.size == 1:
            raise InputError(
                f"the launcher started {self.size} processes, but each is alone in its MPI world; "
                "use the mpirun of the MPI library that mpi4py loads, or give srun --mpi=pmi2"
            )
        return comm
