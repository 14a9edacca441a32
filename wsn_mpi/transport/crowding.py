"""Whether this host has the cores and the shared memory for its ranks, seen before MPI starts."""

import os
from contextlib import suppress

from wsn_mpi.transport.identity import host

_MIB = 2**20
_MPICH_SHARED_MEMORY = 5.2 * _MIB  # for each rank of a host; measured with MPICH 5.0


def yield_when_crowded(ranks_here: int) -> None:
    """Make waiting ranks give up their core, if there are more of them than cores.

    Open MPI does so by itself only if the ranks outnumber the *slots*, which a hostfile declares.
    """
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):
        # The launcher's cores too, as it may have bound each rank to one of them.
        cores = len(os.sched_getaffinity(0) | os.sched_getaffinity(os.getppid()))
    if ranks_here > cores:
        os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


def lack_of_shared_memory(ranks_here: int) -> str | None:
    """A warning, if MPICH is likely to crash at its start. It gives no cause itself."""
    try:
        stats = os.statvfs("/dev/shm")
    except OSError:
        return None
    size, free = stats.f_blocks * stats.f_frsize, stats.f_bavail * stats.f_frsize
    needed = ranks_here * _MPICH_SHARED_MEMORY
    # Faster ranks may have taken their share of the free space already. A size of 0 is no limit.
    if ranks_here < 2 or not size or (size >= needed and free >= _MPICH_SHARED_MEMORY):
        return None
    return (
        f"/dev/shm on {host()} has {free / _MIB:.0f} MiB free, and MPICH needs about "
        f"{needed / _MIB:.0f} MiB for {ranks_here} ranks, so it may crash; give a container a "
        "larger --shm-size, or start fewer ranks on each host"
    )
