"""The model check as an analysis: which readings it sees, and what the result says of it."""

import numpy as np

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.analysis.model_check.check import check_model
from wsn_mpi.analysis.outliers import split_epochs
from wsn_mpi.model.fields.reweighting import LISTED_BELOW
from wsn_mpi.results.field import CheckSummary

SETS_DECLARED = True
_FEW_SPLIT = 0.02  # of the epochs


def analyse(run: Run) -> Findings:
    deployed, found, earlier, notes = run.deployed, run.found, run.earlier, run.notes
    left_out = found.unused if found.weights is None else ~(found.weights >= LISTED_BELOW)
    if (check := check_model(deployed, left_out, _averaged(run), notes)) is None:
        return {}
    # The check has not seen the wild readings. `outliers` has warned of these epochs.
    if found.weights is not None:
        is_wild, present = found.weights < LISTED_BELOW, ~np.isnan(found.weights)
        if len(split_epochs(is_wild, present)) > _FEW_SPLIT * present.any(axis=0).sum():
            check = check._replace(passed=False, suits_track=False)
    track = earlier.get("track")
    return {
        "model_check": {key: getattr(check, key) for key in CheckSummary.__annotations__},
        "track": track and track | {"passed": track["passed"] and check.suits_track},
        "residual_mean": check.residual_mean,
        "residual_rms": check.residual_rms,
    }


def _averaged(run: Run) -> float:
    """Return the factor by which the smoother lowers a typical epoch's variance; 0 for no track."""
    alone, std = run.earlier["epoch_variance"], run.earlier.get("epoch_smoothed_std")
    if std is None:
        return 0
    is_known = (alone > 0) & (std > 0)
    return float(np.median(alone[is_known] / std[is_known] ** 2)) if is_known.any() else 1
