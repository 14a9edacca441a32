"""Rank 0's account of the ranks that died: who was left in each batch, and which readings."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Costs, Status
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices, Mask
from wsn_mpi.node.messages import EstimateSums, RankReport, SurvivorReport
from wsn_mpi.simulation.estimation import ScalarEstimation
from wsn_mpi.transport.partition import Partition


def survivor_of(report: RankReport) -> SurvivorReport:
    assert report.survivor is not None
    return report.survivor


def reported_share(report: RankReport, labels: Sequence[int]) -> RankReport:
    """Fill in `status` and `sums`, for the component that has this label in each batch."""
    batches = survivor_of(report).batches
    sums = [
        batch.sums[label].estimates if label in batch.sums else _no_sums(len(batch.epochs))
        for batch, label in zip(batches, labels, strict=True)
    ]
    failed = (batch.status for batch in batches if batch.status is not Status.CONVERGED)
    return report._replace(status=next(failed, Status.CONVERGED), sums=sums)


def account_for_losses(
    reports: Sequence[RankReport],
    deployment: Deployment,
    estimation: ScalarEstimation,
    partition: Partition,
    hop_partition: Partition,
) -> list[RankReport]:
    """Revise the plan for the ranks that died, and return a report for every rank, dead or not."""
    batches, labels = survivor_of(reports[0]).batches, list[int]()

    def outside(ranks: frozenset[int]) -> Mask:
        return ~np.isin(partition.owner, [*ranks])

    if not batches[-1].lost:
        return [reported_share(report, [0] * len(batches)) for report in reports]
    last = partition.graph.components_among(outside(batches[-1].lost))
    witness = estimation.choose_reported(last, outside(batches[-1].unheard)).argmax()
    periods = []
    for (unheard, lost), group in groupby(batches, lambda batch: (batch.unheard, batch.lost)):
        components, epochs = partition.graph.components_among(outside(lost)), [*group]
        is_reported = components == components[witness]
        labels += [int(is_reported.argmax())] * len(epochs)
        periods.append((np.concatenate([b.epochs for b in epochs]), is_reported, outside(unheard)))
    estimation.revise(periods)

    alive = {survivor_of(report).rank: reported_share(report, labels) for report in reports}
    kept = np.concatenate([batch.epochs for batch in batches])[-reports[0].readings.shape[1] :]
    sums, history = [_no_sums(len(batch.epochs)) for batch in batches], reports[0].history

    def of_the_dead(rank: int) -> RankReport:
        nodes = partition.nodes[rank]
        receptions = len(hop_partition.links[rank]) if len(reports[0].received) else 0
        return RankReport(
            Status.MAX_ROUNDS,
            Costs(),
            consensus_seconds=0,
            readings=_readings(deployment, nodes, kept),
            received=np.full((receptions, len(kept)), np.nan, complex),
            sums=sums,
            estimates=np.full(len(nodes), np.nan, complex),
            error_bounds=np.full(len(nodes), np.nan),
            history=History(
                nodes[:0], history.rounds, history.states[:0], history.bounds, 0 * history.bytes
            ),
            distance=0,
        )

    return [alive.get(rank) or of_the_dead(rank) for rank in range(len(partition.nodes))]


def _no_sums(epochs: int) -> EstimateSums:
    return EstimateSums(
        np.full(epochs, np.nan, complex), np.zeros(epochs, complex), *np.zeros((2, epochs))
    )


def _readings(deployment: Deployment, nodes: Indices, epochs: Indices) -> Complexes:
    """Return what the sensors of a dead rank read, or would have read."""
    if (logged := deployment.readings(nodes)) is not None:
        return logged.take(epochs, 1).astype(np.complex128)
    variance, seed = deployment.network.sensor_variance[nodes], deployment.scenario.seed
    return channels.read(deployment.truth(nodes), nodes, variance, seed, epochs)
