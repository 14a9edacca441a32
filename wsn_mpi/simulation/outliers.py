"""Adds to a result the weights that `--robust` gave the readings, and the list of outliers."""

from dataclasses import replace

import numpy as np

from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.fields.reweighting import LISTED_BELOW
from wsn_mpi.results.result import Result


def with_outliers(
    result: Result, deployment: Deployment, weights: Reals, unsettled: Indices
) -> Result:
    """`weights` is by node and epoch, and `unsettled` lists the epochs whose passes ran out."""
    series, size = deployment.series, result.nodes
    if series:
        readings = series.readings
    else:  # the ranks may have reported only the last epoch's
        truth, variance, seed = deployment.truth(), result.sensor_variance, result.scenario.seed
        readings = channels.read(truth, np.arange(size), variance, seed, np.arange(result.epochs))
    present = ~np.isnan(readings)
    is_listed = present & (weights < LISTED_BELOW)
    epochs, nodes = np.nonzero(is_listed.T)
    notes, warnings = list(result.notes), list(result.warnings)
    if len(nodes):
        counts = np.bincount(nodes)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        notes.append(
            f"took the weight from {counted(len(nodes), 'wild reading')}, of "
            + listed([f"{result.node_ids[node]} ({counts[node]:,})" for node in worst], 3)
        )

    def named(epochs: Indices) -> str:
        times = epochs if result.epoch_times is None else result.epoch_times[epochs]
        return f"{counted(len(epochs), 'epoch')} ({listed(times.tolist(), 3)})"

    if len(split := np.flatnonzero(3 * is_listed.sum(axis=0) > present.sum(axis=0))):
        warnings.append(
            f"over a third of the readings are wild in {named(split)}, so the estimate there may "
            "follow the wrong ones; check the sensors' variances, or use a --field that fits"
        )
    if len(unsettled) and result.status == "converged":
        warnings.append(
            f"the weights of --robust had not settled in {named(unsettled)}, so wild readings may "
            "still pull there; remove the wildest with --valid-range"
        )
    return replace(
        result,
        notes=tuple(notes),
        warnings=warnings,
        outliers=len(nodes),
        epoch_weights=np.where(present, weights, np.nan).T,
        outlier_epochs=epochs,
        outlier_nodes=nodes,
        outlier_values=readings[nodes, epochs],
    )
