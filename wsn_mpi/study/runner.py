"""Runs a sweep: rank 0 hands out the missing trials and saves them, and every rank runs some."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.deploy import check_files
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask
from wsn_mpi.settings.files import input_files
from wsn_mpi.simulation.progress import Position, Progress, time_left
from wsn_mpi.study.batch import Batches
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.inputs import Inputs
from wsn_mpi.study.jobs import Done, Jobs
from wsn_mpi.study.journal import Journal, journal_size
from wsn_mpi.study.manifest import Manifest, begin_or_resume, remove_tables
from wsn_mpi.study.surviving import SURVIVE, follow_sweep
from wsn_mpi.study.tables import Sweep
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.task_pool import run_pool_root, run_pool_worker

_MOST_NOTES = 5  # only this many distinct notes from the trials are shown
# Attempts at writing up-to-date tables. A launch that is still saving trials will write its own.
_MOST_REWRITES = 3


def run_sweep_root(
    grid: Grid,
    folder: Path,
    communicator: Communicator,
    progress: Progress,
    on_note: Callable[[str], object] = lambda note: None,
    *,
    task: tuple[int, int] = (1, 1),
    retry: bool = False,
    force: bool = False,
    configs: Sequence[Path] = (),
) -> Sweep:
    """On rank 0, run the trials that the folder lacks, and write the tables if none is missing.

    `on_note` is called with each note as it arises, since the sweep may take hours to end.
    `task=(i, n)` runs only the i-th of n shares of the trials, counting from 1. `retry` runs failed
    trials again, and `force` replaces a different sweep in the folder. `configs` are the files that
    the settings came from, which must be spared as those that they name are.
    """
    notes = Notes()
    progress.enter("opening the sweep")
    with communicator.working_alone():
        inputs = Inputs(grid)
        _check_grid(grid, notes)
        read = *configs, *input_files(grid.values)
        requested = Manifest.of(grid, inputs.digests)
        manifest = begin_or_resume(folder, requested, read, notes, force=force)
        grid, journal = manifest.grid, Journal(folder, manifest.id, manifest.grid, notes)
        saved = Sweep(folder, manifest, notes, journal)
        jobs = Jobs(_share_of(grid, task) & ~saved.done(retry), communicator.size)
        if jobs.total:
            remove_tables(folder)
    if saved.finished and jobs.total:
        notes.add(
            NoteKind.SAVED_TRIALS,
            f"resuming, with {saved.finished:,} of {grid.size:,} trials saved",
        )
    if saved.failed and not retry:
        notes.add(
            NoteKind.SAVED_TRIALS, "the trials that failed were not run again; --retry does that"
        )
    for note in notes.remarks:
        on_note(note)

    work = Batches(grid, inputs)
    if communicator.broadcast(work if jobs.total else None):
        with journal.appending() as append:
            recorder = _TrialRecorder(append, jobs, notes, on_note)
            progress.follow(recorder.describe, recorder.position)
            run_pool_root(communicator, work, jobs, recorder.record)
    progress.enter("writing the tables")
    with communicator.working_alone():
        sweep = _finish(folder, manifest.id, journal, notes)
    for note in sweep.idle_notes:
        on_note(note)
    if dead := communicator.known_dead():
        ranks = f"rank{'s' * (len(dead) > 1)} {listed(dead)}"
        sweep.warnings.insert(0, f"{ranks} died, and the others ran the trials; none is affected")
    communicator.broadcast(None)
    return sweep


def run_sweep_worker(communicator: Communicator) -> Any:
    """On the other ranks, run the trials that `run_sweep_root` hands out.

    Return None, unless this rank took the place of a dead root: then what that would have returned.
    """
    if (work := communicator.receive()) == SURVIVE:
        return follow_sweep(communicator, run_sweep_worker)
    if work:
        run_pool_worker(communicator, work)
    communicator.receive()  # waits for the tables; raises any InputError that rank 0 met
    return None


def _finish(folder: Path, sweep_id: str, journal: Journal, notes: Notes) -> Sweep:
    """Read what other launches have saved, and write the tables if the sweep is complete.

    They may still be saving trials, so the tables are written again if the journal has grown.
    """
    for _ in range(_MOST_REWRITES):
        manifest, size_before = Manifest.read(folder), journal_size(folder, sweep_id)
        if manifest.id != sweep_id:
            raise InputError(
                f"another sweep replaced this one in {folder} while it ran; give each its own --out"
            )
        journal = journal.updated(manifest.grid)
        sweep = Sweep(folder, manifest, Notes(), journal)
        if not sweep.missing:
            sweep.write_tables()
        if sweep.missing or size_before == journal_size(folder, sweep_id):
            break
    sweep.notes = notes.remarks + sweep.idle_notes
    return sweep


def _check_grid(grid: Grid, notes: Notes) -> None:
    """Raise `InputError` for a bad input file, or if no point has valid settings.

    Neither depends on the seed, so both are found before any trial runs. If only some points are
    invalid, a note says that their trials will fail.
    """
    rejected, scenarios = [], []
    for point in range(len(grid.points)):
        try:
            scenarios.append(grid.set_up(point)[0])
        except InputError as error:
            rejected.append((point, error))
    if not scenarios:
        raise rejected[0][1]
    check_files(scenarios)
    if rejected:
        notes.add(
            NoteKind.TRIALS,
            f"the trials of at least {counted(len(rejected), 'setting')} will fail, "
            f"such as {grid.name(rejected[0][0])}: {rejected[0][1]}",
        )


def _share_of(grid: Grid, task: tuple[int, int]) -> Mask:
    """Mark, by point and trial, what a task of a job array is to run."""
    is_own: Mask = np.arange(grid.size).reshape(-1, grid.trials) % task[1] == task[0] - 1
    return is_own


class _TrialRecorder:
    """Saves the trials as they arrive, passes on their new notes, and tracks the progress."""

    def __init__(
        self,
        append: Callable[[bytes], None],
        jobs: Jobs,
        notes: Notes,
        on_note: Callable[[str], object],
    ) -> None:
        self._append, self._notes, self._on_note = append, notes, on_note
        self._jobs, self._total = jobs, jobs.total
        self._most_notes = len(notes.remarks) + _MOST_NOTES
        self._done = self._failed = 0
        self._started = self._latest = time.monotonic()

    def record(self, jobs: list[Done]) -> None:
        if not jobs:
            return
        self._append(b"".join(job.lines for job in jobs))
        self._latest = time.monotonic()
        for job in jobs:
            self._jobs.learn(job)
            self._done, self._failed = self._done + job.trials, self._failed + job.failed
            for note in job.notes:
                shown = self._notes.remarks
                if note not in shown and len(shown) < self._most_notes:
                    self._notes.add(NoteKind.TRIALS, note)
                    self._on_note(note)

    def describe(self) -> str:
        """Return the progress line: the trials done and failed, and the estimated time left."""
        text, _, left = self.position()
        return text if left is None else f"{text}, {time_left(left)}"

    def position(self) -> Position:
        """Return the progress of this launch. The time left follows from its trials so far."""
        done, left = self._done, None
        text = f"{done:,} of {self._total:,} trials done"
        if self._failed:
            text += f", {self._failed:,} failed"
        if done:
            per_trial = (self._latest - self._started) / done
            waited = min(time.monotonic() - self._latest, per_trial / 2)
            left = per_trial * (self._total - done) - waited
        return Position(text, done / self._total, left)
