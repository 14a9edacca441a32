"""The collective steps that make a `Node`: rank 0 gathers the neighbours, and plans."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from wsn_mpi.base.plugins import name_of
from wsn_mpi.consensus.methods.tree import TreeTuning, tune_tree
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.errors import InputError
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class NodePlan(NamedTuple):
    """What rank 0 scatters. A network of one node has no `config`."""

    subdomain: Subdomain
    config: ConsensusConfig | None
    tree: TreeTuning


class _Request(NamedTuple):
    """What rank 0 gathers."""

    neighbours: list[int]
    problem: str
    keywords: dict[str, str]
    """As text, only to see whether the ranks agree."""


def set_up(
    communicator: Communicator, comm: Intracomm | None, neighbours: Any, keywords: dict[str, Any]
) -> NodePlan:
    """Return this rank's plan. All ranks must call this, and all raise any `InputError`."""
    texts = {name: _as_text(value) for name, value in keywords.items()}
    try:
        request = _Request(_own_neighbours(comm, neighbours), "", texts)
    except InputError as error:
        request = _Request([], str(error), texts)
    requests = communicator.gather(request, sleeping=True)
    if communicator.rank > 0:
        plan: NodePlan = communicator.receive()
        return plan
    with communicator.working_alone():
        from wsn_mpi.settings.keywords import naming_keywords

        with naming_keywords():
            timeout, plans = _plans(requests, keywords)
    communicator.set_timeout(timeout)
    return communicator.scatter(plans)


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return str(sorted((name, _as_text(each)) for name, each in value.items()))
    return name_of(value) if callable(value) else str(value)


def _own_neighbours(comm: Intracomm | None, given: Any) -> list[int]:
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    if given is None:
        if size > 1 and not (comm and comm.is_topo):
            raise InputError(
                "comm has no topology; give the neighbours, or a Cartesian or graph communicator"
            )
        given = getattr(comm, "outedges", ())
    elif hasattr(given, "adj"):
        if set(given) != set(range(size)):
            raise InputError(
                f"the graph's nodes are not the ranks 0 to {size - 1}; give a graph of {size} "
                "nodes, and number them with networkx.convert_node_labels_to_integers"
            )
        given = given.adj[rank]
    try:
        ranks = {operator.index(each) for each in given}
    except TypeError:
        raise InputError(f"neighbours is {given!r:.60}; give a list of ranks") from None
    if comm:
        from mpi4py.MPI import PROC_NULL

        ranks.discard(PROC_NULL)  # beyond the edge of a Cartesian grid
    for unknown in sorted(ranks - set(range(size))):
        raise InputError(f"neighbour {unknown} is not a rank; give ranks from 0 to {size - 1}")
    return sorted(ranks)


def _plans(requests: Sequence[_Request], keywords: dict[str, Any]) -> tuple[float, list[NodePlan]]:
    from wsn_mpi.base import values
    from wsn_mpi.simulation.averaging_plan import Members, graph_of, plan_averaging
    from wsn_mpi.transport.partition import Partition

    for rank, request in enumerate(requests):
        if request.problem:
            raise InputError(f"on rank {rank}, {request.problem}")
        for name, text in request.keywords.items():
            if text != (first := requests[0].keywords[name]):
                raise InputError(
                    f"{name} is {first} on rank 0, but {text} on rank {rank}; give all the same"
                )
    timeout = values.checked(values.timeout, keywords.pop("timeout"), "timeout")
    ranks = range(len(requests))
    graph = graph_of([request.neighbours for request in requests], Members("rank", ranks))
    config, tree = plan_averaging(graph, keywords), tune_tree(graph, None, None)
    partition = Partition.cut(graph, graph.size)
    return timeout, [
        NodePlan(
            partition.subdomain(rank),
            config and config.restricted(nodes, links),
            tree.restricted(nodes, links),
        )
        for rank, nodes, links in zip(ranks, partition.nodes, partition.links, strict=True)
    ]
