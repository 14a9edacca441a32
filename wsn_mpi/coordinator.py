"""What rank 0 does, besides playing its own sensors."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from wsn_mpi.consensus.driver import Status, own_estimates
from wsn_mpi.consensus.method import HUB
from wsn_mpi.consensus.schedule import Stop
from wsn_mpi.consensus.tuning import METHODS, round_limit
from wsn_mpi.deployment import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Site
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.likelihood import ml_estimate
from wsn_mpi.planning import Plan, plan_network
from wsn_mpi.progress import Progress
from wsn_mpi.result import Result
from wsn_mpi.scenario import Scenario
from wsn_mpi.sensor import Part, Report, Sensors, Tally, Task
from wsn_mpi.transport.partition import Partition, join
from wsn_mpi.transport.world import World

MOST_EPOCHS_A_CHUNK = 1024
MOST_RECEPTIONS_A_CHUNK = 2_000_000
MOST_KEPT_RECEPTIONS = 5_000_000


def lead(scenario: Scenario, world: World, progress: Progress | None = None) -> Result:
    """A run on rank 0: the counterpart of `sensor.follow`."""
    progress = progress or Progress()
    with world.working_alone():
        coordinator = Coordinator(scenario, world.size)
        parts = coordinator.parts()
    sensors = Sensors(world.scatter(parts), world)
    del parts
    facts = coordinator.join_facts(world.gather(sensors.scheme.facts))
    progress.enter("designing the gains")
    with world.working_alone():
        plan, orders = coordinator.design(facts)
    progress.watch(sensors, scenario.epochs)
    report = sensors.estimate(*world.broadcast((orders, math.sqrt(plan.design.variance))))
    progress.enter("gathering the results")
    reports = world.gather(report)
    with world.working_alone():
        return coordinator.conclude(facts, plan, reports, world.hosts)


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
        self._partition = Partition.cut(graph, ranks, self._network.layout.positions)
        self._hop_partition = self._partition if links is graph else self._partition.of(links)
        self._task = self._set_task()

    def _set_task(self) -> Task:
        """Nothing here depends on the number of ranks, so neither do the rounds."""
        scenario, graph = self._scenario, self._network.graph
        given = (None if value == "auto" else value for value in (scenario.rho, scenario.relax))
        tuning = METHODS[scenario.consensus](graph, *given)
        max_rounds = scenario.max_rounds or round_limit(tuning, graph)
        has_hubs = int(graph.degree.max()) > HUB
        receptions = len(self._network.links.src)
        keeps_all = scenario.epochs == 1 or scenario.epochs * receptions <= MOST_KEPT_RECEPTIONS
        if not keeps_all:
            self._notes.append(
                "there are too many readings and receptions to keep; the results hold those of "
                "the last epoch, and the estimates of all"
            )
        return Task(
            fusion=scenario.fusion,
            tuning=tuning,
            stop=Stop(scenario.tol, max_rounds, graph.diameter_bound, graph.size, has_hubs),
            epochs=scenario.epochs,
            chunk=max(1, min(MOST_EPOCHS_A_CHUNK, MOST_RECEPTIONS_A_CHUNK // receptions)),
            reports_every_epoch=keeps_all,
            theta=scenario.theta,
            seed=scenario.seed,
        )

    def parts(self) -> list[Part]:
        parts, partition = [], self._partition
        for rank in range(len(partition.nodes)):
            site = Site.cut(self._network, self._hop_partition, rank)
            block = site.block if self._hop_partition is partition else partition.block(rank)
            parts.append(Part(self._task, site, block))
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

    def conclude(
        self, facts: Facts, plan: Plan, reports: Sequence[Report], hosts: Sequence[str]
    ) -> Result:
        network, partition, graph = self._network, self._partition, self._network.graph
        common = reports[0]  # all share their status, rounds and brackets
        readings = partition.join_nodes([report.readings for report in reports])
        received = readings[:0]
        if self._scheme.hop:
            places = {"link": self._hop_partition.links, "node": partition.nodes}
            received = join([report.received for report in reports], places[self._scheme.hop])
        observations = self._scheme.observations(network, facts, readings[:, -1], received[:, -1])
        central = ml_estimate(plan.model, plan.design.gains, observations)

        estimates = partition.join_nodes([report.estimates for report in reports])
        means, bounds = _by_epoch([report.tallies for report in reports])
        followed = [report.history.nodes for report in reports]
        states = join([report.history.states for report in reports], followed)
        if common.status is not Status.CONVERGED:
            self._notes.append(_why_unconverged(self._scenario, common, central, plan))
        has_all = self._task.reports_every_epoch and self._task.epochs > 1
        named: dict[str, Any] = {**self._figures, **network.arrays(), **facts}
        return Result(
            scenario=self._scenario,
            notes=tuple(self._notes),
            nodes=graph.size,
            edges=graph.edges,
            ranks=len(reports),
            hosts=tuple(dict.fromkeys(hosts)),
            epochs=self._task.epochs,
            diameter_bound=graph.diameter_bound,
            status=common.status,
            rounds=common.rounds,
            messages=common.rounds * len(graph.src),
            tuning=self._task.tuning.describe(),
            estimate=_finite(complex(means[-1])),
            error_bound=_finite(float(bounds[-1])),
            central_estimate=central,
            max_deviation=_finite(float(abs(estimates - central).max())),
            **named,
            rank=partition.owner,
            readings=readings[:, -1],
            estimates=estimates,
            link_variance=network.link_variance,
            received=received[:, -1],
            epoch_estimates=means,
            epoch_error_bound=bounds,
            epoch_readings=readings.T if has_all else None,
            epoch_received=received.T if has_all else None,
            history_nodes=join(followed, followed),
            history_rounds=common.history.rounds,
            history_estimates=own_estimates(states)[..., 0].T,
            history_information=states[..., 0].T,
            history_bound=common.history.bounds,
            seconds={
                **self._seconds,
                "consensus": common.consensus_seconds,
                "total": time.perf_counter() - self._started,
            },
        )


def _by_epoch(tallies: Sequence[Sequence[Tally]]) -> tuple[Complexes, Reals]:
    """The nodes' mean estimate, and the bound that holds for all. NaN where there is none."""
    first, offsets, count, bound = (
        np.array([np.concatenate([getattr(tally, name) for tally in rank]) for rank in tallies])
        for name in ("first", "offsets", "count", "error_bound")
    )
    base = first[count.argmax(axis=0), np.arange(count.shape[1])]
    with np.errstate(all="ignore"):
        total = np.where(count > 0, (first - base) * count + offsets, 0).sum(axis=0)
        return base + total / count.sum(axis=0), bound.max(axis=0)


def _finite(number: Any) -> Any:
    return number if math.isfinite(abs(number)) else None


def _why_unconverged(scenario: Scenario, report: Report, central: complex, plan: Plan) -> str:
    rounds, bounds = report.history.rounds, report.history.bounds
    if scenario.tol == 0:
        return f"--tol 0 is never met, so all {rounds[-1]:,} rounds ran"
    scale = max(abs(central), math.sqrt(plan.design.variance))
    # A bound that no longer falls, or that the true error has left far behind, is all rounding.
    is_stuck = bounds[-1] > min(
        bounds[len(bounds) // 2] / 2, 1e3 * abs(report.estimates[0] - central)
    )
    if is_stuck and bounds[-1] < 1e-6 * scale:
        cure = "the bound has stopped falling, at the level of rounding, so raise --tol"
    elif scenario.rho != "auto" or scenario.relax != "auto":
        cure = "raise --max-rounds, or leave --rho and --relax at auto"
    elif scenario.consensus == "metropolis":
        cure = "raise --max-rounds, or use --consensus chebyshev"
    else:
        cure = "raise --max-rounds"
    return f"--tol {scenario.tol:g} was not proved by round {rounds[-1]:,}; {cure}"
