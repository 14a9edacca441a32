"""The best split of an energy budget over the sensors of a separable model."""

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.likelihood import SeparableModel


def waterfill(model: SeparableModel, energy: float) -> Reals:
    """The powers p ≥ 0, Σ p = energy, that maximise the concave f = Σ g p / (g p σ² + σ_n²).

    Sensor i is a vessel with its bottom at b_i = σ_n / |h_i| and width b_i / σ_i². Its power is the
    volume below one common level. At least one channel must be other than zero.
    """
    strength = np.abs(model.channel)
    heard = np.flatnonzero(strength)
    order = heard[np.argsort(-strength[heard], kind="stable")]
    bottom = np.sqrt(model.link_variance) / strength[order]
    width = bottom / model.sensor_variance[order]

    # Depths are summed upward from the bottoms: level − bottom would cancel on weak links.
    total_width = np.cumsum(width)
    volume_below = np.concatenate([[0], np.cumsum(np.diff(bottom) * total_width[:-1])])
    wet = int(np.searchsorted(volume_below, energy))
    top_depth = (energy - volume_below[wet - 1]) / total_width[wet - 1]

    power = np.zeros(len(strength))
    power[order[:wet]] = (bottom[wet - 1] - bottom[:wet] + top_depth) * width[:wet]
    return power
