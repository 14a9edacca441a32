"""What a deployment adds to the paper's model: the power sent, peaks, and correlated noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_CORRELATED, MOST_READINGS
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.deployment.field import Field
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Complexes, Mask, Reals, squared_modulus
from wsn_mpi.model.channels import read
from wsn_mpi.settings.sections import RadioSettings

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation


def note_idle(radio: RadioSettings, fusion: str, notes: Notes) -> None:
    if SCHEMES[fusion].hop is None and (radio.estimates_channels or radio.budget != "gains"):
        notes.add(
            NoteKind.IDLE_OPTION,
            f"--fusion {fusion} has no analog hop, so it has no channels to estimate and no gains "
            "to pay for; --fusion strongest has",
        )


def mean_square(readings: NDArray[Any], *, by_sensor: bool) -> Reals | float:
    """Return that of all readings, or of each sensor's; 0 for a sensor with none."""
    parts = np.array_split(readings, 1 + readings.size // 1_000_000, axis=1)
    squares = np.sum([np.nansum(squared_modulus(part), axis=1) for part in parts], axis=0)
    counts = np.sum(~np.isnan(readings), axis=1)
    if by_sensor:
        return np.asarray(squares / np.maximum(counts, 1))
    return float(squares.sum() / counts.sum())


def peaks_of(names: tuple[str, ...], given: Mapping[str, float]) -> Reals | None:
    """Return each sensor's own peak, with infinity for none; or None if no sensor has one."""
    if not given or given.keys().isdisjoint(names):
        return None
    return np.array([given.get(name, np.inf) for name in names])


def equal_power(radio: RadioSettings, sent_power: Reals, sensors: int) -> Reals:
    """Return each |a_i|² if all sensors of a network spend the same share of the budget."""
    each = (radio.energy or sensors) * (1 - (radio.pilot_share or 0)) / sensors
    return each / sent_power if radio.budget == "radiated" else np.full(len(sent_power), each)


def correlation_of(reach: float, positions: Reals | None, names: tuple[str, ...]) -> Correlation:
    """Return the correlation exp(−d / reach) of sensors that are d apart."""
    from scipy.spatial.distance import cdist

    from wsn_mpi.model.correlation import Correlation

    if positions is None:
        raise InputError(
            "--noise-correlation needs every sensor's position, and there are none; give "
            "--positions, or simulate the readings on --topology geometric or grid"
        )
    if len(names) > MOST_CORRELATED:
        raise InputError(
            f"--noise-correlation takes at most {MOST_CORRELATED:,} sensors, not {len(names):,}, "
            "as their covariance is a full matrix; take fewer"
        )
    distances = cdist(positions, positions)
    if correlation := Correlation.of(np.exp(-distances / reach)):
        return correlation
    np.fill_diagonal(distances, np.inf)
    one, other = divmod(int(distances.argmin()), len(names))
    raise InputError(
        f"the noise covariance is not positive definite, as {names[one]} and {names[other]} are "
        f"{distances[one, other]:.3g} apart, and so have the same noise under --noise-correlation "
        f"{reach:g}; give them positions of their own"
        + ", or a shorter range"
        * bool(distances[one, other])
    )


def with_unseen_noise(
    field: Field, correlation: Correlation, is_estimated: Mask, reports: Mask, notes: Notes
) -> Field:
    """Raise the variances that were estimated by the share of the noise that the fit absorbs."""
    flat = field.regressors[reports][:, field.prior == 0]
    basis = np.linalg.qr(flat / np.sqrt(field.sensor_variance[reports, None]))[0]
    absorbed = np.sum(basis * (correlation.matrix[np.ix_(reports, reports)] @ basis))
    factor = max(len(flat) - flat.shape[1], 1) / max(len(flat) - absorbed, 1e-9)
    notes.add(
        NoteKind.CALIBRATION,
        f"multiplied the estimated variances by {factor:.3g}, as the readings cannot show the "
        "noise that they share; that factor rests on --noise-correlation alone",
    )
    return replace(field, sensor_variance=field.sensor_variance * np.where(is_estimated, factor, 1))


def correlated_readings(
    truth: complex | Complexes, variance: Reals, correlation: Correlation, seed: int, epochs: int
) -> Complexes:
    """Draw all readings, (N, T). No rank could draw its own alone."""
    if len(variance) * epochs > MOST_READINGS:
        raise InputError(
            f"--noise-correlation draws all readings at once, and the limit is {MOST_READINGS:,}; "
            "take fewer --epochs"
        )
    white = read(0, np.arange(len(variance)), np.ones(len(variance)), seed, np.arange(epochs))
    mixed = (correlation.root @ white.view(np.float64)).view(np.complex128)
    return np.asarray(truth + np.sqrt(variance)[:, None] * mixed)
