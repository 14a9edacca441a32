"""The steps that a rank follows in a run, in answer to those of rank 0."""

from typing import Any

from wsn_mpi.node.deaths import meeting_deaths
from wsn_mpi.node.messages import RankInput
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator


def run_worker(communicator: Communicator) -> Any:
    """Take part in a run on any rank but 0, where `simulation.coordinator.run_root` runs.

    Return None, unless this rank took the place of a dead root: then what that would have returned.
    """
    given: RankInput = communicator.receive()
    deaths = meeting_deaths(communicator, may_die=given.ranks_may_die)
    worker = Worker(given, communicator, deaths)
    while True:
        communicator.gather(worker.sensors.scheme.setup)
        plan = communicator.receive()
        deaths.start()
        worker.run_epochs(plan)
        if plan.is_last:
            return deaths.end_run(worker.finish)
        worker.sensors.set_channels(communicator.receive())
