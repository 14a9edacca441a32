"""Estimates the sensors' variances from their residuals about a field."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.deployment.calibration.noise import MAX_WEIGHT, STUCK_VARIANCE, Noise, stuck
from wsn_mpi.model.arrays import Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression

_ITERATIONS = 6
_PRIOR_FREEDOM = 4, 1e6  # the least and the most that the typical variance counts for


def widening(freedom: float) -> float:
    """Return the factor on a variance, estimated with so many degrees of freedom, by which
    ± 1.96 standard deviations hold 95% as Student's t requires.

    >>> round(widening(15), 2)
    1.18
    """
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(max(freedom, 1), 0.975) / ndtri(0.975)) ** 2


def estimate_noise_about(model: Regression, readings: NDArray[Any]) -> Noise | None:
    """Estimate each sensor's variance as Σ |residual|² / Σ (1 − leverage) over its epochs.

    Return None if the field fits every epoch exactly.
    """
    is_stuck, parts = stuck(readings), 2 if readings.dtype.kind == "c" else 1
    readings = np.where(is_stuck[:, None], np.nan, readings)
    present, variance = ~np.isnan(readings), np.ones(len(readings))
    rounding = (1e-13 * np.max(abs(readings), where=present, initial=0)) ** 2
    for _ in range(_ITERATIONS):
        # Without the cap, a sensor could draw the fit to itself and so seem free of noise.
        weights = present / np.maximum(variance, np.median(variance) / MAX_WEIGHT)[:, None]
        residuals, fitted = model.fit(readings, weights)
        squares = np.nansum(squared_modulus(residuals), axis=1)
        freedom = np.nansum(np.where(present, 1 - weights * fitted, 0), axis=1).clip(min=0)
        if freedom.sum() < 0.5 or squares.sum() <= rounding * freedom.sum():
            return None
        variance = _shrunk(parts * squares, parts * freedom)
    variance *= widening(parts * freedom.sum())
    return Noise(np.where(is_stuck, STUCK_VARIANCE * np.median(variance), variance), is_stuck)


def _shrunk(squares: Reals, freedom: Reals) -> Reals:
    """Shrink the mean squares towards a typical one, the more so the less they truly differ.

    The logarithm of a mean of n squares has the mean ψ(n/2) − log(n/2) and the variance ψ′(n/2).
    What spread is left beyond that sets the weight of the typical value (Smyth, 2004).
    """
    from scipy.special import digamma, polygamma

    pooled, is_known = squares.sum() / freedom.sum(), (freedom >= 2) & (squares > 0)
    if is_known.sum() < 3:
        return np.full(len(squares), pooled)
    half = freedom[is_known] / 2
    logs = np.log(squares[is_known] / freedom[is_known]) - digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - polygamma(1, half).mean()
    prior = float(np.clip(2 / max(excess, 1e-12) + 1, *_PRIOR_FREEDOM))
    typical = min(pooled, np.exp(np.median(logs)))  # the median, as one sensor may be far noisier
    shrunk: Reals = (squares + prior * typical) / (freedom + prior)
    return shrunk * float(np.sum(squares / shrunk) / freedom.sum())
