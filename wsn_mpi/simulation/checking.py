"""Adds the model check to the result of a run on logged readings."""

from dataclasses import replace

from wsn_mpi.base.wording import take_warnings
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.deployment.model_check import check_model
from wsn_mpi.model.fields.reweighting import LISTED_BELOW
from wsn_mpi.results.result import Result


def with_model_check(result: Result, deployment: Deployment) -> Result:
    notes: list[str] = []
    is_wild = None if result.epoch_weights is None else result.epoch_weights.T < LISTED_BELOW
    if (check := check_model(deployment, is_wild, notes)) is None:
        return result
    return replace(
        result,
        warnings=[*result.warnings, *take_warnings(notes)],
        notes=(*result.notes, *notes),
        model_check={
            "passed": check.passed,
            "scatter": check.scatter,
            "persistence": check.persistence,
            "spatial_correlation": check.spatial_correlation,
        },
        residual_mean=check.residual_mean,
        residual_rms=check.residual_rms,
    )
