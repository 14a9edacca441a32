"""Tests a Kalman filter's innovations: what each epoch tells beyond the prediction for it.

For a prediction m with the covariance P, r − J m has the covariance J + J P J if the walk is as the
filter assumes. A large innovation does no harm if the filter follows it. So the *gap* that is left
between the filter and the epoch's own estimate must be large too.
"""

from collections.abc import Iterator

import numpy as np

from wsn_mpi.analysis.stretches import excessive
from wsn_mpi.analysis.tracking.kalman import Sums, Trajectory, filter_and_smooth
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.fields.regression import MOST_CONDITION

_LEAST_RATIO = 2  # of the innovations' variance to what the filter expects
_LEAST_GAP = 2.3  # as a score: the epochs' own errors would leave such a gap with a chance of 1%


def worst_miss(sums: Sums, noise: Reals, filtered: Trajectory) -> int | None:
    """Return the epoch that the filter misses most in the shortest stretch that it fails, if any.

    `noise` is Q.
    """
    parts = 2 if sums.vector.dtype.kind == "c" else 1
    epochs = 1 + np.flatnonzero(np.isfinite(filtered.covariance[:-1, 0, 0]))
    epochs = epochs[sums.information[epochs].any(axis=(1, 2))]
    if not len(epochs):
        return None
    for found in _squares(sums, noise, filtered, epochs):
        squares, gaps, freedom = parts * found
        for each, is_seen in excessive(squares, freedom, _LEAST_RATIO):
            if (is_missed := is_seen & (each.scores(gaps, freedom) > _LEAST_GAP)).any():
                return int(epochs[np.argmax(squares * each.epochs(is_missed))])
    return None


def _squares(sums: Sums, noise: Reals, filtered: Trajectory, epochs: Indices) -> Iterator[Reals]:
    """Yield three rows: the innovations' χ², the squared gaps, and their degrees of freedom.

    They are first for all coefficients, and then for the level alone, as many would hide its jump.
    """
    information = sums.information[epochs]
    predicted = filtered.covariance[epochs - 1] + sums.step_covariances(noise, epochs - 1)
    followed = filtered
    if sums.jumps is not None:  # the prediction allows for jumps, but the run's track does not
        first = int(np.isfinite(filtered.covariance[:, 0, 0]).argmax())
        followed = filter_and_smooth(sums._replace(jumps=None), noise, first)[0]
    estimates = np.stack([filtered.estimates[epochs - 1], followed.estimates[epochs]], axis=2)
    misses = sums.vector[epochs, :, None] - information @ estimates
    for size in sorted({len(noise), 1}, reverse=True):
        spectrum, vectors = np.linalg.eigh(information[:, :size, :size])
        is_seen = spectrum > spectrum[:, -1:] / MOST_CONDITION
        whitening = vectors.swapaxes(1, 2) / np.sqrt(np.where(is_seen, spectrum, np.inf))[..., None]
        white, rows = whitening @ misses[:, :size], whitening @ information[:, :size]
        covariance = np.eye(size) + rows @ predicted @ rows.swapaxes(1, 2)
        squares = (white.conj() * np.linalg.solve(covariance, white)).real[..., 0]
        yield np.sum([squares, abs(white[..., 1]) ** 2, is_seen], axis=2)
