"""`--track`: the filter that a node runs on the agreed sums.

It sends no message, and all nodes hold the same sums, so the simulator runs it once, for node 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.tracking.kalman import Course, Sums, filter_and_smooth
from wsn_mpi.base.wording import WarningText, counted
from wsn_mpi.deployment.field import Field
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import Regression, inverses


class Track(NamedTuple):
    """In the working basis."""

    filtered: Course
    smoothed: Course
    noise: Reals
    """Q."""
    steps: Reals
    """Each epoch's time since the one before, in usual steps; 0 for the first."""
    fits: bool
    """False if the series contradicts Q, or is too short to fit it to."""


def check_track(field: Field, series: Series | None, epochs: int) -> None:
    """Refuse a series too short to fit Q to."""
    count = int(series.present.any(axis=0).sum()) if series else epochs
    if field.settings.track == "auto" and count < 3:
        raise InputError(
            f"--track auto cannot fit Q to {counted(count, 'epoch')}; "
            f"give {'more readings' if series else '--epochs'}, or a number, as in --track 0.1"
        )


def track(
    field: Field,
    series: Series | None,
    basis: WorkingBasis,
    regression: Regression,
    sums: tuple[Reals, NDArray[Any]],
    heard: Mask | None,
    notes: list[str],
) -> Track | None:
    """Filter and smooth. Return None if consensus delivered too little to fix the field.

    `heard` marks the readings in the sums, by node and epoch; None stands for all.
    """
    steps = np.diff(series.moments) if series else np.ones(len(sums[1]) - 1)
    if len(steps) and np.ptp(steps := steps / (usual := np.median(steps))) > 1e-6:
        notes.append(f"the times are uneven, so Q is for their median step, {usual:.6g}")
    known = Sums(*sums, steps, basis.prior)
    is_delivered = np.asarray(known.information.any(axis=(1, 2)))
    heard = (True if heard is None else heard) & is_delivered[None]
    first = _first_fixed(regression, heard, 1 / field.sensor_variance)
    if first is None:
        return None
    shapes, asked = _shapes(field, basis, regression), field.settings.track
    from wsn_mpi.analysis.tracking.check import TrackCheck
    from wsn_mpi.analysis.tracking.process_noise import fit_noise

    count = int(is_delivered.sum())
    if not isinstance(asked, float) and count < 3:
        return None
    noise = asked * np.sum(shapes, axis=0) if isinstance(asked, float) else fit_noise(known, shapes)
    courses = filter_and_smooth(known, noise, first)
    check = TrackCheck(known, shapes, first, count, series, has_offsets=bool(field.offsets))
    if text := check.warning(asked if isinstance(asked, float) else None, noise, courses[0]):
        notes.append(WarningText(text))
    return Track(*courses, noise, np.append(0, steps), not text)


def _shapes(field: Field, basis: WorkingBasis, regression: Regression) -> list[Reals]:
    """Return the parts of Q for `--track 1`.

    Each pattern with a flat prior and a mean square of 1 over the sensors moves by a variance of 1,
    whatever the regressors' units. So does a process, in its own patterns.
    """
    size, flat = len(field.prior), int(np.sum(field.prior == 0))
    rows, trend = regression.regressors[:, :flat], np.zeros((size, size))
    trend[:flat, :flat] = np.linalg.inv(rows.T @ rows / len(rows))
    if field.kernel:
        root = np.linalg.inv(basis.transform)[:, flat:] / np.sqrt(field.prior[flat:])
        return [trend, root @ root.T / field.kernel.sill]
    if field.names[0] != "1" or size == 1:
        return [trend]
    level = np.zeros((size, size))  # which in most fields moves much faster than their shape
    level[0, 0] = rows[0, 0] ** -2
    return [level, trend - level]


def _first_fixed(regression: Regression, heard: Mask, information: Reals) -> int | None:
    """Return the first epoch by which the sensors heard so far fix the field."""
    heard = np.broadcast_to(heard, (len(regression.regressors), heard.shape[1]))
    since = np.where(heard.any(axis=1), heard.argmax(axis=1), heard.shape[1])
    for epoch in np.unique(since[since < heard.shape[1]]).tolist():
        weights = information * (since <= epoch)
        if np.isfinite(inverses(regression.information(weights[:, None]))).all():
            return int(epoch)
    return None
