"""Builds a scenario's network and readings: reads what is given, and draws the rest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.names import natural_order, note_odd_names
from wsn_mpi.base.notes import CALIBRATION_MISFITS, NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.deployment import channels, layouts
from wsn_mpi.deployment.calibration import variances
from wsn_mpi.deployment.copies import naming_copies, without_copies
from wsn_mpi.deployment.field import Field
from wsn_mpi.deployment.inputs import Inputs, read_inputs
from wsn_mpi.deployment.memory import Footprint
from wsn_mpi.deployment.radio import (
    correlated_readings,
    correlation_of,
    equal_power,
    mean_square,
    note_idle,
    peaks_of,
)
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals, squared_modulus
from wsn_mpi.model.channels import CHANNEL_MODELS, draw_sensor_variance, read
from wsn_mpi.model.draws import Seeds
from wsn_mpi.model.geometry import Positions
from wsn_mpi.model.network import Layout, Network
from wsn_mpi.model.topologies import DEFAULT_TOPOLOGY, TOPOLOGIES
from wsn_mpi.settings.compatibility import check_network
from wsn_mpi.settings.scenario import Scenario, given_in
from wsn_mpi.settings.sections import (
    ChannelSettings,
    FieldSettings,
    FileSettings,
    NetworkSettings,
    RadioSettings,
    SensorSettings,
    section,
)

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation

DEFAULT_SENSORS = 16


class Known(NamedTuple):
    """What the user gave, as against what was drawn or estimated."""

    positions: bool
    links: bool
    variances: bool
    all_variances: bool
    """Those of all the sensors that read, so that none was estimated."""


class Deployment(NamedTuple):
    """A scenario with its files read and its draws made."""

    scenario: Scenario
    """For a drawn network, `nodes` and `topology` are filled in, so that any ranks redraw it."""
    network: Network
    series: Series | None
    """None if the readings are to be simulated."""
    field: Field
    known: Known
    is_calibrated: bool
    """False if the readings cannot bear out what was fitted to them, so that `std` may not hold."""
    drawn: Complexes | None = None
    """Simulated readings with correlated noise, (N, T), which rank 0 must draw."""

    @property
    def epochs(self) -> int:
        return len(self.series.times) if self.series else self.scenario.epochs

    @property
    def is_mismatched(self) -> bool:
        """Whether the true variance may differ from the one that the nodes believe."""
        network, has_own_power = self.network, self.scenario.signal_power is not None
        if network.is_ideal:
            return network.is_imperfect
        return bool(network.knowledge and (self.series or has_own_power))

    def present(self, epochs: Indices) -> Mask:
        """Return the sensors that read, with a column for each epoch or a single one for all."""
        if self.series:
            return self.series.present.take(epochs, 1)
        return np.ones((self.network.graph.size, 1), bool)

    def truth(self, nodes: Indices) -> complex | Complexes:
        """Return what simulated sensors read without noise: θ, or a column of a field's values."""
        field = self.field
        if field.true_coefficients is None or field.settings.is_constant:
            return self.scenario.theta
        from wsn_mpi.model.fields.basis import ordered_product

        return ordered_product(field.regressors[nodes], field.true_coefficients)[:, None]

    def readings(
        self, nodes: Indices, epochs: Indices | slice = slice(None)
    ) -> NDArray[Any] | None:
        """Return what these sensors send, which is less any offsets; None if it is simulated."""
        if self.series is None:
            return None
        readings, offsets = self.series.readings[:, epochs][nodes], self.field.offsets
        return readings - offsets.estimates[nodes, None] if offsets else readings

    def power(self) -> Reals | float:
        """Return the true |θ|², or the readings' mean square. Under a field it is by sensor."""
        nodes = np.arange(len(self.field.regressors))
        if self.series is None:
            return squared_modulus(np.ravel(self.truth(nodes)))
        sent = self.readings(nodes) if self.field.offsets else self.series.readings
        assert sent is not None
        settings = self.field.settings
        return mean_square(sent, by_sensor=not settings.is_constant, is_robust=settings.robust)

    def simulated(self, nodes: Indices, epochs: Indices) -> Complexes:
        """Return what these sensors read in a simulation, as their own rank draws it."""
        if self.drawn is not None:
            return self.drawn[np.ix_(nodes, epochs)]
        variance, seed = self.network.sensor_variance[nodes], self.scenario.seed
        return read(self.truth(nodes), nodes, variance, seed, epochs)


def deploy(
    scenario: Scenario,
    default_size: int,
    notes: Notes,
    footprint: Footprint | None = None,
    seeds: Seeds | None = None,
) -> Deployment:
    """Build the network and the readings, and append to `notes` what the user should know.

    `default_size` is the number of nodes if neither a setting nor a file gives one. A network that
    cannot fit in memory, with the `footprint` of what is to run on it, is refused. With `seeds`,
    the network is the ensemble of those that they give, and all else describes one of them.
    """
    footprint = footprint or Footprint()
    inputs = _read_inputs(scenario, notes)
    sensors, radio = section(SensorSettings, scenario), section(ChannelSettings, scenario)
    given = {**(inputs.links.variances if inputs.links else {}), **inputs.variances}
    scenario, layout = _layout(scenario, inputs, default_size, notes, footprint)
    variances.note_unknown_sensors(sensors, inputs.peaks | given, layout.names, notes)
    layout = layouts.largest_component(layout, notes)
    footprint.check(layout.graph.size, layout.graph.edges)
    if inputs.places:
        layout = _with_positions(scenario, layout, inputs.places, notes)
    if seeds:
        layout = layouts.ensemble_of(section(NetworkSettings, scenario), layout, seeds)
        radio = radio._replace(seed=seeds)
    if inputs.links and layout.power is not None:
        channel = channels.from_power(radio, layout, inputs.links.power_over)
        layout = replace(layout, channel=channel)

    series, estimated, of_copies = None, set[str](), ""
    if log := inputs.log:
        series = Series.of(log, layout.names, scenario.interval, notes, is_robust=scenario.robust)
        if scenario.sensor_noise is None:
            estimated = set(compress(layout.names, series.reports)) - given.keys()
        series, of_copies = without_copies(series, layout.names, estimated, notes)
    is_placed = bool(inputs.places and inputs.places.points.keys() >= set(layout.names))
    known = Known(
        is_placed, bool(inputs.links), bool(given or scenario.sensor_noise), not estimated
    )
    correlation = None
    if scenario.noise_correlation:
        # Positions that were drawn say nothing of logged readings.
        positions = layout.positions if is_placed or not series else None
        correlation = correlation_of(scenario.noise_correlation, positions, layout.names, notes)
    with naming_copies(of_copies):
        if correlation and series and estimated:
            given = _pooled(scenario, inputs, layout, series, estimated, correlation, notes)
            known = known._replace(all_variances=True)  # the tests of single estimates do not apply
        field = _field(scenario, inputs, layout, series, given, notes)
    if layout.channel is not None and scenario.channel_model != Scenario.channel_model:
        notes.add(
            NoteKind.IDLE_OPTION,
            "the links have channels of their own, so --channel-model is not used",
        )
    sensor_variance, peak = field.sensor_variance, peaks_of(layout.names, inputs.peaks)
    if seeds and known.variances:
        sensor_variance = np.tile(sensor_variance, len(seeds.values))
    elif seeds:
        sensor_variance = draw_sensor_variance(layout.graph.size, seeds)
    network = Network(
        layout,
        layout.graph,
        channels.draw(radio, channels.paths_of(radio, layout))
        if layout.channel is None
        else layout.channel,
        sensor_variance,
        scenario.link_variance,
        is_real=bool(series and series.is_real),
        reports=series.reports if series else None,
        peak=peak,
        correlation=correlation,
        is_ideal=scenario.assume == "ideal",
    )
    network = network.with_self_links(scenario.self_gain)
    is_calibrated = not notes.has(*CALIBRATION_MISFITS)
    note_idle(section(RadioSettings, scenario), notes)
    return _with_radio(Deployment(scenario, network, series, field, known, is_calibrated), radio)


def _with_radio(deployed: Deployment, settings: ChannelSettings) -> Deployment:
    """Add the power that the design expects, the channels' estimates, and correlated readings."""
    scenario, network, series, field, *_ = deployed
    radio, nodes, drawn = section(RadioSettings, scenario), np.arange(len(field.regressors)), None
    power = deployed.power() if radio.signal_power is None else radio.signal_power
    network = replace(network, signal_power=power)
    if radio.estimates_channels:
        network = next(channels.in_each_epoch(settings, radio, network, epochs=1))
        each = equal_power(radio, network.sent_power, network.graph.network_size)
        network = replace(network, equal_power=each)
    if network.correlation and not series:
        noise = network.sensor_variance, network.correlation
        drawn = correlated_readings(deployed.truth(nodes), *noise, scenario.seed, scenario.epochs)
    return deployed._replace(network=network, drawn=drawn)


def check_files(scenarios: Iterable[Scenario]) -> None:
    """Refuse any file that `deploy` could not read. Scenarios that share their files count once."""
    for scenario in {section(FileSettings, each): each for each in scenarios}.values():
        _read_inputs(scenario, Notes())


def _field(
    scenario: Scenario,
    inputs: Inputs,
    layout: Layout,
    series: Series | None,
    given: dict[str, float],
    notes: Notes,
) -> Field:
    settings = section(FieldSettings, scenario)
    if not settings.is_plain:  # all ranks would wait for this import
        from wsn_mpi.deployment.field_building import build_field

        return build_field(scenario, inputs, layout, series, given, notes)
    if series and scenario.sensor_noise is None:
        given = variances.with_estimates(given, layout.names, series, notes)
    sensors = section(SensorSettings, scenario)
    return Field.plain(settings, variances.for_nodes(sensors, layout.names, given))


def _pooled(
    scenario: Scenario,
    inputs: Inputs,
    layout: Layout,
    series: Series,
    estimated: set[str],
    correlation: Correlation,
    notes: Notes,
) -> dict[str, float]:
    from wsn_mpi.deployment.calibration.pooled import pooled_variance

    if len(estimated) < series.reports.sum():
        raise InputError(
            f"{scenario.sensors or 'the graph'} gives no variance for "
            f"{listed(natural_order(estimated))}, and under --noise-correlation they cannot be "
            "estimated beside given ones; give all, the rest with --sensor-noise, or none",
            kind=ErrorKind.NEEDS_INDEPENDENT_NOISE,
        )
    names = layout.names
    rows = _field(scenario, inputs, layout, series, dict.fromkeys(names, 1.0), Notes()).regressors
    variance = pooled_variance(series, rows, correlation, names, notes, is_robust=scenario.robust)
    return dict.fromkeys(names, variance)


def _read_inputs(scenario: Scenario, notes: Notes) -> Inputs:
    check_network(given_in(scenario))
    return read_inputs(section(FileSettings, scenario), scenario.graph, notes)


def _layout(
    scenario: Scenario, inputs: Inputs, default_size: int, notes: Notes, footprint: Footprint
) -> tuple[Scenario, Layout]:
    """Take the links from their file, or else from the positions, or else draw a topology."""
    settings = section(NetworkSettings, scenario)
    if inputs.links:
        origin, one_way = inputs.links.source, method_spec(scenario.consensus).one_way_links
        layout = layouts.from_links(settings, inputs.links, notes, one_way=one_way)
    else:
        origin, names = _node_names(scenario, inputs)
        note_odd_names(origin, names, notes)
        if inputs.places and scenario.topology in (None, "geometric"):
            layout = layouts.from_positions(settings, inputs.places, notes)
        else:
            size = len(names) or scenario.nodes or default_size
            topology = scenario.topology or DEFAULT_TOPOLOGY
            layout = layouts.from_topology(settings, topology, size, names, footprint)
            if inputs.places and "radius" in TOPOLOGIES[topology].options:
                notes.add(
                    NoteKind.NETWORK,
                    f"--topology {topology} links points that it draws itself, and not those of "
                    f"{scenario.positions}; leave it out to link those",
                )
            scenario = replace(scenario, nodes=scenario.nodes or size, topology=topology)
    if scenario.nodes not in (None, layout.graph.size):
        raise InputError(
            f"--nodes is {scenario.nodes}, but {origin} has "
            f"{counted(layout.graph.size, 'node')}; leave --nodes out"
        )
    return scenario, layout


def _node_names(scenario: Scenario, inputs: Inputs) -> tuple[str, tuple[str, ...]]:
    """Return the file that names the nodes of a network with no link file, and those names."""
    places, log = inputs.places, inputs.log
    origin, names = str(scenario.sensors), list(inputs.variances | inputs.peaks)
    if places:
        origin, names = str(scenario.positions), list(places.points)
    elif log:
        origin, names = listed(log.paths, 1), log.names
    elif inputs.columns:
        origin, names = inputs.columns.source, list(inputs.columns.rows)
    if len(names) == 1:
        hint = "; if a column names the nodes, give --node-column" if log and not places else ""
        if hint and log and log.files[1:]:
            hint += ", or if the folders do, --node-column folder"
        raise InputError(f"{origin} has one sensor; a network needs at least 2{hint}")
    return origin, natural_order(names)


def _with_positions(scenario: Scenario, layout: Layout, places: Positions, notes: Notes) -> Layout:
    """Give the layout these positions if every node has one."""
    unplaced = [name for name in layout.names if name not in places.points]
    if not unplaced:
        return replace(layout, positions=places.of(layout.names))
    if scenario.positions:
        notes.add(
            NoteKind.NETWORK,
            f"{scenario.positions} has no position for {listed(unplaced)}, so none is used",
        )
    if CHANNEL_MODELS[scenario.channel_model].needs_positions and layout.channel is None:
        raise InputError(
            f"--channel-model {scenario.channel_model} needs positions, and there is none for "
            f"{listed(unplaced)}; give all of them with --positions, or use another model"
        )
    return layout
