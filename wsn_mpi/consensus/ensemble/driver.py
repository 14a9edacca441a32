"""Runs an ensemble in groups of networks that should need about equally many rounds.

A group runs until its slowest network ends. If waiting for a few stragglers has cost more than
starting them again would, they are left for a later group. No result depends on the grouping.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np

from wsn_mpi.consensus.ensemble.groups import (
    Group,
    JudgedGroup,
    LockstepGroup,
    LossyGroup,
    TreeGroup,
)
from wsn_mpi.consensus.history import recording_stride
from wsn_mpi.consensus.methods.tree import TreeTuning
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.plugin.driver import PluginTuning
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.partition import Partition

_NUMBERS_IN_GROUP = 150_000  # on its links; more would leave the cache, and fewer wait for Python
_FEW_NETWORKS = 16  # a round of so few costs little more than a round of one

Observe: TypeAlias = Callable[[Indices, Reals], Reals]
"""Takes some networks and their nodes' last pairs (networks, N, 3), and returns a row for each."""


class Outcomes:
    """How consensus ended on each network: as an `Outcome`, with a first axis by network.

    Attributes:
        status: None for a network that must be run alone.
        proofs: Each round in which a better bound was proved, with that bound.
        observed: For each network that was watched, a row for each round that a `Recorder` would
            keep but the last: the round, the bytes sent by then, and what `Observe` returned.
    """

    def __init__(self, networks: int, size: int, start: InformationPair) -> None:
        self.status: list[Status | None] = [None] * networks
        self.proofs: list[list[tuple[int, float]]] = [[] for _ in range(networks)]
        self.rounds, self.messages, self.bytes = np.zeros((3, networks), np.int64)
        self.distance = np.zeros(networks)
        self.state = np.empty((networks, size, start.layout.width))
        self.estimates = np.empty((networks, size, start.layout.epochs), complex)
        self.error_bound = np.empty(self.estimates.shape)
        self.observed: dict[int, Reals] = {}


@np.errstate(all="ignore")  # a node may have I = 0, and a method may diverge
def agree(
    graph: Graph,
    start: InformationPair,
    config: ConsensusConfig,
    std: Reals,
    is_watched: Mask,
    observe: Observe,
) -> Outcomes:
    """Run consensus on every network. `std` and `is_watched` have an entry for each."""
    size, (kind, slowness) = graph.network_size, _kind_and_slowness(config)
    outcomes, slowness = Outcomes(graph.networks, size, start), graph.by_network(slowness)
    numbers = len(graph.src) * start.layout.width * config.copies_by_link
    most = max(1, _NUMBERS_IN_GROUP * graph.networks // numbers)
    left = np.argsort(slowness, kind="stable")
    while len(left):
        steps = np.flatnonzero(np.diff(slowness[left])) + 1 if kind is TreeGroup else left[:0]
        groups = [
            np.sort(group)
            for alike in np.split(left, steps)
            for group in np.array_split(alike, -(-len(alike) // most))
        ]
        partition, stragglers = _partition(graph, groups, kind), []
        for place, networks in enumerate(groups):
            nodes, subdomain = partition.nodes[place], partition.subdomain(place)
            own = start._replace(values=start.values[nodes], rounding=start.rounding[nodes])
            restricted = config.restricted(nodes, partition.links[place].astype(np.int64))
            rows = np.argsort(nodes).reshape(-1, size)
            with ExitStack() as stack:
                group = kind(subdomain, rows, own, restricted, std[networks], stack)
                watched = np.flatnonzero(is_watched[networks])
                columns = start.layout.last_epoch_columns
                stragglers.append(_run(group, networks, rows, outcomes, watched, columns, observe))
        left = np.concatenate(stragglers)
    return outcomes


def _kind_and_slowness(config: ConsensusConfig) -> tuple[type[Group], object]:
    """Return the loop, and by node a number that grows with the rounds to expect."""
    tuning = config.tuning
    if isinstance(tuning, TreeTuning):
        return TreeGroup, tuning.height
    if isinstance(tuning, PluginTuning):
        return JudgedGroup, getattr(tuning.plugin, "rate", 0)
    return (LossyGroup, -tuning.decay) if config.faults else (LockstepGroup, tuning.rate)


def _partition(graph: Graph, groups: list[Indices], kind: type[Group]) -> Partition:
    """Give each group a subdomain, as if it were a rank. A last one has all other networks."""
    by_network = np.arange(graph.size).reshape(graph.networks, -1)
    parts = [by_network[group].ravel() for group in groups]
    if kind.sorts_by_degree:
        parts = [
            nodes[np.argsort(-graph.degree[nodes].astype(np.int8), kind="stable")]
            for nodes in parts
        ]
    return Partition(graph, [*parts, np.delete(by_network, np.concatenate(groups), 0).ravel()])


def _run(
    group: Group,
    networks: Indices,
    rows: Indices,
    outcomes: Outcomes,
    watched: Indices,
    columns: Indices,
    observe: Observe,
) -> Indices:
    """Enter the outcomes of the group's networks, and return those that were left unfinished."""
    is_running, running = np.ones(len(networks), bool), len(networks)
    now, idle, observations = 0, 0, []
    while running and (idle <= 2 * running * now or len(networks) <= _FEW_NETWORKS):
        now += 1
        if len(ended := np.flatnonzero(group.round(now) & is_running)):
            is_running[ended], running, which = False, running - len(ended), networks[ended]
            outcomes.rounds[which], outcomes.state[which] = now, group.state()[rows[ended]]
            outcomes.messages[which], outcomes.bytes[which] = (
                group.messages[ended],
                group.bytes[ended],
            )
        idle += len(networks) - running
        if len(watched) and not now % recording_stride(now):
            pairs = group.state().take(rows[watched], 0).take(columns, 2)
            counts = np.full(len(watched), now), group.bytes[watched]
            observations.append(np.column_stack([*counts, observe(networks[watched], pairs)]))

    outcomes.distance[networks] = group.distance
    found = group.estimates(outcomes.state[networks])
    outcomes.estimates[networks], outcomes.error_bound[networks] = found
    for network, status, proofs in zip(networks.tolist(), group.status, group.proofs, strict=True):
        outcomes.status[network], outcomes.proofs[network] = status, proofs
    by_network = np.stack(observations, 1) if observations else np.empty((len(watched), 0, 2))
    for network, observed in zip(networks[watched].tolist(), by_network, strict=True):
        last = outcomes.rounds.item(network)
        if (stride := recording_stride(last)) > 1:
            observed = observed[observed[:, 0] % stride == 0]
        outcomes.observed[network] = observed[: (last - 1) // stride]
    return networks[is_running]
