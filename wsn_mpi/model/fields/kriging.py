"""A Gaussian process as a linear model: the fit of its kernel, and its leading eigenfunctions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.fields.regression import Regression, distinct_sets
from wsn_mpi.model.fields.repetition import repeats

MOST_LANDMARKS = 1_000
_MOST_FITTED = 300  # sensors in the sample that the kernel is fitted to
_MOST_WORK = 1e8  # sets of sensors × sensors³, in one evaluation of the likelihood
_PLACES_AT_ONCE = 2_000
_CLEARLY_WORSE = 2.7  # in −2 log-likelihood: a one-sided test at the level of 5%
_NEGLIGIBLE = 1e-10  # an eigenvalue below this share of the largest is rounding


class Kernel(NamedTuple):
    """The Matérn covariance of smoothness 3/2: sill · (1 + u) e⁻ᵘ, u = √3 · distance / range."""

    range: float
    sill: float
    nugget: float
    """The variance that each reading has to itself, beyond any that is given for its sensor."""

    def covariance(self, distance: Reals) -> Reals:
        u = distance * (3**0.5 / self.range)
        covariance: Reals = self.sill * (1 + u) * np.exp(-u)
        return covariance


class Eigenfunctions(NamedTuple):
    """A kernel's leading eigenfunctions on some *landmarks*, extended by Nyström's formula.

    Each has a mean square of 1 on the landmarks.
    """

    kernel: Kernel
    landmarks: Reals
    weights: Reals
    """Shape (landmarks, functions)."""
    variances: Reals
    """The prior variance of each function's coefficient, in falling order."""

    @classmethod
    def of(cls, kernel: Kernel, positions: Reals) -> Eigenfunctions:
        """Return all that rounding can resolve, on these positions or on a sample of them."""
        landmarks = positions[_sample(len(positions), MOST_LANDMARKS)]
        spectrum, vectors = np.linalg.eigh(kernel.covariance(cdist(landmarks, landmarks)))
        kept = np.flatnonzero(spectrum > _NEGLIGIBLE * spectrum[-1])[::-1]
        spectrum, vectors = spectrum[kept], vectors[:, kept]
        vectors *= np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(kept))])
        size = len(landmarks)
        return cls(kernel, landmarks, vectors * size**0.5 / spectrum, spectrum / size)

    def leading(self, count: int) -> Eigenfunctions:
        return self._replace(weights=self.weights[:, :count], variances=self.variances[:count])

    def at(self, positions: Reals) -> tuple[Reals, Reals]:
        """Return the functions at these places, and the variance that they leave out there."""
        parts = np.array_split(positions, 1 + len(positions) // _PLACES_AT_ONCE)
        values = np.vstack(
            [self.kernel.covariance(cdist(part, self.landmarks)) @ self.weights for part in parts]
        )
        return values, np.maximum(self.kernel.sill - values**2 @ self.variances, 0)


class KernelFit(NamedTuple):
    kernel: Kernel
    freedom: int
    """Of the readings, with a pattern that lasts for many epochs counted once."""
    knows_noise: bool
    """False if a quarter of the noise would explain the readings about as well."""


def fit_kernel(
    positions: Reals, trend: Reals, readings: NDArray[Any], given: Reals
) -> KernelFit | None:
    """Fit one kernel to all epochs, taken as independent, by restricted likelihood.

    From few sensors the likeliest noise is often none, and every interval then far too narrow. So
    the cost has a penalty of −2 log of a reading's noise.

    Args:
        positions: Shape (N, d), of the sensors that have readings.
        trend: Shape (N, k): regressors whose coefficients have a flat prior, orthonormal.
        readings: Shape (N, T), with NaN for none.
        given: Shape (N,): the known part of each sensor's variance.

    Returns:
        None if the trend leaves nothing.
    """
    rows = _sample(len(positions), _MOST_FITTED)
    likelihood = _Likelihood(cdist(positions[rows], positions[rows]), trend[rows], given[rows])
    if not likelihood.take(readings[rows]):
        return None
    extent, variance = likelihood.distance.max(), likelihood.variance
    spacing = np.median(np.where(likelihood.distance > 0, likelihood.distance, extent).min(axis=1))
    limits = np.log([[spacing / 2, 10 * extent], [1e-6, 1e4], [1e-6, 10]])
    limits[1:] += np.log(variance)
    starts = [
        np.log([length, variance, share * variance])
        for length in np.geomspace(spacing, extent, 3)
        for share in (0.03, 0.5)
    ]
    known, freedom = float(np.median(given)), likelihood.freedom

    def penalised(logs: Reals) -> tuple[float, Reals]:
        (cost, slope), nugget = likelihood.cost(logs), np.exp(logs[2])
        slope[2] -= 2 * nugget / (known + nugget) / freedom
        return cost - 2 * np.log((known + nugget) / variance) / freedom, slope

    start = min(starts, key=lambda each: penalised(each)[0])
    best = minimize(penalised, start, jac=True, method="L-BFGS-B", bounds=limits.tolist()).x
    kernel = Kernel(*np.exp(best).tolist())
    model, present = (
        Regression(trend[rows], np.zeros((trend.shape[1],) * 2)),
        ~np.isnan(readings[rows]),
    )
    residuals = model.fit(readings[rows], present.astype(float)).residuals
    # The likelihood may have taken only some epochs, which then repeat each other less.
    of_all = np.sum((present.sum(axis=0) - trend.shape[1]).clip(min=0))
    effective = min(freedom, max(1, round(of_all / repeats(residuals, known + kernel.nugget))))
    if known:
        return KernelFit(kernel, effective, True)
    limits[2] = less = best[2] - np.log(4)
    start = np.append(best[:2], less)
    other = minimize(likelihood.cost, start, jac=True, method="L-BFGS-B", bounds=limits.tolist())
    return KernelFit(
        kernel, effective, freedom * (other.fun - likelihood.cost(best)[0]) > _CLEARLY_WORSE
    )


class _Likelihood:
    """The restricted likelihood. Epochs with the same sensors share one factorisation."""

    def __init__(self, distance: Reals, trend: Reals, given: Reals) -> None:
        self.distance, self._trend, self._given = distance, trend, given
        self._sets: list[tuple[Any, Reals, Reals, int]] = []
        self.freedom, self.variance = 0, 0.0

    def take(self, readings: NDArray[Any]) -> bool:
        """Reduce the readings to what the trend leaves, and return whether that is anything."""
        present = ~np.isnan(readings)
        first, set_of_epoch = distinct_sets(present)
        worth = np.bincount(set_of_epoch) * (present[:, first].sum(axis=0) - 1)
        squares, work = 0.0, 0.0
        for index in np.lexsort((first, -worth)):
            rows = np.flatnonzero(present[:, first[index]])
            if work > _MOST_WORK or len(rows) < 2:
                break
            left, singular, _ = np.linalg.svd(self._trend[rows])
            contrasts = left[:, np.sum(singular > _NEGLIGIBLE) :]
            values = contrasts.T @ readings[np.ix_(rows, set_of_epoch == index)]
            scatter = (values @ values.conj().T).real
            self._sets.append((np.ix_(rows, rows), contrasts, scatter, values.shape[1]))
            self.freedom, squares = self.freedom + values.size, squares + np.trace(scatter)
            work += max(len(rows), 100) ** 3  # below that size, the calls themselves cost the most
        self.variance = squares / max(self.freedom, 1)
        return bool(self.variance > (1e-13 * np.nanmax(abs(readings))) ** 2 and self.distance.any())

    def cost(self, logs: Reals) -> tuple[float, Reals]:
        """Return −2 log-likelihood for each degree of freedom, and its gradient in the logs."""
        kernel = Kernel(*np.exp(logs))
        field = kernel.covariance(self.distance)
        covariance = (field + np.diag(self._given + kernel.nugget)) / self.variance
        cost, slope = 0.0, np.zeros_like(field)
        for block, contrasts, scatter, epochs in self._sets:
            reduced = contrasts.T @ covariance[block] @ contrasts
            precision = np.linalg.inv(reduced)
            explained = precision @ scatter / self.variance
            cost += epochs * np.linalg.slogdet(reduced)[1] + np.trace(explained)
            slope[block] += contrasts @ (epochs * precision - explained @ precision) @ contrasts.T
        u = self.distance * (3**0.5 / kernel.range)
        by_range = kernel.sill * u**2 * np.exp(-u)
        gradient = [np.vdot(slope, by_range), np.vdot(slope, field), kernel.nugget * slope.trace()]
        return cost / self.freedom, np.array(gradient) / (self.freedom * self.variance)


def _sample(size: int, most: int) -> Indices:
    """Return at most `most` of the indices, the same in every run."""
    return np.sort(np.argsort(uniform(0, Purpose.SAMPLE, np.arange(size)))[:most])
