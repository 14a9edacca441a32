"""Iteratively reweighted least squares, which takes the pull from wild readings.

A reading's *distance* is its residual over √(σ_i² + bᵀ J⁻¹ b), the standard deviation of a new
reading about the fit, with J at full weights. Huber's loss has a single minimum, but a wild reading
still pulls at it. Tukey's loss, started from there, ignores such a reading.

Tukey's loss has many minima. Wild readings that lie together and on one side can lead Huber's start
to a wrong one. So an epoch whose loss stays high is also started from a lower and from an upper
quantile of its readings, and the least loss wins.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression

HUBER = 0.7  # below the usual 1.345: it only gives the start, so a low bias beats efficiency
TUKEY = 4.685  # 95% efficiency under Gaussian noise
LISTED_BELOW = 0.1
"""A reading with less weight is an outlier. Its distance is above 3.87."""
_MOST_PASSES = 50  # for each of the two losses
_HUBER_STEP, _TUKEY_STEP = 0.05, 0.02  # in standard deviations; a smaller step ends the passes
_LEAST_SHARE = 1e-6  # of Huber's weight; it keeps J regular if Tukey's loss rejects too much
_HIGH_LOSS = 0.2  # for each reading; good ones have a mean of 0.12, and a wild one has 1
_FAR_SIDE = 1 / 3  # the weight of the readings on one side, in a start from a quantile
_CLEARLY_LESS = 1e-3  # than the best loss, for each reading; one minimum found twice is not


class Minimum(NamedTuple):
    """Each array has the epochs along its last axis."""

    weights: Reals
    residuals: NDArray[Any]
    is_settled: Mask


class Reweighting(ABC):
    """The passes for some sensors. A subclass fits, centrally or by consensus.

    A *fit* is any array that has the epochs along axis 1, and that `residuals` understands.
    """

    def __init__(self, plain: NDArray[Any], own: Reals, fitted: Reals, usual: float) -> None:
        """Start from the fit at full weights.

        `own` is σ_i² by sensor, `fitted` is bᵀ J⁻¹ b by sensor and epoch, and `usual` is p / N.
        """
        self._plain, self._scale = plain, np.sqrt(own[:, None] + fitted)
        # Mallows's weights: in the start, no reading should draw the fit to itself by its leverage.
        self._leverage_weights = np.sqrt(usual / np.maximum(fitted / own[:, None], usual))

    @abstractmethod
    def fit(self, epochs: Indices, weights: Reals) -> NDArray[Any]:
        """Return the fit of these epochs with these weights."""

    @abstractmethod
    def residuals(self, epochs: Indices, fit: NDArray[Any]) -> NDArray[Any]:
        """Return the residuals by sensor and epoch, NaN for no reading."""

    @abstractmethod
    def is_longer(self, epochs: Indices, step: NDArray[Any], limit: float) -> Mask:
        """Return where the difference of two fits is more than `limit` standard deviations."""

    @abstractmethod
    def is_positive(self, terms: Reals) -> tuple[Mask, Mask]:
        """Return the columns whose sum over some connected component is above 0.

        Also return that for each sensor's own component, in a row for each sensor or one for all.
        """

    def minimum(self) -> Minimum:
        """Return the best minimum of Tukey's loss that is found, for every epoch."""
        epochs = np.arange(self._scale.shape[1])
        best = self._descend(epochs, 0)
        present = ~np.isnan(best.residuals)
        loss = self._loss(epochs, best.residuals)
        if not len(epochs := epochs[self.is_positive(loss - _HIGH_LOSS * present)[0]]):
            return best
        for side in (1, -1):
            other = self._descend(epochs, side)
            new = self._loss(epochs, other.residuals)
            gain = loss[:, epochs] - new - _CLEARLY_LESS * present[:, epochs]
            anywhere, wins = self.is_positive(gain)
            for kept, found in zip((*best[:2], loss), (*other[:2], new), strict=True):
                kept[:, epochs] = np.where(wins, found, kept[:, epochs])
            best.is_settled[epochs[anywhere]] = other.is_settled[anywhere]
        return best

    def distances(self, epochs: Indices, residuals: NDArray[Any]) -> Reals:
        """Return 0 for no reading."""
        distances: Reals = np.nan_to_num(abs(residuals) / self._scale[:, epochs])
        return distances

    def _loss(self, epochs: Indices, residuals: NDArray[Any]) -> Reals:
        room = _room(self.distances(epochs, residuals))
        return 1 - room * room * room

    def _descend(self, epochs: Indices, side: int) -> Minimum:
        """Minimise Huber's loss, with less weight on residuals of the sign `side`, then Tukey's."""
        fit, weights = self._plain[:, epochs], np.ones((len(self._scale), len(epochs)))
        for limit in (_HUBER_STEP, _TUKEY_STEP):
            huber, moving = weights.copy(), np.arange(len(epochs))
            for _ in range(_MOST_PASSES):
                columns, before = epochs[moving], fit[:, moving]
                residuals = self.residuals(columns, before)
                distances = self.distances(columns, residuals)
                if limit == _HUBER_STEP:
                    new = huber_weights(distances) * self._leverage_weights[:, columns]
                    new[side * residuals.real > 0] *= _FAR_SIDE
                else:
                    new = np.maximum(_room(distances) ** 2, _LEAST_SHARE * huber[:, moving])
                weights[:, moving], fit[:, moving] = new, self.fit(columns, new)
                if not len(
                    moving := moving[self.is_longer(columns, fit[:, moving] - before, limit)]
                ):
                    break
        return Minimum(weights, self.residuals(epochs, fit), ~np.isin(epochs, epochs[moving]))


def huber_weights(distances: Reals) -> Reals:
    return HUBER / np.maximum(distances, HUBER)


def _room(distances: Reals) -> Reals:
    """Return u = 1 − (d / c)², or 0 beyond c. Tukey's weight is u², and his loss is 1 − u³."""
    room: Reals = 1 - np.minimum(distances / TUKEY, 1) ** 2
    return room


class _Central(Reweighting):
    """All sensors at once. A fit is its residuals."""

    def __init__(self, model: Regression, readings: NDArray[Any], variance: Reals) -> None:
        self._model, self._readings = model, readings
        self._information = ~np.isnan(readings) / variance[:, None]
        residuals, fitted = model.fit(readings, self._information)
        size, coefficients = model.regressors.shape
        super().__init__(residuals, variance, np.nan_to_num(fitted), coefficients / size)

    def fit(self, epochs: Indices, weights: Reals) -> NDArray[Any]:
        information = self._information[:, epochs] * weights
        return self._model.fit(self._readings[:, epochs], information).residuals

    def residuals(self, epochs: Indices, fit: NDArray[Any]) -> NDArray[Any]:
        return fit

    def is_longer(self, epochs: Indices, step: NDArray[Any], limit: float) -> Mask:
        squares = np.nansum(self._information[:, epochs] * squared_modulus(step), axis=0)
        return np.asarray(squares > limit**2)

    def is_positive(self, terms: Reals) -> tuple[Mask, Mask]:
        found = np.asarray(terms.sum(axis=0) > 0)
        return found, found[None]


def robust_residuals(
    model: Regression, readings: NDArray[Any], variance: Reals
) -> tuple[NDArray[Any], Reals]:
    """Reweight centrally. Return the residuals, NaN where there is none, and the distances."""
    passes = _Central(model, readings, variance)
    residuals = passes.minimum().residuals
    return residuals, passes.distances(np.arange(readings.shape[1]), residuals)


def pooled_variance(model: Regression, readings: NDArray[Any]) -> float:
    """Return one variance for all sensors that wild readings hardly raise, or 0 if there is none.

    It follows from the median residual of a fit that approaches least absolute deviations.
    """
    present = ~np.isnan(readings)
    residuals, fitted = model.fit(readings, present.astype(float))
    room = np.sqrt(np.where(fitted < 0.99, 1 - fitted, np.nan))
    median_power = np.log(2) if readings.dtype.kind == "c" else 0.4549  # of noise of variance 1
    rounding, variance = (1e-13 * np.nanmax(abs(readings))) ** 2, np.inf
    for _ in range(_MOST_PASSES):
        powers = squared_modulus(residuals * (1 / room))  # a complex division by NaN would warn
        if not (powers > rounding).any():
            return 0 if variance == np.inf else variance
        # Coarse readings often agree exactly, which says nothing of the noise's size.
        previous, variance = variance, float(np.median(powers[powers > rounding]) / median_power)
        if variance > 0.9 * previous:
            break
        weights = huber_weights(np.nan_to_num(abs(residuals)) / variance**0.5)
        residuals = model.fit(readings, present * weights).residuals
    return variance
