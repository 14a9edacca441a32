"""`wsn_mpi.run`."""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from wsn_mpi import values
from wsn_mpi.sensor import follow
from wsn_mpi.transport.world import TIMEOUT, join

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from wsn_mpi.result import Result
    from wsn_mpi.scenario import Scenario


@overload
def run(scenario: Scenario, comm: None = None, *, timeout: float = ...) -> Result: ...
@overload
def run(scenario: Scenario | None, comm: Intracomm, *, timeout: float = ...) -> Result | None: ...
def run(
    scenario: Scenario | None, comm: Intracomm | None = None, *, timeout: float = TIMEOUT
) -> Result | None:
    """Run a scenario from the readings to the agreed estimate.

    Without `comm`, this process plays every sensor and MPI is never started. With one, all its
    ranks must call. Only rank 0's scenario is read, and only rank 0 gets the result.

    Bad input raises `InputError` on every rank. Any other exception on one of several ranks
    aborts the job, since its neighbours would wait for ever. So does a rank that goes silent for
    `timeout` seconds, once all have called; 0 sets no limit.
    """
    with join(comm, TIMEOUT) as world:
        if world.rank > 0:
            follow(world)
            return None
        from wsn_mpi.coordinator import lead
        from wsn_mpi.scenario import Scenario

        if not isinstance(scenario, Scenario):
            raise TypeError(f"rank 0 needs a Scenario, not {type(scenario).__name__}")
        world.set_timeout(values.checked(values.timeout, timeout, "timeout"))
        return lead(scenario, world)
