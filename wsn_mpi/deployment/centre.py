"""Builds a fusion centre: sensors that all send at once to the antennas of one receiver."""

from pathlib import Path

import numpy as np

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
from wsn_mpi.model.channels import Paths
from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.likelihood import LinearModel
from wsn_mpi.model.structure import Matrix, model_of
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
    check_centre(given_in(scenario), has_file=bool(centre.channel))
    sensors = section(SensorSettings, scenario)
    given = read_variances(section(FileSettings, scenario), notes)
    names: tuple[str, ...] | None = None
    channel: Matrix
    if centre.channel is None:
        assert centre.antennas is not None
        size = scenario.nodes or len(given) or DEFAULT_SENSORS
        channel = _drawn(section(ChannelSettings, scenario), centre.antennas, size)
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
    return names, channel, model_of(channel, sensor_variance, scenario.link_variance)


def _drawn(settings: ChannelSettings, antennas: int, sensors: int) -> Complexes:
    """Draw the matrix. For path loss, the sensors lie in the unit square, around the centre."""
    if antennas * sensors > MOST_ENTRIES:
        raise InputError(
            f"{antennas:,} antennas and {sensors:,} sensors make more than "
            f"{MOST_ENTRIES:,} channels, the limit; take fewer"
        )
    nodes = np.arange(sensors)
    positions = uniform(settings.seed, Purpose.POSITION, 0, nodes[:, None], np.arange(2))
    receivers = sensors + np.arange(antennas)[:, None]
    length = np.linalg.norm(positions - 0.5, axis=1)
    return channels.draw(
        settings, Paths(nodes, receivers, receivers[0], length / np.median(length))
    )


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
