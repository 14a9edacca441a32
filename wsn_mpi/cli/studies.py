"""The commands `sweep`, `reproduce` and `report`, on rank 0."""

from pathlib import Path

from wsn_mpi.cli.options import Request
from wsn_mpi.cli.output import answer, note, progress_of
from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.study.axes import DEFAULT_TRIALS
from wsn_mpi.study.digest import summarise_sweep
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.sweeping import lead_sweep
from wsn_mpi.transport.world import World


def _sweep(request: Request, world: World) -> ExitCode:
    grid = Grid.of(request.settings, request.vary, request.trials or DEFAULT_TRIALS)
    if not request.out:
        raise InputError("a sweep saves its trials as they end; name a folder with --out")
    world.broadcast("sweep")
    with progress_of(request) as progress:
        sweep = lead_sweep(
            grid,
            Path(request.out),
            world,
            progress,
            lambda text: note(request, [text]),
            task=request.task,
            retry=request.retry,
            force=request.force,
        )
    if sweep.failed == grid.size:
        cause = sweep.causes.most_common(1)[0][0]
        raise InputError(f"every trial failed: {cause}; then add --force or --retry")
    with world.working_alone():
        answer(request, sweep.to_dict, lambda: summarise_sweep(sweep))
    is_clean = sweep.statuses.keys() <= {"converged"}
    return ExitCode.DONE if is_clean else ExitCode.NOT_CONVERGED


STUDIES = {"sweep": _sweep}
