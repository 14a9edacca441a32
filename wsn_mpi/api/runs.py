"""`wsn_mpi.run` and `wsn_mpi.sweep`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from wsn_mpi.base import values
from wsn_mpi.node.program import run_worker
from wsn_mpi.transport.communicator import TIMEOUT, Communicator, open_communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from wsn_mpi.results.partial import PartialResult
    from wsn_mpi.results.result import Result
    from wsn_mpi.settings.scenario import Scenario
    from wsn_mpi.study.grid import Grid
    from wsn_mpi.study.tables import Sweep


@overload
def run(
    scenario: Scenario, comm: None = None, *, timeout: float = ..., progress: bool | None = ...
) -> Result: ...
@overload
def run(
    scenario: Scenario | None, comm: Intracomm, *, timeout: float = ..., progress: bool | None = ...
) -> Result | PartialResult | None: ...
def run(
    scenario: Scenario | None,
    comm: Intracomm | None = None,
    *,
    timeout: float = TIMEOUT,
    progress: bool | None = None,
) -> Result | PartialResult | None:
    """Run a scenario, from the sensors' readings to the estimate that they agree on.

    Nothing but progress is printed, so look at the result's `status` and `warnings`.

    Args:
        scenario: The settings. Only rank 0's are read, so other ranks may pass None.
        comm: An mpi4py communicator, all of whose ranks must make this call. Without one, this
            process simulates every sensor and MPI is never started.
        timeout: Once all ranks have called, abort the job if one is silent for so many seconds.
            0 sets no limit.
        progress: By default, a long run shows a bar on a terminal or in a notebook, and nothing
            anywhere else. True also writes plain lines to a log, and False shows nothing.

    Returns:
        The result on rank 0, and None on the other ranks. Only if rank 0 dies under `survive`,
        the lowest surviving rank returns a `PartialResult`.

    Raises:
        InputError: A setting or a file cannot work; raised on every rank. Any other exception on
            one of several ranks aborts the job, since its neighbours would wait for ever.

    Examples:
        >>> from wsn_mpi import Scenario
        >>> result = run(Scenario(topology="ring", nodes=8))
        >>> abs(result.estimate - result.central_estimate) <= result.error_bound < 1e-7
        True
    """
    with open_communicator(comm, TIMEOUT) as communicator:
        if communicator.rank > 0:
            inherited: PartialResult | None = run_worker(communicator)
            return inherited
        from wsn_mpi.settings.keywords import naming_keywords
        from wsn_mpi.simulation.coordinator import run_root
        from wsn_mpi.simulation.progress import Progress

        scenario = _checked(scenario)
        _set_timeout(communicator, timeout)
        tracker = Progress()
        with naming_keywords(), tracker.displayed(_checked_progress(progress)):
            return run_root(scenario, communicator, tracker)


def sweep(
    scenario: Scenario | Mapping[str, Any] | None,
    vary: Mapping[str, Iterable[Any]],
    trials: int,
    out: str | PathLike[str],
    comm: Intracomm | None = None,
    *,
    retry: bool = False,
    force: bool = False,
    timeout: float = TIMEOUT,
    progress: bool | None = None,
) -> Sweep | None:
    """Run a Monte Carlo study: many draws of a scenario, for each combination of some settings.

    Each trial is saved as it ends, and the same call resumes an unfinished sweep.

    Args:
        scenario: The settings that stay fixed: a `Scenario`, or a dict of its keywords. A dict may
            also hold `antennas`, `channel` or `orthogonal`, and need be valid only with the varied
            values.
        vary: For each setting to vary, its values.
        trials: The number of draws for each combination.
        out: The folder for the trials and the tables.
        comm: As for `run`. The ranks share the trials, and each trial runs on one rank.
        retry: Whether to run the trials that failed again.
        force: Whether to replace a different sweep that the folder holds.
        timeout: As for `run`.
        progress: As for `run`.

    Returns:
        The sweep on rank 0, and None on the other ranks. If rank 0 dies under `survive`, the
        lowest surviving rank takes its place.

    Raises:
        InputError: No combination can run, or the folder holds something else. A trial that fails
            raises nothing: it is counted in `Sweep.failed`.

    Examples:
        >>> study = sweep({"nodes": 4}, {"link_noise": [0.1, 1]}, 3, "noise")
        >>> [(row["link_noise"], row["trials"]) for row in study.summary]
        [(0.1, 3), (1.0, 3)]
    """
    from wsn_mpi.settings.keywords import naming_keywords
    from wsn_mpi.study.grid import Grid
    from wsn_mpi.study.runner import run_sweep_worker
    from wsn_mpi.study.surviving import lead_sweep

    with open_communicator(comm, TIMEOUT) as communicator, naming_keywords():
        if communicator.rank > 0:
            inherited: Sweep | None = run_sweep_worker(communicator)
            return inherited
        settings = scenario if isinstance(scenario, Mapping) else _checked(scenario).to_dict()
        _set_timeout(communicator, timeout)
        grid = Grid.of(settings, vary, trials)
        folder = Path(values.checked(values.path, out, "out"))
        lead = partial(_sweep_as_root, grid, folder, _checked_progress(progress), retry, force)
        survives = values.checked(values.boolean, settings.get("survive") or False, "survive")
        return lead_sweep(communicator, lead) if survives else lead(communicator)


def _sweep_as_root(
    grid: Grid, folder: Path, progress: bool | None, retry: bool, force: bool, ranks: Communicator
) -> Sweep:
    from wsn_mpi.simulation.progress import Progress
    from wsn_mpi.study.runner import run_sweep_root

    tracker = Progress()
    with tracker.displayed(progress):
        return run_sweep_root(grid, folder, ranks, tracker, retry=retry, force=force)


def _checked(scenario: Scenario | None) -> Scenario:
    from wsn_mpi.settings.scenario import Scenario

    if not isinstance(scenario, Scenario):
        raise TypeError(f"rank 0 needs a Scenario, not {type(scenario).__name__}")
    return scenario


def _checked_progress(progress: bool | None) -> bool | None:
    return None if progress is None else values.checked(values.boolean, progress, "progress")


def _set_timeout(communicator: Communicator, timeout: float) -> None:
    communicator.set_timeout(values.checked(values.timeout, timeout, "timeout"))
