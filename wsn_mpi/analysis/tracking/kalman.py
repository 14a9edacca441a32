"""The Kalman filter and smoother for a random walk, θ_t = θ_(t−1) + w_t with Cov w_t = Q Δt.

Both are in information form, so they need no starting value, and take an epoch's sums (J, r) as
they are, even if J is singular or 0. Between two epochs, the information (Y, y) becomes

    (1 + Y Q Δt)⁻¹ (Y, y).

The smoother adds to the filter what a second one, run backwards, knows from the later epochs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals


class Sums(NamedTuple):
    """What each epoch tells of θ."""

    information: Reals
    """J without the prior, of shape (T, p, p)."""
    vector: NDArray[Any]
    """r, of shape (T, p)."""
    steps: Reals
    """Δt, of shape (T − 1,)."""
    prior: Reals
    """The precision of θ in the first epoch, before its readings."""

    def table(self) -> Reals:
        """Return J, with the prior in the first epoch, and beside it the parts of r."""
        parts = np.ascontiguousarray(self.vector)[..., None].view(np.float64)
        table = np.concatenate([self.information, parts], axis=2)
        table[0, :, : len(self.prior)] += self.prior
        return table


class Trajectory(NamedTuple):
    """Estimates, (T, p), and their covariances, (T, p, p)."""

    estimates: NDArray[Any]
    covariance: Reals


def filter_and_smooth(sums: Sums, noise: Reals, first: int) -> tuple[Trajectory, Trajectory]:
    """Return the filtered and the smoothed trajectory, for Q = `noise`.

    The filter is NaN before the epoch `first`, by which the readings fix θ.
    """
    table = sums.table()
    filtered = _predictions(table, sums.steps, noise) + table
    smoothed = filtered + _predictions(table[::-1], sums.steps[::-1], noise)[::-1]
    return _solved(filtered, first, sums.vector.dtype), _solved(smoothed, 0, sums.vector.dtype)


def uncounted(
    sums: Sums, noise: Reals, excess: Reals, lasting: Reals, correlation: float
) -> tuple[Reals, Reals]:
    """Return what further errors in r add to the covariance of the filter's y, and the smoother's.

    Both are (T, p, p). `excess` is the covariance of errors that are new in each epoch, beyond J.
    `lasting` is that of errors with this `correlation` between one epoch and the next.
    """
    size, information = len(noise), sums.table()[..., : len(noise)]
    spectrum, axes = np.linalg.eigh(lasting)
    roots = axes * np.sqrt(spectrum.clip(min=0))[:, None] @ axes.swapaxes(1, 2)
    own = excess + lasting

    def crossed(one: Reals, other: Reals) -> Reals:
        product = one @ other.swapaxes(-1, -2)
        return np.asarray(product + product.swapaxes(-1, -2))

    def carried(order: slice) -> tuple[Reals, Reals]:
        """Return the covariance from the epochs before each, and its part that is still alike."""
        known, steps = information[order], sums.steps[order]
        known = (known + _predictions(known, steps, noise))[:-1]
        dampings = np.linalg.inv(np.eye(size) + known @ noise * steps[:, None, None])
        total, alike = np.zeros((2, *own.shape))
        for at, (damping, new, root) in enumerate(
            zip(dampings, own[order], roots[order], strict=False)
        ):
            total[at + 1] = damping @ (total[at] + new + crossed(alike[at], root)) @ damping.T
            alike[at + 1] = correlation * damping @ (alike[at] + root)
        return total[order], alike[order]

    (before, earlier), (after, later) = carried(slice(None)), carried(slice(None, None, -1))
    filtered = before + own + crossed(earlier, roots)
    return filtered, filtered + after + crossed(later, roots + earlier)


def predicted(known: Reals, noise: Reals) -> Reals:
    """Carry tables (..., p, p + parts) of Y and y over one step, whose covariance is `noise`."""
    size = len(noise)
    if size == 1:
        return known / (1 + known[..., :1] * noise)
    return np.asarray(np.linalg.solve(np.eye(size) + known[..., :size] @ noise, known), np.float64)


def _predictions(table: Reals, steps: Reals, noise: Reals) -> Reals:
    """Return what the epochs before each one tell of it."""
    before = np.zeros(table.shape)
    if len(noise) == 1:  # plain floats are twenty times as fast
        rows, known = [], [0.0] * table.shape[2]
        for new, step in zip(table[:-1, 0].tolist(), (noise[0] * steps).tolist(), strict=True):
            damping = 1 + (known[0] + new[0]) * step
            known = [(old + added) / damping for old, added in zip(known, new, strict=True)]
            rows.append(known)
        before[1:, 0] = np.reshape(rows, before[1:, 0].shape)
        return before
    for epoch, step in enumerate(steps.tolist()):
        before[epoch + 1] = predicted(before[epoch] + table[epoch], noise * step)
    return before


def _solved(table: Reals, first: int, dtype: np.dtype[Any]) -> Trajectory:
    size = table.shape[1]
    covariance = np.full((len(table), size, size), np.nan)
    covariance[first:] = np.linalg.inv(table[first:, :, :size])
    estimates = (covariance @ table[:, :, size:]).view(dtype)[..., 0]
    return Trajectory(estimates, (covariance + covariance.swapaxes(1, 2)) / 2)
