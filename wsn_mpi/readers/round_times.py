"""Mends times that just miss a round one, as those of spreadsheets do."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.model.arrays import Reals
from wsn_mpi.readers.log import Log

_ROUND, _SLIGHT = 5, 0.05  # seconds
_LOOKED_AT = 1000  # entries, before all the others are


def on_round_times(log: Log, notes: Notes) -> Log:
    """Mend times such as 00:29:59.99, which would fall into the interval before their own.

    A spreadsheet holds a time as a fraction of a day, whose error grows as it is filled down.
    """
    if log.time_kind == "number":
        return log
    time = log.time
    for start, end in pairwise([0, *(file.end for file in log.files)]):
        own = log.time[start:end]
        errors = None if _errors(own[:_LOOKED_AT]) is None else _errors(own)
        if errors is not None and ((errors < 0).any() or _grow(errors)):
            time = time.copy() if time is log.time else time
            time[start:end] = np.round(own - errors)
    if time is not log.time:
        entry = int(abs(time - log.time).argmax())
        was, now = (log.labels(each[[entry]])[0] for each in (log.time, time))
        text = f"took {was} for {now}, and so for all times that just miss a round one"
        notes.add(NoteKind.READING_TIMES, f"{log.where(entry)}: {text}")
    return replace(log, time=time)


def _errors(times: Reals) -> Reals | None:
    """How far each time is from a round one, if that is slight or has built up in slight steps."""
    if not (times % 1).any():
        return np.zeros(len(times))
    errors, steps = _from_round(times, _ROUND), _from_round(np.diff(times, prepend=np.nan), _ROUND)
    is_start = ~(abs(steps) <= _SLIGHT)
    is_short = abs(_from_round(times, 60) + 0.5) < 0.5  # the file may begin after much has built up
    if not ((abs(errors) <= _SLIGHT) | is_short)[is_start].all():
        return None
    built_up = np.cumsum(np.where(is_start, 0, steps))
    starts = np.flatnonzero(is_start)[np.cumsum(is_start) - 1]
    found: Reals = errors[starts] + built_up - built_up[starts]
    # Readings that are a few milliseconds apart, or all late by the same half second, are so.
    is_real = (abs(np.diff(times)) < 1) & (np.diff(times) != 0)
    is_steady = abs(found).min() > _SLIGHT and not np.ptp(found.round(4))
    return None if is_real.sum() > len(times) / 10 or is_steady else found


def _from_round(times: Reals, step: int) -> Reals:
    errors: Reals = times - step * np.round(times / step)
    return errors


def _grow(errors: Reals) -> bool:
    """Whether errors only grow along each run, unlike the delays of a real logger."""
    steps = np.diff(errors).round(4)
    return len(errors) > 3 and bool(np.sum(steps > 0) > 2 * np.sum(steps < 0) + 2)
