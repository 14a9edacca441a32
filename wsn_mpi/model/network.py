"""A network as the user gives it (`Layout`), and with every number filled in (`Network`)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.graph import Graph

if TYPE_CHECKING:
    from wsn_mpi.model.correlation import Correlation


@dataclass(frozen=True, eq=False)
class Arcs:
    """All links that work in at least one direction. A direction that does not has delivery 0."""

    graph: Graph
    delivery: Reals


@dataclass(frozen=True, eq=False)
class Layout:
    """Named nodes and their links, with whatever a file or a topology says about them.

    `positions` has a row for each node. The other arrays have an entry for each directed link.
    """

    names: tuple[str, ...]
    graph: Graph
    positions: Reals | None = None
    channel: Complexes | None = None
    delivery: Reals | None = None
    """The chance that a packet arrives."""
    power: Reals | None = None
    """The measured power, for links whose phase was not measured."""
    arcs: Arcs | None = None
    """Set only if consensus is to use one-way links as well."""

    @classmethod
    def joined(cls, layouts: Sequence[Layout]) -> Layout:
        """Return the ensemble of these layouts, which share their names and have no `arcs`."""
        columns = zip(
            *((x.positions, x.channel, x.delivery, x.power) for x in layouts), strict=True
        )
        arrays: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
        return cls(layouts[0].names, Graph.joined([each.graph for each in layouts]), *arrays)

    @cached_property
    def core(self) -> Mask:
        """The largest set of nodes that can all reach each other."""
        if self.arcs:
            return self.arcs.graph.largest_strong_component(self.arcs.delivery > 0)
        return self.graph.largest_component()

    def restricted(self, keep: Mask) -> Layout:
        """Return the nodes in `keep` and the links between them, in the same order."""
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


class NetworkArrays(TypedDict):
    """A network under the names that results give its arrays."""

    one_way_links: Indices | None
    node_ids: NDArray[np.str_]
    positions: Reals | None
    link_src: Indices
    link_dst: Indices
    link_channel: Complexes
    link_delivery: Reals | None
    link_channel_estimate: Complexes | None
    link_channel_mean: Complexes | None
    link_channel_error: Reals | None


class Knowledge(NamedTuple):
    """What is known of channels that are only estimated. Each array has an entry for each."""

    estimate: Complexes
    """As it was made, which may be some epochs ago."""
    mean: Complexes
    """ĥ, the channel's mean given the estimate. The two differ only by age."""
    error: Reals
    """ε, the channel's variance given the estimate."""


@dataclass(frozen=True, eq=False)
class Network:
    """A connected layout, with a channel for each of `links` and a variance for each sensor."""

    layout: Layout
    links: Graph
    """The links of the analog hop: the layout's, and any self links."""
    channel: Complexes
    sensor_variance: Reals
    link_variance: float
    is_real: bool = False
    """Whether the readings are real numbers."""
    reports: Mask | None = None
    """The nodes that have a reading in some epoch; None if readings are simulated."""
    signal_power: Reals | float = 0
    """S, the |θ|² that the design expects: one for all sensors, or one for each."""
    peak: Reals | None = None
    """The greatest modulus of each sensor's own gain, if any has one."""
    knowledge: Knowledge | None = None
    """None if the nodes know their channels."""
    equal_power: Reals | None = None
    """With `knowledge`: each |a_i|² if the sensors share the budget equally."""
    correlation: Correlation | None = None
    is_ideal: bool = False
    """Whether the nodes take their estimates for exact, and their noise for independent."""

    @property
    def is_imperfect(self) -> bool:
        return bool(self.knowledge or self.correlation)

    @property
    def reporting(self) -> Mask:
        """`reports`, or all sensors if their readings are simulated."""
        return np.ones(self.graph.size, bool) if self.reports is None else self.reports

    @property
    def sent_power(self) -> Reals:
        """E|z_i|² = S + σ_i², which a unit of gain radiates."""
        return self.signal_power + self.sensor_variance

    def expected(self) -> Network:
        """Return the true model of the network, given the estimates of its channels."""
        return replace(self, channel=self.knowledge.mean) if self.knowledge else self

    def assumed(self) -> Network:
        """Return the network as the nodes and the design take it to be."""
        if not (self.is_ideal and self.is_imperfect):
            return self.expected()
        channel = self.knowledge.estimate if self.knowledge else self.channel
        return replace(self, channel=channel, knowledge=None, correlation=None)

    @property
    def effective_error(self) -> Reals:
        """ε by link, as far as it disturbs a reading; see `effective_link_variance`."""
        if self.knowledge is None:
            return np.zeros(len(self.channel))
        return self.knowledge.error / (2 if self.is_real else 1)

    @property
    def effective_link_variance(self) -> float:
        """The link noise that disturbs a reading: for a real one, only the half in phase."""
        return self.link_variance / 2 if self.is_real else self.link_variance

    def in_use(self) -> Network:
        """Zero the channels from nodes that never read, so that a design spends nothing there."""
        if self.reports is None:
            return self
        is_used, known = self.reports[self.links.src], self.knowledge
        known = known and known._replace(error=known.error * is_used)
        return replace(self, channel=self.channel * is_used, knowledge=known)

    @property
    def graph(self) -> Graph:
        """The links that carry consensus messages."""
        return (self.layout.arcs or self.layout).graph

    def with_self_links(self, gain: float) -> Network:
        """Add a link of this channel from each node to itself.

        If the gain is 0, add one only to nodes that would otherwise have no link in the analog hop.
        """
        graph = self.layout.graph
        nodes = np.arange(graph.size) if gain else np.flatnonzero(graph.degree == 0)
        if not len(nodes):
            return self
        links = graph.with_loops(nodes)
        return replace(self, links=links, channel=_padded(self.channel, links, gain))

    def arrays(self) -> NetworkArrays:
        delivery, arcs, one_way = self.layout.delivery, self.layout.arcs, None
        known = self.knowledge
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
            "link_channel_estimate": known.estimate if known else None,
            "link_channel_mean": known.mean if known else None,
            "link_channel_error": known.error if known else None,
        }


def _padded(by_link: NDArray[Any], links: Graph, on_self_links: float) -> NDArray[Any]:
    padded = np.full(len(links.src), on_self_links, dtype=by_link.dtype)
    padded[links.src != links.dst] = by_link
    return padded
