"""`--robust`: the weights that the nodes gave their readings, and the covariances with them."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import fixes
from wsn_mpi.node.messages import RankReport
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.field_gains import FieldGains
from wsn_mpi.simulation.shares import Agreed
from wsn_mpi.transport.partition import Partition


def take_weights(
    record: EpochRecord,
    deployed: Deployment,
    partition: Partition,
    reports: Sequence[RankReport],
    agreed: Agreed,
) -> tuple[Reals, Reals]:
    """Return the weights by sensor and epoch, and each epoch's covariance.

    A weight is NaN if the reading is not used, or if the sensor's rank died before it reported.
    """
    weights = np.ones((partition.graph.size, deployed.epochs))
    weights[:, agreed.order] = np.nan
    for report in reports:
        for batch in report.batches:
            weights[partition.nodes[report.rank][:, None], batch.epochs] = batch.weights
    record.last_weights = np.nan_to_num(weights[:, record.last])
    is_used = deployed.present(np.arange(deployed.epochs))
    is_used = is_used if record.unused is None else is_used & ~record.unused
    known, designs = np.nan_to_num(weights) * is_used, cast("list[FieldGains]", record.designs)

    by_design = np.hsplit(known, len(designs))  # one for all epochs, or under fading one for each
    information = np.concatenate(
        [
            gains.regression.information(own * gains.information()[:, None])
            for gains, own in zip(designs, by_design, strict=True)
        ]
    )
    if agreed.sums:  # the nodes' own J holds the weights that rank 0 never got
        lacks = (is_used & np.isnan(weights)).any(axis=0)
        information[lacks] = agreed.sums[0][lacks] + designs[0].basis.prior
    if record.is_part:
        record.is_fixed &= fixes(information)
    covariance = np.full(information.shape, np.nan)
    covariance[record.is_fixed] = np.linalg.inv(information[record.is_fixed])
    if deployed.scenario.fading is None:
        record.enter_errors(designs[0], np.arange(deployed.epochs), known)
    for epoch, gains in enumerate(designs if deployed.scenario.fading is not None else ()):
        record.enter_errors(gains, np.array([epoch]), known[:, [epoch]])
        first = record.variance(gains, known[:, epoch], epoch, designs[0].values)
        record.first_gains_variance[epoch] = first
    return np.where(is_used, weights, np.nan), covariance
