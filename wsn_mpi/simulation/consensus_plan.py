"""How consensus is to run: the method's parameters, the stopping rule, and any faults.

Nothing here depends on the number of ranks, so neither do the rounds.
"""

import math
from typing import NamedTuple

from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.methods.tree import TreeTuning
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.consensus.stopping.rule import HUB_DEGREE, StoppingRule, default_max_rounds
from wsn_mpi.consensus.stopping.schedule import rounds_needed
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.model.arrays import Indices
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.network import Network
from wsn_mpi.settings.events import Event, events_of
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings

_STD_TOL_AIM = 0.9  # of --std-tol, since rank 0 may still add the weights' rounding to the bound
# A crash or cut gets a warning if it comes after both of these.
_LATE_FACTOR = 10  # times the rounds that the nodes need to agree
_LATE_ROUND = 1000


class ConsensusPlan(NamedTuple):
    config: ConsensusConfig
    components: Indices | None = None
    """After all crashes and cuts, each node's connected component, or −1 if it is dead."""
    warnings: tuple[str, ...] = ()


def plan_consensus(
    settings: ConsensusSettings,
    faults: FaultSettings,
    network: Network,
    seed: int,
    notes: list[str],
) -> ConsensusPlan:
    """Tune the method for the network. Any fault but quantisation needs its form for links."""
    method, graph = CONSENSUS_METHODS[settings.consensus], network.graph
    if method.tune is None or set(faults.active) - {"bits"}:
        return _plan_with_faults(settings, faults, network, seed, notes)
    tuning: Tuning | TreeTuning
    if faults.bits and method.tune_quantised:
        tuning = method.tune_quantised(graph, *_given_parameters(settings), faults.bits)
    else:
        tuning = method.tune(graph, *_given_parameters(settings))
    rounds = (
        default_max_rounds(tuning.rate, graph.diameter_bound)
        if isinstance(tuning, Tuning)
        else 2 * tuning.height
    )
    has_hubs = int(graph.degree.max()) > HUB_DEGREE
    rule = _rule(settings, graph, rounds, graph.diameter_bound, has_hubs=has_hubs)
    return ConsensusPlan(ConsensusConfig(tuning, rule, faults.bits, seed=seed))


def _plan_with_faults(
    settings: ConsensusSettings,
    asked: FaultSettings,
    network: Network,
    seed: int,
    notes: list[str],
) -> ConsensusPlan:
    from wsn_mpi.simulation import fault_plan  # all ranks would wait for this import

    tune, graph = CONSENSUS_METHODS[settings.consensus].tune_links, network.graph
    assert tune is not None
    faults = fault_plan.faults_for(asked, settings.max_rounds, network, seed, notes)
    links = fault_plan.link_config(faults, asked.patience, graph)
    delivery_rate = fault_plan.delivery_rate(faults)
    tuning = tune(graph, *_given_parameters(settings), delivery_rate, asked.bits)
    if faults.noise:
        tuning = tuning.for_noise()
    rounds = (
        default_max_rounds(math.exp(-tuning.decay), graph.diameter_bound)
        + faults.last_event
        + min(20 * int(links.failure_timeout.max()), 10**6)
    )
    works = links.can_receive
    diameter = graph.diameter_bound if works.all() else graph.directed_diameter_bound(works)
    rule = _rule(settings, graph, rounds, diameter)
    config = ConsensusConfig(tuning, rule, asked.bits, faults, links)
    if not faults.last_event:
        return ConsensusPlan(config)
    events = events_of(asked, settings.max_rounds, network.layout.names)
    last = next(event for event in events if event.round == faults.last_event)
    needed = math.ceil(rounds_needed(1, settings.tol, tuning.decay)) + 4 * diameter
    return ConsensusPlan(config, fault_plan.components(graph, faults), _if_late(last, needed))


def _given_parameters(settings: ConsensusSettings) -> tuple[float | None, float | None]:
    rho, relax = settings.rho, settings.relax
    return None if rho == "auto" else rho, None if relax == "auto" else relax


def _rule(
    settings: ConsensusSettings, graph: Graph, rounds: int, diameter: int, *, has_hubs: bool = False
) -> StoppingRule:
    max_rounds, std_tol = settings.max_rounds or rounds, _STD_TOL_AIM * settings.std_share
    return StoppingRule(settings.tol, max_rounds, diameter, graph.size, has_hubs, std_tol)


def _if_late(event: Event, needed: int) -> tuple[str, ...]:
    """Return a warning if a crash or cut comes long after the nodes should have agreed."""
    if event.round <= max(_LATE_FACTOR * needed, _LATE_ROUND):
        return ()
    return (
        f"{event.text} comes long after the nodes agree, in about {needed:,} rounds; every round "
        "up to it is simulated and counted in rounds and messages, so give an earlier one",
    )
