"""Tests whether a column of readings was computed from the others, as a logger's average is.

`own`, (T,), is that column. `rest`, (N, T), has the others, with NaN where there is no reading.
"""

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.model.fields.residuals import SIGNIFICANT, Residuals

_TOO_CLOSE = 0.1  # times the least variance of any combination of the other sensors
_CLOSER = 0.85  # times the least squared distance of an independent sensor from the others' mean
_MOST_EXCESS = 10  # times the usual squared distance, so that a few edited cells hide nothing
_CLEAR_SIGNAL = 20  # times the variance of the others' mean, from which a scale can be fitted


def is_median(own: Reals, rest: Reals, variance: Reals) -> bool:
    """Whether `own` is the median of `rest`, which unequal noise can put far from their mean."""
    distance = own - np.nanmedian(rest, axis=0)
    return bool(np.var(distance) * np.sum(1 / variance) < _TOO_CLOSE)


def shares_mean_error(own: Reals, rest: Reals, model: Regression, step: float) -> bool:
    """Whether `own`, which is rounded to `step`, has much of the error of the others' mean.

    An independent sensor, however good, differs from that mean by the mean's noise and by its own
    rounding. The others' scatter about the model gives that noise, with no need of their variances.
    """
    fit = Residuals(model, rest, np.ones(len(rest)))
    counts = np.sum(~np.isnan(rest), axis=0)
    freedom = counts - fit.leverage.sum(axis=0)
    if not (is_used := freedom > 0.5).any():
        return False
    own, counts, freedom = own[is_used], counts[is_used], freedom[is_used]
    mean, residuals = np.nanmean(rest[:, is_used], axis=0), fit.values[:, is_used]
    noise = np.mean(np.sum(_calibrated(residuals, mean) ** 2, axis=0) / freedom / counts)
    level = mean * (mean.var() > _CLEAR_SIGNAL * noise)
    # Both are squared distances from the mean, times the count, so that all epochs weigh alike.
    found = counts * _calibrated(own[None] - mean, level)[0] ** 2
    least = np.sum(_calibrated(residuals, level) ** 2, axis=0) / freedom
    if step < own.std():  # a value that hardly moves is rounded the same way each time
        least += counts * step**2 / 12
    shortfall = np.maximum(least - found, -_MOST_EXCESS * least.mean())
    by_chance = SIGNIFICANT * np.linalg.norm(shortfall)
    return bool(shortfall.sum() > max(by_chance, (1 - _CLOSER) * least.sum()))


def _calibrated(rows: Reals, level: Reals) -> Reals:
    """Remove each row's offset and its slope against `level`, which are no noise. Gaps become 0."""
    has = ~np.isnan(rows)
    counts = has.sum(axis=1, keepdims=True).clip(min=1)
    y, x = (
        np.where(has, each - np.sum(each, axis=1, where=has, keepdims=True) / counts, 0)
        for each in (rows, np.broadcast_to(level, rows.shape))
    )
    spread = np.sum(x**2, axis=1, keepdims=True)
    left: Reals = y - x * np.sum(x * y, axis=1, keepdims=True) / np.where(spread > 0, spread, 1)
    return left
