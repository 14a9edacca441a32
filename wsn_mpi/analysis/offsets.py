"""`--offsets`: counts the offsets' errors in every variance, and puts back the logged readings."""

import numpy as np

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.model.fields.regression import variances_at

_VARIANCES = [f"variance{kind}" for kind in ("", "_assumed", "_unit_gains", "_bound", "_floor")]
SETS_DECLARED = True


def analyse(run: Run) -> Findings:
    series, field, found, earlier = run.deployed.series, run.deployed.field, run.found, run.earlier
    assert series is not None
    assert field.offsets is not None
    assert found.shared is not None
    added = variances_at(found.basis.mean[None], found.shared)[:, 0]
    own, logged = float(np.nan_to_num(added[found.last])), series.readings.T.astype(np.complex128)
    kept, variance = earlier["epoch_readings"], earlier["epoch_variance"] + added
    findings = {name: earlier[name] + own for name in _VARIANCES} | {
        "offsets": field.offsets.estimates,
        "variance_offsets": own,
        "variance_lossless": earlier["variance_lossless"] and earlier["variance_lossless"] + own,
        "epoch_variance": variance,
        "readings": logged[found.last],
        "epoch_readings": None if kept is None else np.where(np.isnan(kept), kept, logged),
    }
    if (believed := earlier["epoch_variance_assumed"]) is not None:
        findings["epoch_variance_assumed"] = believed + added
    if earlier.get("fading"):
        findings["epoch_variance_first_gains"] = first = (
            earlier["epoch_variance_first_gains"] + added
        )
        means = float(np.nanmean(variance)), float(np.nanmean(first))
        findings["fading"] = dict(zip(("variance", "variance_first_gains"), means, strict=True))
    return findings
