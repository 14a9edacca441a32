"""The steps that a rank follows in a run, in answer to those of rank 0."""

from typing import Any

from wsn_mpi.node.messages import RankInput
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator


def run_worker(communicator: Communicator) -> Any:
    """Take part in a run on any rank but 0, where `simulation.coordinator.run_root` runs.

    Return None, unless this rank took the place of a dead root: then what that would have returned.
    """
    given: RankInput = communicator.receive()
    if given.consensus.faults and given.consensus.faults.ranks_may_die:
        from wsn_mpi.node.surviving_worker import run_surviving_worker

        return run_surviving_worker(given, communicator)
    worker = worker_for(given, communicator)
    while True:
        communicator.gather(worker.sensors.scheme.setup)
        worker.run_epochs(plan := communicator.receive())
        if plan.is_last:
            break
        worker.sensors.set_channels(communicator.receive())
    communicator.gather(worker.finish())
    return None


def worker_for(given: RankInput, communicator: Communicator) -> Worker:
    if given.regressors is None:
        return Worker(given, communicator)
    from wsn_mpi.node.field_worker import FieldWorker  # a scalar run need not wait for this

    return FieldWorker(given, communicator)
