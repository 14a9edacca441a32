"""Tests whether a column of readings was computed from the others, as a logger's average is.

An independent sensor, however good, differs from any mean of the others by that mean's noise and
by its own rounding. A column that keeps closer than that shares their errors, whatever its formula.
Coarse rounding can hide this, so the two usual formulas are also tried directly.
"""

import numpy as np

from wsn_mpi.analysis.model_check.residuals import SIGNIFICANT, Residuals
from wsn_mpi.deployment.calibration.noise import resolution
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import Regression

_CLOSER = 0.85  # times the least squared distance that an independent sensor can keep
_LEAST_FREEDOM = 1.5  # in an epoch; one residual cannot tell which sensor is noisy
_MOST_EXCESS = 10  # times the usual squared distance, so that a few edited cells hide nothing
_ONE_SENSOR = 0.75  # of a mean; a column that follows it is a near copy, which has its own warning
_CLEAR_SIGNAL = 20  # times the variance of the others' mean, from which a scale can be fitted
_TOO_CLOSE = 0.1  # times the least variance of any combination of the other sensors
# How often noise must be expected to exceed the limit of rounding, before a column that never does
# counts as an average.
_LEAST_EPOCHS_BEYOND = 10  # chance then gives none once in 20,000 series
_LEAST_SHARE_BEYOND = 0.08  # coarse readings lack the far tails of normal noise
_TIE = 1e-3  # standard deviations


def is_average(
    own: Reals, step: float, logged: Reals, measured: Reals, variance: Reals, model: Regression
) -> bool:
    """Whether `own`, (T,), which is rounded to `step`, follows the other sensors too closely.

    `logged` has the readings of all other sensors, stuck ones too, as a logger would average them.
    `measured`, (N, T), has a row for each node, with NaN for this sensor and the stuck ones.
    """
    fit = Residuals(model, measured, variance)
    if not (is_used := ~np.isnan(fit.values).all(axis=0)).any():
        return False
    own, logged, measured = own[is_used], logged[:, is_used], measured[:, is_used]
    is_measurable = fit.freedom > _LEAST_FREEDOM * is_used.sum()
    # The fit shrinks a residual's variance by 1 − leverage, which this undoes.
    errors = (fit.values / np.sqrt((1 - fit.leverage).clip(min=1e-6)))[:, is_used]
    # A value that hardly moves is rounded the same way each time.
    rounding = step**2 / 12 if step < own.std() else 0
    for weight in (np.ones(len(measured)), 1 / variance):
        shares = weight[:, None] * ~np.isnan(measured)
        shares /= shares.sum(axis=0)
        mean = np.nansum(shares * measured, axis=0)
        level, noise = mean, _noise_of_mean(shares, errors, mean)
        if mean.var() <= _CLEAR_SIGNAL * noise.mean():  # too steady to fit scales
            level = np.zeros_like(mean)
            noise = _noise_of_mean(shares, errors, level)
        found = _calibrated(own[None] - mean, level)[0] ** 2
        # Epochs with few readings would otherwise drown the rest.
        scale = variance @ shares**2
        is_mean = shares.max(axis=0).mean() < _ONE_SENSOR
        if is_measurable and is_mean and _falls_short(found / scale, (noise + rounding) / scale):
            return True
    # The residuals can show less noise than the variances, which count imaginary parts too.
    rows = ~np.isnan(errors).all(axis=1)
    lesser = np.minimum(np.nanmean(errors[rows] ** 2, axis=1), variance[rows])
    return bool(lesser.all()) and _is_mean_or_median(own, logged, 1 / np.sum(1 / lesser))


def _is_mean_or_median(own: Reals, logged: Reals, least: float) -> bool:
    """Whether `own` is the mean or the median of `logged`.

    `least` is the least error variance that any combination of `logged` can have.
    """
    # A logger may average readings before it rounds them, and some may be lost afterwards.
    limits = (resolution(own) + np.array([0, resolution(logged)])) / 2
    is_complete = ~np.isnan(logged).any(axis=0)
    for centre in (np.nanmean, np.nanmedian):
        distance = own - centre(logged, axis=0)
        if np.var(distance) < _TOO_CLOSE * least or any(
            _is_rounding_alone(part, limit, least)
            for part in (distance, distance[is_complete])
            for limit in limits
        ):
            return True
    return False


def _is_rounding_alone(distance: Reals, limit: float, variance: float) -> bool:
    """Whether all distances keep to the limit of rounding, which such noise would often exceed."""
    from scipy.special import ndtr

    distance, limit = abs(distance) / variance**0.5, limit / variance**0.5
    if np.any(distance > limit + _TIE):
        return False
    # Coarse readings often lie just on the limit, so such ties are no evidence.
    clear = distance[(distance < limit - _TIE) | (distance < _TIE)]
    expected_beyond = np.sum(ndtr(clear - limit) + ndtr(-clear - limit))
    return bool(expected_beyond > max(_LEAST_EPOCHS_BEYOND, _LEAST_SHARE_BEYOND * len(distance)))


def _noise_of_mean(shares: Reals, errors: Reals, level: Reals) -> Reals:
    """Estimate the variance of each epoch's mean, from that epoch's residuals."""
    noise: Reals = np.sum((shares * _calibrated(errors, level)) ** 2, axis=0)
    return noise


def _falls_short(found: Reals, least: Reals) -> bool:
    """Whether the epochs' squared distances lie significantly, and well, below their bounds."""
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
