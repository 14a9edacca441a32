"""Estimates with confidence intervals, for each row of an array in which NaN is no value."""

from functools import cache

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask, Reals

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_NORMAL_QUANTILE = 1.959963984540054  # at 1 − _TAIL
_SERIES_FROM = 500  # degrees of freedom, from which the series is good to 14 digits
_FAR_ABOVE = 4  # times the median
_FAR_ABOVE_ERRORS = 30  # times the upper quartile; for a Gaussian error that is over 6 σ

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


@np.errstate(invalid="ignore")
def share_and_interval(events: Indices, counts: Indices) -> Estimates:
    """Return `events / counts`, with Clopper and Pearson's interval, which holds at any share."""
    from scipy.special import betaincinv

    low = np.where(events > 0, betaincinv(events, counts - events + 1, _TAIL), 0)
    high = np.where(events < counts, betaincinv(events + 1, counts - events, 1 - _TAIL), 1)
    return events / counts, np.where(counts, low, np.nan), np.where(counts, high, np.nan)


@np.errstate(invalid="ignore")
def quantile_and_interval(samples: Reals, share: float) -> Estimates:
    """Return each row's quantile as `numpy.quantile` does, though some values may be infinite.

    The number of values below the true quantile is binomial whatever their distribution, so two of
    the sorted values enclose it. An end is NaN if the row is too short to have one.
    """
    counts = np.count_nonzero(~np.isnan(samples), axis=1)
    ordered = np.pad(np.sort(samples, axis=1), ((0, 0), (1, 1)), constant_values=np.nan)
    rows, place = np.arange(len(samples)), np.maximum(counts - 1, 0) * share + 1
    below, above = (ordered[rows, to(place).astype(int)] for to in (np.floor, np.ceil))
    low, high = np.transpose([_enclosing_ranks(count, share) for count in counts.tolist()])
    found = np.where(above == below, below, below + (above - below) * (place % 1))
    return found, ordered[rows, low], ordered[rows, high]


@cache
def _enclosing_ranks(count: int, share: float) -> tuple[int, int]:
    """Return the ranks, from 1, that each miss the quantile with a chance of at most `_TAIL`."""
    below = np.arange(1, count + 1)
    logs = np.cumsum(np.r_[0, np.log((count - below + 1) / below * share / (1 - share))])
    cumulative = np.cumsum(np.exp(logs - logs.max()))  # of the binomial distribution
    low, high = np.searchsorted(cumulative / cumulative[-1], [_TAIL, 1 - _TAIL]).tolist()
    return low, high + 1


@np.errstate(all="ignore")
def has_heavy_tail(samples: Reals, *, of_errors: bool = False) -> Mask:
    """Return whether a few values so dominate each row that its mean's interval is unreliable.

    Cochran's rule asks for 25 γ² values, where γ is their skewness. Any short row may fail that by
    chance, so its greatest value must also lie far above the rest. Squared errors are always
    skewed, and their interval allows for that, so theirs must lie further.
    """
    share, factor = (0.75, _FAR_ABOVE_ERRORS) if of_errors else (0.5, _FAR_ABOVE)
    most, usual = np.fmax.reduce(samples, axis=1), quantile_and_interval(samples, share)[0]
    scaled = samples / most[:, None]
    scaled -= (np.nansum(scaled, axis=1) / np.count_nonzero(~np.isnan(samples), axis=1))[:, None]
    is_skewed = 5 * np.nansum(scaled**3, axis=1) > np.nansum(scaled**2, axis=1) ** 1.5
    found: Mask = np.isinf(most) | (is_skewed & (most > factor * usual))
    return found
