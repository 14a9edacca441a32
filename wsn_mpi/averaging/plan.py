"""Rank 0's set-up of consensus on the user's own numbers: it checks the graph, and tunes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.notes import Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.consensus.kernels.choice import notes_on_compiling
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.errors import InputError
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Layout
from wsn_mpi.settings.parameters import ready_to_run
from wsn_mpi.settings.scenario import DEFAULT_TOL, Scenario
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings, section
from wsn_mpi.simulation.consensus_plan import plan_consensus

# The guess at the relative error before the first round. That error is about 1, but methods start
# slowly, and a snapshot that comes too early costs more than a few rounds too many.
_START_ERROR = 3


class Members(NamedTuple):
    """How error messages name the nodes."""

    noun: str
    names: Sequence[Any]

    def __call__(self, node: int) -> str:
        return f"{self.noun} {self.names[node]!r}"


def graph_of(neighbours: Sequence[Collection[int]], name: Members) -> Graph:
    """Return the graph in which node k has `neighbours[k]`, if it is undirected and connected."""
    size, lengths = len(neighbours), list(map(len, neighbours))
    namers = np.repeat(np.arange(size), lengths)
    named = np.fromiter((node for each in neighbours for node in each), np.int64, sum(lengths))
    if (is_one_way := ~np.isin(named * size + namers, namers * size + named)).any():
        one, other = (name(int(ends[is_one_way.argmax()])) for ends in (namers, named))
        raise InputError(
            f"{one} has {other} for a neighbour, but {other} does not have {one}; "
            "links must go both ways"
        )
    graph = Graph.from_pairs(size, namers, named)
    if not graph.is_connected:
        cut_off = [name.names[node] for node in np.flatnonzero(graph.components).tolist()]
        raise InputError(
            f"the graph is not connected: no path leads from {name(0)} to "
            f"{counted(len(cut_off), name.noun)} ({listed(cut_off)}); add links"
        )
    return graph


def plan_averaging(graph: Graph, keywords: Mapping[str, Any]) -> ConsensusConfig | None:
    """Check these keywords of `Scenario`, and plan as a run would. One node needs no plan."""
    is_default = values.checked(values.finite, keywords["tol"], "tol") == DEFAULT_TOL
    scenario = Scenario(**{**keywords, **({"tol": DEFAULT_TOL} if is_default else {})})
    method = ready_to_run({"consensus": scenario.consensus}, scenario.param)
    if graph.size == 1:
        return None
    settings = section(ConsensusSettings, scenario)._replace(consensus=method["consensus"])
    faults, layout = section(FaultSettings, scenario), Layout((), graph)
    config = plan_consensus(settings, faults, graph, layout, scenario.seed, Notes()).config
    notes_on_compiling(0)  # only to check the choice of kernel, since a mean has no notes
    return config._replace(rule=config.rule._replace(start_error=_START_ERROR))
