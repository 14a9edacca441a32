"""Holds links as a user lists them, in a file or a networkx graph, and turns them into a graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Indices, Reals, squared_modulus
from wsn_mpi.model.geometry import Positions
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Arcs, Layout

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LinkTable:
    """Directed links as listed, with one entry in each array for each row. Rows may repeat."""

    source: str
    """What messages call the table: its path, or "the graph"."""
    names: tuple[str, ...]
    src: Indices
    """Each link's sender, as an index into `names`. `dst` is its receiver."""
    dst: Indices
    channel: Complexes | None = None
    delivery: Reals | None = None
    """The probability that a message on the link arrives."""
    variances: Mapping[str, float] = field(default_factory=dict)
    """The sensors' noise variances by name, if a graph's nodes have them."""
    skipped: str = ""
    """A phrase for the notes that describes the rows that the reader could not use."""
    power: Reals | None = None
    """Linear received power, given instead of a channel; NaN where it was not measured."""
    power_over: str = "sent"
    """What `power` is relative to: the power "sent", the "noise", or a "milliwatt"."""
    places: Positions | None = None

    def layout(self, min_pdr: float, *, one_way: bool = False) -> tuple[Layout, str]:
        """The layout of the links that work both ways, and a phrase that says what was dropped.

        Repeated rows are averaged. Self links are dropped, as are links with no measured power and
        those whose delivery probability is 0 or below `min_pdr`. If no pair is listed in both
        directions, each row stands for both. With `one_way`, links that work in one direction only
        are kept too, for consensus alone.
        """
        size, loops = len(self.names), self.src == self.dst
        rows = np.flatnonzero(~loops)
        # A directed link's key is dst * size + src, so repeated rows share one.
        keys, first, group = np.unique(
            self.dst[rows] * size + self.src[rows], return_index=True, return_inverse=True
        )
        dst, src = np.divmod(keys, size)
        delivery = None if self.delivery is None else _group_means(group, self.delivery[rows])
        power = None if self.power is None else _group_means(group, self.power[rows])
        strong = (
            np.full(len(keys), True) if delivery is None else (delivery >= min_pdr) & (delivery > 0)
        )
        working = strong if power is None else strong & ~np.isnan(power)
        directed = np.isin(src * size + dst, keys).any()
        usable = working & np.isin(src * size + dst, keys[working]) if directed else working

        graph = Graph.from_pairs(size, src[usable], dst[usable])
        # Each directed link of the graph takes its own row, or else that of the reverse link.
        wanted = graph.dst * size + graph.src
        listed = np.where(np.isin(wanted, keys), wanted, graph.src * size + graph.dst)
        entry = np.searchsorted(keys, listed)
        channel = (
            None if self.channel is None else _merged_channels(self.channel[rows], first, group)
        )
        arcs, one_way_links = None, working & ~usable
        if one_way and one_way_links.any():
            any_direction = Graph.from_pairs(size, src[working], dst[working])
            arcs = Arcs(any_direction, np.zeros(len(any_direction.src)))
            arcs.delivery[any_direction.find(src[working], dst[working])] = (
                1 if delivery is None else delivery[working]
            )
        layout = Layout(
            self.names,
            graph,
            channel=None if channel is None else channel[entry],
            delivery=None if delivery is None else delivery[entry],
            power=None if power is None else power[entry],
            arcs=arcs,
        )
        is_measured = not (delivery is None and power is None and channel is None)
        dropped = (
            (loops.sum(), "self link", ""),
            (len(rows) - len(keys), "repeated row", " (averaged in)" if is_measured else ""),
            ((~strong).sum(), "weak link", f" (--min-pdr {min_pdr:g})"),
            ((strong & ~working).sum(), "link", " with no power measured"),
            (one_way_links.sum(), "one-way link", " (but for consensus)" if arcs else ""),
        )
        words = [self.skipped, *(counted(n, what) + why for n, what, why in dropped if n)]
        return layout, ", ".join(filter(None, words))

    @classmethod
    def from_graph(cls, graph: nx.Graph[Any]) -> LinkTable:
        """The table of a networkx graph, with its attributes `channel`, `pdr` and `variance`."""
        return cls.from_dict(
            {
                "nodes": [{**data, "id": str(node)} for node, data in graph.nodes(data=True)],
                "edges": [
                    {**data, "source": str(source), "target": str(target)}
                    for source, target, data in graph.edges(data=True)
                ],
            }
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> LinkTable:
        """The table of a graph in the node-link form that `to_dict` writes."""
        nodes, edges = data["nodes"], data["edges"]
        names = tuple(str(node["id"]) for node in nodes)
        index = {name: position for position, name in enumerate(names)}
        if len(index) < len(names):
            twice = next(name for position, name in enumerate(names) if index[name] != position)
            raise InputError(f"the graph has two nodes that are both written {twice}; rename one")
        channel = _edge_values(edges, "channel", values.channel)
        delivery = _edge_values(edges, "pdr", values.probability)
        return cls(
            "the graph",
            names,
            np.array([index[str(edge["source"])] for edge in edges], dtype=np.int64),
            np.array([index[str(edge["target"])] for edge in edges], dtype=np.int64),
            None if channel is None else np.array(channel),
            None if delivery is None else np.array(delivery),
            {
                name: values.checked(values.variance, node["variance"], f"node {name}'s variance")
                for name, node in zip(names, nodes, strict=True)
                if "variance" in node
            },
        )

    def to_dict(self) -> dict[str, Any]:
        """The node-link form, with the channels, delivery probabilities and variances."""
        nodes: list[dict[str, Any]] = [{"id": name} for name in self.names]
        for node in nodes:
            if node["id"] in self.variances:
                node["variance"] = self.variances[node["id"]]
        edges: list[dict[str, Any]] = [
            {"source": self.names[src], "target": self.names[dst]}
            for src, dst in zip(self.src, self.dst, strict=True)
        ]
        for key, column in (("channel", self.channel), ("pdr", self.delivery)):
            if column is not None:
                for edge, value in zip(edges, column.tolist(), strict=True):
                    edge[key] = value
        return {"nodes": nodes, "edges": edges}


def _group_means(group: Indices, by_row: Reals) -> Reals:
    """The mean of each group's rows, ignoring NaN. `group` gives each row's group."""
    known = ~np.isnan(by_row)
    with np.errstate(invalid="ignore"):
        return np.bincount(group, np.where(known, by_row, 0)) / np.bincount(group, known)


def _merged_channels(channel: Complexes, first: Indices, group: Indices) -> Complexes:
    """One channel for each group of repeated rows, of which `first` gives the first row.

        h = √mean(|hᵢ|²) · exp(j arg mean(hᵢ))

    The plain mean would cancel as the phase turns. Identical rows keep their exact value.
    """
    phase = np.arctan2(_group_means(group, channel.imag), _group_means(group, channel.real))
    mean = np.sqrt(_group_means(group, squared_modulus(channel))) * np.exp(1j * phase)
    return np.where(np.bincount(group, channel != channel[first][group]) > 0, mean, channel[first])


def _edge_values(
    edges: list[Mapping[str, Any]], key: str, parse: values.Parser[T]
) -> list[T] | None:
    """An attribute's checked value on every edge, or None if no edge has the attribute."""
    if not any(key in edge for edge in edges):
        return None
    found = []
    for edge in edges:
        name = f"the edge from {edge['source']} to {edge['target']}"
        if key not in edge:
            raise InputError(f"{name} has no {key!r}, as others do; give it to all or to none")
        found.append(values.checked(parse, edge[key], f"the {key} of {name}"))
    return found
