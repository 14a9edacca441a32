"""Tests of a model's residuals: their scatter, and their patterns in time, space and the value.

If the model holds, the residual of sensor i over σ_i has the variance 1 − h_i, for its leverage
h_i, and epochs are independent. Each test has a score that is then about standard normal. A sign
counts only if it is both significant and large enough to matter.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.stretches import CHANCE, excessive, score
from wsn_mpi.deployment.calibration.offsets import Offsets
from wsn_mpi.model.arrays import Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression, inverses

SIGNIFICANT = 3.1  # a chance of 0.1% for each test
_LEAST_SCATTER = 1.2  # as a ratio of variances; a 95% interval then holds 92.6%
_LEAST_CORRELATION = 0.1
_NOISY = 1.5  # times the variance of the whole series
_FEW_NOISY = 0.02  # of the epochs
_LEAST_CONTRAST = 8  # as a ratio of variances; real weather has nearly as much
_LEAST_ROOM = 1e-6  # a residual with less variance is 0 by construction, and tells nothing
_WILD = 20  # times the lower quartile of the residuals' moduli, which is 6.4 standard deviations
_APART = 5  # times an epoch's median deviation, which is 3.4 standard deviations
_LEAST_SIGNAL = 3  # times the fitted value's own variance
_LEAST_APART = 1.3
_CLOSE, _LEAST_SHARED = 0.5, 0.2  # as a correlation, and as a covariance over the variances
_MOST_PAIRWISE = 1_000  # sensors
_LEAST_FREEDOM = 20
_FEW_SENSORS = 4  # fewer have no spread of their own


class Statistic(NamedTuple):
    """A statistic, and whether it contradicts the model."""

    value: float
    fails: bool


def _score(ratio: float, freedom: float) -> float:
    return float(score(ratio * freedom, freedom))


def offsets_alike(offsets: Offsets, one: Indices, other: Indices) -> Statistic | None:
    """The correlation of neighbours' offsets, above the negative one that the fit causes.

    This is Moran's statistic. It is too skewed for a normal score, so its exact chance is taken.
    """
    directions, values = offsets.directions, offsets.directions @ offsets.scores
    if offsets.freedom < 2 or not values.any():
        return None
    weights = np.zeros((len(values), len(values)))
    weights[one, other] = weights[other, one] = 1
    weights /= np.sqrt(np.outer(*[weights.sum(axis=1).clip(min=1)] * 2))
    spectrum = np.linalg.eigvalsh(directions.T @ weights @ directions)
    found = float(np.vdot(values, weights @ values).real / np.vdot(values, values).real)
    value, parts = found - float(spectrum.mean()), 2 if values.dtype.kind == "c" else 1
    is_large = value > _LEAST_CORRELATION
    return Statistic(value, is_large and _chance_positive(spectrum - found, parts) < CHANCE)


def _chance_positive(weights: Reals, freedom: int) -> float:
    """Return the chance that a weighted sum of χ² variables is positive (Imhof, 1961)."""
    logs, step = np.linspace(-14, 14, 4000, retstep=True)
    terms = np.outer(np.exp(logs), weights / np.linalg.norm(weights))
    angle, decay = np.arctan(terms).sum(axis=1) / 2, np.log1p(terms**2).sum(axis=1) / 4
    return float(0.5 + step / np.pi * np.sin(freedom * angle) @ np.exp(-freedom * decay))


class Residuals:
    """The residuals of a least-squares fit of each epoch, at the sensors' own variances.

    Attributes:
        values: Shape (N, T), in the readings' unit; NaN where there is none.
        leverage: Shape (N, T), each reading's share in its own fitted value; 0 for none.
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
        self._readings, self._fitted_variance = readings, fitted
        self.leverage: Reals = np.nan_to_num(weights * fitted)
        self._parts = 2 if readings.dtype.kind == "c" else 1
        self.freedom = float(self._room.sum())
        self._ratio = float(self._powers.sum()) / max(self.freedom, _LEAST_ROOM)
        # Residuals of an exact fit are rounding errors, whose patterns mean nothing.
        size = np.max(abs(readings), where=has, initial=0)
        self._is_exact = np.max(abs(self.values), where=has, initial=0) <= 1e-11 * size

    def scatter(self) -> Statistic:
        """The mean squared residual over what the variances allow."""
        is_significant = _score(self._ratio, self._parts * self.freedom) > SIGNIFICANT
        return Statistic(self._ratio, is_significant and self._ratio > _LEAST_SCATTER)

    def noisy_epochs(self) -> tuple[Statistic, Indices]:
        """The variance in the noisy epochs over that in the rest, and those epochs.

        It is 1 if hardly any stretch scatters significantly more than the whole series.
        """
        squares = self._parts * self._powers.sum(axis=0) / max(self._ratio, 1)
        freedom = self._parts * self._room.sum(axis=0)
        is_noisy = np.zeros(len(squares), bool)
        for each, fails in excessive(squares, freedom, _NOISY):
            is_noisy |= each.epochs(fails)
        is_noisy &= squares > _NOISY * freedom  # or one spike would count for all its stretches
        is_quiet = ~is_noisy & (freedom > 0)
        if is_noisy.sum() <= _FEW_NOISY * np.count_nonzero(freedom) or not is_quiet.any():
            return Statistic(1.0, False), np.zeros(0, np.int64)
        # The median of χ², since the noisy epochs that were missed would swamp a mean.
        medians = freedom[is_quiet] * (1 - 2 / (9 * freedom[is_quiet].clip(min=1))) ** 3
        quiet = max(np.median(squares[is_quiet] / medians), _LEAST_ROOM)
        value = float(squares[is_noisy].sum() / freedom[is_noisy].sum() / quiet)
        return Statistic(value, value > _LEAST_CONTRAST), np.flatnonzero(is_noisy)

    def persistence(self, follows: Mask) -> Statistic | None:
        """The correlation of each sensor's consecutive residuals.

        `follows` marks the adjacent epochs. No pair spans two that are not.
        """
        sensors, epochs = np.nonzero(self._has)
        stretch = np.append(0, np.cumsum(~follows))[epochs]
        is_pair = (np.diff(sensors) == 0) & (np.diff(stretch) == 0)
        # Pairs across gaps dilute the correlation, so they serve only a sensor with few others.
        is_across = np.diff(epochs) > 1
        surplus = np.bincount(sensors[1:], is_pair * np.where(is_across, 1, -1))
        is_pair &= ~is_across | (surplus[sensors[1:]] > 0)
        standard, powers, room = (a[self._has] for a in (self._standard, self._powers, self._room))
        products = (standard[1:] * standard[:-1].conj()).real * is_pair
        earlier, later = np.vdot(is_pair, powers[:-1]), np.vdot(is_pair, powers[1:])
        if self._is_exact or not earlier * later:
            return None
        room = np.sqrt(room[1:] * room[:-1]) * is_pair
        # The second form holds even if the variances are wrong, but needs many residuals.
        by_model = room.sum() * self._ratio**2 / self._parts
        by_sample = np.vdot(products, products) * room.sum() / np.vdot(room, room)
        is_significant = products.sum() > SIGNIFICANT * max(by_model, by_sample) ** 0.5
        value = float(products.sum() / (earlier**0.5 * later**0.5))
        return Statistic(value, bool(is_significant and value > _LEAST_CORRELATION))

    def spatial(self, one: Indices, other: Indices, *, persists: bool) -> Statistic | None:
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
        is_significant = terms.sum() > SIGNIFICANT * noise**0.5
        return Statistic(value, bool(is_significant and value > _LEAST_CORRELATION))

    def scales(self) -> tuple[Statistic | None, Reals]:
        """The share of the squares that follows the fitted value, and each sensor's scale.

        A sensor whose scale differs from the others' has residuals that rise with the value.
        """
        has, counts = self._has, self._has.sum(axis=1, keepdims=True)
        has = has & (counts > 2)
        fitted = np.where(has, self._readings - self.values, 0)
        fitted = (fitted - fitted.sum(axis=1, keepdims=True) / counts.clip(min=1)) * has
        spread = squared_modulus(fitted).sum(axis=1)
        # Wrong weights correlate a residual with the fit's noise, so the value must move far more.
        noise = _LEAST_SIGNAL * np.sum(self._fitted_variance, axis=1, where=has)
        is_used = spread > np.maximum(noise, self._variance * counts[:, 0])
        squares, scales = self._powers[is_used].sum(axis=1), np.full(len(has), np.nan)
        if self._is_exact or np.count_nonzero(squares) <= np.sum(counts > 2) / 2:
            return None, scales
        products = np.sum(self._standard * fitted.conj(), axis=1).real[is_used]
        terms = self._standard[is_used] * fitted[is_used].conj()
        # Each sensor has one degree of freedom, measured by its own terms in case the noise varies.
        by_chance = np.sum(terms.real**2, axis=1) / spread[is_used]
        explained, chance = np.sum(products**2 / spread[is_used]), by_chance.sum()
        freedom = np.sum(self._room[is_used].sum(axis=1) / counts[is_used, 0])
        value = float((explained - chance) / squares.sum())
        is_significant = chance > 0 and _score(explained / chance, freedom) > SIGNIFICANT
        scales[is_used] = 1 + products * np.sqrt(self._variance[is_used]) / spread[is_used]
        return Statistic(value, bool(is_significant and value > _LEAST_CORRELATION)), scales

    def apart(self, others: Indices) -> Statistic | None:
        """How much further these sensors are from the fit of all than from each other.

        It is a ratio of variances, and is 1 unless the fit errs more than the variances allow.
        """
        is_rest = np.isin(np.arange(len(self._has)), others)
        rest = Residuals(
            self._model, np.where(is_rest[:, None], self._readings, np.nan), self._variance
        )
        epochs = np.ix_(is_rest, rest._has.any(axis=0))
        freedom = self._room[epochs].sum() - rest.freedom
        if rest._is_exact or min(rest.freedom, freedom) < _LEAST_FREEDOM:
            return None
        value = (self._powers[epochs].sum() - rest._powers.sum()) / freedom / rest._ratio
        # The logarithm of Fisher's F is about normal.
        spread = (2 / self._parts * (1 / freedom + 1 / rest.freedom)) ** 0.5
        return Statistic(
            float(value), bool(value > max(np.exp(SIGNIFICANT * spread), _LEAST_APART))
        )

    def shared_errors(self) -> tuple[Statistic | None, Indices]:
        """The factor by which pairs of sensors with much the same error raise the variance.

        Also return the closest pair.
        """
        standard, has = self._standard, self._has.astype(float)
        if self._is_exact or len(standard) > _MOST_PAIRWISE:
            return None, np.zeros(0, np.int64)
        products, counts = (standard @ standard.conj().T).real, has @ has.T
        powers = self._powers @ has.T
        correlation = np.triu(products, 1) / np.sqrt(powers * powers.T).clip(min=_LEAST_ROOM)
        # One noisy sensor makes the others' residuals alike too, but leaves them small.
        is_pair = (correlation > _CLOSE) & (products > _LEAST_SHARED * counts)
        # The fit itself correlates the residuals of a field that has few sensors to spare.
        one, other = np.nonzero(is_pair)
        excess = correlation[one, other] - self._fitted_correlation(one, other).clip(min=0)
        least = np.sqrt(2 * np.log(len(has) ** 2 / CHANCE) / counts[one, other])
        excess *= excess > np.maximum(least, _CLOSE / 2)
        value = float(1 + 2 * excess.sum() / has.any(axis=1).sum())
        closest = np.column_stack([one, other])[np.argsort(-excess)[:1]].ravel()
        return Statistic(value, value > _LEAST_SCATTER), closest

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
        return _score(float(ratios.mean()), freedom) > SIGNIFICANT

    def wild_share(self) -> float:
        """The share of the squares in residuals that are far larger than the usual ones.

        Those of an epoch in which all are large do not count, as `--robust` would not help there.
        """
        usual = np.quantile(self._powers[self._has], 0.25)
        is_wild = self._powers > _WILD**2 * usual
        epochs = np.flatnonzero(is_wild.any(axis=0) & (self._has.sum(axis=0) >= _FEW_SENSORS))
        # A wild reading shifts all the epoch's residuals, so their spread about the median counts.
        values = np.where(self._has[:, epochs], self.values[:, epochs].real, np.nan)
        distances = abs(values - np.nanmedian(values, axis=0))
        is_wild[:, epochs] &= distances > _APART * np.nanmedian(distances, axis=0)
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
