"""Counts how often a series repeats its patterns, for a fit that takes epochs as independent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals

_LEAST_SHARE = 0.5  # dividing by less would make much of chance correlations


def repeats(residuals: NDArray[Any], noise: float) -> float:
    """Return the number of epochs that tell as much of a field's covariance as one new pattern.

    That is 1 + 2 Σ ρ_k² over the lags k, each weighted by its share of pairs, for the field's
    autocorrelation ρ. So it is about 1 for independent epochs, and T for T epochs of one pattern.

    Args:
        residuals: Shape (N, T), about each epoch's trend; NaN for none.
        noise: The part of their variance that is not the field's.
    """
    present, values = ~np.isnan(residuals), np.nan_to_num(residuals)
    pairs, products = _by_lag(present).round(), _by_lag(values)
    pairs, products = pairs[pairs > 0], products[pairs > 0]
    if len(pairs) < 2 or not products[0]:
        return 1
    variance = products[0] / pairs[0]
    of_field = max(variance - noise, _LEAST_SHARE * variance)
    correlation = (products[1:] / pairs[1:] / of_field).clip(-1, 1)
    # Squares would add up the chance correlations, which cancel in products of adjacent lags.
    squares = correlation * np.append(correlation[0], correlation[:-1])
    return max(1, float(1 + 2 * squares @ pairs[1:] / pairs[0]))


def _by_lag(values: NDArray[Any]) -> Reals:
    """Return the sum of the products of each row with itself, at the lags from 0."""
    epochs = values.shape[1]
    power = sum(abs(np.fft.fft(row, 2 * epochs)) ** 2 for row in values)
    return np.fft.ifft(power).real[:epochs]
