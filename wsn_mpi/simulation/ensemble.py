"""The runs of one scenario with many seeds, in one pass over arrays.

Their networks are the components of one graph, which goes through the steps of a run: deploy, tune,
choose keepers, design, fuse and agree. Each comes out as the run that its seed gives.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis import ANALYSES
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus.ensemble.driver import Outcomes, agree
from wsn_mpi.consensus.history import History, bounds_in, recorded_rounds
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.consensus.tuning import FOR_ENSEMBLES, method_spec
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, Deployment, deploy
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.direct import Direct
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.fusion.scheme import GainBroadcast, SetupData
from wsn_mpi.fusion.select import Select
from wsn_mpi.fusion.strongest import Strongest
from wsn_mpi.gains.stack import DesignStack
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.channels import read
from wsn_mpi.model.draws import Seeds
from wsn_mpi.model.fields.regression import LEAST_INFORMATION
from wsn_mpi.model.graph import MOST_DENSE_NODES
from wsn_mpi.model.likelihood import SeparableModel, variance_floor
from wsn_mpi.results.beliefs import explain_belief, warn_of_belief, warn_of_power
from wsn_mpi.results.warnings import MOST_BOUND, Claims, warn_of
from wsn_mpi.settings.parameters import has_plugin
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import (
    ConsensusSettings,
    DesignSettings,
    FaultSettings,
    section,
)
from wsn_mpi.simulation.consensus_plan import plan_consensus
from wsn_mpi.simulation.coordinator import local_network, true_channel
from wsn_mpi.simulation.ending import describe_ending
from wsn_mpi.simulation.estimation import MOST_EPOCHS_IN_BATCH, MOST_RECEPTIONS_IN_BATCH
from wsn_mpi.simulation.scalar_gains import design_stack
from wsn_mpi.simulation.shares import if_finite
from wsn_mpi.transport.communicator import SingleProcess
from wsn_mpi.transport.partition import Partition

_MOST_NETWORKS, _MOST_RECEPTIONS = 2000, 400_000
_PLAIN_ANALYSES = {"coefficients", "doubts"}

Measure = Callable[[Complexes, Complexes, Reals], Reals]
"""Takes some networks' own estimates by node, ML estimates and std. Returns a row for each."""


class Runs(NamedTuple):
    """The results of K runs on N nodes over T epochs. The first axis is by seed."""

    is_usual: Mask
    """False for a run that took some rare turn. It must be run alone, and the rest here is void."""
    edges: Indices
    design: DesignStack
    outcomes: Outcomes
    epoch_estimates: Complexes
    """Shape (K, T): the nodes' means."""
    central_estimate: Complexes
    error_bound: Reals
    max_deviation: Reals
    notes: list[Notes]
    """Runs with nothing of their own to say share one object."""
    seconds: dict[str, float]
    """For all together."""


class Capacity(NamedTuple):
    seeds: int
    """How many `run_ensemble` may be given; 0 if these runs must go one by one."""
    nodes: int = 0


def capacity_for(scenario: Scenario) -> Capacity:
    may_shrink = scenario.radius and scenario.largest_component and not scenario.positions
    if (
        SCHEMES[scenario.fusion] not in (Select, Strongest, Lossless, Direct)
        or method_spec(scenario.consensus) not in FOR_ENSEMBLES
        or has_plugin([scenario.optimizer])
        or any([scenario.readings, scenario.crash, scenario.cut, scenario.fading is not None])
        or scenario.noise_correlation
        or (scenario.positions and scenario.topology)
        or (scenario.nodes or 0) > MOST_DENSE_NODES
        or scenario.epochs > MOST_EPOCHS_IN_BATCH
        or may_shrink
    ):
        return Capacity(0)
    deployed = deploy(scenario, DEFAULT_SENSORS, Notes())
    network, analyses = (
        deployed.network,
        {n for n, applies in ANALYSES.items() if applies(deployed)},
    )
    is_plain = deployed.field.settings.is_plain and analyses <= _PLAIN_ANALYSES
    is_plain &= network.peak is None and not network.layout.arcs
    if not is_plain or network.graph.size > MOST_DENSE_NODES:
        return Capacity(0)
    fitting = _MOST_RECEPTIONS // (len(network.links.src) * scenario.epochs)
    return Capacity(min(fitting, _MOST_NETWORKS), network.graph.size)


def run_ensemble(
    scenario: Scenario, size: int, seeds: NDArray[np.uint64], is_watched: Mask, measure: Measure
) -> Runs | None:
    """Run a scenario of `size` nodes with each seed. Return None if its design has no such form.

    The runs that `is_watched` marks are measured after each round. Any run's refusal is raised.
    """
    started, notes, keys = time.perf_counter(), Notes(), Seeds(seeds, size)
    scenario, network, *_ = deployed = deploy(scenario, DEFAULT_SENSORS, notes, seeds=keys)
    graph, by_network = network.graph, (len(seeds), size)
    settings, faults = section(ConsensusSettings, scenario), section(FaultSettings, scenario)
    config = plan_consensus(settings, faults, graph, network.layout, keys, notes).config
    local = local_network(network, Partition(network.links, [np.arange(graph.size)]), 0)
    radio = Radio(local, SingleProcess(), keys, true_channel(network, slice(None)))
    scheme = SCHEMES[scenario.fusion](radio)

    ready, whole = time.perf_counter(), scheme.assumed_model(network, scheme.setup)
    if not isinstance(whole, SeparableModel):
        return None
    model = whole.stacked(len(seeds))
    if not (design := _designs(deployed, scheme.setup, model, seeds, notes)):
        return None
    designed, epochs = time.perf_counter(), np.arange(scenario.epochs)

    with np.errstate(all="ignore"):  # what is not usual may hold anything
        gains = np.where(design.is_usual[:, None], design.gains, 1)
        readings = read(scenario.theta, local.subdomain.nodes, local.sensor_variance, keys, epochs)
        received, pair = scheme.fuse(GainBroadcast(gains.ravel()), readings, epochs)
        last = readings[:, -1], received[:, -1]
        observed = scheme.combined(network, scheme.setup, gains.ravel(), *last)
        weights, information = model.solve(gains)
        central = np.sum(weights.conj() * observed.reshape(by_network), axis=1) / information
        std = np.maximum(information, LEAST_INFORMATION) ** -0.5
        true_std = np.sqrt(design.variance) if deployed.is_mismatched else std

    def observe(networks: Indices, pairs: Reals) -> Reals:
        return measure(ScalarLayout().solve(pairs)[..., 0], central[networks], true_std[networks])

    fused = time.perf_counter()
    outcomes = agree(graph, pair, config, std, is_watched, observe)
    agreed = time.perf_counter()

    receptions = network.links.degree.reshape(by_network).sum(axis=1) * config.copies_by_link
    with np.errstate(all="ignore"):
        runs = Runs(
            design.is_usual
            & np.array([status is not None for status in outcomes.status])
            & (information > LEAST_INFORMATION)
            & (receptions * len(epochs) <= MOST_RECEPTIONS_IN_BATCH),  # or a run would split them
            graph.degree.reshape(by_network).sum(axis=1) // 2,
            design,
            outcomes,
            _means(outcomes.estimates),
            central,
            outcomes.error_bound[..., -1].max(axis=1),
            abs(outcomes.estimates[..., -1] - central[:, None]).max(axis=1),
            [notes] * len(seeds),
            {"design": designed - ready, "consensus": agreed - fused},
        )
    diameters = graph.by_network(config.rule.diameter_bound).tolist()
    for run in np.flatnonzero(runs.is_usual & ~_is_beyond_doubt(runs, settings)).tolist():
        runs.notes[run] = Notes(notes)
        _describe(scenario, runs, run, diameters[run])
    if deployed.is_mismatched or scenario.signal_power is not None:
        _warn_of_beliefs(deployed, runs)
    runs.seconds["total"] = time.perf_counter() - started
    return runs


def _designs(
    deployed: Deployment,
    setup: SetupData,
    model: SeparableModel,
    seeds: NDArray[np.uint64],
    notes: Notes,
) -> DesignStack | None:
    """Design each network's gains for the assumed model, and give their true variances."""
    scenario, network = deployed.scenario, deployed.network
    settings, variance = section(DesignSettings, scenario), network.sensor_variance
    variance = variance.reshape(len(seeds), -1)
    spec = settings.spec(network.sent_power.reshape(variance.shape))
    if not (designs := design_stack(settings, spec, model, seeds, notes)):
        return None
    designs = designs._replace(variance_floor=variance_floor(variance))
    if not deployed.is_mismatched:
        return designs
    from wsn_mpi.simulation import truth

    signal = truth.simulated_signal(np.full((1, 1), scenario.theta), variance)
    return truth.true_stack(
        designs, truth.mismatch_of(scenario.fusion, network, setup), signal, spec
    )


def _means(estimates: Complexes) -> Complexes:
    """Average (K, N, T) over the nodes that have an estimate; exactly, if all have the same."""
    rows = np.ascontiguousarray(estimates.swapaxes(1, 2))
    known = np.isfinite(rows)
    first = np.take_along_axis(rows, known.argmax(axis=2)[..., None], 2)
    means: Complexes = first[..., 0] + np.where(known, rows - first, 0).sum(2) / known.sum(2)
    return means


def _is_beyond_doubt(runs: Runs, settings: ConsensusSettings) -> Mask:
    """Mark runs that are well clear of any note on how they ended, which saves looking."""
    std, bounds = np.sqrt(runs.design.variance), runs.outcomes.error_bound.max(axis=(1, 2))
    is_converged = np.array([status is Status.CONVERGED for status in runs.outcomes.status])
    is_close = bounds <= 0.99 * std * min(settings.std_share or MOST_BOUND, MOST_BOUND)
    is_clear: Mask = is_converged & is_close & (runs.max_deviation <= runs.error_bound + 1e-3 * std)
    return is_clear


def _warn_of_beliefs(deployed: Deployment, runs: Runs) -> None:
    design, scenario, why = runs.design, deployed.scenario, explain_belief(deployed.scenario)
    variances = deployed.network.sensor_variance.reshape(design.gains.shape)
    pairs = zip(design.variance.tolist(), design.variance_assumed.tolist(), strict=True)
    for run, (true, believed) in enumerate(pairs):
        if runs.is_usual[run]:
            runs.notes[run] = notes = Notes(runs.notes[run])
            warn_of_belief(why, true, believed, notes)
            warn_of_power(scenario, design.gains[run], variances[run], notes)


class _Ended(NamedTuple):
    status: Status
    history: History
    distance: float


def _describe(scenario: Scenario, runs: Runs, run: int, diameter: int) -> None:
    """Give one run its final status, and its notes and warnings."""
    outcomes, notes, variance = runs.outcomes, runs.notes[run], runs.design.variance.item(run)
    status, central, std = outcomes.status[run], runs.central_estimate.item(run), variance**0.5
    assert status is not None
    rounds = recorded_rounds(outcomes.rounds.item(run))
    unread: Any = None
    history = History(unread, rounds, unread, bounds_in(rounds, outcomes.proofs[run]), unread)
    bound, deviation = (if_finite(x.item(run)) for x in (runs.error_bound, runs.max_deviation))
    status, shortfall = describe_ending(
        scenario,
        _Ended(status, history, outcomes.distance.item(run)),
        outcomes.state[run][:, [0, -2, -1]] * variance,
        deviation,
        max(abs(central), std),
        std,
        notes,
    )
    outcomes.status[run] = status
    claims = {
        "scenario": scenario,
        "status": status,
        "epochs": scenario.epochs,
        "diameter_bound": diameter,
        "variance": variance,
        "error_bound": bound,
        "central_estimate": central,
        "max_deviation": deviation,
        "epoch_error_bound": outcomes.error_bound[run].max(axis=0),
        "history_rounds": rounds,
        "history_bound": history.bounds,
    }
    warn_of(Claims.of(claims), shortfall, None, notes)
