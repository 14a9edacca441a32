"""Which nodes are linked: by a built-in topology, by a list of links, or by their positions."""

import numpy as np

from wsn_mpi.base.limits import MOST_LINKS, MOST_NODES
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.deployment.memory import Footprint
from wsn_mpi.errors import InputError
from wsn_mpi.model.draws import Seeds
from wsn_mpi.model.geometry import Positions, TooManyLinks, connecting_radius, radius_graph
from wsn_mpi.model.network import Layout
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.model.topologies.geometric import default_radius
from wsn_mpi.model.topologies.topology import DrawRequest
from wsn_mpi.readers import LinkTable
from wsn_mpi.settings.sections import NetworkSettings

_SURE_SHARE = 0.9  # of a topology's links, whose count it may overstate
_WHOLE_DEGREE = 8  # from this mean degree, a geometric graph is nearly all one component
_ATTEMPTS = 100
_ATTEMPTED_NODES = 2_000_000  # over all attempts, so that a hopeless radius is refused soon


def from_topology(
    settings: NetworkSettings, name: str, size: int, names: tuple[str, ...], footprint: Footprint
) -> Layout:
    """Draw a topology until it is connected. Without `names`, the nodes are numbered from 0."""
    topology = TOPOLOGIES[name]
    request = DrawRequest(size, settings.seed, settings.radius or default_radius(size))
    if (links := size * topology.mean_degree(request) / 2) > MOST_LINKS:
        raise InputError(
            f"--topology {name} on {size:,} nodes has about {links:,.0f} links, and the limit is "
            f"{MOST_LINKS:,}; take fewer nodes or a sparser network"
        )
    keeps_a_part = bool(settings.radius and settings.largest_component)
    may_shatter = keeps_a_part and 2 * links < _WHOLE_DEGREE * size  # `deploy` checks what is kept
    footprint._replace(is_only_drawn=may_shatter).check(size, _SURE_SHARE * links)
    attempts = min(_ATTEMPTS, 2 + _ATTEMPTED_NODES // size)
    for attempt in range(attempts):
        graph, positions = topology.draw(request._replace(attempt=attempt))
        if graph.is_connected or (keeps_a_part and graph.edges):
            return Layout(names or tuple(map(str, range(size))), graph, positions)
    cure = (
        f"raise --radius (the default is {default_radius(size):.3g})"
        if "radius" in topology.options
        else "try another --seed"
    )
    raise InputError(f"all {attempts} draws of the {name} network were disconnected; {cure}")


def ensemble_of(settings: NetworkSettings, layout: Layout, seeds: Seeds) -> Layout:
    """Return the layouts that these seeds give in place of this one, joined in their order."""
    name, size = settings.topology, seeds.size
    if name is None or (topology := TOPOLOGIES[name]).seeds == "none":
        return Layout.joined([layout] * len(seeds.values))
    if topology.seeds == "many":
        request = DrawRequest(size, seeds.values, settings.radius or default_radius(size))
        attempts, diameters = np.zeros((2, len(seeds.values)), int)
        left = np.arange(len(seeds.values))
        for attempt in range(_ATTEMPTS):
            graph, _ = topology.draw(request._replace(seed=seeds.values[left], attempt=attempt))
            attempts[left], diameters[left] = attempt, graph.diameters
            if not len(left := left[graph.diameters == size]):
                graph, positions = topology.draw(request._replace(attempt=attempts))
                vars(graph)["diameters"] = diameters  # fills the cache
                return Layout(layout.names, graph, positions)
    each = (settings._replace(seed=seed) for seed in seeds.values.tolist())
    return Layout.joined([from_topology(x, name, size, layout.names, Footprint()) for x in each])


def from_links(
    settings: NetworkSettings, table: LinkTable, notes: Notes, *, one_way: bool
) -> Layout:
    """Keep the usable links of a table. With `one_way`, consensus may also use one-way links."""
    if len(table.names) > MOST_NODES or len(table.src) > 2 * MOST_LINKS:
        raise InputError(
            f"{table.source} is past the limit of {MOST_NODES:,} nodes and {MOST_LINKS:,} links; "
            "take a part of it"
        )
    layout, dropped = table.layout(settings.min_pdr, one_way=one_way)
    if dropped:
        notes.add(NoteKind.NETWORK, f"{table.source}: dropped {dropped}")
    after = f" after dropping {dropped}" if dropped else ""
    if not layout.graph.edges:
        cure = "add links" if table.delivery is None else "lower --min-pdr"
        raise InputError(f"{table.source} has no links{after}; {cure}")
    if not ((inside := layout.core).all() or settings.largest_component):
        raise InputError(
            f"{table.source} is disconnected{after}: {listed(layout.restricted(~inside).names)} "
            f"cannot reach the other {inside.sum():,} nodes; "
            "add links, or keep only those nodes with --largest-component"
        )
    return layout


def largest_component(layout: Layout, notes: Notes) -> Layout:
    """Drop the nodes outside the largest connected component, with a note if there are any."""
    if (inside := layout.core).all():
        return layout
    notes.add(
        NoteKind.NETWORK,
        f"kept the largest component, {inside.sum():,} of {len(inside):,} nodes; "
        f"left out {listed(layout.restricted(~inside).names)}",
    )
    return layout.restricted(inside)


def from_positions(settings: NetworkSettings, places: Positions, notes: Notes) -> Layout:
    """Link the nodes that are within the radius, which by default is the least that connects."""
    names = natural_order(places.points)
    positions, unit = places.of(names), " m" if places.is_on_earth else ""
    try:
        radius = settings.radius or connecting_radius(positions, MOST_LINKS)
        layout = Layout(names, radius_graph(positions, radius, MOST_LINKS), positions)
        if not (layout.graph.is_connected or (settings.largest_component and layout.graph.edges)):
            raise InputError(
                f"--radius {radius:g}{unit} leaves the nodes of {settings.positions} disconnected; "
                f"raise it to {connecting_radius(positions, MOST_LINKS) * (1 + 1e-5):.6g}, "
                "leave it out, or give --largest-component"
            )
    except TooManyLinks as error:
        raise InputError(
            f"a radius of {error.args[0]:.3g}{unit} makes over {MOST_LINKS:,} links in "
            f"{settings.positions}, the limit; give a smaller --radius and --largest-component"
        ) from None
    if not settings.radius:
        notes.add(
            NoteKind.NETWORK,
            f"linked the nodes within {radius:.6g}{unit}, the least --radius that connects",
        )
    return layout
