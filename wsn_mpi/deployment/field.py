"""The linear model z = Bθ + v of a run, and where it is to be evaluated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.settings.sections import FieldSettings

if TYPE_CHECKING:
    from wsn_mpi.deployment.calibration.offsets import Offsets
    from wsn_mpi.deployment.regressors import Sites
    from wsn_mpi.model.fields.kriging import Kernel


class Evaluated(NamedTuple):
    """Sites at which the field is evaluated, with their regressors."""

    sites: Sites
    regressors: Reals
    left_out: Reals
    """The variance of the field that the regressors leave out at each."""


@dataclass(frozen=True, eq=False)
class Field:
    """A run's linear model, in the user's basis."""

    settings: FieldSettings
    names: tuple[str, ...]
    """Of the coefficients."""
    regressors: Reals
    prior: Reals
    """The prior precision of each coefficient. Those with 0 come first."""
    left_out: Reals
    """By sensor, the variance of the field that the regressors leave out."""
    sensor_variance: Reals
    reading_variance: float
    """What a new sensor's reading would add to the variance of the field."""
    kernel: Kernel | None = None
    offsets: Offsets | None = None
    places: Evaluated | None = None
    map: tuple[Reals, Reals, Evaluated] | None = None
    """The x and the y of a grid, and its points, row by row."""
    true_coefficients: Complexes | None = None
    """If the readings are simulated."""

    @classmethod
    def plain(cls, settings: FieldSettings, sensor_variance: Reals) -> Field:
        """Return the paper's model, B = 1, with nothing to fit or to predict."""
        ones = np.ones((len(sensor_variance), 1))
        return cls(settings, ("1",), ones, np.zeros(1), 0 * sensor_variance, sensor_variance, 0.0)
