"""The weights that `--robust` gave the readings, and the list of outliers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.deployment.field import Field
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.fields.regression import (
    Regression,
    distinct_sets,
    pseudo_inverses,
    variances_at,
)
from wsn_mpi.model.fields.reweighting import LISTED_BELOW

SETS_DECLARED = True
_FEW_SWAPPED = 0.05  # of a sensor's readings
_MOST_LEVERAGE = 0.9  # a reading must then be 65 standard deviations off to be rejected


def analyse(run: Run) -> Findings:
    deployment, found, notes = run.deployed, run.found, run.notes
    scenario, series, field = deployment.scenario, deployment.series, deployment.field
    assert found.weights is not None
    assert found.unsettled is not None
    names, weights = deployment.network.layout.names, np.nan_to_num(found.weights)
    # The ranks may have reported only the last epoch's readings.
    readings = series.readings if series else deployment.simulated(*map(np.arange, weights.shape))
    present = ~np.isnan(found.weights)
    is_listed = present & (weights < LISTED_BELOW)
    epochs, nodes = np.nonzero(is_listed.T)
    if len(nodes):
        counts = np.bincount(nodes)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        notes.add(
            NoteKind.WILD_READINGS,
            f"took the weight from {counted(len(nodes), 'wild reading')}, of "
            + listed([f"{names[node]} ({counts[node]:,})" for node in worst], 3),
        )

    def named(epochs: Indices) -> str:
        times = series.times[epochs] if series else epochs
        return f"{counted(len(epochs), 'epoch')} ({listed(times.tolist(), 3)})"

    if len(split := split_epochs(is_listed, present)):
        notes.warn(
            NoteKind.DOUBTFUL_WEIGHTS,
            f"over a third of the readings are wild in {named(split)}, so the estimate there may "
            "follow the wrong ones; check the sensors' variances, or use a --field that fits",
        )
    if len(swapped := _swapped(field, np.where(present, readings, np.nan), weights)):
        notes.warn(
            NoteKind.DOUBTFUL_WEIGHTS,
            f"the wild readings of {listed([names[node] for node in swapped], 3)} fit "
            "without the offset, so they may be the good ones, and the offset a fault that lasts "
            "most of the time; check those sensors, or leave --offsets out",
        )
    if len(untested := _untested(field, present & ~is_listed)):
        is_used = scenario.track is not None or np.isfinite(found.coefficients[:, 0])
        if len(untested := untested[np.broadcast_to(is_used, deployment.epochs)[untested]]):
            cure = "group the readings with --interval, or limit them with --valid-range"
            notes.warn(
                NoteKind.UNTESTED_READINGS,
                f"--robust cannot test every reading in {named(untested)}, as too few others bear "
                f"on it, so a wild one may decide the estimate there; "
                + (cure if series else "use more sensors, or a simpler --field"),
            )
    if len(found.unsettled) and found.is_converged:
        notes.warn(
            NoteKind.DOUBTFUL_WEIGHTS,
            f"the weights of --robust had not settled in {named(found.unsettled)}, so wild "
            "readings may still pull there; remove the wildest with --valid-range",
        )
    elif len(found.unsettled):
        notes.warn(
            NoteKind.DOUBTFUL_WEIGHTS,
            f"--robust did not finish weighting {named(found.unsettled)}, as consensus did not "
            "converge, so wild readings may count in full there; mend that first",
        )
    return {
        "outliers": len(nodes),
        "epoch_weights": found.weights.T,
        "outlier_epochs": epochs,
        "outlier_nodes": nodes,
        "outlier_values": readings[nodes, epochs],
    }


def split_epochs(is_wild: Mask, present: Mask) -> Indices:
    """Return the epochs in which over a third of the readings are wild."""
    return np.flatnonzero(3 * is_wild.sum(axis=0) > present.sum(axis=0))


def _untested(field: Field, kept: Mask) -> Indices:
    """Return the epochs in which the fit follows some reading, whatever its value.

    The leverage is that of equal variances: a noisy neighbour can still expose a wild reading.
    """
    is_flat = field.prior == 0
    model = Regression.of(field.regressors[:, is_flat], field.prior[is_flat], np.ones(len(kept)))
    first, set_of_epoch = distinct_sets(kept)
    sets = kept[:, first]
    information = model.information(sets.astype(float))
    covariance: Any = pseudo_inverses(information)
    leverage = variances_at(model.regressors, covariance) * sets.T
    return np.flatnonzero((leverage.max(axis=1) > _MOST_LEVERAGE)[set_of_epoch])


def _swapped(field: Field, readings: NDArray[Any], weights: Reals) -> Indices:
    """Return the sensors with many readings that only their offset makes wild."""
    if field.offsets is None:
        return np.zeros(0, np.int64)
    offsets, present = field.offsets.estimates[:, None], ~np.isnan(readings)
    model = Regression.of(field.regressors, field.prior, 1 / field.sensor_variance)
    residuals = model.fit(readings - offsets, present * weights / field.sensor_variance[:, None])[0]
    is_listed = present & (weights < LISTED_BELOW)
    fitting = np.sum(is_listed & (2 * abs(residuals + offsets) < abs(residuals)), axis=1)
    least = np.maximum(_FEW_SWAPPED * present.sum(axis=1), is_listed.sum(axis=1) * 2 / 3)
    return np.flatnonzero((fitting > least) & (fitting > 2))
