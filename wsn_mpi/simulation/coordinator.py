"""A run on rank 0, which coordinates the other ranks and also simulates sensors of its own."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, cast

from wsn_mpi.analysis import analyse, check_analyses
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.base.wording import listed
from wsn_mpi.deployment.channels import in_each_epoch
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, Deployment, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion.radio import ChannelErrors, LocalNetwork
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import Complexes, Indices
from wsn_mpi.model.network import Network
from wsn_mpi.node.deaths import Conclude, meeting_deaths
from wsn_mpi.node.estimators import Reached
from wsn_mpi.node.messages import EpochPlan, NewChannels, RankInput, RankReport
from wsn_mpi.node.worker import Worker
from wsn_mpi.results.result import Result, assemble
from wsn_mpi.settings.files import input_files
from wsn_mpi.settings.parameters import PLUGIN_OPTIONS, ready_to_run
from wsn_mpi.settings.scenario import Scenario, note_outage
from wsn_mpi.settings.sections import (
    ChannelSettings,
    ConsensusSettings,
    DesignSettings,
    FaultSettings,
    RadioSettings,
    section,
)
from wsn_mpi.simulation import workload
from wsn_mpi.simulation.collection import collect
from wsn_mpi.simulation.components import check_scheme_survives
from wsn_mpi.simulation.consensus_plan import plan_consensus
from wsn_mpi.simulation.designed import Gains
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.estimation import choose_estimation
from wsn_mpi.simulation.planner import Planner
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.partition import Partition

if TYPE_CHECKING:
    from wsn_mpi.results.partial import PartialResult

T = TypeVar("T")

Deliver: TypeAlias = Callable[[Sequence[int], "Result | PartialResult"], T]
"""Takes the process ids of the ranks that may die, and the result."""

_LEAST_SCATTERED = 10_000  # sensors
_MOST_LISTED = 64


class Observer(Protocol):
    """Sees where each of rank 0's nodes ends in every epoch, which no result keeps."""

    def start(
        self, deployed: Deployment, gains: Gains, nodes: Indices, components: Indices | None
    ) -> None:
        """`nodes` has the node of each row. `components` is by node, as in `EpochRecord`."""

    def take(self, epochs: Indices, found: Reached) -> None:
        """See a batch that has ended."""


def run_root(
    scenario: Scenario,
    communicator: Communicator,
    progress: Progress | None = None,
    observer: Observer | None = None,
) -> Result:
    """Run a scenario on rank 0, while the other ranks are in `node.program.run_worker`."""
    progress = progress or Progress()
    return cast(Result, run_and_deliver(scenario, communicator, progress, _unchanged, observer))


def run_and_deliver(
    scenario: Scenario,
    communicator: Communicator,
    progress: Progress,
    deliver: Deliver[T],
    observer: Observer | None = None,
) -> T:
    """Do the same, and return what `deliver` makes of the result.

    Under `survive` the others wait for that. If this rank dies before it has returned, the lowest
    survivor calls it with a `PartialResult`, so it must pickle.
    """
    deaths = meeting_deaths(communicator, may_die=scenario.survive)
    with communicator.working_alone():
        coordinator = Coordinator(scenario, communicator.size, communicator.hosts, progress.enter)
        inputs, epochs = coordinator.rank_inputs(), coordinator.epochs
        for text in coordinator.notes.warnings:
            progress.warn(text)
        for note in coordinator.notes:
            if note.kind is NoteKind.NOT_COMPILED:
                progress.note(note.text)
    worker = Worker(
        communicator.scatter(inputs), communicator, deaths, observer.take if observer else None
    )
    del inputs  # a large network's would double its memory
    for epoch in range(epochs):  # without fading, the first plan covers all epochs
        progress.enter(
            "designing the gains" + (f" for epoch {epoch:,} of {epochs:,}" if epoch else "")
        )
        setups = communicator.gather(worker.sensors.scheme.setup)
        with communicator.working_alone():
            plan = coordinator.plan_epochs(setups)
        if observer and not epoch:
            coordinator.introduce(observer, worker.given.subdomain.nodes)
        plans = coordinator.plan_by_rank(plan)
        plan = communicator.scatter(plans) if plans else communicator.broadcast(plan)
        if processes := deaths.start(partial(coordinator.successor, deliver)):
            ids = listed(processes, _MOST_LISTED)
            progress.note(f"ranks may die from now on; their process ids are {ids}")
        progress.follow_consensus(
            worker, epochs, plan.batches[0].stop if plan.batches[1:] else epochs
        )
        worker.run_epochs(plan)
        if plan.is_last:
            break
        worker.sensors.set_channels(communicator.scatter(coordinator.next_channels()))

    def conclude(reports: list[RankReport]) -> T:
        progress.enter("putting the results together")
        return deliver(processes, coordinator.result(reports, communicator.hosts))

    return cast(T, deaths.end_run(worker.finish, conclude))


def _unchanged(processes: Sequence[int], result: Any) -> Any:
    return result


def local_network(network: Network, partition: Partition, rank: int) -> LocalNetwork:
    """Return what one rank may know of the network. `partition` cuts `network.links`."""
    channel, errors, _ = channels_into(network, partition.links[rank])
    return LocalNetwork(
        partition.subdomain(rank),
        network.sensor_variance[partition.nodes[rank]],
        channel,
        network.effective_link_variance,
        network.is_real,
        errors,
    )


def channels_into(network: Network, links: Indices) -> NewChannels:
    """Return these links' channels: as the nodes assume them, and the true ones if they differ."""
    assumed, errors = network.assumed(), None
    if known := assumed.knowledge:
        assert network.equal_power is not None
        src = network.links.src[links]
        spread = assumed.effective_error[links] * network.sent_power[src]
        errors = ChannelErrors(known.estimate[links], spread, network.equal_power[src])
    return NewChannels(assumed.channel[links], errors, true_channel(network, links))


def true_channel(network: Network, links: Indices | slice) -> Complexes | None:
    return network.channel[links] if network.knowledge else None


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
        self.notes = notes = Notes()
        methods = ready_to_run({n: getattr(scenario, n) for n in PLUGIN_OPTIONS}, scenario.param)
        settings = section(ConsensusSettings, scenario)._replace(consensus=methods["consensus"])
        faults = section(FaultSettings, scenario)
        footprint = workload.footprint(settings, faults, ranks, hosts)
        self._deployed = deploy(scenario, ranks if ranks > 1 else DEFAULT_SENSORS, notes, footprint)
        scenario, network, _, field, *_ = deployed = self._deployed
        self._network, self.epochs = network, deployed.epochs
        self._inputs = input_files(vars(scenario).items())
        check_analyses(deployed)
        graph, links = network.graph, network.links
        if ranks > graph.size:
            raise InputError(
                f"{ranks} ranks but only {graph.size} sensors; "
                f"a rank needs a sensor to simulate, so launch with -n {graph.size} or fewer"
            )
        width = workload.least_width(len(field.names))
        footprint._replace(width=width).check(graph.size, graph.edges)

        enter_stage(f"tuning consensus for {graph.size:,} nodes and {graph.edges:,} links")
        self._consensus, components, work = plan_consensus(
            settings, faults, graph, network.layout, scenario.seed, notes
        )
        check_scheme_survives(scenario.fusion, network, components)
        workload.note_kernel(graph, work * width * self.epochs, ranks, notes)
        note_outage(scenario, notes)
        if scenario.asynchronous and ranks == 1:
            notes.add(
                NoteKind.IDLE_OPTION,
                "one process has no other rank to run ahead of, so --asynchronous is idle",
            )

        enter_stage("sharing out the network")
        drawing, radio = section(ChannelSettings, scenario), section(RadioSettings, scenario)
        self._drift = islice(in_each_epoch(drawing, radio, network, self.epochs), 1, None)
        # The analog hop may have self links that consensus lacks, and lack its one-way links.
        self.partition = Partition.cut(graph, ranks, network.layout.positions)
        self._hop_partition = self.partition if links is graph else self.partition.of(links)

        design = section(DesignSettings, scenario)._replace(optimizer=methods["optimizer"])
        self._record = EpochRecord(deployed, components, notes)
        self._estimation = choose_estimation(deployed, self._consensus, footprint)
        self._planner = Planner(deployed, design, self._estimation, self._record)

    def rank_inputs(self) -> list[RankInput]:
        """Return each rank's share of the network, of the readings and of the faults."""
        deployed, partition, inputs = self._deployed, self.partition, []
        drawn = deployed.drawn
        for rank, nodes in enumerate(partition.nodes):
            local = local_network(self._network, self._hop_partition, rank)
            has_same_links = self._hop_partition is partition
            given = RankInput(
                fusion=deployed.scenario.fusion,
                local=local,
                readings=deployed.readings(nodes) if drawn is None else drawn[nodes],
                theta=deployed.truth(nodes),
                seed=deployed.scenario.seed,
                true_channel=true_channel(self._network, self._hop_partition.links[rank]),
                subdomain=local.subdomain if has_same_links else partition.subdomain(rank),
                consensus=self._consensus.restricted(nodes, partition.links[rank]),
                estimator=self._estimation.estimator,
                regressors=deployed.field.regressors[nodes],
                reports_every_epoch=self._record.keeps_all,
            )
            inputs.append(given)
        return inputs

    def plan_epochs(self, setups: Sequence[SetupData]) -> EpochPlan:
        """Design the gains for the present channels, given each rank's set-up data."""
        reach(Stage.DESIGN)
        self._ready = self._ready or time.perf_counter()
        joined = (
            None if by_rank[0] is None else self.partition.join_nodes(by_rank)
            for by_rank in zip(*setups, strict=True)
        )
        setup, started = SetupData._make(joined), time.perf_counter()
        plan = self._planner.plan_next(self._network, setup, self.notes)
        # Prove the variance bound before the broadcast, while the other ranks still sleep, and
        # can still be sent an `InputError` in place of the plan.
        if plan.is_last:
            self._design = self._record.design_fields()
        self._design_seconds += time.perf_counter() - started
        return plan

    def introduce(self, observer: Observer, nodes: Indices) -> None:
        """Tell an observer of these nodes what the first plan has settled."""
        observer.start(self._deployed, self._record.designs[0], nodes, self._record.components)

    def plan_by_rank(self, plan: EpochPlan) -> list[EpochPlan] | None:
        """Cut a large network's gains down to each rank's. Those of a small one are broadcast."""
        partition = self._hop_partition
        if len(partition.nodes) == 1 or partition.graph.size < _LEAST_SCATTERED:
            return None
        near = (partition.with_neighbours(rank) for rank in range(1, len(partition.nodes)))
        return [plan, *(plan._replace(broadcast=plan.broadcast.restricted(each)) for each in near)]

    def next_channels(self) -> list[NewChannels]:
        """Let the channels drift by one epoch, and return those into each rank."""
        self._network = next(self._drift)
        return [channels_into(self._network, links) for links in self._hop_partition.links]

    def successor(self, deliver: Deliver[T], processes: Sequence[int]) -> Conclude:
        """Return what another rank must call to end the run, should this one die."""
        from wsn_mpi.simulation.succession import Handover, succeed

        scenario, network, series, field, *_ = self._deployed
        notes = Notes(self.notes)
        if self._deployed.is_mismatched:
            notes.warn(
                NoteKind.WRONG_BELIEF,
                "only rank 0 knew the true model, so std is what the nodes believe, and may be far "
                "too small; run again for the true one",
            )
        handover = Handover(
            network.layout.names,
            self.partition.nodes,
            self.epochs,
            series.times.tolist() if series else None,
            network.is_real,
            scenario.offsets,
            self._record.last_gains.basis,
            None if field.settings.is_constant else field.names,
            [note for note in notes if note.is_warning],
            self._inputs,
        )
        return partial(succeed, handover, partial(deliver, processes))

    def result(self, reports: Sequence[RankReport], hosts: Sequence[str]) -> Result:
        """Assemble the result from the report of each rank that is alive."""
        reach(Stage.RESULT)
        deployed, network, partition = self._deployed, self._network, self.partition
        notes, partitions = Notes(self.notes), (partition, self._hop_partition)
        found, values = collect(deployed, self._record, self._design, partitions, reports, notes)
        lost = sorted(reports[0].batches[-1].lost)
        lost_nodes = sorted(node for rank in lost for node in partition.nodes[rank].tolist())
        values |= {
            "scenario": deployed.scenario,
            "_inputs": self._inputs,
            "nodes": network.graph.size,
            "edges": network.layout.graph.edges,
            "ranks": len(partition.nodes),
            "hosts": tuple(dict.fromkeys(hosts)),
            "lost_ranks": tuple(lost),
            "lost_nodes": tuple(network.layout.names[node] for node in lost_nodes),
            "epochs": self.epochs,
            "diameter_bound": self._consensus.rule.diameter_bound,
            "tuning": self._consensus.tuning.describe(),
            "rank": partition.owner,
            "link_variance": network.link_variance,
            "is_real": network.is_real,
        }
        values = analyse(deployed, found, values, notes)
        values["seconds"] = {
            "setup": self._ready - self._started,
            "design": self._design_seconds,
            "consensus": reports[0].consensus_seconds,
            "total": time.perf_counter() - self._started,
        }
        return assemble(values, notes)
