"""Sensors' variances from their readings alone, where θ may change from epoch to epoch.

A sensor's variance is its mean square distance from the weighted mean of the others, less that
mean's own variance. It is a mean square on purpose: a bias or a rare spike harms a linear estimate
just as noise does. What is robust is the reference, in which no sensor can take over.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Mask, Reals, squared_modulus

_PASSES = 20
_MOST_WEIGHT = 4  # in the reference, times the median sensor's
_PRIOR_EPOCHS = 4  # each sensor is taken to have had so many at the median variance
_STUCK_BELOW = 0.1  # of the median rate of change, among the sensors that change at all
_STUCK_EVIDENCE = 5  # changes that the median sensor would have made in as many readings
_DISTRUST = 1e6  # times the median variance


@dataclass(frozen=True, eq=False)
class Noise:
    variance: Reals
    is_stuck: Mask


def estimate_noise(readings: NDArray[Any]) -> Noise | None:
    """A row a sensor, with NaN for gaps. None if too few of them vary, and read together."""
    is_stuck, (original, copies) = _stuck(readings), _originals(readings)
    present = ~np.isnan(readings) & (~is_stuck & (original == np.arange(len(original))))[:, None]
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

    variance = _shrunk(squared_modulus(offsets).sum(axis=1), count)
    for _ in range(_PASSES):
        weight = present / np.maximum(variance, _typical(variance, count) / _MOST_WEIGHT)[:, None]
        others = np.where(present, _of_others(weight), 1)
        distance = squared_modulus(offsets - _of_others(weight * offsets) / others)
        own = _of_others(weight**2 * variance[:, None]) / others**2
        total, explained = (distance * present).sum(axis=1), (own * present).sum(axis=1)
        # A variance below the standard error of this difference cannot be told from it.
        excess = np.maximum(total - explained, total / np.sqrt(2 * np.maximum(count, 2)))
        variance = np.sqrt(variance * _shrunk(excess, count))  # half a step, or a pair oscillates
    typical = _typical(variance, count)
    return Noise(np.where(is_stuck, _DISTRUST * typical, variance[original] * copies), is_stuck)


def _originals(readings: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """A series that is given twice would seem free of noise. Its copies share one weight."""
    first: dict[bytes, int] = {}
    original = np.array([first.setdefault(row.tobytes(), n) for n, row in enumerate(readings)])
    is_short = np.sum(~np.isnan(readings), axis=1) < _STUCK_EVIDENCE  # and so may agree by chance
    original = np.where(is_short, np.arange(len(original)), original)
    return original, np.bincount(original)[original]


def _of_others(terms: NDArray[Any]) -> NDArray[Any]:
    """The sum of all rows but its own. A difference would lose small terms beside a large one."""
    sums = np.zeros_like(terms)
    np.cumsum(terms[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
    return sums


def _typical(variance: Reals, count: NDArray[Any]) -> float:
    return float(np.median(variance[(count > 0) & (variance > 0)]))


def _shrunk(total: Reals, count: NDArray[Any]) -> Reals:
    """The median of a mean of n squares is about (1 − 2/9n)³ of its expectation."""
    n = np.maximum(count, 1)
    prior = _typical(total / n / (1 - 2 / (9 * n)) ** 3, count)
    shrunk: Reals = (total + _PRIOR_EPOCHS * prior) / (count + _PRIOR_EPOCHS)
    return shrunk


def _stuck(readings: NDArray[Any]) -> Mask:
    """While θ hardly moves, a sensor that does not move either would seem the best of all."""
    series = [row[~np.isnan(row)] for row in readings]
    steps = np.array([max(len(each) - 1, 0) for each in series])
    changes = np.array([np.count_nonzero(np.diff(each)) for each in series])
    moves = changes > 0  # most channels of a logger may be unplugged
    expected = steps * (np.median(changes[moves] / steps[moves]) if moves.any() else 1)
    is_stuck: Mask = (changes < _STUCK_BELOW * expected) & (expected >= _STUCK_EVIDENCE)
    return is_stuck
