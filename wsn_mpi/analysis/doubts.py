"""Warns where losses, a loose bound or a wrong model make the estimate doubtful."""

import numpy as np

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.results.beliefs import differ, explain_belief, warn_of_belief, warn_of_power
from wsn_mpi.results.warnings import Claims, warn_of


def analyse(run: Run) -> Findings:
    deployed, found, earlier, notes = run
    warn_of(Claims.of(earlier), found.shortfall, found.whole_variance, notes)
    if deployed.is_mismatched:
        true, believed, where = earlier["variance"], earlier["variance_assumed"], ""
        if not differ(true, believed) and np.isfinite(earlier["epoch_variance"]).any():
            true, believed = (np.nanmean(earlier[f"epoch_variance{x}"]) for x in ("", "_assumed"))
            where = " as a mean over the epochs"
        warn_of_belief(explain_belief(deployed.scenario), true, believed, notes, where)
    if deployed.scenario.signal_power is not None:
        gains = earlier["gains"] * deployed.network.reporting
        warn_of_power(deployed.scenario, gains, earlier["sensor_variance"], notes, deployed.power())
    return {}
