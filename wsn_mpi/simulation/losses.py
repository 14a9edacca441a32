"""Rank 0's account of the ranks that died: who was left in each batch, and which readings."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Costs
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Complexes, Indices, Mask
from wsn_mpi.node.messages import BatchReport, RankReport
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.transport.partition import Partition


def revise_for_deaths(
    record: EpochRecord, deployed: Deployment, partition: Partition, batches: list[BatchReport]
) -> list[int]:
    """Enter the epochs again as they ran, and return the reported component's label in each batch.

    That is the component that leads to the one which is reported in the end.
    """

    def outside(ranks: frozenset[int]) -> Mask:
        return ~np.isin(partition.owner, [*ranks])

    graph, gains, labels = partition.graph, record.last_gains, list[int]()
    record.is_heard = outside(batches[-1].unheard)
    last = graph.components_among(outside(batches[-1].lost))
    witness = record.choose_reported(last, gains).argmax()
    for (unheard, lost), group in groupby(batches, lambda batch: (batch.unheard, batch.lost)):
        components, alike = graph.components_among(outside(lost)), [*group]
        is_reported = components == components[witness]
        labels += [int(is_reported.argmax())] * len(alike)
        epochs = np.concatenate([batch.epochs for batch in alike])
        is_held = record.held_by(is_reported, gains) & outside(unheard)
        held = deployed.present(epochs) & is_held[:, None]
        record.enter(gains, epochs, held, gains.holding(held))
    return labels


def with_the_dead(
    reports: Sequence[RankReport], deployed: Deployment, partition: Partition
) -> list[RankReport]:
    """Return a report for every rank. That of a dead one has its readings, and NaN for the rest."""
    alive, model = {report.rank: report for report in reports}, reports[0]
    kept = np.concatenate([batch.epochs for batch in model.batches])[-model.readings.shape[1] :]
    history, coefficients = model.history, model.coefficients

    def of_the_dead(rank: int) -> RankReport:
        nodes = partition.nodes[rank]
        receptions = len(partition.links[rank]) if len(model.received) else 0
        return RankReport(
            rank,
            [],
            Costs(bytes_sent=np.zeros(len(nodes), np.int64)),
            consensus_seconds=0,
            readings=_readings(deployed, nodes, kept),
            received=np.full((receptions, len(kept)), np.nan, complex),
            estimates=np.full(len(nodes), np.nan, complex),
            error_bounds=np.full(len(nodes), np.nan),
            coefficients=None if coefficients is None else np.nan * coefficients[0 * nodes],
            history=History(
                nodes[:0], history.rounds, history.states[:0], history.bounds, 0 * history.bytes
            ),
            distance=0,
        )

    return [alive.get(rank) or of_the_dead(rank) for rank in range(len(partition.nodes))]


def _readings(deployed: Deployment, nodes: Indices, epochs: Indices) -> Complexes:
    """Return what the sensors of a dead rank read, or would have read."""
    logged = deployed.readings(nodes)
    return deployed.simulated(nodes, epochs) if logged is None else logged[:, epochs] + 0j
