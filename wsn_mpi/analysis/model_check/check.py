"""Checks logged readings against the run's model, and names the option that would fit them.

The check is of the readings alone. Neither the analog hop nor consensus plays a part in it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsn_mpi.analysis.model_check.residuals import Residuals, Statistic, offsets_alike
from wsn_mpi.analysis.model_check.variances import VarianceCheck, noise_from_one_pair
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.deploy import Deployment, Known
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression
from wsn_mpi.model.network import Network
from wsn_mpi.settings.sections import FieldSettings, verdict_on_std

_MOST_READINGS = 500_000  # of a longer log, evenly spread stretches are checked
_STRETCH = 16  # epochs
_NEIGHBOURS, _MOST_PAIRS, _MOST_DENSE = 3, 20_000, 1_000
_MOST_UNCOUNTED = 0.2  # of the smoothed variance
_MOST_OF_IT = 0.8  # of the persistence
_MOST_OF_ONE_CAUSE = 0.25  # of the squared residuals


class ModelCheck(NamedTuple):
    """A statistic is None if the readings do not allow it."""

    passed: bool
    suits_track: bool
    """Whether the errors of different epochs are independent enough for a filter."""
    scatter: float
    persistence: float | None
    spatial_correlation: float | None
    offset_correlation: float | None
    noise_contrast: float
    scale_share: float | None
    favoured_distance: float | None
    shared_error: float | None
    residual_mean: Complexes
    residual_rms: Reals


def check_model(
    deployment: Deployment, left_out: Mask | None, averaged: float, notes: Notes
) -> ModelCheck | None:
    """Test the residuals, and warn if they contradict the model. None if there are none.

    `left_out` marks readings to ignore, by node and epoch. `averaged` is the number of epochs
    that a smoother in effect averages, or 0 if there is none.
    """
    _, network, series, field, known, is_calibrated, _ = deployment
    assert series is not None
    settings = field.settings
    variance, epochs = network.sensor_variance, _epochs(*series.readings.shape)
    readings = series.readings[:, epochs]
    if left_out is not None:
        readings = np.where(left_out[:, epochs], np.nan, readings)
    if field.offsets:
        readings = readings - field.offsets.estimates[:, None]
    model = Regression.of(field.regressors, field.prior, 1 / variance)
    residuals = Residuals(model, readings, variance)
    if residuals.freedom < 0.5:
        return None
    scatter, persistence = residuals.scatter(), residuals.persistence(np.diff(epochs) == 1)
    scatter = Statistic(scatter.value, scatter.fails and known.variances)
    persists, spatial, alike = bool(persistence and persistence.fails), None, None
    if network.correlation:
        notes.add(
            NoteKind.CALIBRATION,
            "the model check leaves out its tests of errors that sensors share, and so does not "
            "test the range of --noise-correlation",
        )
    elif pairs := _neighbours(network, series.reports, known):
        spatial = residuals.spatial(*pairs, persists=persists)
        # Offsets take in any steady pattern, which then leaves no trace in the residuals.
        alike = offsets_alike(field.offsets, *pairs) if field.offsets else None
    noisy, noisy_epochs = residuals.noisy_epochs()
    noisy_times = series.times[epochs[noisy_epochs]].tolist() if noisy.fails else []
    # However small an offset is beside the noise, it stays when the noise is averaged away.
    has_offsets = not settings.offsets and residuals.has_offsets()
    misleads_track = averaged > 0 and (
        persists or (has_offsets and residuals.lasting_share() * averaged > _MOST_UNCOUNTED)
    )
    if persistence and persists and settings.spec.has_process:
        # The nugget stands for just such local differences, so each epoch's std allows for them.
        notes.add(
            NoteKind.LASTING_ERRORS,
            f"the residuals persist (correlation {persistence.value:.2f} with the next epoch); std "
            "holds for each epoch, but the errors of many epochs do not average out",
        )
        persistence = Statistic(persistence.value, False)
    text = _warning(deployment, residuals, scatter, persistence, spatial, alike, noisy_times)
    scales = apart = shared = None
    names = network.layout.names
    if (
        settings.spec.has_process
    ):  # its sensors have one variance, and its nugget is for local errors
        if is_calibrated and not known.all_variances:
            text = noise_from_one_pair(readings, variance, names) or text
    elif not known.all_variances:
        check = VarianceCheck(residuals, model, readings, variance, names)
        scales, apart = check.scales, check.apart
        # Scales make the residuals persist whenever the value does, so they may be that cause.
        lasting = persistence.value if persistence and persists else 0
        is_scaled = bool(scales and scales.fails and scales.value > _MOST_OF_IT * lasting)
        is_explained = (is_scaled or check.rounding) and not (spatial and spatial.fails)
        if is_calibrated and (not text or is_explained):
            text = check.warning()
    if not (settings.spec.has_process or network.correlation):
        shared, pair = residuals.shared_errors()
        if is_calibrated and not text and shared and shared.fails:
            text = (
                f"std is too small, as some sensors share most of their error, such as "
                f"{names[pair[0]]} and {names[pair[1]]}; keep one of each such group with --columns"
            )
    if text:
        notes.warn(NoteKind.MODEL_MISFIT, text)
    elif misleads_track:
        cure = "rely on std alone" if settings.spec.has_process else _offsets_advice(network)
        notes.warn(
            NoteKind.LASTING_ERRORS,
            "tracked_std and smoothed_std are too small, as the sensors' errors last from "
            f"epoch to epoch and do not average out; {cure}",
        )
    counts = np.sum(~np.isnan(residuals.values), axis=1)
    counts = np.where(counts > 0, counts, np.nan)
    passed = not text and is_calibrated
    return ModelCheck(
        passed,
        passed and not misleads_track,
        scatter.value,
        persistence.value if persistence else None,
        spatial.value if spatial else None,
        alike.value if alike else None,
        noisy.value,
        scales.value if scales else None,
        apart.value if apart else None,
        shared.value if shared else None,
        np.nansum(residuals.values, axis=1) * (1 / counts),
        np.sqrt(np.nansum(squared_modulus(residuals.values), axis=1) / counts),
    )


def _epochs(sensors: int, epochs: int) -> Indices:
    most = max(_MOST_READINGS // sensors, 2)
    if epochs <= most:
        return np.arange(epochs)
    length = min(_STRETCH, most)
    starts = np.linspace(0, epochs - length, most // length).astype(np.int64)
    return (starts[:, None] + np.arange(length)).ravel()


def _neighbours(network: Network, reports: Mask, known: Known) -> tuple[Indices, Indices] | None:
    """Return pairs of sensors that are near each other, or else that the user's links join."""
    positions, graph = network.layout.positions, network.graph
    if known.positions and positions is not None:
        sensors = np.flatnonzero(reports)
        points, count = positions[sensors], min(_NEIGHBOURS, (len(sensors) - 1) // 2)
        if len(points) > _MOST_DENSE:
            from scipy.spatial import KDTree

            nearest = np.array(KDTree(points).query(points[:_MOST_PAIRS], count + 1)[1])
        else:  # a small run need not wait for SciPy's import
            distance = np.linalg.norm(points[:, None] - points, axis=2)
            nearest = np.argsort(distance, axis=1, kind="stable")[:, : count + 1]
        one, other = sensors[: len(nearest)].repeat(count + 1), sensors[nearest.ravel()]
    elif known.links:
        one, other = graph.src, graph.dst
    else:
        return None
    keys = np.unique((np.minimum(one, other) * graph.size + np.maximum(one, other))[one != other])
    most = min(_MOST_PAIRS, _NEIGHBOURS * graph.size)
    return np.divmod(keys[:: 1 + len(keys) // most], graph.size) if len(keys) else None


def _offsets_advice(network: Network) -> str:
    if network.correlation:  # the two options do not combine
        return "put --offsets in place of --noise-correlation"
    return "add --offsets"


def _warning(
    deployment: Deployment,
    residuals: Residuals,
    scatter: Statistic,
    persistence: Statistic | None,
    spatial: Statistic | None,
    alike: Statistic | None,
    noisy_times: list[str],
) -> str | None:
    settings, signs, cures = deployment.field.settings, [], []
    if spatial and spatial.fails:
        signs.append(f"neighbours' residuals are correlated ({spatial.value:.2f})")
    if alike and alike.fails:
        signs.append(f"neighbours' offsets are correlated ({alike.value:.2f}), as a field would be")
    if signs:
        cures.append(_richer_field(settings, deployment.known))
    if persistence and persistence.fails:
        signs.append(f"residuals persist into the next epoch (correlation {persistence.value:.2f})")
    if scatter.fails:
        signs.append(
            f"the residuals' variance is {scatter.value:.3g} times what the sensors' allows"
        )
    if noisy_times:
        signs.append(
            f"the residuals scatter far more in {counted(len(noisy_times), 'epoch')} "
            f"({listed(noisy_times, 3)}) than in the rest"
        )
    if not signs:
        return None
    if not settings.robust and residuals.wild_share() > _MOST_OF_ONE_CAUSE:
        cures.append("add --robust for the wild readings")
    if not cures and persistence and persistence.fails:
        if (
            not settings.offsets
            and residuals.lasting_share() > _MOST_OF_ONE_CAUSE * persistence.value
        ):
            cures.append(f"{_offsets_advice(deployment.network)} for the sensors' constant errors")
        else:
            cures.append("make the epochs longer than the errors last with --interval")
    if not cures and noisy_times:
        cures.append("run the noisy and the quiet epochs separately")
    if not cures:
        cures.append(
            "raise the variances, or leave out --sensor-noise and --sensors to estimate them"
        )
    cause, cure = ", and ".join(signs), ", and ".join(cures)
    return f"{verdict_on_std(settings.field)}, as the model does not fit: {cause}; {cure}"


def _richer_field(settings: FieldSettings, known: Known) -> str:
    if settings.regressors:
        return "add the missing columns to --regressors"
    if settings.spec.has_process:
        return "raise --basis, or add --covariates"
    start = "use" if known.positions else "give --positions and use"
    if settings.offsets:
        simpler = "--field plane or quadratic, or " * (not settings.spec.axes)
        return f"{start} {simpler}--field gp in place of --offsets"
    return f"{start} --field gp" + (", plane or quadratic" if not settings.spec.axes else "")
