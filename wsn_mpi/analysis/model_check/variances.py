"""Finds why variances that were estimated from the readings may be far too small.

Such variances fit the residuals by construction, so the residuals' scatter cannot show it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.model_check.averages import is_average
from wsn_mpi.analysis.model_check.residuals import Residuals
from wsn_mpi.base.wording import listed
from wsn_mpi.deployment.calibration.noise import STUCK_VARIANCE, resolution
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.fields.regression import Regression

_STUCK = STUCK_VARIANCE / 10
_FAVOURED = 2  # the least ratio between the variances of the other sensors and of a favoured group
_MOST_GROUPS, _MOST_PAIRWISE = 3, 1_000
_CLEAR_SCALES = 0.3  # of the squared residuals
_SUSPECT = 30  # the ratio at which a group that cannot be tested gets a warning
_MOST_UNCOUNTED = 0.2  # of the estimate's variance
_FEW_COMPARISONS = 25  # degrees of freedom; a variance from so few is half the true one in 2%
_ALONE = 0.999  # as a leverage
_MOST_ALONE = 0.15  # of all estimates
_LEAST_ALONE = 20  # readings; a short series gives rough variances in any case


class VarianceCheck:
    """`residuals` are those of `readings`, (N, T), about the `model` at these variances.

    Attributes:
        scales: The share of the squared residuals that differing scales explain.
        apart: How far the sensors with the least variances are from the rest.
        rounding: The rounding error that all sensors may share, or 0 if it does not matter.
    """

    def __init__(
        self,
        residuals: Residuals,
        model: Regression,
        readings: NDArray[Any],
        variance: Reals,
        names: tuple[str, ...],
    ) -> None:
        self._residuals, self._model, self._readings = residuals, model, readings
        self._variance, self._names = variance, names
        self.scales, self._scale_of = residuals.scales()
        rows = np.flatnonzero(residuals.leverage.any(axis=1))
        # A stuck sensor's variance was not measured, so its residuals say nothing.
        self._measured = rows = rows[variance[rows] < _STUCK * np.median(variance[rows])]
        best = readings[rows[variance[rows] <= np.median(variance[rows])]].real
        self._step = step = _rounding_step(best)
        self.rounding = self._shared_rounding(step, is_still=_is_still(best, step)) if step else 0
        self._groups = list(self._favoured())
        tests = [
            (sign, group)
            for group, _ in self._groups
            if (sign := residuals.apart(np.setdiff1d(rows, group)))
        ]
        tests.sort(key=lambda test: (test[0].fails, test[0].value))
        self.apart = tests[-1][0] if tests else None
        self._furthest = tests[-1][1] if tests else np.zeros(0, np.int64)

    def warning(self) -> str | None:
        """Return the likeliest cause with its cure, or None if the variances are borne out."""
        cause = next(self._causes(), None)
        return cause and f"std may be far too small, as {cause}"

    def _causes(self) -> Iterator[str]:
        names, is_apart = self._names, bool(self.apart and self.apart.fails)
        # Shared rounding also makes a sensor follow the others closely, so it comes first.
        if self.rounding:
            yield (
                f"the readings are rounded to {self._step:.3g}, which hides their noise, so they "
                f"may share an error of {self.rounding:.2g}; log more digits, or add that to std"
            )
        best = self._measured[np.argsort(self._variance[self._measured])[:_MOST_GROUPS]]
        if is_apart:  # the favoured group's error inflates the residuals, so others can seem close
            best = best[np.isin(best, self._furthest)]
        for row in filter(self._is_average, best):
            yield (
                f"{names[row]} follows the other sensors more closely than their noise allows; if "
                "it is their mean or median, it counts them twice, so leave it out with --columns"
            )
        # A favoured group's error is in the fitted value, and so looks a little like a scale.
        if self.scales and self.scales.fails and self.scales.value > _CLEAR_SCALES * is_apart:
            scale = self._scale_of
            low, high = int(np.nanargmin(scale)), int(np.nanargmax(scale))
            yield (
                f"the sensors' scales differ ({names[low]} follows {scale[low]:.0%} of a change, "
                f"and {names[high]} {scale[high]:.0%}), which the estimated variances take for "
                f"noise; calibrate the sensors, or {self._alike()}"
            )
        if len(rows := self._seldom_compared()):
            yield (
                f"the variances of {self._listed(rows)} are guesses, since few of their readings "
                "have others to be compared with; give --sensor-noise or --sensors, or group the "
                "readings with --interval"
            )
        copies = "if any are near copies, keep one of them, or else "
        if is_apart:
            group = self._furthest
            yield (
                f"the estimated variances favour {self._listed(group)}, though the other sensors "
                f"agree better with each other; {copies * (len(group) > 1)}{self._alike()}"
            )
        coefficients = self._model.regressors.shape[1]
        for group, gap in self._groups:
            # Of a group that is a clear majority, it is likelier that the others are bad.
            others = len(self._measured) - len(group)
            if gap > _SUSPECT and 1 < len(group) <= others + 1 and others <= coefficients**2:
                yield (
                    f"{self._listed(group)} agree so closely that they take nearly all the weight, "
                    f"and the others are too few to test them; {copies}give --sensors"
                )

    def _listed(self, rows: Indices) -> str:
        return listed([self._names[row] for row in rows])

    def _alike(self) -> str:
        pooled = Residuals(self._model, self._readings, np.ones(len(self._names))).scatter()
        return f"let all count alike with --sensor-noise {pooled.value:.2g}"

    def _favoured(self) -> Iterator[tuple[Indices, float]]:
        """Yield the sensors below each large step in the sorted variances, and the step."""
        rows = self._measured[np.argsort(self._variance[self._measured], kind="stable")]
        steps = self._variance[rows[1:]] / self._variance[rows[:-1]]
        for place in np.argsort(-steps)[:_MOST_GROUPS]:
            if steps[place] > _FAVOURED:
                yield np.sort(rows[: place + 1]), float(steps[place])

    def _is_average(self, row: int) -> bool:
        """Whether this sensor follows the others more closely than their noise allows."""
        readings, others = self._readings.real, self._measured[self._measured != row]
        measured = np.full(readings.shape, np.nan)
        measured[others] = readings[others]
        is_used = ~np.isnan(readings[row]) & (np.sum(~np.isnan(measured), axis=0) > 1)
        if is_used.sum() < _FEW_COMPARISONS:
            return False
        is_other = self._residuals.leverage.any(axis=1) & (np.arange(len(readings)) != row)
        own, logged = readings[row, is_used], readings[is_other][:, is_used]
        step = _rounding_step(own[None])
        return is_average(own, step, logged, measured[:, is_used], self._variance, self._model)

    def _seldom_compared(self) -> Indices:
        """Return the sensors that decide many estimates alone, and have few residuals."""
        leverage = self._residuals.leverage
        alone = np.sum(leverage > _ALONE, axis=1)
        compared = np.sum(1 - leverage, axis=1, where=leverage > 0)
        rows = np.flatnonzero((compared < _FEW_COMPARISONS) & (alone > 2 * compared))
        matters = alone[rows].sum() >= max(_MOST_ALONE * leverage.sum(), _LEAST_ALONE)
        return rows if matters else rows[:0]

    def _shared_rounding(self, step: float, *, is_still: bool) -> float:
        values = self._readings.real[:, np.sum(~np.isnan(self._readings), axis=0) > 1]
        if not values.size:
            return 0
        weights = ~np.isnan(values) / self._variance[:, None]
        total = weights.sum(axis=0)
        shares = weights / total
        spread = np.nansum(shares * (values - np.nansum(shares * values, axis=0)) ** 2)
        spread /= max(np.sum(1 - np.sum(shares**2, axis=0)), 1e-12)
        # Rounding alone spreads the readings by 1/12, or up to 1/4 if they keep to two levels.
        # What differs beyond that dithers the rounding, of which the first Fourier term is left.
        dither = max(spread / step**2 - (1 / 4 if is_still else 1 / 12), 0)
        shared = step**2 / (2 * np.pi**2) * np.exp(-4 * np.pi**2 * dither)
        return float(shared**0.5) if shared * np.median(total) > _MOST_UNCOUNTED else 0


def noise_from_one_pair(
    readings: NDArray[Any], variance: Reals, names: tuple[str, ...]
) -> str | None:
    """Warn if two sensors that agree far better than any others have set a process's noise."""
    rows = np.flatnonzero(~np.isnan(readings).all(axis=1))[:_MOST_PAIRWISE]
    has = (~np.isnan(readings[rows])).astype(float)
    values = np.nan_to_num(readings[rows] - np.nanmean(readings[rows], axis=1, keepdims=True))
    squares, counts = abs(values) ** 2 @ has.T, has @ has.T
    sums = values @ has.T
    apart = squares + squares.T - 2 * (values @ values.conj().T).real
    apart = (apart - abs(sums - sums.T) ** 2 / counts.clip(min=1)) / counts.clip(min=1)
    apart[(counts < _FEW_COMPARISONS) | np.eye(len(rows), dtype=bool)] = np.inf
    one, other = np.unravel_index(apart.argmin(), apart.shape)
    nearest = apart.min(axis=1)
    if not np.isfinite(nearest).any():
        return None
    usual = np.quantile(nearest[np.isfinite(nearest)], 0.75)
    if _SUSPECT * max(apart[one, other], np.median(variance[rows])) >= usual:
        return None
    return (
        f"std may be far too small, as the kernel's noise rests on {names[rows[one]]} and "
        f"{names[rows[other]]}, which agree far better than the others; if they are near copies, "
        "keep one of them, or else give --sensor-noise"
    )


def _is_still(readings: Reals, step: float) -> bool:
    """Whether the value mostly stands still, while each epoch's readings keep to two levels."""
    readings = readings[:, ~np.isnan(readings).all(axis=0)]
    low, high = np.nanmin(readings, axis=0), np.nanmax(readings, axis=0)
    is_narrow = np.mean(high - low > 1.5 * step) < 0.005
    return bool(is_narrow and np.quantile(high, 0.9) - np.quantile(low, 0.1) < 1.5 * step)


def _rounding_step(readings: NDArray[Any]) -> float:
    """Return the readings' resolution if some sensor changes by just that much, or else 0."""
    step, ordered = resolution(readings), np.sort(readings.real, axis=1)
    return step if np.isclose(np.diff(ordered, axis=1), step, rtol=1e-3, atol=0).any() else 0
