"""The collective steps that make a `Node`: rank 0 gathers the neighbours, and plans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from wsn_mpi.base.plugins import name_of
from wsn_mpi.consensus.methods.tree import TreeTuning, tune_tree
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.errors import InputError
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.neighbours import own_neighbours
from wsn_mpi.transport.subdomain import Subdomain
from wsn_mpi.transport.survivors import survivors_of

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class NodePlan(NamedTuple):
    """What rank 0 scatters. A network of one node has no `config`."""

    subdomain: Subdomain
    config: ConsensusConfig | None
    tree: TreeTuning
    graph: Graph | None
    """The whole network, if ranks may die, so that each can tell when it has split."""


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
        request = _Request(own_neighbours(comm, neighbours), "", texts)
    except InputError as error:
        request = _Request([], str(error), texts)
    requests = communicator.gather(request, sleeping=True)
    if communicator.rank > 0:
        plan: NodePlan = communicator.receive()
        return plan
    with communicator.working_alone():
        from wsn_mpi.settings.keywords import naming_keywords

        with naming_keywords():
            timeout, plans = _plans(communicator, requests, keywords)
    communicator.set_timeout(timeout)
    return communicator.scatter(plans)


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return str(sorted((name, _as_text(each)) for name, each in value.items()))
    return name_of(value) if callable(value) else str(value)


def _plans(
    communicator: Communicator, requests: Sequence[_Request], keywords: dict[str, Any]
) -> tuple[float, list[NodePlan]]:
    from wsn_mpi.averaging.plan import Members, graph_of, plan_averaging
    from wsn_mpi.base import values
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
    if survives := values.checked(values.boolean, keywords["survive"], "survive"):
        survivors_of(communicator)
    partition = Partition.cut(graph, graph.size)
    return timeout, [
        NodePlan(
            partition.subdomain(rank),
            config and config.restricted(nodes, links),
            tree.restricted(nodes, links),
            Graph(graph.size, graph.src, graph.dst) if survives else None,
        )
        for rank, nodes, links in zip(ranks, partition.nodes, partition.links, strict=True)
    ]
