"""Adds the model check to the result of a run on logged readings."""

from dataclasses import replace

import numpy as np

from wsn_mpi.analysis.model_check.check import check_model
from wsn_mpi.analysis.outliers import split_epochs
from wsn_mpi.base.wording import take_warnings
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Mask
from wsn_mpi.model.fields.reweighting import LISTED_BELOW
from wsn_mpi.results.result import Result

_FEW_SPLIT = 0.02  # of the epochs


def with_model_check(result: Result, deployment: Deployment, unused: Mask | None) -> Result:
    """`unused` marks the readings that were lost with their holders. `robust` has none."""
    notes: list[str] = []
    is_wild = None if result.epoch_weights is None else result.epoch_weights.T < LISTED_BELOW
    if (
        check := check_model(
            deployment, unused if is_wild is None else is_wild, _averaged(result), notes
        )
    ) is None:
        return result
    # The check has not seen the wild readings. `with_outliers` has warned of these epochs.
    if is_wild is not None and deployment.series:
        present = deployment.series.present
        if len(split_epochs(is_wild, present)) > _FEW_SPLIT * present.any(axis=0).sum():
            check = check._replace(passed=False, suits_track=False)
    return replace(
        result,
        warnings=[*result.warnings, *take_warnings(notes)],
        notes=(*result.notes, *notes),
        model_check={
            "passed": check.passed,
            "scatter": check.scatter,
            "persistence": check.persistence,
            "spatial_correlation": check.spatial_correlation,
            "offset_correlation": check.offset_correlation,
            "noise_contrast": check.noise_contrast,
            "scale_share": check.scale_share,
            "favoured_distance": check.favoured_distance,
            "shared_error": check.shared_error,
        },
        track=result.track
        and result.track | {"passed": result.track["passed"] and check.suits_track},
        residual_mean=check.residual_mean,
        residual_rms=check.residual_rms,
    )


def _averaged(result: Result) -> float:
    """Return the factor by which the smoother lowers a typical epoch's variance; 0 for no track."""
    alone, std = result.epoch_variance, result.epoch_smoothed_std
    if alone is None or std is None:
        return 0
    is_known = (alone > 0) & (std > 0)
    return float(np.median(alone[is_known] / std[is_known] ** 2)) if is_known.any() else 1
