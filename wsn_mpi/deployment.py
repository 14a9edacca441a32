"""From a scenario to its network: read it or draw it, and fill in the channels and the noise."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wsn_mpi.errors import InputError, counted, listed
from wsn_mpi.files.links import read_links
from wsn_mpi.files.sensors import read_sensors
from wsn_mpi.link_table import LinkTable, natural_order
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.channels import CHANNEL_MODELS, Paths, draw_sensor_variance
from wsn_mpi.model.network import Layout, Network
from wsn_mpi.model.topologies import TOPOLOGIES, Request, default_radius
from wsn_mpi.scenario import MOST_NODES, Scenario, draw_channels

DEFAULT_SENSORS = 16
MOST_LINKS = 20_000_000
_ATTEMPTS = 100
_ATTEMPTED_NODES = 2_000_000  # over all attempts, so that a hopeless radius is refused soon


def deploy(scenario: Scenario, default_size: int, notes: list[str]) -> tuple[Scenario, Network]:
    """The network, and the scenario with all that is needed to get the same one again."""
    variances = read_sensors(Path(scenario.sensors), notes) if scenario.sensors else {}
    table = read_links(Path(scenario.links), notes) if scenario.links else scenario.graph
    if table is None:
        size = len(variances) or scenario.nodes or default_size
        scenario, layout = _drawn(scenario, size, natural_order(variances))
    else:
        layout = _given(scenario, table, notes)
        variances = {**table.variances, **variances}
    if scenario.nodes not in (None, layout.graph.size):
        raise InputError(
            f"--nodes is {scenario.nodes}, but {table.source if table else scenario.sensors} has "
            f"{counted(layout.graph.size, 'node')}; leave --nodes out"
        )
    note_strangers(scenario, variances, layout.names, notes)
    if not layout.graph.is_connected:
        layout = _largest_component(layout, notes)

    sensor_variance = sensor_variances(scenario, layout.names, variances)
    channel = _channel(scenario, layout, notes)
    network = Network(layout, layout.graph, channel, sensor_variance, scenario.link_noise)
    return scenario, network.with_self_links(scenario.self_gain) if scenario.self_gain else network


def note_strangers(
    scenario: Scenario, variances: dict[str, float], names: tuple[str, ...], notes: list[str]
) -> None:
    if strangers := natural_order(variances.keys() - names):
        notes.append(
            f"{scenario.sensors}: left out {counted(len(strangers), 'sensor')} that the network "
            f"does not have ({listed(strangers)})"
        )


def _channel(scenario: Scenario, layout: Layout, notes: list[str]) -> Complexes:
    if layout.channel is not None:
        if scenario.channel_model != Scenario.channel_model:
            notes.append("the links have channels of their own, so --channel-model is not used")
        return layout.channel
    graph, length = layout.graph, None
    if CHANNEL_MODELS[scenario.channel_model].needs_positions:
        if layout.positions is None:
            raise InputError(
                f"--channel-model {scenario.channel_model} needs positions, and this network has "
                "none; use --topology geometric or grid, or another model"
            )
        length = np.linalg.norm(layout.positions[graph.src] - layout.positions[graph.dst], axis=1)
    return draw_channels(scenario, Paths(graph.src, graph.dst, graph.dst, length))


def _drawn(scenario: Scenario, size: int, names: tuple[str, ...]) -> tuple[Scenario, Layout]:
    """A built-in topology, drawn again until it is connected."""
    name = scenario.topology or "geometric"
    if size < 2:
        raise InputError(f"{scenario.sensors} has one sensor; a network needs at least 2")
    topology = TOPOLOGIES[name]
    request = Request(size, scenario.seed, scenario.radius or default_radius(size))
    if (links := size * topology.mean_degree(request) / 2) > MOST_LINKS:
        raise InputError(
            f"--topology {name} on {size:,} nodes has about {links:,.0f} links, and the limit is "
            f"{MOST_LINKS:,}; take fewer nodes or a sparser network"
        )
    attempts = min(_ATTEMPTS, 2 + _ATTEMPTED_NODES // size)
    for attempt in range(attempts):
        graph, positions = topology.draw(replace(request, attempt=attempt))
        if graph.is_connected or (scenario.radius and scenario.largest_component and graph.edges):
            settled = replace(scenario, nodes=scenario.nodes or size, topology=name)
            return settled, Layout(names or tuple(map(str, range(size))), graph, positions)
    cure = (
        f"raise --radius (the default is {default_radius(size):.3g})"
        if scenario.radius
        else "try another --seed"
    )
    raise InputError(f"all {attempts} draws of the {name} network were disconnected; {cure}")


def _given(scenario: Scenario, table: LinkTable, notes: list[str]) -> Layout:
    if len(table.names) > MOST_NODES or len(table.src) > 2 * MOST_LINKS:
        raise InputError(
            f"{table.source} is past the limit of {MOST_NODES:,} nodes and {MOST_LINKS:,} links; "
            "take a part of it"
        )
    layout, dropped = table.layout(scenario.min_pdr)
    if dropped:
        notes.append(f"{table.source}: dropped {dropped}")
    after = f" after dropping {dropped}" if dropped else ""
    if not layout.graph.edges:
        cure = "add links" if table.delivery is None else "lower --min-pdr"
        raise InputError(f"{table.source} has no links{after}; {cure}")
    if not (layout.graph.is_connected or scenario.largest_component):
        inside = layout.graph.largest_component()
        raise InputError(
            f"{table.source} is disconnected{after}: {listed(layout.restricted(~inside).names)} "
            f"cannot reach the other {inside.sum():,} nodes; "
            "add links, or keep only those nodes with --largest-component"
        )
    return layout


def _largest_component(layout: Layout, notes: list[str]) -> Layout:
    inside = layout.graph.largest_component()
    notes.append(
        f"kept the largest component, {inside.sum():,} of {len(inside):,} nodes; "
        f"left out {listed(layout.restricted(~inside).names)}"
    )
    return layout.restricted(inside)


def sensor_variances(scenario: Scenario, names: tuple[str, ...], given: dict[str, float]) -> Reals:
    if not given and scenario.sensor_noise is None:
        return draw_sensor_variance(len(names), scenario.seed)
    missing = [name for name in names if name not in given]
    if missing and scenario.sensor_noise is None:
        raise InputError(
            f"{scenario.sensors or 'the graph'} gives no variance for {listed(missing)}; "
            "give one for every node, or one for all the rest with --sensor-noise"
        )
    return np.array([given.get(name, scenario.sensor_noise) for name in names], dtype=np.float64)
