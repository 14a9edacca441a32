"""Carries out the commands `sweep`, `reproduce` and `report` on the root."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from wsn_mpi.base.version import SCHEMA
from wsn_mpi.cli.exit_file import record_exit_code
from wsn_mpi.cli.options import Request
from wsn_mpi.cli.output import Messages, print_result
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.results.layout import MANIFEST
from wsn_mpi.results.summary import in_sections
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.study.axes import DEFAULT_TRIALS
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.runner import run_sweep_root
from wsn_mpi.study.summary import summarise_sweep
from wsn_mpi.study.surviving import lead_sweep
from wsn_mpi.transport.communicator import Communicator

if TYPE_CHECKING:
    from wsn_mpi.reporting.claims import Claim


@contextmanager
def _sweeping(request: Request) -> Iterator[tuple[Progress, Callable[[str], None]]]:
    """Yield a sweep's `Progress`, and a function that prints a note."""
    messages = Messages(request)
    try:
        with messages.showing_progress() as progress:
            yield progress, messages.note
    except KeyboardInterrupt:
        messages.note("the trials that have ended are saved, and the same command resumes")
        raise


def _sweep(request: Request, communicator: Communicator) -> ExitCode:
    grid = Grid.of(request.settings, request.vary, request.trials or DEFAULT_TRIALS)
    if not request.out:
        raise InputError("a sweep saves its trials as they end; name a folder with --out")
    lead = partial(_lead_sweep, request, grid, Path(request.out))
    _start_workers(communicator)
    return lead_sweep(communicator, lead) if request.settings.get("survive") else lead(communicator)


def _start_workers(communicator: Communicator) -> None:
    communicator.broadcast("sweep")  # the workers enter `run_sweep_worker`; see `cli._as_worker`


def _lead_sweep(request: Request, grid: Grid, folder: Path, communicator: Communicator) -> ExitCode:
    with _sweeping(request) as (progress, print_note):
        sweep = run_sweep_root(
            grid,
            folder,
            communicator,
            progress,
            print_note,
            task=request.task,
            retry=request.retry,
            force=request.force,
            configs=request.configs_to_spare(MANIFEST),
        )
    if sweep.failed == grid.size:
        cause = sweep.causes.most_common(1)[0][0]
        raise InputError(
            f"every trial failed: {cause}; then add --force if a setting changed, or else --retry"
        )
    with communicator.working_alone():
        Messages(request).warn(*sweep.warnings)
        print_result(request, sweep.to_dict, lambda: summarise_sweep(sweep))
    is_clean = sweep.statuses.keys() <= {"converged"}
    code = ExitCode.DONE if is_clean else ExitCode.NOT_CONVERGED
    record_exit_code(code)  # at once, since under --survive this rank may die next
    return code


def _reproduce(request: Request, communicator: Communicator) -> ExitCode:
    from wsn_mpi.reporting.figures.canvas import need_matplotlib
    from wsn_mpi.reporting.paper import reproduce

    need_matplotlib()
    if request.pilots:
        return _reproduce_pilots(request, communicator)
    folder = Path(request.out or f"results/paper{'-quick' * request.quick}")
    _start_workers(communicator)
    with _sweeping(request) as (progress, print_note):
        sweep, claims = reproduce(
            folder,
            communicator,
            progress,
            print_note,
            draws=request.trials,
            is_quick=request.quick,
            force=request.force,
        )
    Messages(request).warn(*sweep.warnings)
    figures = f"figure1 and figure2 in {folder}"
    return _print_claims(request, claims, figures, sweep.grid.trials, sweep.warnings)


def _reproduce_pilots(request: Request, communicator: Communicator) -> ExitCode:
    from wsn_mpi.reporting import pilots

    folder = Path(request.out or f"results/pilots{'-quick' * request.quick}")
    draws = request.trials or (pilots.QUICK_DRAWS if request.quick else pilots.DRAWS)
    with communicator.working_alone():
        claims = pilots.reproduce_pilots(folder, draws, force=request.force)
    return _print_claims(request, claims, f"pilots in {folder}", draws, [])


def _print_claims(
    request: Request, claims: "list[Claim]", figures: str, draws: int, warnings: list[str]
) -> ExitCode:
    labels = {True: "holds", False: "FAILS", None: "not tested"}
    lines = [{labels[each.holds]: [each.claim, each.measured]} for each in claims]
    lines.append({"figures": [f"{figures}, as PDF, PNG and CSV"]})
    data = {"schema": SCHEMA, "draws": draws, "claims": [claim._asdict() for claim in claims]}
    print_result(
        request, lambda: data | {"warnings": warnings}, lambda: "".join(map(in_sections, lines))
    )
    return ExitCode.DONE


def _report(request: Request, communicator: Communicator) -> ExitCode:
    from wsn_mpi.reporting.report import report

    if not request.folder:
        raise InputError("name the folder that --out wrote, as in: wsn-mpi report results")
    path = report(
        request.folder,
        request.out,
        figure=request.figure,
        force=request.force,
        log_rounds=request.log_rounds,
    )
    print_result(request, dict, lambda: f"{path}\n")
    return ExitCode.DONE


STUDIES = {"sweep": _sweep, "reproduce": _reproduce, "report": _report}
