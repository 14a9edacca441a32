"""What a deployment adds to the paper's model: the power sent, peaks, and correlated noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_CORRELATED, MOST_READINGS
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus
from wsn_mpi.model.channels import read
from wsn_mpi.settings.sections import RadioSettings

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation

_WILD = 5  # times the upper quartile of the readings' moduli
_NEGLIGIBLE = 1e-6  # as a correlation


def note_idle(radio: RadioSettings, notes: Notes) -> None:
    if SCHEMES[radio.fusion].hop is None and (radio.asks_for_estimates or radio.budget != "gains"):
        notes.add(
            NoteKind.IDLE_OPTION,
            f"--fusion {radio.fusion} has no analog hop, so it has no channels to estimate and no "
            "gains to pay for; --fusion strongest has",
        )


def mean_square(readings: NDArray[Any], *, by_sensor: bool, is_robust: bool) -> Reals | float:
    """Return that of all readings, or of each sensor's; 0 for a sensor with none.

    If `is_robust`, wild readings are left out, as a single one could rule the mean.
    """
    if is_robust:
        sizes = np.nan_to_num(abs(readings), nan=-1).reshape(len(readings) if by_sensor else 1, -1)
        usual = np.array([np.quantile(row[row > 0], 0.75) if row.max() > 0 else 0 for row in sizes])
        readings = np.where(abs(readings) > _WILD * usual[:, None], np.nan, readings)
    parts = np.array_split(readings, 1 + readings.size // 1_000_000, axis=1)
    squares = np.sum([np.nansum(squared_modulus(part), axis=1) for part in parts], axis=0)
    counts = np.sum(~np.isnan(readings), axis=1)
    if by_sensor:
        return np.asarray(squares / np.maximum(counts, 1))
    return float(squares.sum() / counts.sum())


def peaks_of(names: tuple[str, ...], given: Mapping[str, float]) -> Reals | None:
    """Return each sensor's own peak, with infinity for none; or None if no sensor has one."""
    peaks = np.array([given.get(name, np.inf) for name in names] if given else [])
    return peaks if np.isfinite(peaks).any() else None


def equal_power(radio: RadioSettings, sent_power: Reals, sensors: int) -> Reals:
    """Return each |a_i|² if all sensors of a network spend the same share of the budget."""
    each = radio.equal_shares(sensors)[0]
    return each / sent_power if radio.budget == "radiated" else np.full(len(sent_power), each)


def correlation_of(
    reach: float, positions: Reals | None, names: tuple[str, ...], notes: Notes
) -> Correlation:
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
    correlation = Correlation.of(np.exp(-distances / reach))
    np.fill_diagonal(distances, np.inf)
    one, other = divmod(int(distances.argmin()), len(names))
    if np.exp(-distances[one, other] / reach) < _NEGLIGIBLE:
        notes.add(
            NoteKind.IDLE_OPTION,
            f"--noise-correlation {reach:g} correlates no two sensors, as it is in the unit of "
            f"their distances, which are {distances[one, other]:.3g} or more",
        )
    if correlation:
        return correlation
    raise InputError(
        f"the noise covariance is not positive definite, as {names[one]} and {names[other]} are "
        f"{distances[one, other]:.3g} apart, and so have the same noise under --noise-correlation "
        f"{reach:g}; give them positions of their own"
        + ", or a shorter range"
        * bool(distances[one, other])
    )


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
