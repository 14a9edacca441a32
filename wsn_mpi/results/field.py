"""The attributes of a result that describe its model: the field, the track and the check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Indices, Reals


class FieldVariances(TypedDict):
    """The field's mean variance over the places that the gains serve, when every sensor reads."""

    variance: float
    variance_unit_gains: float
    variance_bound: float
    variance_floor: float


class FieldSummary(FieldVariances):
    """The key `field` of `--json`. A design has no coefficients, and so no `std` or bound."""

    names: list[str]
    kernel: dict[str, float] | None
    coefficients: NotRequired[list[Any]]
    std: NotRequired[list[float | None]]
    error_bound: NotRequired[list[float | None]]


class TrackSummary(TypedDict):
    """The key `track`: Q, and the filter's last estimate, of θ or of a field's mean."""

    variance: float
    estimate: list[float] | None
    std: float | None
    passed: bool
    """False if the readings contradict Q, are too few to fit it, or have errors that last."""


class CheckSummary(TypedDict):
    """The key `model_check`. A statistic is None if the readings do not allow it."""

    passed: bool
    scatter: float
    persistence: float | None
    spatial_correlation: float | None
    offset_correlation: NotRequired[float | None]
    noise_contrast: NotRequired[float]
    scale_share: NotRequired[float | None]
    favoured_distance: NotRequired[float | None]
    shared_error: NotRequired[float | None]


@dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)
class ModelFields:
    """For N sensors, p coefficients, T epochs and S places. Each is None if it does not apply.

    Coefficients and estimates are real if the readings are.
    """

    model_check: CheckSummary | None = None
    residual_mean: Complexes | None = None
    residual_rms: Reals | None = None

    coefficients: NDArray[Any] | None = None
    covariance: Reals | None = None
    coefficient_bound: Reals | None = None
    true_coefficients: Complexes | None = None
    node_coefficients: NDArray[Any] | None = None
    epoch_coefficients: NDArray[Any] | None = None
    epoch_coefficient_std: Reals | None = None
    epoch_coefficient_bound: Reals | None = None
    epoch_field_variance: Reals | None = None
    map_x: Reals | None = None
    map_y: Reals | None = None
    map_estimate: NDArray[Any] | None = None
    map_std: Reals | None = None

    track: TrackSummary | None = None
    track_covariance: Reals | None = None
    epoch_steps: Reals | None = None
    epoch_tracked: NDArray[Any] | None = None
    epoch_tracked_std: Reals | None = None
    epoch_smoothed: NDArray[Any] | None = None
    epoch_smoothed_std: Reals | None = None
    tracked_coefficients: NDArray[Any] | None = None
    smoothed_coefficients: NDArray[Any] | None = None

    place_ids: NDArray[np.str_] | None = None
    place_positions: Reals | None = None
    place_regressors: Reals | None = None
    place_estimate: NDArray[Any] | None = None
    place_std: Reals | None = None
    place_std_reading: Reals | None = None
    place_tracked: NDArray[Any] | None = None
    place_tracked_std: Reals | None = None
    place_smoothed: NDArray[Any] | None = None
    place_smoothed_std: Reals | None = None

    offsets: NDArray[Any] | None = None
    variance_offsets: float | None = None

    outliers: int | None = None
    epoch_weights: Reals | None = None
    outlier_epochs: Indices | None = None
    outlier_nodes: Indices | None = None
    outlier_values: NDArray[Any] | None = None
