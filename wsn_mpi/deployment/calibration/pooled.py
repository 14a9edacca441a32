"""One variance for all sensors, from readings whose noise is correlated.

The ML weights use any difference between the variances to cancel the shared noise. Estimates of
single variances would differ by chance, and so give a worse estimate with a far too small `std`.
"""

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals, squared_modulus
from wsn_mpi.model.correlation import Correlation
from wsn_mpi.model.fields.regression import distinct_sets

_WORK, _EPOCHS = 4e8, (50, 5000)  # epochs × sensors², and the range of epochs to use
_WILD_EPOCH = 10  # times the median of the epochs' estimates
_MOST_RATIO = 3
_FEW = 30  # degrees of freedom


def pooled_variance(
    series: Series,
    regressors: Reals,
    correlation: Correlation,
    names: tuple[str, ...],
    notes: Notes,
    *,
    is_robust: bool,
) -> float:
    """Return the squared residuals' sum, over what a variance of 1 would give."""
    squares, expected = _residuals(series, regressors, correlation)
    is_kept = expected.sum(axis=0) > 1e-9
    if not squares[:, is_kept].any():
        raise InputError(
            "the sensors' variance cannot be estimated, as too few ever read together and differ; "
            "give --sensor-noise or --sensors, or group the readings with --interval"
        )
    if is_robust:
        ratios = squares.sum(axis=0)[is_kept] / expected.sum(axis=0)[is_kept]
        is_kept[is_kept] = ratios <= _WILD_EPOCH * np.median(ratios[ratios > 0])
    squares, expected = squares[:, is_kept], expected[:, is_kept]
    variance = float(np.clip(squares.sum() / expected.sum(), values.SMALLEST, values.LARGEST))
    notes.add(
        NoteKind.CALIBRATION,
        f"estimated one variance for all sensors, {variance:.3g}; the readings cannot show the "
        "noise that they share, so it rests on the range of --noise-correlation",
    )
    counts = np.maximum(np.count_nonzero(expected, axis=1), 1)
    if (freedom := np.count_nonzero(expected) - is_kept.sum() * regressors.shape[1]) < _FEW:
        notes.warn(
            NoteKind.GUESSED_VARIANCE,
            "std may be far too small, as the sensors' variance rests on "
            f"{counted(freedom, 'degree')} of freedom; give --sensor-noise, or more readings",
        )
    limit = np.maximum(_MOST_RATIO, (1 + 4 / np.sqrt(counts)) ** 2)  # or else it may be chance
    is_noisy = squares.sum(axis=1) > limit * variance * (expected.sum(axis=1) + 1e-9)
    if is_noisy.any():
        notes.warn(
            NoteKind.GUESSED_VARIANCE,
            f"std cannot be trusted, as one variance does not fit all sensors: the residuals of "
            f"{listed([names[row] for row in np.flatnonzero(is_noisy)])} have over {_MOST_RATIO} "
            "times theirs; give the variances with --sensors, or leave those out with --columns",
        )
    return variance


def _residuals(series: Series, regressors: Reals, correlation: Correlation) -> tuple[Reals, Reals]:
    """Return the squared residuals of least squares in some epochs, and their means for σ² = 1."""
    size, epochs = series.readings.shape
    readings = series.readings[:, :: -(-epochs // int(np.clip(_WORK / size**2, *_EPOCHS)))]
    present, (squares, expected) = ~np.isnan(readings), np.zeros((2, *readings.shape))
    first, sets = distinct_sets(present)
    for label, epoch in enumerate(first):
        if len(rows := np.flatnonzero(present[:, epoch])) <= regressors.shape[1]:
            continue
        basis, cells = np.linalg.qr(regressors[rows])[0], np.ix_(rows, sets == label)
        squares[cells] = squared_modulus(readings[cells] - basis @ (basis.T @ readings[cells]))
        shared = correlation.matrix[np.ix_(rows, rows)] @ basis
        left = 1 - np.sum(basis * (2 * shared - basis @ (basis.T @ shared)), axis=1)
        expected[cells] = left.clip(min=0)[:, None]
    return squares, expected
