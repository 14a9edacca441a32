"""What rank 0 does, besides playing its own sensors."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wsn_mpi.consensus.driver import Outcome, Status, Stop, own_estimates
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.tuning import METHODS, round_limit
from wsn_mpi.deployment import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Site
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.model.likelihood import ml_estimate
from wsn_mpi.planning import Plan, plan_network
from wsn_mpi.result import Result
from wsn_mpi.scenario import Scenario
from wsn_mpi.sensor import Part, Report, Sensors
from wsn_mpi.transport.partition import Partition, join
from wsn_mpi.transport.world import World


def lead(scenario: Scenario, world: World) -> Result:
    """A run on rank 0: the counterpart of `sensor.follow`."""
    coordinator = Coordinator(scenario, world.size)
    sensors = Sensors(world.scatter(coordinator.parts()), world)
    facts = coordinator.join_facts(world.gather(sensors.scheme.facts))
    plan, orders = coordinator.design(facts)
    reports = world.gather(sensors.estimate(world.broadcast(orders)))
    return coordinator.conclude(facts, plan, reports)


class Coordinator:
    """The one view of the whole network."""

    def __init__(self, scenario: Scenario, ranks: int) -> None:
        self._started = time.perf_counter()
        self._seconds: dict[str, float] = {}
        self._notes: list[str] = []
        self._figures: dict[str, Any] = {}
        self._scenario, self._network = deploy(
            scenario, ranks if ranks > 1 else DEFAULT_SENSORS, self._notes
        )
        graph, links = self._network.graph, self._network.links
        if ranks > graph.size:
            raise InputError(
                f"{ranks} ranks but only {graph.size} sensors; "
                f"a rank needs a sensor to play, so launch with -n {graph.size} or fewer"
            )
        self._scheme = SCHEMES[scenario.fusion]
        self._partition = Partition.even(graph, ranks)
        self._hop_partition = self._partition if links is graph else self._partition.of(links)
        self._tuning: Tuning = METHODS[scenario.consensus](
            graph,
            None if scenario.rho == "auto" else scenario.rho,
            None if scenario.relax == "auto" else scenario.relax,
        )

    def parts(self) -> list[Part]:
        scenario, network, partition = self._scenario, self._network, self._partition
        max_rounds = scenario.max_rounds or round_limit(self._tuning, network.graph)
        stop = Stop(scenario.tol, max_rounds, network.graph.diameter_bound, network.graph.size)
        parts = []
        for rank in range(len(partition.nodes)):
            site = Site.cut(network, self._hop_partition, rank)
            block = site.block if self._hop_partition is partition else partition.block(rank)
            parts.append(
                Part(
                    site, block, scenario.fusion, self._tuning, stop, scenario.theta, scenario.seed
                )
            )
        return parts

    def join_facts(self, facts: Sequence[Facts]) -> Facts:
        return {key: self._partition.join_nodes([each[key] for each in facts]) for key in facts[0]}

    def design(self, facts: Facts) -> tuple[Plan, Facts]:
        """The plan, and the orders that carry it out."""
        started = time.perf_counter()
        plan = plan_network(self._scenario, self._network, facts, self._notes)
        orders = self._scheme.orders(plan.model, plan.design.gains)
        self._figures = plan.figures()  # now, while the other ranks sleep
        self._seconds.update(setup=started - self._started, design=time.perf_counter() - started)
        return plan, orders

    def conclude(self, facts: Facts, plan: Plan, reports: Sequence[Report]) -> Result:
        network, partition, graph = self._network, self._partition, self._network.graph
        outcome = _join_outcomes([report.outcome for report in reports], partition)
        readings = partition.join_nodes([report.readings for report in reports])
        places = {"link": self._hop_partition.links, "node": partition.nodes}
        received = readings[:0]
        if self._scheme.hop:
            received = join([report.received for report in reports], places[self._scheme.hop])
        observations = self._scheme.observations(network, facts, readings, received)
        central = ml_estimate(plan.model, plan.design.gains, observations)
        known = outcome.estimates[np.isfinite(outcome.estimates)]
        # Averaged as offsets, so that nodes which agree give exactly their common value.
        estimate = complex(known[0] + np.mean(known - known[0])) if len(known) else None
        if outcome.status is not Status.CONVERGED:
            self._notes.append(_why_unconverged(self._scenario, outcome))
        named: dict[str, Any] = {**self._figures, **network.arrays(), **facts}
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
            **named,
            rank=partition.owner,
            readings=readings,
            estimates=outcome.estimates,
            link_variance=network.link_variance,
            received=received,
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
