"""Constant offsets: z_it = b_iᵀ θ_t + o_i + v_it, with the o_i independent and of variance τ².

Eliminating every θ_t leaves the normal equations S o = g, with

    S = Σ_t (W_t − W_t B J_t⁻¹ Bᵀ W_t),    g = Σ_t W_t (residuals of epoch t)

for the weights W_t. S is singular, since offsets that look like a field cannot be told from one:
for a scalar θ, their mean. τ² is fitted by restricted likelihood. The offsets then have the
covariance (S + 1 / τ²)⁻¹, which leaves that unknown part its variance τ².
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.deployment.calibration.field_noise import widening
from wsn_mpi.model.arrays import Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression, distinct_sets, inverses

MOST_SENSORS = 2_000
"""S is a dense matrix."""
_SETS_AT_ONCE = 64
_UNSEEN_BELOW = 1e-10  # times the largest eigenvalue of S


class Offsets(NamedTuple):
    """The estimated offsets. Both estimates have shape (N,), and are 0 for a silent sensor."""

    estimates: NDArray[Any]
    unshrunk: NDArray[Any]
    """The least-squares estimates, which take no account of τ²."""
    spread: float
    """τ, the offsets' standard deviation."""
    freedom: int
    """The number of independent differences between offsets that the readings show."""
    error_factor: Reals
    """F, of shape (N, N): the estimates' errors have the covariance F Fᵀ."""
    sensor_variance: Reals
    directions: Reals
    """Of shape (N, `freedom`), orthonormal: the differences that the readings show."""
    scores: NDArray[Any]
    """The offsets along each. If those are independent, so are these, with a variance of 1."""

    def covariance(self, model: Regression, present: Mask) -> Reals:
        """Return what the offsets' errors add to Cov θ̂, for each column of `present`."""
        weights = present / self.sensor_variance[:, None]
        covariance = inverses(model.information(weights))
        for first in range(0, len(covariance), _SETS_AT_ONCE):
            part = slice(first, first + _SETS_AT_ONCE)
            estimators = covariance[part] @ (model.regressors.T * weights.T[part, None])
            errors = estimators.reshape(-1, len(weights)) @ self.error_factor
            errors = errors.reshape(estimators.shape)
            covariance[part] = errors @ errors.swapaxes(1, 2)
        return covariance

    def by_epoch(self, model: Regression, present: Mask) -> Reals:
        """The same for many epochs. One that only a filter fills in takes that of all sensors."""
        first, sets = distinct_sets(present)
        covariance = self.covariance(
            model, np.column_stack([present[:, first], present.any(axis=1)])
        )
        return np.where(np.isnan(covariance), covariance[-1], covariance)[sets]


def fit_offsets(model: Regression, readings: NDArray[Any], variance: Reals) -> Offsets | None:
    """Fit the offsets. Return None if no epoch has more readings than the field needs."""
    present = ~np.isnan(readings)
    residuals = model.fit(readings, present / variance[:, None]).residuals
    matrix, scale = _normal_matrix(model, ~np.isnan(residuals), variance)
    spectrum, vectors = np.linalg.eigh(matrix)
    if not (is_seen := spectrum > _UNSEEN_BELOW * scale).any():
        return None
    seen, precision = vectors[:, is_seen], spectrum[is_seen]
    contrasts = seen.T @ (np.nansum(residuals, axis=1) / variance) / precision
    spread = _likeliest_spread(squared_modulus(contrasts), 1 / precision)
    # τ² is itself estimated from few sensors, which an interval must allow for.
    wide = spread * widening(len(precision) * (2 if readings.dtype.kind == "c" else 1))
    reports = present.any(axis=1)
    return Offsets(
        reports * (seen @ (contrasts * spread / (spread + 1 / precision))),
        reports * (seen @ contrasts),
        spread**0.5,
        len(precision),
        vectors * np.sqrt(wide / (1 + wide * spectrum * is_seen)),
        variance,
        seen,
        contrasts / np.sqrt(spread + 1 / precision),
    )


def _normal_matrix(model: Regression, present: Mask, variance: Reals) -> tuple[Reals, float]:
    """Return S, and the size of its largest term."""
    first, set_of_epoch = distinct_sets(present)
    first, counts = (
        each[present[:, first].any(axis=0)] for each in (first, np.bincount(set_of_epoch))
    )
    matrix = np.diag(present.sum(axis=1) / variance)
    scale = float(matrix.max())
    for start in range(0, len(first), _SETS_AT_ONCE):
        part = slice(start, start + _SETS_AT_ONCE)
        weights = present[:, first[part]] / variance[:, None]
        weighted = model.regressors.T * weights.T[:, None]
        estimators = counts[part, None, None] * np.linalg.solve(
            model.information(weights), weighted
        )
        matrix -= weighted.reshape(-1, len(matrix)).T @ estimators.reshape(-1, len(matrix))
    return matrix, scale


def _likeliest_spread(squares: Reals, noise: Reals) -> float:
    """Return the τ² for independent contrasts that have these squares and variances τ² + noise."""
    from scipy.optimize import minimize_scalar

    def cost(log_spread: float) -> float:
        total = np.exp(log_spread) + noise
        return float(np.sum(np.log(total) + squares / total))

    grid = np.linspace(np.log(1e-4 * noise.min()), np.log(max(squares.max(), noise.min())), 100)
    best, step = grid[np.argmin([cost(each) for each in grid])], grid[1] - grid[0]
    return float(np.exp(minimize_scalar(cost, bounds=(best - step, best + step)).x))
