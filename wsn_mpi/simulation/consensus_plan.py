"""How consensus is to run: the method's parameters, the stopping rule, and any faults.

Nothing here depends on the number of ranks, so neither do the rounds.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.plugins import Plugin
from wsn_mpi.consensus.kernels.choice import FAULTS_COST
from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.method import ByNode, Tuning, metropolis_weights
from wsn_mpi.consensus.methods.metropolis import tune_metropolis
from wsn_mpi.consensus.methods.tree import tune_tree
from wsn_mpi.consensus.runner import ConsensusConfig, ConsensusRunner
from wsn_mpi.consensus.stopping.rule import HUB_DEGREE, StoppingRule, default_max_rounds
from wsn_mpi.consensus.stopping.schedule import (
    lockstep_rounds,
    rounds_needed,
    rounds_under_faults,
)
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.model.arrays import Indices
from wsn_mpi.model.draws import Seed
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Layout
from wsn_mpi.settings.events import Event, events_of
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings
from wsn_mpi.simulation.components import lowest_nodes

if TYPE_CHECKING:
    from wsn_mpi.consensus.faults.injector import Faults
    from wsn_mpi.consensus.plugin.driver import PluginTuning

_STD_TOL_AIM = 0.9  # of --std-tol, since rank 0 may still add the weights' rounding to the bound
# A crash or cut gets a warning if it comes after both of these.
_LATE_FACTOR = 10  # times the rounds that the nodes need to agree
_LATE_ROUND = 1000
_LEAST_WAIT = 200  # rounds for which a plug-in's nodes must stand still to have settled


class ConsensusPlan(NamedTuple):
    config: ConsensusConfig
    components: Indices | None = None
    """After all crashes and cuts, each node's connected component, or −1 if it is dead."""
    work: ByNode = 0
    """The rounds to expect of a kernel that can be compiled, each times its cost."""


def plan_consensus(
    settings: ConsensusSettings,
    faults: FaultSettings,
    graph: Graph,
    layout: Layout,
    seed: Seed,
    notes: Notes,
) -> ConsensusPlan:
    """Tune the method for the graph. Any fault but quantisation needs its form for links."""
    method = method_spec(settings.consensus, faults.active)
    if method.tune is None or not method.proves or set(faults.active) - {"bits"}:
        return _plan_with_faults(settings, faults, graph, layout, seed, notes)
    tuning: Any
    if faults.bits and method.tune_quantised:
        tuning = method.tune_quantised(graph, *_given_parameters(settings), faults.bits)
    else:
        tuning = method.tune(graph, *_given_parameters(settings))
    diameter, has_hubs = graph.diameter_bound, int(graph.degree.max()) > HUB_DEGREE
    if method.is_exact:
        rule, work = _rule(settings, graph, 2 * tuning.height, diameter, has_hubs=has_hubs), 0
    else:
        rounds = graph.for_each(default_max_rounds, tuning.rate, diameter)
        rule = _rule(settings, graph, rounds, diameter, has_hubs=has_hubs)
        work = lockstep_rounds(rule, tuning.rate)
    config = ConsensusConfig(method.runner, tuning, rule, faults.bits, seed=seed)
    return ConsensusPlan(config, None, work)


def _plan_with_faults(
    settings: ConsensusSettings,
    asked: FaultSettings,
    graph: Graph,
    layout: Layout,
    seed: Seed,
    notes: Notes,
) -> ConsensusPlan:
    from wsn_mpi.simulation import fault_plan  # all ranks would wait for this import

    faults = fault_plan.faults_for(asked, settings.max_rounds, graph, layout, seed, notes)
    links = fault_plan.link_config(faults, asked.patience, graph)
    components = fault_plan.components(graph, faults) if faults.last_event else None
    delivery_rate = fault_plan.delivery_rate(faults, graph)
    tuning: LinkTuning | PluginTuning
    method = method_spec(settings.consensus, asked.active)
    if not method.proves:
        judged = method.tune(graph, None, None) if method.tune else settings.consensus
        tuning = _plugin_tuning(judged, graph, faults, links, components, notes)
        # A plug-in's rate is unknown, so the limit on its rounds follows from that of Metropolis.
        rate = tune_metropolis(graph, None, None).rate
        decay = delivery_rate * (1 - (np.maximum(rate, judged.rate) if method.tune else rate))
    else:
        assert method.tune_links is not None
        tuning = method.tune_links(graph, *_given_parameters(settings), delivery_rate, asked.bits)
        tuning, decay = tuning.for_noise() if faults.noise else tuning, tuning.decay
    rounds = (
        graph.for_each(
            lambda x, hops: default_max_rounds(math.exp(-x), hops), decay, graph.diameter_bound
        )
        + faults.last_event
        + min(20 * int(links.failure_timeout.max()), 10**6)
    )
    works = links.can_receive
    diameter = graph.diameter_bound if works.all() else graph.directed_diameter_bound(works)
    rule = _rule(settings, graph, rounds, diameter)
    if faults.last_event:
        events = events_of(asked, settings.max_rounds, layout.names)
        last = next(event for event in events if event.round == faults.last_event)
        _warn_if_late(last, math.ceil(rounds_needed(1, settings.tol, decay)) + 4 * diameter, notes)
    config = ConsensusConfig(_runner(method.proves, asked), tuning, rule, asked.bits, faults, links)
    work = method.proves * FAULTS_COST * rounds_under_faults(rule, decay, faults.last_event)
    return ConsensusPlan(config, components, work)


def _runner(proves: bool, faults: FaultSettings) -> type[ConsensusRunner]:
    """Import only the loop that is needed, as all ranks wait for this."""
    if not proves:
        from wsn_mpi.consensus.plugin.driver import PluginRunner

        return PluginRunner
    if faults.survive or faults.asynchronous:
        from wsn_mpi.consensus.mailbox_driver import MailboxRunner

        return MailboxRunner
    from wsn_mpi.consensus.lossy_driver import LossyRunner

    return LossyRunner


def _plugin_tuning(
    plugin: Plugin | Tuning,
    graph: Graph,
    faults: Faults,
    links: LinkConfig,
    components: Indices | None,
    notes: Notes,
) -> PluginTuning:
    from wsn_mpi.consensus.plugin.driver import PluginTuning
    from wsn_mpi.consensus.plugin.setup import set_up

    weights = metropolis_weights(graph.degree[graph.src], graph.degree[graph.dst])
    first_nodes = np.arange(0, graph.size, graph.network_size).repeat(graph.network_size)
    return PluginTuning(
        plugin if isinstance(plugin, Tuning) else set_up(plugin, graph, weights, notes),
        weights,
        faults,
        first_nodes if components is None else lowest_nodes(components),
        tune_tree(graph, None, None),
        # An algorithm may first collect values from afar, or wait for a silent neighbour.
        wait=_LEAST_WAIT + 2 * graph.network_size + 2 * int(links.failure_timeout.max()),
    )


def _given_parameters(settings: ConsensusSettings) -> tuple[float | None, float | None]:
    rho, relax = settings.rho, settings.relax
    return None if rho == "auto" else rho, None if relax == "auto" else relax


def _rule(
    settings: ConsensusSettings,
    graph: Graph,
    rounds: ByNode,
    diameter: ByNode,
    *,
    has_hubs: bool = False,
) -> StoppingRule:
    max_rounds, std_tol = settings.max_rounds or rounds, _STD_TOL_AIM * settings.std_share
    return StoppingRule(settings.tol, max_rounds, diameter, graph.network_size, has_hubs, std_tol)


def _warn_if_late(event: Event, needed: int, notes: Notes) -> None:
    if event.round > max(_LATE_FACTOR * needed, _LATE_ROUND):
        notes.warn(
            NoteKind.LATE_FAULT,
            f"{event.text} comes long after the nodes agree, in about {needed:,} rounds; every "
            "round up to it is simulated and counted in rounds and messages, so give an "
            "earlier one",
        )
