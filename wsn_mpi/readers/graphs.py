"""Reads GraphML, GML and node-link JSON. Attributes are treated like the columns of a table."""

from __future__ import annotations

import json
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from xml.parsers import expat

from wsn_mpi.base import values
from wsn_mpi.base.names import natural_order
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers.columns import Columns
from wsn_mpi.readers.link_table import LinkTable
from wsn_mpi.readers.links import MEASURES, links_in
from wsn_mpi.readers.place_columns import COORDINATES
from wsn_mpi.readers.positions import places_in
from wsn_mpi.readers.sensors import VARIANCE_WORDS
from wsn_mpi.readers.table import Schema, match_columns
from wsn_mpi.readers.text import Source

if TYPE_CHECKING:
    import networkx as nx

MOST_CHARACTERS = 64 * 2**20  # parsing takes some thirty times the memory

_EDGE_SCHEMA = Schema(MEASURES, ())
_NODE_SCHEMA = Schema({"variance": VARIANCE_WORDS, **COORDINATES}, ())
_STRUCTURAL_KEYS = ("id", "key", "source", "target")
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)


@dataclass(frozen=True)
class _ParsedGraph:
    """The nodes and edges of a graph file with their attributes, whatever the format."""

    nodes: Sequence[tuple[Any, Mapping[str, Any]]]
    edges: Sequence[tuple[Any, Any, Mapping[str, Any]]]
    is_directed: bool

    @classmethod
    def of(cls, graph: nx.Graph[Any]) -> _ParsedGraph:
        for_nodes, for_edges = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
        return cls(
            [(node, for_nodes | data) for node, data in graph.nodes(data=True)],
            [(one, other, for_edges | data) for one, other, data in graph.edges(data=True)],
            graph.is_directed(),
        )


def read_graph(source: Source, text: str) -> LinkTable | None:
    """The links of a graph file, or None if the text is in none of the three formats."""
    parse: Callable[[Source, str], _ParsedGraph]
    if re.match(r"\s*<(\?xml|!|(\w+:)?graphml)", text) and "<simconf" not in text[:500]:
        kind, parse = "GraphML", _graphml
    # A k7 trace also starts with a line of JSON, but a table follows it.
    # JSON Lines starts with one too.
    elif re.match(r'\s*\{\s*["}]', text) and not re.match(r"\s*\{.*\}\s*\n\s*[\w{]", text):
        kind, parse = "node-link JSON", _node_link
    elif _GML_START.search(text, 0, 10_000):
        kind, parse = "GML", _gml
    else:
        return None
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{source} is over the limit of {MOST_CHARACTERS >> 20} MiB for {kind}; "
            "save the links as a table"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse(source, text)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds of exception
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is not valid {kind} ({cause}); save it again") from error
    return _link_table(source, parsed)


def _graphml(source: Source, text: str) -> _ParsedGraph:
    """Parse GraphML, after a first pass that refuses XML entities and all but a single graph."""
    import networkx as nx

    def refuse_entity(*_: object) -> None:
        raise InputError(
            f"{source}, line {scanner.CurrentLineNumber}: XML entities are never expanded; "
            "remove the DOCTYPE"
        )

    tags: list[str] = []
    scanner = expat.ParserCreate()
    scanner.EntityDeclHandler = refuse_entity
    scanner.StartElementHandler = lambda tag, _: tags.append(tag.rpartition(":")[2])
    text = text.lstrip()
    scanner.Parse(text, True)
    if tags[0] != "graphml" or tags.count("graph") != 1:
        raise InputError(f"{source} is XML, but not GraphML with one graph; save one, ungrouped")
    text = re.sub(r"<graphml\s*>", '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">', text)
    graph = nx.parse_graphml(text, force_multigraph=True)
    # yEd and igraph generate the ids n0, n1, ...
    has_generated_ids = list(graph) == [f"n{place}" for place in range(len(graph))]
    return _ParsedGraph.of(_labelled(source, graph) if has_generated_ids else graph)


def _gml(source: Source, text: str) -> _ParsedGraph:
    """Parse GML, after rewriting it to suit networkx.

    networkx accepts parallel edges only in a declared multigraph, accepts only ASCII, and reads
    5e-4 as 5 unless it is written 5.0e-4.
    """
    import networkx as nx

    text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    text = re.sub(
        r'("[^"]*")|(?<=\s)([+-]?\d+)(?=[eE][+-]?\d)', lambda m: m[1] or f"{m[2]}.0", text
    )
    graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")
    return _ParsedGraph.of(_labelled(source, graph))


def _labelled(source: Source, graph: nx.Graph[Any]) -> nx.Graph[Any]:
    """Replace generated node ids with the nodes' labels, if every node has a distinct one."""
    import networkx as nx

    labels = {
        n: str(d.get("label", d.get("name")))
        for n, d in graph.nodes(data=True)
        if {"label", "name"} & d.keys()
    }
    if len(set(labels.values())) == len(graph):
        return nx.relabel_nodes(graph, labels)
    if labels:
        source.note(
            NoteKind.NODE_NAMES,
            "some labels repeat or are missing, so the nodes are named by their ids",
        )
    return graph


def _node_link(source: Source, text: str) -> _ParsedGraph:
    """Parse the JSON of networkx and D3. Older writers give an edge's ends as list indices."""
    data = json.loads(text)
    nodes = [(node["id"] if "id" in node else node["name"], node) for node in data["nodes"]]
    edges = [(e["source"], e["target"], e) for e in data["links" if "links" in data else "edges"]]
    ends = [end for edge in edges for end in edge[:2]]
    if all(type(end) is int and 0 <= end < len(nodes) for end in ends) and not any(
        _node_name(name).isdecimal() for name, _ in nodes
    ):
        edges = [(nodes[one][0], nodes[other][0], edge) for one, other, edge in edges]
    return _ParsedGraph(nodes, edges, data.get("directed") is not False)


def _link_table(source: Source, parsed: _ParsedGraph) -> LinkTable:
    """Check the nodes and edges, and read channels, variances and positions from the attributes."""
    names = [_node_name(name) for name, _ in parsed.nodes]
    ends = [(_node_name(one), _node_name(other)) for one, other, _ in parsed.edges]
    if not parsed.is_directed:
        ends = [(min(pair), max(pair)) for pair in ends]
    known = set(names)
    if len(known) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(f"{source} has several nodes named {listed(twice)}; rename them")
    if undeclared := natural_order({end for pair in ends for end in pair} - known):
        raise InputError(f"{source} has edges to {listed(undeclared)}, but no such node; add it")
    if not ends:
        raise InputError(f"{source} has no links; add links, or give --positions instead")

    nodes = _columns(
        source, "node", [_with_coordinates(data) for _, data in parsed.nodes], _NODE_SCHEMA
    )
    nodes.cells["node"] = names
    nodes.node_names("node")
    edges = _columns(source, "edge", [data for *_, data in parsed.edges], _EDGE_SCHEMA)
    edges.cells.update(src=[one for one, _ in ends], dst=[other for _, other in ends])
    variances = {
        name: nodes.number("variance", row, values.variance)
        for row, name in enumerate(names)
        if "variance" in nodes.cells and nodes.cells["variance"][row]
    }
    links = links_in(edges, natural_order(names))
    return replace(links, variances=variances, places=places_in(nodes))


def _columns(source: Source, unit: str, rows: list[Mapping[str, Any]], schema: Schema) -> Columns:
    """The known attributes of the nodes or the edges, as a table.

    An unknown attribute of edges gets a note, since it may be meant as a channel. Nodes have all
    kinds of attributes, so notes on those are discarded.
    """
    keys = [k for k in dict.fromkeys(k for row in rows for k in row) if k not in _STRUCTURAL_KEYS]
    names = match_columns(source if unit == "edge" else Source(source.path), keys, schema)
    titles = {name: key for name, key in zip(names, keys, strict=True) if name}
    cells = {name: [_cell(row.get(key)) for row in rows] for name, key in titles.items()}
    return Columns(source, list(range(1, len(rows) + 1)), cells, titles=titles, unit=unit)


def _with_coordinates(node: Mapping[str, Any]) -> Mapping[str, Any]:
    """A node's attributes, with the `pos` list of networkx split into x, y and z."""
    position = node.get("pos")
    return (
        {**dict(zip("xyz", position, strict=False)), **node} if isinstance(position, list) else node
    )


def _cell(value: Any) -> str:
    """An attribute's value as the text of a cell."""
    if isinstance(value, list) and len(value) == 2:  # [re, im], as in result.json
        return f"{value[0]}+{value[1]}j".replace("+-", "-")
    return "" if value is None else str(value).strip()


def _node_name(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name))
