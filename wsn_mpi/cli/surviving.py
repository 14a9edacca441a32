"""Carries out `run --survive` on rank 0."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wsn_mpi.cli.exit_file import record_exit_code
from wsn_mpi.cli.options import Request
from wsn_mpi.cli.output import Messages, save_and_print
from wsn_mpi.errors import ExitCode
from wsn_mpi.results.folder import remove_unfinished
from wsn_mpi.results.partial import PartialResult
from wsn_mpi.results.result import Result
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.simulation.coordinator import run_and_deliver
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.survivors import survivors_of


def run_surviving(request: Request, scenario: Scenario, communicator: Communicator) -> ExitCode:
    survivors, messages = survivors_of(communicator), Messages(request)
    deliver = partial(_deliver, request, messages)
    survivors.broadcast("run")  # the workers enter `run_worker`; see `cli._as_worker`
    with messages.showing_progress() as progress:
        return run_and_deliver(scenario, survivors, progress, deliver)


def _deliver(
    request: Request, messages: Messages, processes: Sequence[int], result: Result | PartialResult
) -> ExitCode:
    """This runs on the lowest survivor."""
    if request.out and isinstance(result, PartialResult):
        for rank in result.lost_ranks:
            remove_unfinished(Path(request.out), processes[rank])
    code = save_and_print(request, result, messages)
    record_exit_code(code)  # at once, since this rank may die next
    return code
