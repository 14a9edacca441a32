"""Tells from the launch whether the job can outlive a rank. Only Open MPI 5 is known to."""

import os

FLAGS = "--with-ft ulfm --mca async_mpi_finalize 1"
"""Those of Open MPI's mpirun. Without the second, the survivors may hang as MPI ends."""


class RankDied(Exception):
    """A rank has died, so a step was given up."""


def is_fault_tolerant() -> bool:
    """Whether the launcher lets the job go on when a rank dies."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ and _is_on("mpi_ft_enable")


def why_no_survival(ranks: int) -> str | None:
    """Return why a job could not outlive one of its ranks, with the cure; or None if it could."""
    if ranks == 1 and is_fault_tolerant() and os.environ["OMPI_COMM_WORLD_SIZE"] != "1":
        return "this rank was given no others; pass comm=MPI.COMM_WORLD"
    if ranks == 1:
        cause = "a single process has no other rank to go on"
    elif not is_fault_tolerant():
        cause = "this launch ends when a rank dies"
    elif not _is_on("async_mpi_finalize"):
        cause = "the survivors of this launch may hang as MPI ends"
    else:
        return None
    return f"{cause}; use launch/survive.sh, or Open MPI 5's `mpirun {FLAGS}`"


def why_unfit_layer() -> str | None:
    """Return the refusal of a fault-tolerant launch that leaves out the layer ob1, or else None.

    Open MPI takes ob1 for fault tolerance, but a site's variable or a flag overrules that. With
    UCX, the first collective may then crash, and MPI may hang as it ends.
    """
    asked = os.environ.get("OMPI_MCA_pml", "")  # noqa: SIM112
    is_left_out = ("ob1" in asked.lstrip("^").split(",")) == asked.startswith("^")
    if is_fault_tolerant() and asked and is_left_out:
        return f"Open MPI has no fault tolerance with `pml {asked}`; give mpirun `--mca pml ob1`"
    return None


def _is_on(parameter: str) -> bool:
    return os.environ.get(f"OMPI_MCA_{parameter}", "").lower() in ("1", "true", "yes")
