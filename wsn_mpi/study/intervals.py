"""Estimates with confidence intervals, for each row of an array in which NaN is no value."""

from functools import cache

import numpy as np

from wsn_mpi.model.arrays import Reals

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_NORMAL_QUANTILE = 1.959963984540054  # at 1 − _TAIL
_SERIES_FROM = 500  # degrees of freedom, from which the series is good to 14 digits

Estimates = tuple[Reals, Reals, Reals]
"""The estimates, and the low and high ends of their intervals. NaN marks what is undefined."""


@np.errstate(all="ignore")
def mean_and_interval(samples: Reals, *, is_skewed: bool) -> Estimates:
    """Return the mean of each row of non-negative numbers.

    For n numbers with mean m and sample standard deviation s, and Student's quantile t:

        h = t · s / √n
        symmetric:  max(m − h, 0)  to  m + h
        skewed:     m · exp(−h/m)  to  m · exp(h/m)

    The skewed form is Student's interval for log m. It suits squared errors: their long tail makes
    a low mean come with a low spread, so the symmetric interval would too often end too low.
    """
    counts = np.count_nonzero(~np.isnan(samples), axis=1)
    least, most = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    mean = least + np.nansum(samples - least[:, None], axis=1) / counts  # exact if all are equal
    scale = np.where(most > least, most - least, 1)  # squares may overflow
    squares = np.nansum(((samples - mean[:, None]) / scale[:, None]) ** 2, axis=1)
    quantiles = np.array([_student_quantile(count - 1) for count in counts.tolist()])
    margin = quantiles * scale * np.sqrt(squares / (counts - 1) / counts)
    if is_skewed:
        factor = np.exp(margin / np.where(mean, mean, 1))
        return mean, mean / factor, mean * factor
    return mean, np.maximum(mean - margin, 0), mean + margin


@cache
def _student_quantile(freedom: int) -> float:
    """Return Student's quantile at 1 − `_TAIL`. Importing SciPy costs as much as 1,000 trials."""
    if freedom < 1:
        return np.nan
    if freedom < _SERIES_FROM:
        from scipy.special import stdtrit

        return float(stdtrit(freedom, 1 - _TAIL))
    z = _NORMAL_QUANTILE
    terms = (  # of Fisher's series in 1 / freedom
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / float(freedom) ** power for power, term in enumerate(terms))
