"""Builds a fusion centre: sensors that all send to the antennas of one receiver."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_ENTRIES
from wsn_mpi.base.names import natural_order, note_odd_names
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment import channels
from wsn_mpi.deployment.calibration import variances
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS
from wsn_mpi.deployment.inputs import read_sensors
from wsn_mpi.deployment.knowledge import Links, channel_states, check_known
from wsn_mpi.deployment.radio import correlation_of, peaks_of
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.channels import CHANNEL_MODELS, Paths, draw_sensor_variance
from wsn_mpi.model.dense import DenseModel, Stackable
from wsn_mpi.model.draws import Purpose, Seeds, uniform
from wsn_mpi.model.likelihood import LinearModel, SeparableModel
from wsn_mpi.model.network import Knowledge
from wsn_mpi.model.structure import Entries, Matrix, coupled_model, model_of, orthogonal_model
from wsn_mpi.readers import Source, checked_channel, read_channel
from wsn_mpi.settings.centre import Centre
from wsn_mpi.settings.compatibility import check_centre
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import Scenario, given_in
from wsn_mpi.settings.sections import (
    ChannelSettings,
    FileSettings,
    RadioSettings,
    SensorSettings,
    section,
)

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation
    from wsn_mpi.model.mismatch import Mismatch


class Receiver(NamedTuple):
    """A fusion centre and its N sensors, or a stack of K, whose arrays have a first axis more."""

    names: tuple[str, ...]
    channel: Matrix
    """The true one, of shape (antennas, sensors)."""
    model: LinearModel
    """The assumed one."""
    sensor_variance: Reals
    signal_power: float
    peak: Reals | None
    has_drawn_variances: bool
    correlation: Correlation | None = None
    knowledge: Knowledge | None = None
    """Stored as `channel` is."""
    mismatch: Mismatch | None = None
    """If the true model may differ from the assumed. It holds a stack's sensors in one row."""


def deploy_centre(centre: Centre, scenario: Scenario, notes: Notes) -> Receiver:
    """Read or draw the centre's channels and its sensors."""
    check_centre(given_in(scenario), [name for name, value in vars(centre).items() if value])
    sensors, settings = section(SensorSettings, scenario), section(ChannelSettings, scenario)
    given, peaks = read_sensors(section(FileSettings, scenario), notes)
    names: tuple[str, ...] | None = None
    channel: Matrix
    if centre.channel is None:
        size = scenario.nodes or len(given | peaks) or DEFAULT_SENSORS
        channel = channels.draw(settings, _paths(settings, centre.antennas or 1, size))
    else:
        file = Source(Path(centre.channel), notes, scenario.encoding)
        matrix, names = read_channel(file, scenario.variable)
        channel = checked_channel(matrix, str(centre.channel))
        _check_shape(centre, channel.shape, scenario.nodes)

    names = names or _column_names(channel.shape[1], list(given | peaks), notes)
    note_odd_names(str(scenario.sensors or centre.channel), names, notes)
    if centre.channel and not given and scenario.sensor_noise is None:
        notes.add(
            NoteKind.CALIBRATION,
            "drew the sensors' variances; give yours with --sensors or --sensor-noise",
        )
    variances.note_unknown_sensors(sensors, peaks | given, names, notes)
    variance = variances.for_nodes(sensors, names, given)
    build = orthogonal_model if centre.orthogonal else model_of
    power = abs(scenario.theta) ** 2 if scenario.signal_power is None else scenario.signal_power
    model = build(channel, variance, scenario.link_variance)
    is_drawn = not given and scenario.sensor_noise is None
    receiver = Receiver(names, channel, model, variance, power, peaks_of(names, peaks), is_drawn)
    if reach := scenario.noise_correlation:
        if centre.channel:
            raise InputError(
                "--noise-correlation needs positions, and the sensors of --channel have none; "
                "give their covariance matrix to wsn_mpi.design_gains"
            )
        positions = _positions(scenario.seed, len(names))
        receiver = receiver._replace(correlation=correlation_of(reach, positions, names, notes))
    return _with_estimates(receiver, centre, scenario, settings)


def redrawn(
    first: Receiver, centre: Centre, scenario: Scenario, seeds: NDArray[np.uint64]
) -> Receiver:
    """Return the stack of what `deploy_centre` gives for each seed, from one of them."""
    count, size, model = len(seeds), len(first.names), cast(Stackable, first.model)
    if not first.has_drawn_variances:
        variance = np.tile(first.sensor_variance, (count, 1))
    else:
        variance = draw_sensor_variance(count * size, Seeds(seeds, size)).reshape(count, size)
    variance = variance.reshape(count, 1, size) if isinstance(model, DenseModel) else variance
    if centre.channel:
        model = type(model)(np.stack([model.channel] * count), variance, model.link_variance)
        return first._replace(model=model, sensor_variance=variance)
    settings = section(ChannelSettings, scenario)._replace(seed=seeds[:, None, None])
    build = orthogonal_model if isinstance(model, SeparableModel) else DenseModel
    channel = channels.draw(settings, _paths(settings, centre.antennas or 1, size))
    model = build(channel, variance, model.link_variance)
    stack = first._replace(channel=channel, model=model, sensor_variance=variance)
    return _with_estimates(stack, centre, scenario, settings)


def _with_estimates(
    receiver: Receiver, centre: Centre, scenario: Scenario, settings: ChannelSettings
) -> Receiver:
    """Put the model that the centre assumes in place of the paper's."""
    radio, size = section(RadioSettings, scenario), len(receiver.names)
    if not (radio.estimates_channels or receiver.correlation):
        return receiver
    from wsn_mpi.model.mismatch import Mismatch
    from wsn_mpi.model.mixed import imperfect_model

    entries = Entries.of(receiver.channel, only_heard=bool(centre.channel))
    if centre.channel:
        ends = entries.senders, size + entries.rows
        links = Links.given(ends, settings.seed, entries.values)
    else:
        links = channels.drawn_links(settings, _paths(settings, centre.antennas or 1, size))
    true, known = next(channel_states(links, radio, size, scenario.link_variance))
    made, mean, error = known or Knowledge(true, true, np.zeros(true.shape))
    made, mean, error = made.ravel(), mean.ravel(), error.ravel()
    build = orthogonal_model if isinstance(receiver.model, SeparableModel) else coupled_model
    variance, is_ideal = receiver.sensor_variance.ravel(), radio.assume == "ideal"
    check_known(made if is_ideal else mean, known)

    def model_for(channel: Complexes, error: Reals, correlation: Correlation | None) -> Any:
        plain = build(entries.matrix(channel), variance, scenario.link_variance)
        if isinstance(plain, SeparableModel):
            plain = replace(plain, channel=plain.channel.ravel())
        ends, sent = (entries.senders, entries.rows), receiver.signal_power + variance
        return imperfect_model(plain, ends, channel, error, sent, correlation)

    actual = model_for(mean, error, receiver.correlation)
    assumed = model_for(made, 0 * error, None) if is_ideal else actual
    model = assumed.simplest()
    return receiver._replace(
        channel=entries.matrix(true.ravel()),
        model=model.stacked(len(true)) if true.ndim > 2 else model,
        knowledge=known and Knowledge._make(map(entries.matrix, (made, mean, error))),
        mismatch=Mismatch(assumed, actual) if is_ideal else None,
    )


def _positions(seed: Any, sensors: int) -> Reals:
    """The sensors lie in the unit square, around the centre."""
    return uniform(seed, Purpose.POSITION, 0, np.arange(sensors)[:, None], np.arange(2))


def _paths(settings: ChannelSettings, antennas: int, sensors: int) -> Paths:
    """Return the paths of the matrix, or of one for each of K seeds, (K, 1, 1)."""
    if antennas * sensors > MOST_ENTRIES:
        raise InputError(
            f"{antennas:,} antennas and {sensors:,} sensors make more than "
            f"{MOST_ENTRIES:,} channels, the limit; take fewer"
        )
    nodes, receivers, length = np.arange(sensors), sensors + np.arange(antennas)[:, None], None
    if CHANNEL_MODELS[settings.channel_model].needs_positions:
        length = np.linalg.norm(_positions(settings.seed, sensors) - 0.5, axis=-1)[..., None, :]
        length /= np.median(length, axis=-1, keepdims=True)
    return Paths(nodes, receivers, receivers[0], length)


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
