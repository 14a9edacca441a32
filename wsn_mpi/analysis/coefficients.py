"""The coefficients in the user's basis, with their covariance and their proved bounds."""

import numpy as np

from wsn_mpi.analysis.estimates import Estimates, Findings, Run
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.deployment.field import Field
from wsn_mpi.model.arrays import EPSILON, Reals
from wsn_mpi.model.fields.regression import variances_at
from wsn_mpi.results.formats import plain

SETS_DECLARED = True
_MOST_ROUNDING = 1e-3  # of a variance


def analyse(run: Run) -> Findings:
    field, found, basis = run.deployed.field, run.found, run.found.basis
    covariance, sets = found.total_covariance()
    last = covariance[sets[found.last]]
    coefficients = basis.users_coefficients(found.coefficients[found.last])
    findings = {
        "regressors": field.regressors,
        "coefficients": coefficients,
        "covariance": basis.users_covariance(last),
    }
    if field.settings.is_constant:
        return findings
    if _is_lost_to_rounding(field, found, last):
        run.notes.add(
            NoteKind.ROUNDED_COVARIANCE,
            "the regressors are so nearly dependent that rounding spoils a place's variance "
            "if it is worked out from the array covariance; use --predict and place_std, or "
            "shift the coordinates and covariates to about 0",
        )
    assert found.node_coefficients is not None
    rows, bound = found.regression.regressors, found.bounds[found.last]
    std = np.sqrt(variances_at(basis.transform, covariance))[sets]
    at_sensors = np.tensordot(covariance, rows.T @ rows / len(rows))[sets] + field.left_out.mean()
    summary = {"coefficients": coefficients, "std": std[found.last], "error_bound": bound}
    return findings | {
        "field": run.earlier["field"] | {key: plain(x.tolist()) for key, x in summary.items()},
        "prior_precision": np.diag(field.prior),
        "true_coefficients": field.true_coefficients,
        "node_coefficients": basis.users_coefficients(found.node_coefficients),
        "coefficient_bound": bound,
        "epoch_coefficients": basis.users_coefficients(found.coefficients),
        "epoch_coefficient_std": std,
        "epoch_coefficient_bound": found.bounds,
        "epoch_field_variance": at_sensors,
    }


def _is_lost_to_rounding(field: Field, found: Estimates, covariance: Reals) -> bool:
    """Whether bᵀ C b, in the user's basis, cancels to little more than its terms' rounding."""
    terms = variances_at(abs(field.regressors), abs(found.basis.users_covariance(covariance))[None])
    exact = variances_at(found.regression.regressors, covariance[None])
    return bool((EPSILON * terms > _MOST_ROUNDING * exact).any())
