"""From the ranks' reports to the run's `Estimates`, with a central estimate as a check."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.analysis.estimates import Estimates
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.fields.regression import variances_at
from wsn_mpi.node.messages import RankReport
from wsn_mpi.results.warnings import Shortfall
from wsn_mpi.simulation.designed import DesignFields
from wsn_mpi.simulation.ending import describe_ending
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.shares import Agreed, agreed_by, by_epoch, describe_part, if_finite
from wsn_mpi.transport.partition import Partition, join

if TYPE_CHECKING:
    from wsn_mpi.model.mismatch import Errors

Values = dict[str, Any]
"""Some attributes of a `Result`, by name."""


def collect(
    deployed: Deployment,
    record: EpochRecord,
    design: DesignFields,
    partitions: tuple[Partition, Partition],
    reports: Sequence[RankReport],
    notes: Notes,
) -> tuple[Estimates, Values]:
    """Return what the analyses work on, and the attributes of a result that need none of them.

    `design` is as planned. `partitions` cut the links of consensus, and those of the analog hop.
    """
    (partition, hop_partition), lost = partitions, reports[0].batches[-1].lost
    labels = [int(_reported(record, deployed).argmax())] * len(reports[0].batches)
    if lost:
        from wsn_mpi.simulation.losses import revise_for_deaths, with_the_dead

        labels = revise_for_deaths(record, deployed, partition, reports[0].batches)
        reports = with_the_dead(reports, deployed, hop_partition)
    # The rank of the first reported node has the status, the rounds and the bounds' history.
    witness = reports[partition.owner[labels[-1]]]
    agreed = agreed_by(reports, witness, labels, deployed.epochs)
    if record.weight_error.any():
        relative, absolute = record.weight_error.T
        widened = agreed.bounds + relative * (abs(agreed.means) + agreed.bounds) + absolute
        agreed = agreed._replace(bounds=widened)

    weights, covariance, sets = None, record.covariance, record.set_of_epoch
    if deployed.field.settings.robust:
        from wsn_mpi.simulation.reweighted import take_weights

        weights, covariance = take_weights(record, deployed, partition, reports, agreed)
        sets = np.arange(deployed.epochs)
    if lost or weights is not None:
        design = record.design_fields()
    record.note_empty_epochs(notes)
    variance = believed = _variances(record, covariance, sets, design["variance_assumed"])
    if record.errors and deployed.is_mismatched:
        covariance = _true_covariance(record, record.errors, covariance[sets])
        sets = np.arange(deployed.epochs)
        variance = _variances(record, covariance, sets, design["variance"])

    values = {**design, **_of_epochs(deployed, record, agreed, variance)}
    values["epoch_variance_assumed"] = believed if deployed.network.is_imperfect else None
    values |= _of_nodes(deployed, record, hop_partition, reports, agreed.order)
    sent = [report.costs.bytes_sent for report in reports]
    values["bytes_sent"] = partition.join_nodes(sent)
    of_consensus, shortfall = _of_consensus(deployed, record, reports, witness, values, notes)
    found = _estimates(deployed, record, agreed, (variance, believed), covariance, sets)
    if witness.coefficients is not None:
        by_rank = [report.coefficients for report in reports if report.coefficients is not None]
        found = found._replace(node_coefficients=partition.join_nodes(by_rank))
    is_converged = witness.status is Status.CONVERGED
    found = found._replace(weights=weights, is_converged=is_converged, shortfall=shortfall)
    return found, values | of_consensus


def _variances(record: EpochRecord, covariance: Reals, sets: Indices, last: float) -> Reals:
    variance: Reals = variances_at(record.last_gains.basis.mean[None], covariance)[sets, 0]
    # The design sums the same variance in another order. Take its last digits, to show one figure.
    variance[variance == variance[record.last]] = last
    return variance


def _true_covariance(record: EpochRecord, errors: Errors, believed: Reals) -> Reals:
    """Return it by epoch, with NaN wherever the nodes' own is."""
    return np.asarray(errors.covariance(record.last_gains.basis.prior) + 0 * believed)


def _reported(record: EpochRecord, deployed: Deployment) -> Mask:
    size = deployed.network.graph.size
    return np.ones(size, bool) if record.components is None else record.components == 0


def _estimates(
    deployed: Deployment,
    record: EpochRecord,
    agreed: Agreed,
    variances: tuple[Reals, Reals],
    covariance: Reals,
    sets: Indices,
) -> Estimates:
    """`variances` has the true ones, and those that the nodes believe."""
    gains, field, series = record.last_gains, deployed.field, deployed.series
    coefficients, bounds, sums = agreed.coefficients, agreed.coefficient_bounds, agreed.sums
    if coefficients is None or bounds is None:  # a scalar's nodes know its variance from the plan
        coefficients = (agreed.means.real if gains.network.is_real else agreed.means)[:, None]
        bounds, covariance = agreed.bounds[:, None], variances[0][:, None, None]
        sets, information = np.arange(deployed.epochs), 1 / variances[1][:, None]
        information[~np.isfinite(coefficients * information)] = 0
        sums = information[..., None], information * np.nan_to_num(coefficients)
    found = Estimates(
        gains.basis,
        gains.regression,
        coefficients,
        bounds,
        covariance,
        sets,
        record.last,
        sums,
        record.unused,
        unsettled=agreed.unsettled,
        errors=record.errors,
    )
    if sums and field.settings.track is not None:
        delivered = np.flatnonzero(sums[0].any(axis=(1, 2)))
        found = found._replace(heard_since=record.heard_since(delivered), changes=record.changes())
    if record.is_part and (deployed.is_mismatched or not field.settings.is_constant):
        all_read = deployed.present(np.array([record.last]))[:, 0]
        found = found._replace(whole_variance=record.variance(gains, all_read, record.last))
    if field.offsets and series:
        used = series.present if record.unused is None else series.present & ~record.unused
        found = found._replace(shared=field.offsets.by_epoch(gains.regression, used))
    return found


def _of_epochs(
    deployed: Deployment, record: EpochRecord, agreed: Agreed, variance: Reals
) -> Values:
    series, last, designs = deployed.series, record.last, record.designs
    values: Values = {
        "estimate": if_finite(complex(agreed.means[last])),
        "error_bound": if_finite(float(agreed.bounds[last])),
        "time": str(series.times[last]) if series else None,
        "epoch_estimates": agreed.means,
        "epoch_error_bound": agreed.bounds,
        "epoch_variance": variance,
        "epoch_sensors": record.sensors,
        "epoch_times": series.times if series else None,
    }
    if deployed.scenario.fading is None:
        return values
    at_first_gains = np.where(record.is_fixed, record.first_gains_variance, np.nan)
    values["epoch_variance_first_gains"] = at_first_gains
    if record.is_fixed.any():
        values["fading"] = {
            "variance": float(variance[record.is_fixed].mean()),
            "variance_first_gains": float(at_first_gains[record.is_fixed].mean()),
        }
    if record.keeps_all:
        values["epoch_gains"] = np.array([gains.values for gains in designs])
        values["epoch_channel"] = np.array([gains.network.channel for gains in designs])
        if known := [gains.network.knowledge for gains in designs if gains.network.knowledge]:
            values["epoch_channel_estimate"] = np.array([each.estimate for each in known])
            values["epoch_channel_mean"] = np.array([each.mean for each in known])
        if record.last_gains.setup.keeper is not None:
            values["epoch_keeper"] = np.array([gains.setup.keeper for gains in designs])
    return values


def _of_nodes(
    deployed: Deployment,
    record: EpochRecord,
    partition: Partition,
    reports: Sequence[RankReport],
    order: Indices,
) -> Values:
    """Join what the nodes read, received and found, and solve each component centrally too."""
    gains, components, scheme = (
        record.last_gains,
        record.components,
        SCHEMES[deployed.scenario.fusion],
    )
    readings = partition.join_nodes([report.readings for report in reports])
    received = readings[:0]
    if scheme.hop:
        places = partition.links if scheme.hop == "link" else partition.nodes
        received = join([report.received for report in reports], places)
    last = readings[:, -1], received[:, -1]
    observations = scheme.combined(gains.network, gains.setup, gains.values, *last)
    centrals = [
        gains.central(observations, record.last_readings(label))
        for label in range(1 if components is None else components.max() + 1)
    ]
    central = complex(np.nan) if centrals[0][0] is None else centrals[0][0]
    estimates, parts = partition.join_nodes([report.estimates for report in reports]), []
    bounds = partition.join_nodes([report.error_bounds for report in reports])
    for label, (own, variance) in enumerate(centrals if centrals[1:] else ()):
        if deployed.is_mismatched:
            variance = record.variance(gains, record.last_readings(label), record.last)
        if offsets := deployed.field.offsets:
            shared = offsets.covariance(gains.regression, record.last_readings(label)[:, None] > 0)
            variance += float(variances_at(gains.basis.mean[None], shared)[0, 0])
        nodes, names = np.flatnonzero(components == label), gains.network.layout.names
        parts.append(describe_part(nodes, names, estimates, bounds, own, variance))
    has_all_epochs, epochs = record.keeps_all and deployed.epochs > 1, deployed.epochs
    deviations = abs(estimates[_reported(record, deployed)] - central)
    return {
        **gains.network.arrays(),
        **gains.setup._asdict(),
        "survivors": len(estimates) if components is None else int(np.sum(components >= 0)),
        "parts": tuple(parts) or None,
        "part": components,
        "alive": None if components is None else components >= 0,
        "central_estimate": central,
        "max_deviation": if_finite(float(deviations.max())),
        "readings": readings[:, -1],
        "estimates": estimates,
        "received": received[:, -1],
        "epoch_readings": by_epoch(readings.T, order, epochs) if has_all_epochs else None,
        "epoch_received": by_epoch(received.T, order, epochs) if has_all_epochs else None,
    }


def _of_consensus(
    deployed: Deployment,
    record: EpochRecord,
    reports: Sequence[RankReport],
    witness: RankReport,
    values: Values,
    notes: Notes,
) -> tuple[Values, Shortfall | None]:
    """Join the costs and the histories, and note why consensus failed if it did."""
    scenario, histories = deployed.scenario, [report.history for report in reports]
    if scenario.survive or scenario.asynchronous:  # the ranks have run different numbers of rounds
        aligned = partial(
            History.aligned, rounds=witness.history.rounds, is_asynchronous=scenario.asynchronous
        )
        histories = [aligned(history) for history in histories]
    nodes = np.sort(np.concatenate([history.nodes for history in histories]))
    rows = [np.searchsorted(nodes, history.nodes) for history in histories]
    states = join([history.states for history in histories], rows)

    central, planned = values["central_estimate"], min(batch.std.min() for batch in witness.batches)
    last_states = states[_reported(record, deployed)[nodes], -1] / record.last_gains.state_scale
    scale = np.fmax(np.abs(central), values["variance"] ** 0.5)
    # With centred regressors the field's mean has no variance, so the plan's is the least.
    std = np.fmax(np.fmin.reduce(values["epoch_variance"]) ** 0.5, planned)
    status, shortfall = describe_ending(
        scenario, witness, last_states, values["max_deviation"], scale or std, std, notes
    )
    return {
        "status": Status.PARTITIONED if values["parts"] else status,
        "rounds": witness.costs.rounds,
        "messages": sum(report.costs.messages for report in reports),
        "bytes": sum(report.costs.bytes for report in reports),
        "messages_lost": sum(report.costs.messages_lost for report in reports),
        "history_nodes": nodes,
        "history_rounds": witness.history.rounds,
        "history_estimates": ScalarLayout().solve(states)[..., 0].T,
        "history_information": states[..., 0].T,
        "history_bound": witness.history.bounds,
        "history_bytes": np.sum([history.bytes for history in histories], axis=0),
    }, shortfall
