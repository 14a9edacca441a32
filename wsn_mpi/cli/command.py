"""The command as rank 0 carries it out."""

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from wsn_mpi.cli.options import Request, parse
from wsn_mpi.coordinator import lead
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.files.results import check_results_folder, to_json, write_results
from wsn_mpi.planning import design_only
from wsn_mpi.progress import Progress
from wsn_mpi.result import DesignResult, Result
from wsn_mpi.summary import summarise
from wsn_mpi.transport.launcher import Launch
from wsn_mpi.transport.world import World


def execute(argv: Sequence[str], world: World, fault: InputError | None = None) -> ExitCode:
    """`fault` is a failed launch, which `doctor` goes on to describe."""
    request = parse(argv)
    if isinstance(request, str):
        _print(request)
        return ExitCode.DONE
    for note in () if request.quiet else request.notes:
        _tell(f"note: {note}")
    if request.timeout:
        world.set_timeout(request.timeout)
    if request.command == "doctor":
        return _doctor(request, world, fault)
    if request.out:
        check_results_folder(Path(request.out), force=request.force)

    result: Result | DesignResult
    progress = Progress()
    with nullcontext() if request.quiet else progress.shown(_tell):
        if request.command == "design":
            progress.enter("designing the gains")
            result = design_only(request.scenario, request.centre)
        else:
            world.broadcast("run")
            result = lead(request.scenario, world, progress)
    with world.working_alone():
        try:
            if request.out:
                write_results(result, Path(request.out), force=request.force)
        finally:  # a full disk must not cost the answer as well
            _report(result, request)
    return ExitCode.DONE if result.status == "converged" else ExitCode.NOT_CONVERGED


def _doctor(request: Request, world: World, fault: InputError | None) -> ExitCode:
    from wsn_mpi.checkup import examine
    from wsn_mpi.cli.doctor import describe, diagnose

    world.broadcast("doctor")
    report = diagnose(examine(world), Launch.detect(), str(fault) if fault else None)
    if request.json or not request.quiet:
        _print(to_json(report) if request.json else describe(report))
    if report["fault"]:
        raise InputError(report["fault"])
    return ExitCode.DONE


def _report(result: Result | DesignResult, request: Request) -> None:
    if not request.quiet:
        for note in result.notes:
            _tell(f"note: {note}")
    if request.json:
        _print(to_json(result.to_dict()))
    elif not request.quiet:
        _print(summarise(result))


def _tell(text: str) -> None:
    print("wsn-mpi:", text, file=sys.stderr, flush=True)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    try:
        print(text.encode(encoding, "replace").decode(encoding), end="", flush=True)
    except BrokenPipeError:  # as after `| head`; Python would try again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
