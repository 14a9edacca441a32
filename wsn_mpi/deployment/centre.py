"""Builds a fusion centre: sensors that all send to the antennas of one receiver."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_ENTRIES
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment import channels
from wsn_mpi.deployment.calibration import variances
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS
from wsn_mpi.deployment.inputs import read_variances
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.channels import CHANNEL_MODELS, Paths, draw_sensor_variance
from wsn_mpi.model.dense import DenseModel, Stackable
from wsn_mpi.model.draws import Purpose, Seeds, uniform
from wsn_mpi.model.likelihood import LinearModel, SeparableModel
from wsn_mpi.model.structure import Matrix, model_of, orthogonal_model
from wsn_mpi.readers import Source, checked_channel, read_channel
from wsn_mpi.settings.centre import Centre
from wsn_mpi.settings.compatibility import check_centre
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import Scenario, given_in
from wsn_mpi.settings.sections import ChannelSettings, FileSettings, SensorSettings, section


def deploy_centre(
    centre: Centre, scenario: Scenario, notes: Notes
) -> tuple[tuple[str, ...], Matrix, LinearModel]:
    """Return the sensors' names, the channel matrix of shape (antennas, sensors), and its model."""
    check_centre(given_in(scenario), [name for name, value in vars(centre).items() if value])
    sensors = section(SensorSettings, scenario)
    given = read_variances(section(FileSettings, scenario), notes)
    names: tuple[str, ...] | None = None
    channel: Matrix
    if centre.channel is None:
        size = scenario.nodes or len(given) or DEFAULT_SENSORS
        channel = _drawn(section(ChannelSettings, scenario), centre.antennas or 1, size)
    else:
        file = Source(Path(centre.channel), notes, scenario.encoding)
        matrix, names = read_channel(file, scenario.variable)
        channel = checked_channel(matrix, str(centre.channel))
        _check_shape(centre, channel.shape, scenario.nodes)

    names = names or _column_names(channel.shape[1], list(given), notes)
    if centre.channel and not given and scenario.sensor_noise is None:
        notes.add(
            NoteKind.CALIBRATION,
            "drew the sensors' variances; give yours with --sensors or --sensor-noise",
        )
    variances.note_unknown_sensors(sensors, given, names, notes)
    sensor_variance = variances.for_nodes(sensors, names, given)
    build = orthogonal_model if centre.orthogonal else model_of
    return names, channel, build(channel, sensor_variance, scenario.link_variance)


def redrawn(
    model: Stackable,
    centre: Centre,
    scenario: Scenario,
    seeds: NDArray[np.uint64],
) -> Stackable:
    """Return the stack of the models that `deploy_centre` gives for each seed, from one of them."""
    count, size = len(seeds), model.shape[1]
    if scenario.sensors or scenario.sensor_noise is not None:
        variance = np.tile(model.sensor_variance, (count, 1))
    else:
        variance = draw_sensor_variance(count * size, Seeds(seeds, size)).reshape(count, size)
    variance = variance.reshape(count, 1, size) if isinstance(model, DenseModel) else variance
    if centre.channel:
        return type(model)(np.stack([model.channel] * count), variance, model.link_variance)
    settings = section(ChannelSettings, scenario)._replace(seed=seeds[:, None, None])
    build = orthogonal_model if isinstance(model, SeparableModel) else DenseModel
    return build(_drawn(settings, centre.antennas or 1, size), variance, model.link_variance)


def _drawn(settings: ChannelSettings, antennas: int, sensors: int) -> Complexes:
    """Draw the matrix, or one for each of K seeds, (K, 1, 1).

    For path loss, the sensors lie in the unit square, around the centre.
    """
    if antennas * sensors > MOST_ENTRIES:
        raise InputError(
            f"{antennas:,} antennas and {sensors:,} sensors make more than "
            f"{MOST_ENTRIES:,} channels, the limit; take fewer"
        )
    nodes, receivers, length = np.arange(sensors), sensors + np.arange(antennas)[:, None], None
    if CHANNEL_MODELS[settings.channel_model].needs_positions:
        positions = uniform(settings.seed, Purpose.POSITION, 0, nodes[:, None], np.arange(2))
        length = np.linalg.norm(positions - 0.5, axis=-1)[..., None, :]
        length /= np.median(length, axis=-1, keepdims=True)
    return channels.draw(settings, Paths(nodes, receivers, receivers[0], length))


def _check_shape(centre: Centre, shape: tuple[int, int], nodes: int | None) -> None:
    for name, asked, found, what in (
        ("antennas", centre.antennas, shape[0], "row"),
        ("nodes", nodes, shape[1], "column"),
    ):
        if asked not in (None, found):
            raise InputError(
                f"{flag(name)} is {asked}, but {centre.channel} has {counted(found, what)}; "
                f"leave {flag(name)} out, or transpose the matrix"
            )


def _column_names(columns: int, listed_names: list[str], notes: Notes) -> tuple[str, ...]:
    """Name the columns from the sensor table if it has a row for each, or else from 0 upwards."""
    if len(listed_names) != columns:
        return tuple(map(str, range(columns)))
    if all(map(str.isdecimal, listed_names)):
        return natural_order(listed_names)
    notes.add(
        NoteKind.NODE_NAMES,
        f"took the channel's columns to be in the sensors' order: {listed(listed_names)}",
    )
    return tuple(listed_names)
