"""Finds the varied options that changed nothing. All points share their seeds, so that shows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.wording import counted
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.journal import Journal
from wsn_mpi.study.lines import TYPES
from wsn_mpi.study.trial import FAILED

_COMPARED = [n for n, kind in TYPES.items() if kind is not str and not n.startswith("seconds_")]
# The last digits depend on whether a trial ran in a batch, and some columns are only those digits.
_SAME_WITHIN, _ROUNDING = 1e-9, 1e-13
_NEAR_ROUNDING = ("error_bound", "max_deviation", "estimate_imag")


def idle_notes(journal: Journal, grid: Grid) -> list[str]:
    """Return a note for each axis whose values all gave the same trials, but for their timings."""
    trials = np.flatnonzero(journal.is_saved.all(axis=0) & ~journal.has_status(FAILED).all(axis=0))
    return [
        f"--vary {title.replace('_', '-')} changed nothing but the timings in "
        f"{counted(len(trials), 'trial')} of each setting; that option may have no effect with "
        "these settings, or on what a sweep measures"
        for place, (title, axis) in enumerate(zip(grid.titles, grid.axes, strict=True))
        if len(trials) and len(grid.axes[axis]) > 1 and axis != "outage"
        if _is_idle(journal, grid, trials, place)
    ]


@np.errstate(all="ignore")
def _is_idle(journal: Journal, grid: Grid, trials: NDArray[Any], place: int) -> bool:
    def by_value(column: NDArray[Any]) -> NDArray[Any]:
        by_axes = column[:, trials].reshape(*map(len, grid.axes.values()), -1)
        return np.moveaxis(by_axes, place, 0)

    if np.ptp(by_value(journal.status.reshape(journal.shape)), axis=0).any():
        return False
    rounding = _ROUNDING * np.nan_to_num(abs(by_value(journal.column("estimate"))[0]))
    for name in _COMPARED:
        values = by_value(journal.column(name))
        slack = _SAME_WITHIN * abs(values[0]) + rounding * (name in _NEAR_ROUNDING)
        if name.endswith(("squared_error", "error_ratio")):  # the error may be nearly 0 by chance
            slack = _SAME_WITHIN * np.fmax.reduce(values[0], axis=-1, keepdims=True)
        is_same = (abs(values - values[0]) <= slack) | (np.isnan(values) & np.isnan(values[0]))
        if not is_same.all():
            return False
    return True
