"""The weights of iteratively reweighted least squares, which takes the pull from wild readings.

A reading's *distance* is its residual over √(σ_i² + bᵀ J⁻¹ b), the standard deviation of a new
reading about the fit, with J at full weights. Huber's loss has a single minimum, but a wild reading
still pulls at it. Tukey's loss, started from there, ignores such a reading.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression

HUBER = 0.7  # below the usual 1.345: it only gives the start, so a low bias beats efficiency
TUKEY = 4.685  # 95% efficiency under Gaussian noise
LISTED_BELOW = 0.1
"""A reading with less weight is an outlier. Its distance is above 3.87."""
MOST_PASSES = 50
"""For each of the two losses."""
_LEAST_SHARE = 1e-6  # of Huber's weight; it keeps J regular if Tukey's loss rejects too much
_SETTLED = 0.02  # a change of the weights below this ends a central fit


def huber_weights(distance: Reals) -> Reals:
    return HUBER / np.maximum(distance, HUBER)


def tukey_weights(distance: Reals, huber: Reals) -> Reals:
    """Return (1 − (d / c)²)² up to c, and beyond it a negligible share of the `huber` weights.

    >>> tukey_weights(np.array([0.0, 2, 5]), np.ones(3)).round(3)
    array([1.   , 0.669, 0.   ])
    """
    weights: Reals = (1 - np.minimum(distance / TUKEY, 1) ** 2) ** 2
    return weights.clip(min=_LEAST_SHARE * huber)


def robust_residuals(
    model: Regression, readings: NDArray[Any], variance: Reals
) -> tuple[NDArray[Any], Reals]:
    """Reweight centrally. Return the residuals and the distances, NaN where there is none."""
    information = ~np.isnan(readings) / variance[:, None]
    residuals, fitted = model.fit(readings, information)
    scale = np.sqrt(variance[:, None] + fitted)
    weights = huber = np.ones(readings.shape)
    for is_first in (True, False):
        moving = np.flatnonzero(np.isfinite(fitted[0]))
        for _ in range(MOST_PASSES):
            distance = np.nan_to_num(abs(residuals[:, moving]) / scale[:, moving])
            new = huber_weights(distance) if is_first else tukey_weights(distance, huber[:, moving])
            # Huber's weights may all be small while a gross error pulls, so compare their ratios.
            change = new / weights[:, moving] - 1 if is_first else new - weights[:, moving]
            weights[:, moving] = new
            if not len(moving := moving[abs(change).max(axis=0) > _SETTLED]):
                break
            fit = model.fit(readings[:, moving], information[:, moving] * weights[:, moving])
            residuals[:, moving] = fit.residuals
        huber = weights.copy()
    return residuals, abs(residuals) / scale


def pooled_variance(model: Regression, readings: NDArray[Any]) -> float:
    """Return one variance for all sensors that wild readings hardly raise, or 0 if there is none.

    It follows from the median residual of a fit that approaches least absolute deviations.
    """
    present = ~np.isnan(readings)
    residuals, fitted = model.fit(readings, present.astype(float))
    room = np.sqrt(np.where(fitted < 0.99, 1 - fitted, np.nan))
    median_power = np.log(2) if readings.dtype.kind == "c" else 0.4549  # of noise of variance 1
    rounding, variance = (1e-13 * np.nanmax(abs(readings))) ** 2, np.inf
    for _ in range(MOST_PASSES):
        powers = squared_modulus(residuals / room)
        if not (powers > rounding).any():
            return 0 if variance == np.inf else variance
        # Coarse readings often agree exactly, which says nothing of the noise's size.
        previous, variance = variance, float(np.median(powers[powers > rounding]) / median_power)
        if variance > 0.9 * previous:
            break
        weights = huber_weights(np.nan_to_num(abs(residuals)) / variance**0.5)
        residuals = model.fit(readings, present * weights).residuals
    return variance
