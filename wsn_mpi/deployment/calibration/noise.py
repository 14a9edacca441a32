"""Estimates the sensors' variances from their readings, while θ changes by epoch.

Each reading x_i is compared with a reference m_i, the weighted mean of the other sensors' readings
in the same epoch. θ cancels in the difference, so with weights c_j and sums over j ≠ i,

    mean |x_i − m_i|² = σ_i² + Σ c_j² σ_j² / (Σ c_j)²

This is solved for σ_i² by fixed-point iteration, with c_j = 1 / σ_j². The mean square is used on
purpose: a bias or a rare spike harms a linear estimate just as noise does. Only the reference is
made robust, by a cap on the weights that keeps any one sensor from dominating it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Mask, Reals, squared_modulus

_ITERATIONS = 20
_LEAST = 1e-100  # the variance of sensors that always agree would underflow
MAX_WEIGHT = 4  # the cap on a weight in the reference, as a multiple of the median sensor's
_PRIOR_EPOCHS = 4  # the prior counts as this many extra epochs at the median variance
_STUCK_BELOW = 0.1  # a stuck sensor changes less than this fraction as often as the median one
_STUCK_EVIDENCE = 5  # and has enough readings for the median sensor to change this many times
STUCK_VARIANCE = 1e6  # the variance given to a stuck sensor, as a multiple of the median


@dataclass(frozen=True, eq=False)
class Noise:
    """Each sensor's estimated variance, (N,), and whether its readings are stuck, (N,)."""

    variance: Reals
    is_stuck: Mask


def estimate_noise(readings: NDArray[Any]) -> Noise | None:
    """Estimate the variances from `readings`, (N, T), in which NaN marks a missing reading.

    Return None if no epoch has differing readings from two sensors that are not stuck.
    """
    is_stuck = stuck(readings)
    present = ~np.isnan(readings) & ~is_stuck[:, None]
    shared = present.sum(axis=0) > 1
    present = present[:, shared]
    if not shared.any():
        return None
    usable = np.where(present, readings[:, shared], np.nan)
    centre = np.nanmedian(usable.real, axis=0)
    if usable.dtype.kind == "c":
        centre = centre + 1j * np.nanmedian(np.where(present, usable.imag, np.nan), axis=0)
    offsets, count = np.where(present, usable - centre, 0), present.sum(axis=1)
    if not offsets.any():
        return None

    variance = _shrunk_variance(squared_modulus(offsets).sum(axis=1), count)
    for _ in range(_ITERATIONS):
        weight = (
            present / np.maximum(variance, _median_variance(variance, count) / MAX_WEIGHT)[:, None]
        )
        others = np.where(present, _sum_of_others(weight), 1)
        distance = squared_modulus(offsets - _sum_of_others(weight * offsets) / others)
        reference_variance = _sum_of_others(weight**2 * variance[:, None]) / others**2
        total, explained = (
            (distance * present).sum(axis=1),
            (reference_variance * present).sum(axis=1),
        )
        # The difference is floored at its standard error, below which it cannot be resolved.
        excess = np.maximum(total - explained, total / np.sqrt(2 * np.maximum(count, 2)))
        # The geometric mean damps the step. Without it, two sensors' estimates oscillate.
        variance = np.sqrt(variance * _shrunk_variance(excess, count)).clip(min=_LEAST)
    variance = np.maximum(variance, _least_resolved(variance, present))
    typical = _median_variance(variance, count)
    return Noise(np.where(is_stuck, STUCK_VARIANCE * typical, variance), is_stuck)


def _least_resolved(variance: Reals, present: Mask) -> Reals:
    """Return, by sensor, the variance that the others can tell from 0: its standard error.

    A smaller estimate is mostly chance, and would give its sensor nearly all the weight. If the
    others are too few to tell, it is half the variance of their weighted mean.
    """
    weight = present / variance[:, None]
    others = np.where(present, _sum_of_others(weight), 0)
    pairs = (others**2 - _sum_of_others(weight**2) * present).clip(min=0).sum(axis=1)
    mean = others.sum(axis=1) / present.sum(axis=1).clip(min=1)
    least: Reals = 1 / np.where(mean > 0, np.maximum(np.sqrt(pairs / 2), 2 * mean), np.inf)
    return least


def _sum_of_others(terms: NDArray[Any]) -> NDArray[Any]:
    """Return, in each row, the sum of all the other rows.

    Subtracting the row from the total would lose small terms beside a large one.
    """
    sums = np.zeros_like(terms)
    np.cumsum(terms[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
    return sums


def _median_variance(variance: Reals, count: NDArray[Any]) -> float:
    return float(np.median(variance[(count > 0) & (variance > 0)]))


def _shrunk_variance(total: Reals, count: NDArray[Any]) -> Reals:
    """Return the mean squares `total / count`, (N,), shrunk towards the median sensor's.

    The median of a mean of n squares is about (1 − 2/(9n))³ times its expectation
    (Wilson-Hilferty), so the prior is corrected by that factor.
    """
    n = np.maximum(count, 1)
    prior = _median_variance(total / n / (1 - 2 / (9 * n)) ** 3, count)
    shrunk: Reals = (total + _PRIOR_EPOCHS * prior) / (count + _PRIOR_EPOCHS)
    return shrunk


def stuck(readings: NDArray[Any]) -> Mask:
    """Return a mask, (N,), of the sensors whose readings change far less often than is usual.

    While θ hardly moves, such a sensor would otherwise seem the most accurate of all.
    """
    series = [row[~np.isnan(row)] for row in readings]
    steps = np.array([max(len(each) - 1, 0) for each in series])
    changes = np.array([np.count_nonzero(np.diff(each)) for each in series])
    moves = changes > 0  # only these set the median: most of a logger's inputs may be unplugged
    expected = steps * (np.median(changes[moves] / steps[moves]) if moves.any() else 1)
    is_stuck: Mask = (changes < _STUCK_BELOW * expected) & (expected >= _STUCK_EVIDENCE)
    return is_stuck


def resolution(readings: NDArray[Any], least_values: int = 2) -> float:
    """Return the step to which readings seem rounded, or 0 if they take too few values to tell."""
    distinct = np.unique(readings.real[~np.isnan(readings)])
    return float(np.diff(distinct).min()) if len(distinct) >= least_values else 0
