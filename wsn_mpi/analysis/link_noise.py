"""Warns when the simulated radio, at a noise that the user never chose, spoils logged readings."""

import numpy as np

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.fusion import SCHEMES

_MOST_RAISED = 1.1  # as a ratio of variances


def analyse(run: Run) -> Findings:
    scenario = run.deployed.scenario
    is_studied = run.deployed.network.is_imperfect
    is_unasked = scenario.has_default_link_noise and not (scenario.target_variance or is_studied)
    if is_unasked and SCHEMES[scenario.fusion].hop and (ratio := _over_floor(run)) > _MOST_RAISED:
        run.notes.warn(
            NoteKind.LINK_NOISE,
            f"the simulated radio makes the variance {ratio:.3g} times that of the readings alone, "
            "at its default noise; use --fusion direct, or give --link-noise to study the radio",
        )
    return {}


def _over_floor(run: Run) -> float:
    """Return the epochs' mean variance over what the same readings give on noiseless links.

    For a field, it is the larger of that ratio in the design and in the last epoch's estimate.
    """
    deployed, found, earlier = run.deployed, run.found, run.earlier
    scenario, network, series = deployed.scenario, deployed.network, deployed.series
    assert series is not None
    if field := earlier["field"]:
        variance, floor = earlier["variance"], earlier["variance_floor"]
        of_mean = variance / floor if floor and variance < np.inf else 1
        return float(max(field["variance"] / field["variance_floor"], of_mean))
    used = series.present if found.unused is None else series.present & ~found.unused
    weights = used.T * (1.0 if found.weights is None else np.nan_to_num(found.weights.T))
    if scenario.active:  # the user chose to do without the other sensors
        weights *= earlier["gains"] != 0
    information, variances = weights @ (1 / network.sensor_variance), earlier["epoch_variance"]
    if not (is_known := np.isfinite(variances) & (information > 0)).any():
        return 1
    floors = 1 / information[is_known] + earlier.get("variance_offsets", 0)
    return float(variances[is_known].mean() / floors.mean())
