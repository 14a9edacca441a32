"""Carries out a command on the root (rank 0)."""

from collections.abc import Sequence
from pathlib import Path

from wsn_mpi.cli.options import Request, parse
from wsn_mpi.cli.output import Messages, print_output, print_result, save_and_print
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.results.layout import RECORD
from wsn_mpi.results.result import DesignResult, Result
from wsn_mpi.results.writing import check_results_folder
from wsn_mpi.settings.centre import scenario_and_centre
from wsn_mpi.settings.files import input_files
from wsn_mpi.simulation.coordinator import run_root
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.launcher import Launch


def execute(
    argv: Sequence[str], communicator: Communicator, launch_error: InputError | None = None
) -> ExitCode:
    """Parse the arguments, run the command that they name, and return its exit code.

    `launch_error` is why the ranks could not connect. Only `doctor` runs then, to describe it.
    """
    request = parse(argv)
    if isinstance(request, str):
        print_output(request)
        return ExitCode.DONE
    Messages(request).note(*request.notes)
    if request.timeout:
        communicator.set_timeout(request.timeout)
    if request.command == "doctor":
        return _doctor(request, communicator, launch_error)
    if request.command == "inspect":
        from wsn_mpi.cli.inspection import inspect

        return inspect(request)
    if request.command in ("run", "design"):
        return _run(request, communicator)
    with communicator.working_alone():
        from wsn_mpi.cli.studies import STUDIES

    return STUDIES[request.command](request, communicator)


def _run(request: Request, communicator: Communicator) -> ExitCode:
    """Carry out `run` or `design`, then save and print the result."""
    scenario, centre = scenario_and_centre(request.settings)
    if request.out:
        inputs = *request.configs_to_spare(RECORD), *input_files(request.settings.items())
        check_results_folder(Path(request.out), inputs, force=request.force)

    if request.command == "run" and scenario.survive:
        from wsn_mpi.cli.surviving import run_surviving

        return run_surviving(request, scenario, communicator)
    result: Result | DesignResult
    messages = Messages(request)
    with messages.showing_progress() as progress:
        if request.command == "design":
            from wsn_mpi.simulation.design_only import design_only  # a run need not wait for it

            progress.enter("designing the gains")
            result = design_only(scenario, centre)
        else:
            communicator.broadcast("run")  # the workers enter `run_worker`; see `cli._as_worker`
            result = run_root(scenario, communicator, progress)
    with communicator.working_alone():
        return save_and_print(request, result, messages)


def _doctor(
    request: Request, communicator: Communicator, launch_error: InputError | None
) -> ExitCode:
    """Check every rank and print the report. Raise an `InputError` if the set-up cannot work."""
    from wsn_mpi.cli.doctor import describe, diagnose
    from wsn_mpi.transport.checkup import check_ranks

    communicator.broadcast("doctor")  # the workers enter `check_ranks`; see `cli._as_worker`
    fault = str(launch_error) if launch_error else None
    report = diagnose(check_ranks(communicator), Launch.detect(), fault)
    print_result(request, lambda: report, lambda: describe(report))
    if report["fault"]:
        raise InputError(report["fault"])
    return ExitCode.DONE
