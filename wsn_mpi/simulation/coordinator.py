"""A run on rank 0, which coordinates the other ranks and also simulates sensors of its own."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from wsn_mpi.base.wording import take_warnings
from wsn_mpi.deployment.channels import drifting
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion.radio import LocalNetwork
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan, RankInput, RankReport
from wsn_mpi.node.program import worker_for
from wsn_mpi.node.worker import Worker
from wsn_mpi.results.result import Result
from wsn_mpi.results.warnings import with_warnings
from wsn_mpi.settings.files import input_files
from wsn_mpi.settings.parameters import PLUGIN_OPTIONS, ready_to_run
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import (
    ChannelSettings,
    ConsensusSettings,
    DesignSettings,
    FaultSettings,
    section,
)
from wsn_mpi.simulation import workload
from wsn_mpi.simulation.components import check_scheme_survives
from wsn_mpi.simulation.conclusion import conclude
from wsn_mpi.simulation.consensus_plan import plan_consensus
from wsn_mpi.simulation.estimation import Estimation, ScalarEstimation
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.partition import Partition

if TYPE_CHECKING:
    from wsn_mpi.simulation.succession import Handover

MOST_EPOCHS_IN_BATCH = 1024
_MOST_FIELD_EPOCHS_IN_BATCH = 2048  # as a width; wider rows repeat fewer J, but leave the cache
MOST_RECEPTIONS_IN_BATCH = 2_000_000
_LEAST_SCATTERED = 10_000  # sensors


def run_root(
    scenario: Scenario, communicator: Communicator, progress: Progress | None = None
) -> Result:
    """Run a scenario on rank 0, while the other ranks are in `node.program.run_worker`."""
    progress = progress or Progress()
    coordinator, given = set_up_ranks(scenario, communicator, progress)
    worker, epochs = worker_for(given, communicator), coordinator.epochs
    for epoch in range(epochs):  # without fading, the first plan covers all epochs
        progress.enter(
            "designing the gains" + (f" for epoch {epoch:,} of {epochs:,}" if epoch else "")
        )
        plan = send_gains(coordinator, worker, communicator)
        progress.follow_consensus(worker, epochs)
        worker.run_epochs(plan)
        if plan.is_last:
            break
        worker.sensors.set_channels(communicator.scatter(coordinator.next_channels()))
    report = worker.finish()
    progress.enter("gathering the results")
    reports = communicator.gather(report)
    with communicator.working_alone():
        return coordinator.result(reports, communicator.hosts)


def set_up_ranks(
    scenario: Scenario, communicator: Communicator, progress: Progress
) -> tuple["Coordinator", RankInput]:
    """Build the network, and give each rank its share. Return rank 0's."""
    with communicator.working_alone():
        coordinator = Coordinator(scenario, communicator.size, communicator.hosts, progress.enter)
        inputs = coordinator.rank_inputs()
        for text in coordinator.warnings:
            progress.warn(text)
        for text in coordinator.kernel_notes:
            progress.note(text)
    return coordinator, communicator.scatter(inputs)


def send_gains(coordinator: "Coordinator", worker: Worker, communicator: Communicator) -> EpochPlan:
    """Gather the ranks' set-up data, design the gains, and send all ranks the plan."""
    setups = communicator.gather(worker.sensors.scheme.setup)
    with communicator.working_alone():
        plan = coordinator.plan_epochs(setups)
    plans = coordinator.plan_by_rank(plan)
    return communicator.scatter(plans) if plans else communicator.broadcast(plan)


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

    def __init__(
        self,
        scenario: Scenario,
        ranks: int,
        hosts: Sequence[str] = (),
        enter_stage: Callable[[str], object] = lambda stage: None,
    ) -> None:
        self._started, self._ready, self._design_seconds = time.perf_counter(), 0.0, 0.0
        notes: list[str] = []
        methods = ready_to_run({n: getattr(scenario, n) for n in PLUGIN_OPTIONS}, scenario.param)
        self._settings = section(ConsensusSettings, scenario)._replace(
            consensus=methods["consensus"]
        )
        self._faults = section(FaultSettings, scenario)
        footprint = workload.footprint(self._settings, self._faults, ranks, hosts)
        self._deployment = deploy(
            scenario, ranks if ranks > 1 else DEFAULT_SENSORS, notes, footprint
        )
        scenario, network, series, field, *_ = self._deployment
        self._scenario, self._network, self._notes = scenario, network, notes
        self._inputs = input_files(vars(scenario).items())
        self.epochs = len(series.times) if series else scenario.epochs
        if field:
            from wsn_mpi.analysis.tracking.track import check_track

            check_track(field, series, self.epochs)
        graph, links = network.graph, network.links
        if ranks > graph.size:
            raise InputError(
                f"{ranks} ranks but only {graph.size} sensors; "
                f"a rank needs a sensor to simulate, so launch with -n {graph.size} or fewer"
            )
        self._regressors = field.regressors if field and not field.settings.is_scalar else None
        width = workload.least_width(1 if self._regressors is None else self._regressors.shape[1])
        footprint._replace(width=width).check(graph.size, graph.edges)

        enter_stage(f"tuning consensus for {graph.size:,} nodes and {graph.edges:,} links")
        self._consensus, components, warnings = plan_consensus(
            self._settings, self._faults, graph, network.layout, scenario.seed, notes
        )
        check_scheme_survives(scenario.fusion, components)
        self.kernel_notes = workload.kernel_notes(
            self._consensus, graph, width * self.epochs, ranks
        )
        notes += self.kernel_notes
        if scenario.asynchronous and ranks == 1:
            notes.append("one process has no other rank to run ahead of, so --asynchronous is idle")
        self.warnings = [*take_warnings(notes), *warnings]

        enter_stage("sharing out the network")
        self._drift = drifting(section(ChannelSettings, scenario), network, scenario.fading or 0)
        # The analog hop may have self links that consensus lacks, and lack its one-way links.
        self._partition = Partition.cut(graph, ranks, network.layout.positions)
        self._hop_partition = self._partition if links is graph else self._partition.of(links)

        design = section(DesignSettings, scenario)._replace(optimizer=methods["optimizer"])
        self._estimation: Estimation
        if self._regressors is None:
            self._estimation = ScalarEstimation(self._deployment, design, components, notes)
        else:
            from wsn_mpi.simulation.field_estimation import FieldEstimation

            most = self._batch_epochs(_MOST_FIELD_EPOCHS_IN_BATCH)
            self._estimation = FieldEstimation(
                self._deployment, design, self._partition, most, footprint, notes
            )

    def rank_inputs(self) -> list[RankInput]:
        """Return each rank's share of the network, of the readings and of the faults."""
        scenario, partition, inputs = self._scenario, self._partition, []
        # A tree passes over its rows only twice, so it gains nothing from rows that fit the cache.
        most = self.epochs if self._settings.consensus == "tree" else MOST_EPOCHS_IN_BATCH
        for rank, nodes in enumerate(partition.nodes):
            local = local_network(self._network, self._hop_partition, rank)
            has_same_links = self._hop_partition is partition
            given = RankInput(
                fusion=scenario.fusion,
                local=local,
                readings=self._deployment.readings(nodes),
                theta=self._deployment.truth(nodes),
                seed=scenario.seed,
                subdomain=local.subdomain if has_same_links else partition.subdomain(rank),
                consensus=self._consensus.restricted(nodes, partition.links[rank]),
                batch_epochs=self._batch_epochs(most),
                reports_every_epoch=self._estimation.keeps_all,
                regressors=None if self._regressors is None else self._regressors[nodes],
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
        plan = self._estimation.plan_next(self._network, setup)
        self._design_seconds += time.perf_counter() - started
        return plan

    def plan_by_rank(self, plan: EpochPlan) -> list[EpochPlan] | None:
        """Cut a large network's gains down to each rank's. Those of a small one are broadcast."""
        partition = self._hop_partition
        if len(partition.nodes) == 1 or partition.graph.size < _LEAST_SCATTERED:
            return None
        near = (partition.with_neighbours(rank) for rank in range(1, len(partition.nodes)))
        return [plan, *(plan._replace(broadcast=plan.broadcast.restricted(each)) for each in near)]

    def next_channels(self) -> list[Complexes]:
        """Let the channels drift by one epoch, and return those into each rank."""
        self._network = next(self._drift)
        return [self._network.channel[links] for links in self._hop_partition.links]

    def handover(self) -> "Handover":
        """Return what another rank needs to end the run, should this one die."""
        from wsn_mpi.simulation.succession import Handover

        network, series = self._network, self._deployment.series
        return Handover(
            network.layout.names,
            self._partition.nodes,
            self.epochs,
            series.times.tolist() if series else None,
            network.is_real,
            self._scenario.offsets,
            self.warnings,
            self._inputs,
        )

    def result(self, reports: Sequence[RankReport], hosts: Sequence[str]) -> Result:
        """Assemble the result from the report of each rank that is alive."""
        lost = sorted(reports[0].survivor.batches[-1].lost) if reports[0].survivor else []
        if reports[0].survivor:
            from wsn_mpi.simulation.losses import account_for_losses

            assert isinstance(self._estimation, ScalarEstimation)
            reports = account_for_losses(
                reports, self._deployment, self._estimation, self._partition, self._hop_partition
            )
        lost_nodes = sorted(node for rank in lost for node in self._partition.nodes[rank].tolist())
        (run, design_fields, epoch_fields), network = (
            self._estimation.outline(reports),
            self._network,
        )
        estimate_fields = conclude(
            run, self._hop_partition, reports, self._settings, self._faults, self._notes
        )
        result = Result(
            scenario=self._scenario,
            _inputs=self._inputs,
            warnings=[*self.warnings, *take_warnings(self._notes)],
            notes=tuple(self._notes),
            nodes=network.graph.size,
            edges=network.layout.graph.edges,
            ranks=len(reports),
            hosts=tuple(dict.fromkeys(hosts)),
            lost_ranks=tuple(lost),
            lost_nodes=tuple(network.layout.names[node] for node in lost_nodes),
            epochs=self.epochs,
            diameter_bound=self._consensus.rule.diameter_bound,
            tuning=self._consensus.tuning.describe(),
            rank=self._partition.owner,
            link_variance=network.link_variance,
            is_real=network.is_real,
            information_value=run.setup.information_value,
            keeper=run.setup.keeper,
            **design_fields,
            **run.network.arrays(),
            **epoch_fields,
            **estimate_fields,
            seconds={
                "setup": self._ready - self._started,
                "design": self._design_seconds,
                "consensus": reports[0].consensus_seconds,
            },
        )
        result = with_warnings(self._estimation.completed(result, reports))
        if series := self._deployment.series:
            from wsn_mpi.analysis.checking import with_model_check  # a simulation obeys its model
            from wsn_mpi.analysis.link_noise import with_link_noise_warning

            result = with_model_check(result, self._deployment, run.unused)
            result = with_link_noise_warning(result, series, run.unused)
        result.seconds["total"] = time.perf_counter() - self._started
        return result

    def _batch_epochs(self, most: int) -> int:
        """Return how many scalar epochs may share their messages, within a limit on memory."""
        faults, bits = self._consensus.faults, self._consensus.bits
        receptions = max(len(self._network.links.src), len(self._network.graph.src))
        if faults:  # each link then keeps several messages
            receptions *= 8 * (1 + faults.delay) * (4 if bits else 1)
        return max(1, min(most, MOST_RECEPTIONS_IN_BATCH // receptions))
