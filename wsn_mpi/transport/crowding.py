"""Before MPI starts, this module checks that the host has enough cores and shared memory."""

import os
from contextlib import suppress

from wsn_mpi.transport.identity import host

_MIB = 2**20
_MPICH_SHARED_MEMORY = 5.2 * _MIB  # for each rank of a host; measured with MPICH 5.0


def yield_when_crowded(ranks_here: int) -> None:
    """Make waiting Open MPI ranks yield their core, if this host has more ranks than cores.

    Open MPI does so by itself only if the ranks outnumber the *slots*, which a hostfile declares.
    """
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):
        # Count the launcher's cores too, since it may have bound each rank to a single core.
        cores = len(os.sched_getaffinity(0) | os.sched_getaffinity(os.getppid()))
    if ranks_here > cores:
        os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


def lack_of_shared_memory(ranks_here: int) -> str | None:
    """Return a warning if /dev/shm is so small that MPICH is likely to crash as it starts.

    MPICH itself gives no cause for that crash.
    """
    try:
        stats = os.statvfs("/dev/shm")
    except (AttributeError, OSError):
        return None
    size, free = stats.f_blocks * stats.f_frsize, stats.f_bavail * stats.f_frsize
    needed = ranks_here * _MPICH_SHARED_MEMORY
    # Ranks that started sooner may have taken their memory already, so the free space need only
    # hold this rank's. A size of 0 means no limit.
    if ranks_here < 2 or not size or (size >= needed and free >= _MPICH_SHARED_MEMORY):
        return None
    return (
        f"/dev/shm on {host()} has {free / _MIB:.0f} MiB free, and MPICH needs about "
        f"{needed / _MIB:.0f} MiB for {ranks_here} ranks, so it may crash; give a container a "
        "larger --shm-size, or start fewer ranks on each host"
    )
