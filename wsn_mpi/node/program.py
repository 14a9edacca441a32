"""The steps that a rank follows in a run, in answer to those of rank 0."""

from wsn_mpi.node.messages import RankInput
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator


def run_worker(communicator: Communicator) -> None:
    """Take part in a run on any rank but 0, where `simulation.coordinator.run_root` runs."""
    worker = worker_for(communicator.receive(), communicator)
    while True:
        communicator.gather(worker.sensors.scheme.setup)
        worker.run_epochs(plan := communicator.receive())
        if plan.is_last:
            break
        worker.sensors.set_channels(communicator.receive())
    communicator.gather(worker.finish())


def worker_for(given: RankInput, communicator: Communicator) -> Worker:
    if given.regressors is None:
        return Worker(given, communicator)
    from wsn_mpi.node.field_worker import FieldWorker  # a scalar run need not wait for this

    return FieldWorker(given, communicator)
