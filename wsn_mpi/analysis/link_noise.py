"""Warns when the simulated radio, at a noise that the user never chose, spoils logged readings."""

from dataclasses import replace

import numpy as np

from wsn_mpi.deployment.series import Series
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Mask
from wsn_mpi.results.result import Result

_MOST_RAISED = 1.1  # as a ratio of variances


def with_link_noise_warning(result: Result, series: Series, unused: Mask | None) -> Result:
    """`unused` marks the readings that were lost with their holders."""
    scenario = result.scenario
    if not scenario.has_default_link_noise or scenario.target_variance:
        return result
    if not SCHEMES[scenario.fusion].hop:
        return result
    if (ratio := _over_floor(result, series, unused)) <= _MOST_RAISED:
        return result
    warning = (
        f"the simulated radio makes the variance {ratio:.3g} times that of the readings alone, at "
        "its default noise; use --fusion direct, or give --link-noise to study the radio"
    )
    return replace(result, warnings=[*result.warnings, warning])


def _over_floor(result: Result, series: Series, unused: Mask | None) -> float:
    """Return the epochs' mean variance over what the same readings give on noiseless links.

    For a field, it is the larger of that ratio in the design and in the last epoch's estimate.
    """
    if result.field:
        of_mean = result.variance / result.variance_floor if result.variance_floor else 1
        return max(result.field["variance"] / result.field["variance_floor"], of_mean)
    weights = (series.present if unused is None else series.present & ~unused).T.astype(float)
    if result.epoch_weights is not None:
        weights *= np.nan_to_num(result.epoch_weights)
    if result.scenario.active:  # the user chose to do without the other sensors
        weights *= result.gains != 0
    information = weights @ (1 / result.sensor_variance)
    assert result.epoch_variance is not None
    is_known = np.isfinite(result.epoch_variance) & (information > 0)
    if not is_known.any():
        return 1
    floor = 1 / information[is_known] + (result.variance_offsets or 0)
    return float(result.epoch_variance[is_known].mean() / floor.mean())
