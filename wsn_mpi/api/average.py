"""`wsn_mpi.average`: consensus on the user's own numbers, with every node in this process."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.averaging.arrays import Axis, check_same_labels, labels_of, numbers, plain_labels
from wsn_mpi.averaging.contribution import Contribution, weighted
from wsn_mpi.averaging.mean import Mean, agree_on_mean, check_has_weight, own_totals
from wsn_mpi.averaging.plan import Members, graph_of, plan_averaging
from wsn_mpi.errors import InputError
from wsn_mpi.settings.keywords import naming_keywords
from wsn_mpi.transport.communicator import SingleProcess
from wsn_mpi.transport.partition import Partition

if TYPE_CHECKING:
    import networkx as nx
    from numpy.typing import ArrayLike, NDArray

    from wsn_mpi.consensus.plugin.algorithm import Algorithm


@naming_keywords()
def average(
    graph: nx.Graph[Any],
    values: ArrayLike | Mapping[Any, ArrayLike],
    weights: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    *,
    consensus: str | type[Algorithm] = "admm",
    tol: float = 1e-9,
    max_rounds: int | None = None,
    param: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Mean:
    """Bring the nodes of a graph to the weighted mean of their values, as `Node` does on ranks.

    Args:
        graph: A connected networkx graph. Its attributes are ignored.
        values: Shape (N, ...), real or complex: a row for each node, in the graph's order. Or a
            dict by node.
        weights: Shape (N,) or that of `values`, or a dict. By default they are equal.
        consensus: As for `Node`, like the other keywords.
        tol: The error to prove, relative to the size of the values.
        max_rounds: The rounds after which to give up.
        param: The further keywords of an `Algorithm`.
        seed: Fixes the draws of `gossip` or an `Algorithm`.

    Returns:
        The mean, with its proved bound. Look at its `status`.

    Raises:
        InputError: The graph is not connected or has one-way links, the shapes do not fit, a
            weight is negative, or a value is not finite.

    Examples:
        >>> import networkx as nx
        >>> rows = [[1, 10], [2, 20], [3, 30], [6, 60]]
        >>> mean = average(nx.cycle_graph(4), rows, consensus="tree")
        >>> mean.value, mean.rounds
        (array([ 3., 30.]), 4)
    """
    if not (hasattr(graph, "adj") and len(graph)):
        raise InputError(f"graph is {graph!r:.60}; give a networkx graph with at least one node")
    places = {node: place for place, node in enumerate(graph)}
    neighbours = [[places[other] for other in graph.adj[node]] for node in graph]
    links = graph_of(neighbours, Members("node", list(graph)))
    own = _contribution(values, weights, list(graph))
    keywords = {"consensus": consensus, "tol": tol, "max_rounds": max_rounds, "param": param}
    config, runner = plan_averaging(links, keywords | {"seed": seed}), None
    totals = own_totals(own, by_entry=own.weights.shape[1] != 1)
    check_has_weight(totals)
    if config:
        partition = Partition.cut(links, 1)
        (nodes,), (own_links,) = partition.nodes, partition.links
        config = config.restricted(nodes, own_links)
        runner = config.start(partition.subdomain(0), SingleProcess())
        own = own._replace(values=own.values[nodes], weights=own.weights[nodes])
    return agree_on_mean(runner, own, totals, is_estimate=False)


def _by_node(given: Any, name: str, nodes: list[Any]) -> tuple[NDArray[Any], list[Axis]]:
    """Return an array in the nodes' order, and its axes. Labels in another order are refused."""
    if isinstance(given, Mapping):
        if given.keys() != set(nodes):
            raise InputError(f"the keys of {name} are not the graph's nodes; give one for each")
        given = [given[node] for node in nodes]
    array, axes = numbers(given, name), labels_of(given, name)
    if axes and set(axes[0].labels) == set(nodes):
        check_same_labels(axes, [Axis(labels=plain_labels(nodes))], (name, "the graph"))
    return array, axes


def _contribution(values: Any, weights: Any, names: list[Any]) -> Contribution:
    nodes = len(names)
    rows, axes = _by_node(values, "values", names)
    by_node, weight_axes = _by_node(
        np.ones(nodes) if weights is None else weights, "weights", names
    )
    check_same_labels(axes, weight_axes, ("values", "weights"))
    if rows.shape[:1] != (nodes,):
        raise InputError(
            f"values has the shape {rows.shape}, but the graph has {nodes:,} nodes; "
            "give a row for each node"
        )
    if by_node.shape not in ((nodes,), rows.shape):
        raise InputError(
            f"weights has the shape {by_node.shape}, and values {rows.shape}; "
            "give a weight for each node, or for each entry of values"
        )
    by_node = by_node.reshape(by_node.shape + (1,) * (rows.ndim - by_node.ndim))
    return weighted(rows, by_node, ("values", "weights"))
