"""Mends the times of workbooks and NetCDF files that just miss a whole minute."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.model.arrays import Reals
from wsn_mpi.readers.log import Log

# Seconds: the error of a fraction of a day with six decimals, and what one row may add to it.
_SLIGHT, _MOST_DRIFT = 0.05, 0.011


def on_round_times(log: Log, notes: Notes) -> Log:
    """Mend times such as 00:29:59.99, which would fall into the interval before their own.

    These formats hold a time as a fraction of a day, whose error grows as it is filled down.
    """
    time = log.time
    for file, (start, end) in zip(
        log.files, pairwise([0, *(f.end for f in log.files)]), strict=True
    ):
        if log.time_kind == "number" or not file.format.startswith(("workbook", "NetCDF")):
            continue
        if not (log.time[start:end] % 1).any():
            continue
        times, which = np.unique(log.time[start:end], return_inverse=True)
        if (errors := _errors(times)) is not None:
            time = time.copy() if time is log.time else time
            time[start:end] = np.round(times - errors)[which]
    if time is not log.time:
        entry = int(abs(time - log.time).argmax())
        was, now = (log.labels(each[[entry]])[0] for each in (log.time, time))
        text = f"took {was} for {now}, and so for all times that just miss a whole minute"
        notes.add(NoteKind.READING_TIMES, f"{log.where(entry)}: {text}")
    return replace(log, time=time)


def _errors(times: Reals) -> Reals | None:
    """How far sorted times are from whole minutes, if that is slight or built up slowly."""
    errors, steps = _from_minute(times), _from_minute(np.diff(times, prepend=np.nan))
    is_start = ~(abs(steps) <= _MOST_DRIFT)
    # A file may begin after up to a second has built up.
    if not ((errors > -1) & (errors <= _SLIGHT))[is_start].all():
        return None
    built_up = np.cumsum(np.where(is_start, 0, steps))
    starts = np.flatnonzero(is_start)[np.cumsum(is_start) - 1]
    found: Reals = errors[starts] + built_up - built_up[starts]
    # A real logger is late by chance, or off by the same each time.
    changes = np.diff(found).round(4)
    grows = len(times) > 3 and (np.all(changes >= 0) or np.all(changes <= 0)) and changes.any()
    is_stored_badly = abs(found).max() <= _SLIGHT and found.min() < 0
    return found if grows or is_stored_badly or (found.min() < 0 and not found.all()) else None


def _from_minute(times: Reals) -> Reals:
    errors: Reals = times - 60 * np.round(times / 60)
    return errors
