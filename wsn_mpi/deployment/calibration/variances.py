"""Where each sensor's variance comes from: a file, a flag, its readings, or a draw."""

from collections.abc import Mapping

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.calibration.noise import Noise, estimate_noise
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.channels import draw_sensor_variance
from wsn_mpi.settings.sections import SensorSettings

WILD = 100
"""A sensor whose variance is this many times the median is named in the note."""


def note_unknown_sensors(
    settings: SensorSettings, variances: dict[str, float], names: tuple[str, ...], notes: Notes
) -> None:
    """Note the sensors that have a variance but are not among the network's `names`."""
    if unknown := natural_order(variances.keys() - names):
        notes.add(
            NoteKind.NODE_NAMES,
            f"{settings.sensors}: left out {counted(len(unknown), 'sensor')} that the network "
            f"does not have ({listed(unknown)})",
        )


def for_nodes(settings: SensorSettings, names: tuple[str, ...], given: dict[str, float]) -> Reals:
    """Return each node's variance: as given, or else `sensor_noise`. With neither, draw all."""
    if not given and settings.sensor_noise is None:
        return draw_sensor_variance(len(names), settings.seed)
    missing = [name for name in names if name not in given]
    if missing and settings.sensor_noise is None:
        raise InputError(
            f"{settings.sensors or 'the graph'} gives no variance for {listed(missing)}; "
            "give one for every node, or one for all the rest with --sensor-noise"
        )
    return np.array([given.get(name, settings.sensor_noise) for name in names], dtype=np.float64)


def with_estimates(
    given: Mapping[str, float], names: tuple[str, ...], series: Series, notes: Notes
) -> dict[str, float]:
    """Add variances estimated from the readings, for the nodes that have none given.

    A node with no reading gets a placeholder, since its variance is never used.
    """
    reports = series.reports
    wanted = [row for row, name in enumerate(names) if reports[row] and name not in given]
    if not wanted:
        return dict.fromkeys(names, float(np.median(list(given.values())))) | dict(given)
    noise = estimate_noise(series.readings)
    if noise is None:
        raise InputError(
            "the sensors' variances cannot be estimated, as no two that vary ever read together "
            "and differ; give --sensor-noise or --sensors, or group the readings with --interval"
        )
    note_estimates(noise, wanted, series, names, notes)
    variance = np.clip(noise.variance, values.SMALLEST, values.LARGEST)
    return dict(zip(names, variance.tolist(), strict=True)) | dict(given)


def note_estimates(
    noise: Noise, wanted: list[int], series: Series, names: tuple[str, ...], notes: Notes
) -> None:
    """Note the variances that were estimated for the nodes in `wanted`."""
    variance = np.clip(noise.variance, values.SMALLEST, values.LARGEST)
    measured = [row for row in wanted if not noise.is_stuck[row]]
    median = np.median(variance[measured if 0 < 2 * len(measured) <= len(wanted) else wanted])
    words = f"estimated {counted(len(wanted), 'variance')} from the readings (median {median:.3g})"
    if stuck := [names[row] for row in wanted if noise.is_stuck[row]]:
        words += f"; stuck, and all but ignored: {listed(stuck)}"
    if wild := [names[r] for r in wanted if variance[r] > WILD * median and not noise.is_stuck[r]]:
        words += f"; over {WILD} times that: {listed(wild)}"
    notes.add(NoteKind.CALIBRATION, words)
    counts = series.present.sum(axis=1)
    if 2 * len(stuck) >= series.reports.sum() or 2 * counts[noise.is_stuck].sum() >= counts.sum():
        others = [names[row] for row in np.flatnonzero(series.reports & ~noise.is_stuck)]
        notes.warn(
            NoteKind.STUCK_SENSORS,
            f"the estimate rests on {listed(others)} alone, as the other sensors hardly ever "
            "change and so count as stuck; if those are steady and right, give --sensor-noise "
            "with --robust, or else leave them out with --columns",
        )
