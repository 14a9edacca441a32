"""Tests whether a column of readings was computed from the others, as a logger's average is.

An independent sensor, however good, differs from any mean of the others by that mean's noise and
by its own rounding. A column that keeps closer than that shares their errors.
"""

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.model.fields.residuals import SIGNIFICANT, Residuals

# Shares of the least squared distance that an independent sensor can keep.
_CLOSER, _AT_THE_MEDIAN = 0.85, 0.1
_MOST_EXCESS = 10  # times the usual squared distance, so that a few edited cells hide nothing
_ONE_SENSOR = 0.75  # of a mean; a column that follows it is a near copy, which has its own warning
_CLEAR_SIGNAL = 20  # times the variance of the others' mean, from which a scale can be fitted


def is_average(
    own: Reals, step: float, median: Reals, rest: Reals, variance: Reals, model: Regression
) -> bool:
    """Whether `own`, (T,), which is rounded to `step`, follows the other sensors too closely.

    `median` is theirs. `rest`, (N, T), has their readings, and NaN for those that do not count.
    """
    fit = Residuals(model, rest, variance)
    if not (is_used := ~np.isnan(fit.values).all(axis=0)).any():
        return False
    own, median, rest = own[is_used], median[is_used], rest[:, is_used]
    # Each has its sensor's variance, which the fit had partly taken in.
    errors = (fit.values / np.sqrt((1 - fit.leverage).clip(min=1e-6)))[:, is_used]
    # A value that hardly moves is rounded the same way each time.
    rounding = step**2 / 12 if step < own.std() else 0
    for weight in (np.ones(len(rest)), 1 / variance):
        shares = weight[:, None] * ~np.isnan(rest)
        shares /= shares.sum(axis=0)
        mean = np.nansum(shares * rest, axis=0)
        noise = _noise_of_mean(shares, errors, mean)
        level = mean * (mean.var() > _CLEAR_SIGNAL * noise.mean())
        noise = _noise_of_mean(shares, errors, level)
        found = _calibrated(own[None] - mean, level)[0] ** 2
        # Epochs with few readings would otherwise drown the rest.
        scale = variance @ shares**2
        is_mean = shares.max(axis=0).mean() < _ONE_SENSOR
        if is_mean and _falls_short(found / scale, (noise + rounding) / scale):
            return True
    # No combination has less noise than the weighted mean, which came last.
    return bool(np.var(own - median) < _AT_THE_MEDIAN * noise.mean())


def _noise_of_mean(shares: Reals, errors: Reals, level: Reals) -> Reals:
    """Estimate the variance of each epoch's mean, from that epoch's residuals."""
    noise: Reals = np.sum((shares * _calibrated(errors, level)) ** 2, axis=0)
    return noise


def _falls_short(found: Reals, least: Reals) -> bool:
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
