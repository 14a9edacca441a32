"""What rank 0 does, besides playing its own sensors."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wsn_mpi.consensus.driver import Outcome, Status, Stop, own_estimates
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.tuning import METHODS, round_limit
from wsn_mpi.deployment import deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import Facts, Site
from wsn_mpi.gains.constraints import CONSTRAINTS
from wsn_mpi.gains.design import OPTIMIZERS, Design, DesignStatus, design
from wsn_mpi.model.likelihood import ml_estimate, variance
from wsn_mpi.model.network import Network
from wsn_mpi.result import Result
from wsn_mpi.scenario import Scenario
from wsn_mpi.sensor import Part, Report, Sensors
from wsn_mpi.transport.partition import Partition, join
from wsn_mpi.transport.world import World

_DEFAULT_SENSORS = 16


def lead(scenario: Scenario, world: World) -> Result:
    """A run on rank 0: the counterpart of `sensor.follow`."""
    coordinator = Coordinator(scenario, world.size)
    sensors = Sensors(world.scatter(coordinator.parts()), world)
    facts = coordinator.join_facts(world.gather(sensors.scheme.facts))
    plan = coordinator.design(facts)
    reports = world.gather(sensors.estimate(world.broadcast(plan.gains)))
    return coordinator.conclude(facts, plan, reports)


class Coordinator:
    """The one view of the whole network."""

    def __init__(self, scenario: Scenario, ranks: int) -> None:
        self._started = time.perf_counter()
        self._seconds: dict[str, float] = {}
        self._notes: list[str] = []
        self._scenario, self._network = deploy(
            scenario, ranks if ranks > 1 else _DEFAULT_SENSORS, self._notes
        )
        _check_size(self._network, scenario, ranks)
        self._scheme = SCHEMES[scenario.fusion]
        self._partition = Partition.even(self._network.graph, ranks)
        self._tuning: Tuning = METHODS[scenario.consensus](
            self._network.graph,
            None if scenario.rho == "auto" else scenario.rho,
            None if scenario.relax == "auto" else scenario.relax,
        )

    def parts(self) -> list[Part]:
        scenario, network, partition = self._scenario, self._network, self._partition
        max_rounds = scenario.max_rounds or round_limit(self._tuning, network.graph)
        stop = Stop(scenario.tol, max_rounds, network.graph.diameter_bound, network.graph.size)
        parts = []
        for rank, (nodes, links) in enumerate(zip(partition.nodes, partition.links, strict=True)):
            site = Site(
                partition.block(rank),
                network.sensor_variance[nodes],
                network.channel[links],
                network.link_variance,
            )
            parts.append(
                Part(site, scenario.fusion, self._tuning, stop, scenario.theta, scenario.seed)
            )
        return parts

    def join_facts(self, facts: Sequence[Facts]) -> Facts:
        return {key: self._partition.join_nodes([each[key] for each in facts]) for key in facts[0]}

    def design(self, facts: Facts) -> Design:
        started, scenario = time.perf_counter(), self._scenario
        model = self._scheme.model(self._network, facts)
        if not model.channel.any():
            raise InputError(
                "no reading reaches its keeper, as every channel to a keeper is 0; "
                "give the links channels other than 0"
            )
        constraint = CONSTRAINTS[scenario.constraint](scenario.energy or self._network.graph.size)
        plan = design(model, constraint, scenario.optimizer, scenario.seed)

        if scenario.constraint == "phase":
            self._notes.append(
                f"phases do not change the variance under --fusion {scenario.fusion}, so this "
                "design gains nothing; --constraint energy does"
            )
        if plan.status is DesignStatus.MAX_ITERATIONS:
            self._notes.append(
                f"--optimizer {scenario.optimizer} was still improving when it ran out of "
                "iterations; --optimizer waterfill gives the optimum"
            )
        self._seconds.update(setup=started - self._started, design=time.perf_counter() - started)
        return plan

    def conclude(self, facts: Facts, plan: Design, reports: Sequence[Report]) -> Result:
        network, partition, graph = self._network, self._partition, self._network.graph
        outcome = _join_outcomes([report.outcome for report in reports], partition)
        received = partition.join_links([report.received for report in reports])
        central = ml_estimate(
            plan.model, plan.gains, self._scheme.observations(network, facts, received)
        )
        known = outcome.estimates[np.isfinite(outcome.estimates)]
        # Averaged as offsets, so that nodes which agree give exactly their common value.
        estimate = complex(known[0] + np.mean(known - known[0])) if len(known) else None
        if outcome.status is not Status.CONVERGED:
            self._notes.append(_why_unconverged(self._scenario, outcome))
        return Result(
            scenario=self._scenario,
            notes=tuple(self._notes),
            nodes=graph.size,
            edges=graph.edges,
            ranks=len(reports),
            diameter_bound=graph.diameter_bound,
            status=outcome.status,
            rounds=outcome.rounds,
            messages=outcome.messages,
            tuning=self._tuning.describe(),
            estimate=estimate,
            error_bound=outcome.error_bound,
            central_estimate=central,
            max_deviation=float(abs(known - central).max()) if len(known) == graph.size else None,
            variance=plan.variance,
            variance_unit_gains=variance(plan.model, np.ones_like(plan.gains)),
            variance_bound=plan.variance_bound,
            variance_floor=network.variance_floor,
            node_ids=np.array(network.layout.names),
            rank=partition.owner,
            positions=network.layout.positions,
            sensor_variance=network.sensor_variance,
            gains=plan.gains,
            readings=partition.join_nodes([report.readings for report in reports]),
            estimates=outcome.estimates,
            **facts,
            link_src=graph.src,
            link_dst=graph.dst,
            link_channel=network.channel,
            link_delivery=network.layout.delivery,
            link_variance=network.link_variance,
            received=received,
            design_history=plan.history,
            history_nodes=outcome.history.nodes,
            history_rounds=outcome.history.rounds,
            history_estimates=own_estimates(outcome.history.states).T,
            history_information=outcome.history.states[..., 0].T,
            history_bound=outcome.history.bounds,
            seconds={
                **self._seconds,
                "consensus": reports[0].consensus_seconds,
                "total": time.perf_counter() - self._started,
            },
        )


def _check_size(network: Network, scenario: Scenario, ranks: int) -> None:
    sensors, most = network.graph.size, OPTIMIZERS[scenario.optimizer].most_sensors
    if ranks > sensors:
        raise InputError(
            f"{ranks} ranks but only {sensors} sensors; "
            f"a rank needs a sensor to play, so launch with -n {sensors} or fewer"
        )
    if most is not None and sensors > most:
        raise InputError(
            f"--optimizer {scenario.optimizer} works on dense matrices and takes at most {most} "
            f"sensors, not {sensors:,}; use --optimizer cyclic"
        )


def _join_outcomes(outcomes: Sequence[Outcome], partition: Partition) -> Outcome:
    """The blocks' outcomes as one. They share their status, rounds and brackets."""
    bounds = [each.error_bound for each in outcomes if each.error_bound is not None]
    followed = [each.history.nodes for each in outcomes]
    history = replace(
        outcomes[0].history,
        nodes=join(followed, followed),
        states=join([each.history.states for each in outcomes], followed),
    )
    return replace(
        outcomes[0],
        messages=sum(each.messages for each in outcomes),
        estimates=partition.join_nodes([each.estimates for each in outcomes]),
        error_bound=max(bounds) if len(bounds) == len(outcomes) else None,
        history=history,
    )


def _why_unconverged(scenario: Scenario, outcome: Outcome) -> str:
    if scenario.tol == 0:
        return f"--tol 0 is never met, so all {outcome.rounds:,} rounds ran"
    bounds = outcome.history.bounds
    if bounds[-1] > bounds[len(bounds) // 2] / 2 and bounds[-1] < 1e-6 * abs(outcome.estimates[0]):
        cure = "the bound has stopped falling, at the level of rounding, so raise --tol"
    elif scenario.rho != "auto" or scenario.relax != "auto":
        cure = "raise --max-rounds, or leave --rho and --relax at auto"
    else:
        cure = "raise --max-rounds"
    return f"--tol {scenario.tol:g} was not proved by round {outcome.rounds:,}; {cure}"
