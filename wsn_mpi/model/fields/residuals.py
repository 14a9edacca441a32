"""Tests of a model's residuals for three signs: scatter, persistence and spatial correlation.

If the model holds, the residual of sensor i over σ_i has the variance 1 − h_i, for its leverage
h_i, and epochs are independent. Each test has a score that is then about standard normal. A sign
counts only if it is both significant and large enough to matter.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression, inverses

_SIGNIFICANT = 3.1  # a chance of 0.1% for each test
_LEAST_SCATTER = 1.2  # as a ratio of variances; a 95% interval then holds 92.6%
_LEAST_CORRELATION = 0.1
_LEAST_ROOM = 1e-6  # a residual with less variance is 0 by construction, and tells nothing
_WILD = 20  # times the lower quartile of the residuals' moduli, which is 6.4 standard deviations


class Sign(NamedTuple):
    """A statistic, and whether it contradicts the model."""

    value: float
    is_seen: bool


def _score(ratio: float, freedom: float) -> float:
    """Turn χ² over its degrees of freedom into a standard normal score (Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return float((ratio ** (1 / 3) - 1 + spread) / spread**0.5)


class Residuals:
    """The residuals of a least-squares fit of each epoch, at the sensors' own variances.

    Attributes:
        values: Shape (N, T), in the readings' unit; NaN where there is none.
        freedom: Their degrees of freedom.
    """

    def __init__(self, model: Regression, readings: NDArray[Any], variance: Reals) -> None:
        weights = ~np.isnan(readings) / variance[:, None]
        self.values, fitted = model.fit(readings, weights)
        room = 1 - weights * fitted
        self._has = has = (weights > 0) & (room > _LEAST_ROOM)
        self._model, self._variance, self._room = model, variance, np.where(has, room, 0)
        self._standard: NDArray[Any] = np.where(has, self.values, 0) / np.sqrt(variance)[:, None]
        self._powers: Reals = abs(self._standard) ** 2
        self._parts = 2 if readings.dtype.kind == "c" else 1
        self.freedom = float(self._room.sum())
        self._ratio = float(self._powers.sum()) / max(self.freedom, _LEAST_ROOM)
        # Residuals of an exact fit are rounding errors, whose patterns mean nothing.
        size = np.max(abs(readings), where=has, initial=0)
        self._is_exact = np.max(abs(self.values), where=has, initial=0) <= 1e-11 * size

    def scatter(self) -> Sign:
        """The mean squared residual over what the variances allow."""
        score = _score(self._ratio, self._parts * self.freedom)
        return Sign(self._ratio, score > _SIGNIFICANT and self._ratio > _LEAST_SCATTER)

    def persistence(self, follows: Mask) -> Sign | None:
        """The correlation of each residual with the next. `follows` marks the adjacent epochs."""
        standard, is_pair = self._standard, self._has[:, 1:] & self._has[:, :-1] & follows
        products = (standard[:, 1:] * standard[:, :-1].conj()).real * follows
        earlier, later = (np.vdot(is_pair, p) for p in (self._powers[:, :-1], self._powers[:, 1:]))
        if self._is_exact or not earlier * later:
            return None
        room = np.sqrt(self._room[:, 1:] * self._room[:, :-1]) * follows
        # The second form holds even if the variances are wrong, but needs many residuals.
        by_model = room.sum() * self._ratio**2 / self._parts
        by_sample = np.vdot(products, products) * room.sum() / np.vdot(room, room)
        score = products.sum() / max(by_model, by_sample) ** 0.5
        value = float(products.sum() / (earlier**0.5 * later**0.5))
        return Sign(value, bool(score > _SIGNIFICANT and value > _LEAST_CORRELATION))

    def spatial(self, one: Indices, other: Indices, *, persists: bool) -> Sign | None:
        """The correlation within pairs of neighbours, above the negative one that the fit causes.

        If the residuals persist, the epochs repeat one pattern, so only the pairs count as
        independent evidence.
        """
        standard, has = self._standard, self._has
        both = has[one] & has[other]
        powers = np.sum(both * self._powers[one], 1), np.sum(both * self._powers[other], 1)
        if self._is_exact or not (is_used := powers[0] * powers[1] > 0).any():
            return None
        products = np.sum(standard[one] * standard[other].conj(), axis=1).real[is_used]
        epochs = both.sum(axis=1)[is_used]
        correlation = products / np.sqrt(powers[0] * powers[1])[is_used]
        excess = correlation - self._fitted_correlation(one[is_used], other[is_used])
        terms = excess * np.sqrt(epochs)
        noise = max(np.vdot(terms, terms) if persists else 0, len(terms) / self._parts)
        value = float(np.average(excess, weights=epochs))
        is_significant = terms.sum() > _SIGNIFICANT * noise**0.5
        return Sign(value, bool(is_significant and value > _LEAST_CORRELATION))

    def lasting_share(self) -> float:
        """The share of the squares that each sensor's mean residual explains, beyond chance."""
        counts = np.maximum(self._has.sum(axis=1), 1)
        pairs = squared_modulus(self._standard.sum(axis=1)) - self._powers.sum(axis=1)
        return float(np.sum(pairs / np.maximum(counts - 1, 1)) / (self._powers.sum() or 1))

    def has_offsets(self) -> bool:
        """Whether the sensors' mean residuals are significantly further from 0 than by chance."""
        squares, counts = self._powers.sum(axis=1), self._has.sum(axis=1)
        if self._is_exact or not (is_used := (counts > 1) & (squares > 0)).any():
            return False
        ratios = abs(self._standard.sum(axis=1)[is_used]) ** 2 / squares[is_used]
        freedom = self._parts * np.sum(self._room.sum(axis=1)[is_used] / counts[is_used])
        return _score(float(ratios.mean()), freedom) > _SIGNIFICANT

    def wild_share(self) -> float:
        """The share of the squares in residuals that are far larger than the usual ones."""
        usual = np.quantile(self._powers[self._has], 0.25)
        is_wild = self._powers > _WILD**2 * usual
        return float(self._powers[is_wild].sum() / (self._powers.sum() or 1))

    def _fitted_correlation(self, one: Indices, other: Indices) -> Reals:
        """The correlation that the fit causes in an epoch in which all sensors read."""
        weights = self._has.any(axis=1) / self._variance
        rows = self._model.regressors * np.sqrt(weights)[:, None]
        covariance = np.nan_to_num(inverses(self._model.information(weights[:, None]))[0])

        def hat(first: Indices, second: Indices) -> Reals:
            entries: Reals = np.sum(rows[first] @ covariance * rows[second], axis=1)
            return entries

        room = (1 - hat(one, one)) * (1 - hat(other, other))
        return -hat(one, other) / np.sqrt(np.maximum(room, _LEAST_ROOM**2))
