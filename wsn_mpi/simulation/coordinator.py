"""A run on rank 0, which coordinates the other ranks and also simulates sensors of its own."""

import time
from collections.abc import Sequence

from wsn_mpi.base.wording import take_warnings
from wsn_mpi.deployment.channels import drifting
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion.radio import LocalNetwork
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan, RankInput, RankReport
from wsn_mpi.node.worker import Worker
from wsn_mpi.results.result import Result
from wsn_mpi.results.warnings import with_warnings
from wsn_mpi.settings.parameters import PLUGIN_OPTIONS, ready_to_run
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import (
    ChannelSettings,
    ConsensusSettings,
    DesignSettings,
    EpochSettings,
    FaultSettings,
    section,
)
from wsn_mpi.simulation.components import check_scheme_survives
from wsn_mpi.simulation.conclusion import conclude
from wsn_mpi.simulation.consensus_plan import plan_consensus
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.epochs import EpochPlanner
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.partition import Partition

MOST_EPOCHS_IN_BATCH = 1024
MOST_RECEPTIONS_IN_BATCH = 2_000_000


def run_root(
    scenario: Scenario, communicator: Communicator, progress: Progress | None = None
) -> Result:
    """Run a scenario on rank 0, while the other ranks are in `node.worker.run_worker`."""
    progress = progress or Progress()
    with communicator.working_alone():
        coordinator = Coordinator(scenario, communicator.size)
        inputs = coordinator.rank_inputs()
        for text in coordinator.warnings:
            progress.warn(text)
    worker, epochs = Worker(communicator.scatter(inputs), communicator), coordinator.epochs
    del inputs
    for epoch in range(epochs):  # without fading, the first plan covers all epochs
        setups = communicator.gather(worker.sensors.scheme.setup)
        progress.enter(
            "designing the gains" + (f" for epoch {epoch:,} of {epochs:,}" if epoch else "")
        )
        with communicator.working_alone():
            plan = coordinator.plan_epochs(setups)
        progress.follow_consensus(worker, epochs)
        worker.run_epochs(communicator.broadcast(plan))
        if plan.is_last:
            break
        worker.sensors.set_channels(communicator.scatter(coordinator.next_channels()))
    report = worker.finish()
    progress.enter("gathering the results")
    reports = communicator.gather(report)
    with communicator.working_alone():
        return coordinator.result(reports, communicator.hosts)


def local_network(network: Network, partition: Partition, rank: int) -> LocalNetwork:
    """Return what one rank may know of the network. `partition` cuts `network.links`."""
    return LocalNetwork(
        partition.subdomain(rank),
        network.sensor_variance[partition.nodes[rank]],
        network.channel[partition.links[rank]],
        network.effective_link_variance,
        network.is_real,
    )


class Coordinator:
    """Knows the whole network, and prepares each of rank 0's messages. It sends none itself."""

    def __init__(self, scenario: Scenario, ranks: int) -> None:
        self._started, self._ready, self._design_seconds = time.perf_counter(), 0.0, 0.0
        notes: list[str] = []
        methods = ready_to_run({n: getattr(scenario, n) for n in PLUGIN_OPTIONS}, scenario.param)
        scenario, network, series = deploy(scenario, ranks if ranks > 1 else DEFAULT_SENSORS, notes)
        self._scenario, self._network, self._series, self._notes = scenario, network, series, notes
        graph, links = network.graph, network.links
        if ranks > graph.size:
            raise InputError(
                f"{ranks} ranks but only {graph.size} sensors; "
                f"a rank needs a sensor to simulate, so launch with -n {graph.size} or fewer"
            )
        self._settings = section(ConsensusSettings, scenario)._replace(
            consensus=methods["consensus"]
        )
        self._faults = section(FaultSettings, scenario)
        self._consensus, components, warnings = plan_consensus(
            self._settings, self._faults, graph, network.layout, scenario.seed, notes
        )
        check_scheme_survives(scenario.fusion, components)
        self.warnings = [*take_warnings(notes), *warnings]

        epochs = section(EpochSettings, scenario)
        design = section(DesignSettings, scenario)._replace(optimizer=methods["optimizer"])
        self._record = EpochRecord(epochs, series, len(links.src), components, notes)
        self._planner = EpochPlanner(design, epochs, series, self._record, notes)
        self._drift = drifting(section(ChannelSettings, scenario), network, epochs.fading or 0)
        self.epochs = self._record.epochs
        # The analog hop may have self links that consensus lacks, and lack its one-way links.
        self._partition = Partition.cut(graph, ranks, network.layout.positions)
        self._hop_partition = self._partition if links is graph else self._partition.of(links)

    def rank_inputs(self) -> list[RankInput]:
        """Return each rank's share of the network, of the readings and of the faults."""
        scenario, partition, inputs = self._scenario, self._partition, []
        for rank, nodes in enumerate(partition.nodes):
            local = local_network(self._network, self._hop_partition, rank)
            has_same_links = self._hop_partition is partition
            given = RankInput(
                fusion=scenario.fusion,
                local=local,
                readings=self._series.readings[nodes] if self._series else None,
                theta=scenario.theta,
                seed=scenario.seed,
                subdomain=local.subdomain if has_same_links else partition.subdomain(rank),
                consensus=self._consensus.restricted(nodes, partition.links[rank]),
                batch_epochs=self._batch_epochs(),
                reports_every_epoch=self._record.keeps_all,
            )
            inputs.append(given)
        return inputs

    def plan_epochs(self, setups: Sequence[SetupData]) -> EpochPlan:
        """Design the gains for the present channels, given each rank's set-up data."""
        self._ready = self._ready or time.perf_counter()
        joined = (
            None if by_rank[0] is None else self._partition.join_nodes(by_rank)
            for by_rank in zip(*setups, strict=True)
        )
        setup = SetupData._make(joined)
        started = time.perf_counter()
        plan = self._planner.plan_next(self._network, setup)
        # Prove the variance bound before the broadcast, while the other ranks still sleep, and
        # can still be sent an `InputError` in place of the plan.
        if plan.is_last:
            self._design_fields = self._record.design_fields()
        self._design_seconds += time.perf_counter() - started
        return plan

    def next_channels(self) -> list[Complexes]:
        """Let the channels drift by one epoch, and return those into each rank."""
        self._network = next(self._drift)
        return [self._network.channel[links] for links in self._hop_partition.links]

    def result(self, reports: Sequence[RankReport], hosts: Sequence[str]) -> Result:
        """Assemble the result from each rank's report."""
        record, plan, network = self._record, self._record.last_plan, self._network
        estimate_fields = conclude(
            record, self._hop_partition, reports, self._settings, self._faults, self._notes
        )
        result = Result(
            scenario=self._scenario,
            warnings=[*self.warnings, *take_warnings(self._notes)],
            notes=tuple(self._notes),
            nodes=network.graph.size,
            edges=network.layout.graph.edges,
            ranks=len(reports),
            hosts=tuple(dict.fromkeys(hosts)),
            epochs=self.epochs,
            diameter_bound=self._consensus.rule.diameter_bound,
            tuning=self._consensus.tuning.describe(),
            rank=self._partition.owner,
            link_variance=network.link_variance,
            is_real=network.is_real,
            information_value=plan.setup.information_value,
            keeper=plan.setup.keeper,
            **self._design_fields,
            **plan.network.arrays(),
            **record.epoch_fields(self._design_fields["variance"]),
            **estimate_fields,
            seconds={
                "setup": self._ready - self._started,
                "design": self._design_seconds,
                "consensus": reports[0].consensus_seconds,
                "total": time.perf_counter() - self._started,
            },
        )
        return with_warnings(result)

    def _batch_epochs(self) -> int:
        """Return how many epochs may share their messages, within a limit on memory."""
        faults, bits = self._consensus.faults, self._consensus.bits
        receptions = max(len(self._network.links.src), len(self._network.graph.src))
        if faults:  # each link then keeps several messages
            receptions *= 8 * (1 + faults.delay) * (4 if bits else 1)
        # A tree passes over its rows only twice, so it gains nothing from rows that fit the cache.
        most = self.epochs if self._settings.consensus == "tree" else MOST_EPOCHS_IN_BATCH
        return max(1, min(most, MOST_RECEPTIONS_IN_BATCH // receptions))
