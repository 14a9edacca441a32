"""A network's channels: drawn from a model, made from measured powers, or drifting in time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.channels import (
    CHANNEL_MODELS,
    Paths,
    drifted,
    first_scatter,
    with_random_phases,
)
from wsn_mpi.model.network import Layout, Network
from wsn_mpi.settings.compatibility import options_of
from wsn_mpi.settings.sections import ChannelSettings


def paths_of(settings: ChannelSettings, layout: Layout) -> Paths:
    """Return a radio path for each link, with its length if the channel model needs that."""
    graph, positions, length = layout.graph, layout.positions, None
    if CHANNEL_MODELS[settings.channel_model].needs_positions:
        if positions is not None:
            length = np.linalg.norm(positions[graph.src] - positions[graph.dst], axis=1)
            later = np.searchsorted(graph.dst, graph.network_size * np.arange(1, graph.networks))
            medians = np.array([np.median(own) for own in np.split(length, later)])
        if length is None or not medians.all():
            raise InputError(
                f"--channel-model {settings.channel_model} needs positions, and this network has "
                f"{'none' if length is None else 'most of them in one spot'}; give --positions, "
                "or use --topology geometric or grid, or another model"
            )
        length /= medians[graph.dst // graph.network_size]
    return Paths(graph.src, graph.dst, graph.dst, length)


def draw(settings: ChannelSettings, paths: Paths, scatter: Complexes | None = None) -> Complexes:
    """Draw a channel for each path. `scatter` replaces the draw of the scattered part."""
    given = {name: getattr(settings, name) for name in options_of("channel_model")}
    return CHANNEL_MODELS[settings.channel_model].channels(paths, settings.seed, given, scatter)


def from_power(settings: ChannelSettings, layout: Layout, power_over: str) -> Complexes:
    """Return channels with the layout's measured powers and random phases.

    The receiver's noise is `link_noise` in the model, and the noise floor in a measurement. Powers
    are scaled so that the signal-to-noise ratio is the same in both.
    """
    assert layout.power is not None
    units = {
        "sent": 1,
        "noise": settings.link_noise,
        "milliwatt": settings.link_noise / 10 ** (settings.noise_floor_dbm / 10),
    }
    graph = layout.graph
    return with_random_phases(layout.power * units[power_over], settings.seed, graph.src, graph.dst)


def drifting(settings: ChannelSettings, network: Network, correlation: float) -> Iterator[Network]:
    """Yield the network with the channels of epochs 1, 2, and so on. Self links do not drift.

    Of a drawn channel, only the scattered part drifts. A channel that the user gave drifts whole.
    """
    layout, links = network.layout, network.links
    ends = layout.graph.src, layout.graph.dst
    scatter: Complexes = np.ones(len(layout.graph.src), complex)
    if layout.channel is None:
        paths = paths_of(settings, layout)
        scatter = first_scatter(paths, settings.seed)
    for epoch in count(1):
        scatter = drifted(scatter, correlation, settings.seed, epoch, *ends)
        channel = network.channel.copy()
        channel[links.src != links.dst] = (
            draw(settings, paths, scatter) if layout.channel is None else layout.channel * scatter
        )
        yield replace(network, channel=channel)
