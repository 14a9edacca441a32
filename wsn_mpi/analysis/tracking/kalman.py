"""The Kalman filter and smoother for a random walk, θ_t = θ_(t−1) + w_t with Cov w_t = Q Δt.

Both are in information form, so they need no starting value, and take an epoch's sums (J, r) as
they are, even if J is singular or 0. Between two epochs, the information (Y, y) becomes

    (1 + Y Q Δt)⁻¹ (Y, y).

The smoother adds to the filter what a second one, run backwards, knows from the later epochs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Reals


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
    jumps: Reals | None = None
    """The covariance of any jump between two epochs, which adds to Q Δt; of shape (T − 1, p, p)."""

    def step_covariances(self, noise: Reals, steps: Indices | slice = slice(None)) -> Reals:
        """Return the covariance of θ's change in these steps, for Q = `noise`."""
        walk = noise * self.steps[steps, None, None]
        return walk if self.jumps is None else walk + self.jumps[steps]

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
    table, noises = sums.table(), sums.step_covariances(noise)
    filtered = predictions(table, noises) + table
    smoothed = filtered + predictions(table[::-1], noises[::-1])[::-1]
    return _solved(filtered, first, sums.vector.dtype), _solved(smoothed, 0, sums.vector.dtype)


def predicted(known: Reals, noise: Reals) -> Reals:
    """Carry tables (..., p, p + parts) of Y and y over one step, whose covariance is `noise`."""
    size = len(noise)
    if size == 1:
        return known / (1 + known[..., :1] * noise)
    return np.asarray(np.linalg.solve(np.eye(size) + known[..., :size] @ noise, known), np.float64)


def predictions(table: Reals, noises: Reals) -> Reals:
    """Return what the epochs before each one tell of it, given each step's covariance."""
    before = np.zeros(table.shape)
    if table.shape[1] == 1:  # plain floats are twenty times as fast
        rows, known = [], [0.0] * table.shape[2]
        for new, step in zip(table[:-1, 0].tolist(), noises.ravel().tolist(), strict=True):
            damping = 1 + (known[0] + new[0]) * step
            known = [(old + added) / damping for old, added in zip(known, new, strict=True)]
            rows.append(known)
        before[1:, 0] = np.reshape(rows, before[1:, 0].shape)
        return before
    for epoch, noise in enumerate(noises):
        before[epoch + 1] = predicted(before[epoch] + table[epoch], noise)
    return before


def _solved(table: Reals, first: int, dtype: np.dtype[Any]) -> Trajectory:
    size = table.shape[1]
    covariance = np.full((len(table), size, size), np.nan)
    covariance[first:] = np.linalg.inv(table[first:, :, :size])
    estimates = (covariance @ table[:, :, size:]).view(dtype)[..., 0]
    return Trajectory(estimates, (covariance + covariance.swapaxes(1, 2)) / 2)
