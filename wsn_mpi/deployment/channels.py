"""A network's channels: drawn from a model, made from measured powers, or drifting in time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.deployment.knowledge import Links, channel_states
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.channels import (
    CHANNEL_MODELS,
    Paths,
    first_scatter,
    with_random_phases,
)
from wsn_mpi.model.network import Knowledge, Layout, Network
from wsn_mpi.settings.compatibility import options_of
from wsn_mpi.settings.sections import ChannelSettings, RadioSettings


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


def drawn_links(settings: ChannelSettings, paths: Paths) -> Links:
    scatter = first_scatter(paths, settings.seed)
    return Links(
        (paths.src, paths.dst), settings.seed, partial(draw, settings, paths), scatter, False
    )


def in_each_epoch(
    settings: ChannelSettings, radio: RadioSettings, network: Network, epochs: int
) -> Iterator[Network]:
    """Yield the network with the channels of epochs 0, 1, and so on, and what is known of them.

    Self links do not drift, and are known exactly.
    """
    layout, graph = network.layout, network.layout.graph
    if layout.channel is None:
        links = drawn_links(settings, paths_of(settings, layout))
    else:
        links = Links.given((graph.src, graph.dst), settings.seed, layout.channel)

    def with_self_links(between: NDArray[Any], own: NDArray[Any]) -> NDArray[Any]:
        if len(between) == len(own):
            return between
        whole = own.copy()
        whole[network.links.src != network.links.dst] = between
        return whole

    exact = network.channel, network.channel, np.zeros(len(network.channel))
    states = channel_states(links, radio, graph.network_size, network.link_variance, epochs)
    for channel, known in states:
        known = known and Knowledge._make(map(with_self_links, known, exact))
        yield replace(network, channel=with_self_links(channel, network.channel), knowledge=known)
