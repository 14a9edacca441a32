"""Links as users list them, in a file or a networkx graph, and the rules that make them a graph."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from wsn_mpi import values
from wsn_mpi.errors import InputError, counted
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Layout

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sorted as people would, so that the order of a file's rows never changes a result.

    >>> natural_order(["n10", "n9", "10", "2"])
    ('2', '10', 'n9', 'n10')
    """

    def key(name: str) -> tuple[list[str], str]:
        pieces = re.split(r"([0-9]+)", name)
        pieces[1::2] = [digits.zfill(40) for digits in pieces[1::2]]
        return pieces, name

    return tuple(sorted(names, key=key))


@dataclass(frozen=True, eq=False)
class LinkTable:
    """A row a listed link; `src` and `dst` index `names`. Messages call it `source`."""

    source: str
    names: tuple[str, ...]
    src: Indices
    dst: Indices
    channel: Complexes | None = None
    delivery: Reals | None = None
    variances: Mapping[str, float] = field(default_factory=dict)
    skipped: str = ""
    """In words, the rows that the reader could not use."""

    def layout(self, min_pdr: float) -> tuple[Layout, str]:
        """The links that work both ways, and in words what was dropped.

        If no pair is listed in both directions, each row stands for both.
        """
        size, loops = len(self.names), self.src == self.dst
        rows = np.flatnonzero(~loops)
        keys, first, group = np.unique(
            self.dst[rows] * size + self.src[rows], return_index=True, return_inverse=True
        )
        self._check_repeats(rows, rows[first][group])
        dst, src = np.divmod(keys, size)
        delivery, strong = None, np.ones(len(keys), dtype=bool)
        if self.delivery is not None:
            delivery = np.bincount(group, self.delivery[rows]) / np.bincount(group)
            strong = (delivery >= min_pdr) & (delivery > 0)
        directed = np.isin(src * size + dst, keys).any()
        usable = strong & np.isin(src * size + dst, keys[strong]) if directed else strong

        graph = Graph.from_pairs(size, src[usable], dst[usable])
        wanted = graph.dst * size + graph.src
        listed = np.where(np.isin(wanted, keys), wanted, graph.src * size + graph.dst)
        entry = np.searchsorted(keys, listed)
        layout = Layout(
            self.names,
            graph,
            channel=None if self.channel is None else self.channel[rows[first]][entry],
            delivery=None if delivery is None else delivery[entry],
        )
        dropped = (
            (loops.sum(), "self link", ""),
            (len(rows) - len(keys), "repeated row", "" if delivery is None else " (averaged in)"),
            ((~strong).sum(), "weak link", f" (--min-pdr {min_pdr:g})"),
            ((strong & ~usable).sum(), "one-way link", ""),
        )
        words = [self.skipped, *(counted(n, what) + why for n, what, why in dropped if n)]
        return layout, ", ".join(filter(None, words))

    def _check_repeats(self, rows: Indices, first_alike: Indices) -> None:
        if self.channel is None:
            return
        for row in rows[self.channel[rows] != self.channel[first_alike]][:1]:
            raise InputError(
                f"{self.source} gives the link from {self.names[self.src[row]]} to "
                f"{self.names[self.dst[row]]} two different channels; keep one"
            )

    @classmethod
    def from_graph(cls, graph: nx.Graph[Any]) -> LinkTable:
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
        """From the node-link form that `to_dict` writes."""
        nodes, edges = data["nodes"], data["edges"]
        names = tuple(str(node["id"]) for node in nodes)
        index = {name: place for place, name in enumerate(names)}
        if len(index) < len(names):
            twice = next(name for place, name in enumerate(names) if index[name] != place)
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


def _edge_values(
    edges: list[Mapping[str, Any]], key: str, parse: values.Parser[T]
) -> list[T] | None:
    if not any(key in edge for edge in edges):
        return None
    found = []
    for edge in edges:
        name = f"the edge from {edge['source']} to {edge['target']}"
        if key not in edge:
            raise InputError(f"{name} has no {key!r}, as others do; give it to all or to none")
        found.append(values.checked(parse, edge[key], f"the {key} of {name}"))
    return found
