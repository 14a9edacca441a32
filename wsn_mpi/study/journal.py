"""Writes and reads a sweep's journal, which has one line of JSON for each finished trial.

Every launch appends to a file of its own. The tasks of a job array therefore need no file lock,
which network file systems may lack, and nothing is ever appended to a line that a kill cut short.
"""

import json
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, get_type_hints

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.results.folder import explaining_os_errors
from wsn_mpi.results.formats import plain
from wsn_mpi.results.layout import ANY_SWEEP_ID, JOURNAL
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.trial import FAILED, Trial

_SYNC_EVERY = 5.0  # seconds; trials not yet synced are lost only if the host itself dies
_FIELD_TYPES = get_type_hints(Trial)


@contextmanager
def open_journal(folder: Path, sweep_id: str) -> Iterator[Callable[[bytes], None]]:
    """Create a new journal file, and yield a function that appends `lines_of` trials to it."""
    with explaining_os_errors(folder):
        (folder / JOURNAL).mkdir(exist_ok=True)
        stream = (folder / JOURNAL / f"{sweep_id}-{uuid.uuid4().hex[:12]}.jsonl").open("xb")
    synced = time.monotonic()

    def append(lines: bytes) -> None:
        nonlocal synced
        try:
            stream.write(lines)
            stream.flush()
            if time.monotonic() - synced > _SYNC_EVERY:
                os.fsync(stream.fileno())
                synced = time.monotonic()
        except OSError as error:
            raise InputError(
                f"cannot write to {folder} ({error.strerror}); "
                "make room, and the same command will resume"
            ) from error

    try:
        yield append
    finally:
        with suppress(OSError), stream:  # harmless: a trial that is not saved is run again
            os.fsync(stream.fileno())


def lines_of(trials: Sequence[Trial]) -> bytes:
    """Return the trials as the journal stores them. A number that is not finite is left out."""
    return b"".join(_line(Trial(*plain(trial))) for trial in trials)


def _line(trial: Trial) -> bytes:
    given = {name: value for name, value in trial._asdict().items() if value is not None}
    return json.dumps(given).encode() + b"\n"


def read_journal(folder: Path, sweep_id: str, grid: Grid, notes: Notes) -> list[Trial]:
    """Return the saved trials of all launches, each once, sorted by point and trial number.

    Of several records of one trial, the first that did not fail counts, or else the latest failure.
    Damaged lines are skipped, and reported in `notes` if any trial is missing.
    """
    found: dict[tuple[int, int], Trial] = {}
    damaged = 0
    for path in sorted(_paths(folder, sweep_id), key=_modification_order):
        try:
            with path.open("rb") as stream:
                for line in filter(bytes.strip, stream):
                    if (trial := _parse_line(line)) is None:
                        damaged += 1
                    elif 0 <= trial.point < len(grid.points) and 0 <= trial.trial < grid.trials:
                        key = trial.point, trial.trial
                        if found.setdefault(key, trial).status == FAILED:
                            found[key] = trial
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); check it") from None
    if damaged and len(found) < grid.size:
        notes.add(
            NoteKind.SAVED_TRIALS,
            f"passed over {counted(damaged, 'torn record')} in {folder / JOURNAL}",
        )
    return [found[key] for key in sorted(found)]


def journal_size(folder: Path, sweep_id: str) -> int:
    """Return the journal's size in bytes, which grows whenever any launch saves a trial."""
    return sum(path.lstat().st_size for path in _paths(folder, sweep_id))


def _paths(folder: Path, sweep_id: str) -> Iterator[Path]:
    return (folder / JOURNAL).glob(f"{sweep_id}-*.jsonl")


def _modification_order(path: Path) -> tuple[float, str]:
    """Sort key that puts the oldest file first, so that the latest failure is the one reported."""
    return path.lstat().st_mtime, path.name


def _parse_line(line: bytes) -> Trial | None:
    """Return the line's trial, ignoring unknown keys, or None if the line is damaged."""
    try:
        record = json.loads(line)
        return Trial(
            **{n: _checked_field(n, record[n]) for n in _FIELD_TYPES.keys() & record.keys()}
        )
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None


def _checked_field(name: str, value: Any) -> Any:
    if not isinstance(value, _FIELD_TYPES[name]) or (
        type(value) is float and not math.isfinite(value)
    ):
        raise ValueError(name)
    return value


def remove_other_journals(folder: Path, sweep_id: str) -> None:
    """Delete the journal files of every other sweep in the folder."""
    for path in _paths(folder, ANY_SWEEP_ID):
        if not path.name.startswith(sweep_id):
            path.unlink(missing_ok=True)
