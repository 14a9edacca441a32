"""A run on rank 0 that goes on when ranks die, this one included."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from wsn_mpi.base.wording import listed
from wsn_mpi.node.messages import RankReport
from wsn_mpi.node.surviving_worker import SurvivingWorker
from wsn_mpi.results.partial import PartialResult
from wsn_mpi.results.result import Result
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.simulation.coordinator import send_gains, set_up_ranks
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.simulation.succession import Handover, conclude_without_root
from wsn_mpi.transport.survivors import Survivors

T = TypeVar("T")

_MOST_LISTED = 64


def run_surviving_root(
    scenario: Scenario,
    survivors: Survivors,
    progress: Progress,
    deliver: Callable[[Sequence[int], Result | PartialResult], T],
) -> T:
    """Do what `run_root` does, and return `deliver(processes, result)`, for which the others wait.

    `processes` has each rank's process id. If this rank dies before `deliver` has returned, the
    lowest survivor calls it with a `PartialResult`, so it must pickle.
    """
    coordinator, given = set_up_ranks(scenario, survivors, progress)
    worker = SurvivingWorker(given, survivors)
    progress.enter("designing the gains")
    plan = send_gains(coordinator, worker, survivors)
    processes = survivors.gather(os.getpid())
    conclude = partial(deliver, processes)
    survivors.start(partial(_succeed, coordinator.handover(), conclude))
    progress.note(
        f"ranks may die from now on; their process ids are {listed(processes, _MOST_LISTED)}"
    )
    progress.follow_consensus(worker, coordinator.epochs)
    worker.run_epochs(plan)

    def finish(reports: Sequence[RankReport]) -> T:
        progress.enter("putting the results together")
        return conclude(coordinator.result(reports, survivors.hosts))

    delivered = worker.deliver(finish)
    assert delivered is not None
    return delivered


def _succeed(
    handover: Handover, deliver: Callable[[PartialResult], T], reports: Sequence[RankReport]
) -> T:
    return deliver(conclude_without_root(handover, reports))
