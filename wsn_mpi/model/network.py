"""A network as it is given, and the same with every number filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.model.graph import Graph


@dataclass(frozen=True, eq=False)
class Arcs:
    """The links that work in at least one direction. The other then has a delivery of 0."""

    graph: Graph
    delivery: Reals


@dataclass(frozen=True, eq=False)
class Layout:
    """Named nodes and their links, with whatever a file or a topology says about them."""

    names: tuple[str, ...]
    graph: Graph
    positions: Reals | None = None
    channel: Complexes | None = None
    delivery: Reals | None = None
    power: Reals | None = None
    """As measured, where the phase was not."""
    arcs: Arcs | None = None
    """Only if consensus is to use one-way links."""

    @cached_property
    def core(self) -> Mask:
        """The most nodes that can all reach each other."""
        if self.arcs:
            return self.arcs.graph.largest_strong_component(self.arcs.delivery > 0)
        return self.graph.largest_component()

    def restricted(self, keep: Mask) -> Layout:
        """The nodes in `keep` and the links between them, in the same order."""
        (graph, links), arcs = _restricted(self.graph, keep), None
        if self.arcs:
            arc_graph, kept = _restricted(self.arcs.graph, keep)
            arcs = Arcs(arc_graph, self.arcs.delivery[kept])
        return Layout(
            tuple(compress(self.names, keep)),
            graph,
            None if self.positions is None else self.positions[keep],
            None if self.channel is None else self.channel[links],
            None if self.delivery is None else self.delivery[links],
            None if self.power is None else self.power[links],
            arcs,
        )


def _restricted(graph: Graph, keep: Mask) -> tuple[Graph, Mask]:
    index, links = np.cumsum(keep) - 1, keep[graph.src] & keep[graph.dst]
    return Graph(int(keep.sum()), index[graph.src[links]], index[graph.dst[links]]), links


@dataclass(frozen=True, eq=False)
class Network:
    """A connected layout, a channel for each of `links`, and the noise."""

    layout: Layout
    links: Graph
    """Those of the analog hop: the layout's, and any self links."""
    channel: Complexes
    sensor_variance: Reals
    link_variance: float
    is_real: bool = False
    """Whether the readings are."""
    reports: Mask | None = None
    """The nodes that ever have a reading, if some may not."""

    @property
    def felt_link_variance(self) -> float:
        """A real reading is disturbed by only the half of the noise that is in phase with it."""
        return self.link_variance / 2 if self.is_real else self.link_variance

    def in_use(self) -> Network:
        """With no channel from a node that never sends, so that none of the energy goes to it."""
        if self.reports is None:
            return self
        return replace(self, channel=self.channel * self.reports[self.links.src])

    @property
    def graph(self) -> Graph:
        """Who exchanges consensus messages."""
        return (self.layout.arcs or self.layout).graph

    def with_self_links(self, gain: float) -> Network:
        """With a gain of 0, only for the nodes that would have no link of the hop at all."""
        graph = self.layout.graph
        nodes = np.arange(graph.size) if gain else np.flatnonzero(graph.degree == 0)
        if not len(nodes):
            return self
        links = graph.with_loops(nodes)
        return replace(self, links=links, channel=_padded(self.channel, links, gain))

    def arrays(self) -> dict[str, Any]:
        """As results name them. Some may be None."""
        delivery, arcs, one_way = self.layout.delivery, self.layout.arcs, None
        if arcs:
            graph, works = arcs.graph, arcs.delivery > 0
            ends = np.column_stack([graph.src, graph.dst])
            one_way = ends[works & ~works[graph.find(graph.dst, graph.src)]]
        return {
            "one_way_links": one_way,
            "node_ids": np.array(self.layout.names),
            "positions": self.layout.positions,
            "link_src": self.links.src,
            "link_dst": self.links.dst,
            "link_channel": self.channel,
            "link_delivery": None if delivery is None else _padded(delivery, self.links, 1),
        }


def _padded(by_link: NDArray[Any], links: Graph, on_self_links: float) -> NDArray[Any]:
    padded = np.full(len(links.src), on_self_links, dtype=by_link.dtype)
    padded[links.src != links.dst] = by_link
    return padded
