"""What any node can work out from the agreed coefficients: predictions, a map, and the track."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.tracking.kalman import Course
from wsn_mpi.analysis.tracking.track import Track, track
from wsn_mpi.base.wording import take_warnings
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.deployment.field import Field, Points
from wsn_mpi.deployment.series import Series
from wsn_mpi.model.arrays import EPSILON, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import Regression, distinct_sets, variances_at
from wsn_mpi.results.formats import plain
from wsn_mpi.results.result import Result

_MOST_ROUNDING = 1e-3  # of a variance


class Agreed(NamedTuple):
    """Every epoch's estimate, in the working basis. It is NaN for an empty epoch."""

    basis: WorkingBasis
    regression: Regression
    coefficients: NDArray[Any]
    users_bounds: Reals
    covariance: Reals
    """By set of epochs."""
    set_of_epoch: Indices
    last: int
    """The epoch that the result describes."""
    sums: tuple[Reals, NDArray[Any]] | None
    """For a filter: J without the prior, and r, which are 0 for an epoch with no reading."""
    heard: Mask | None

    @classmethod
    def of_scalar(cls, result: Result) -> Agreed:
        """Take a scalar run's estimates. Its nodes know each epoch's variance from the plan."""
        variance, series = result.epoch_variance, result.epoch_estimates[:, None]
        assert variance is not None
        estimates: NDArray[Any] = series.real if result.is_real else series
        information = np.where(np.isfinite(estimates), 1 / variance[:, None], 0)
        return cls(
            WorkingBasis.constant(),
            Regression(np.ones((result.nodes, 1)), np.zeros((1, 1))),
            estimates,
            result.epoch_error_bound[:, None],
            variance[:, None, None],
            np.arange(result.epochs),
            int(np.flatnonzero(np.isfinite(variance))[-1]),
            (information[..., None], information * np.nan_to_num(estimates)),
            None,
        )


def with_field_outputs(result: Result, deployment: Deployment, agreed: Agreed) -> Result:
    """Add all that follows from the coefficients, and count the offsets in every variance."""
    field, series, basis = deployment.field, deployment.series, agreed.basis
    assert field is not None
    covariance, sets, shared = agreed.covariance, agreed.set_of_epoch, None
    if field.offsets and series:
        shared = _offset_covariance(field, series, agreed.regression)
        covariance, sets = covariance[sets] + shared, np.arange(result.epochs)
        result = _with_offsets(
            result, field, series, variances_at(basis.mean[None], shared)[:, 0], agreed.last
        )
    last = covariance[sets[agreed.last]]
    result = replace(
        result,
        regressors=field.regressors,
        coefficients=basis.users_coefficients(agreed.coefficients[agreed.last]),
        covariance=basis.users_covariance(last),
    )
    if not field.settings.is_constant:
        result = _with_coefficients(result, field, agreed, covariance, sets)
        if _is_lost_to_rounding(field, agreed, last):
            note = (
                "the regressors are so nearly dependent that rounding spoils a place's variance "
                "if it is worked out from the array covariance; use --predict and place_std, or "
                "shift the coordinates and covariates to about 0"
            )
            result = replace(result, notes=(*result.notes, note))
    if field.map:
        x, y, points = field.map
        values, std = _at(points, basis, Course(agreed.coefficients[[agreed.last]], last[None]))
        shape = len(y), len(x)
        result = replace(
            result, map_x=x, map_y=y, map_estimate=values.reshape(shape), map_std=std.reshape(shape)
        )
    if places := field.places:
        values, std = _at(places, basis, Course(agreed.coefficients, covariance))
        result = replace(
            result,
            place_ids=np.array(places.sites.names),
            place_positions=places.sites.positions,
            place_regressors=places.regressors,
            place_estimate=values,
            place_std=std[sets],
            place_std_reading=np.sqrt(std**2 + field.reading_variance)[sets],
        )
    if field.settings.track is None or agreed.sums is None:
        return result
    notes: list[str] = []
    found = track(field, series, basis, agreed.regression, agreed.sums, agreed.heard, notes)
    if found is None:
        notes.append("the nodes agreed on too few epochs for --track, so there is no track")
    else:
        result = _with_track(result, field, basis, found, shared)
    warnings = [*result.warnings, *take_warnings(notes)]
    return replace(result, warnings=warnings, notes=(*result.notes, *notes))


def _at(points: Points, basis: WorkingBasis, course: Course) -> tuple[NDArray[Any], Reals]:
    """Return the field at these points for each estimate, and its std for each covariance."""
    rows = basis.regressors_at(points.regressors)
    variance = variances_at(rows, course.covariance) + points.left_out
    return course.estimates @ rows.T, np.sqrt(variance.clip(min=0))


def _is_lost_to_rounding(field: Field, agreed: Agreed, covariance: Reals) -> bool:
    """Whether bᵀ C b, in the user's basis, cancels to little more than its terms' rounding."""
    terms = variances_at(
        abs(field.regressors), abs(agreed.basis.users_covariance(covariance))[None]
    )
    exact = variances_at(agreed.regression.regressors, covariance[None])
    return bool((EPSILON * terms > _MOST_ROUNDING * exact).any())


def _with_coefficients(
    result: Result, field: Field, agreed: Agreed, covariance: Reals, sets: Indices
) -> Result:
    assert result.field is not None
    assert result.coefficients is not None
    basis, rows = agreed.basis, agreed.regression.regressors
    std = np.sqrt(variances_at(basis.transform, covariance))[sets]
    bound = agreed.users_bounds[agreed.last]
    summary = result.field.copy()
    summary["coefficients"] = plain(result.coefficients.tolist())
    summary["std"], summary["error_bound"] = plain(std[agreed.last].tolist()), plain(bound.tolist())
    return replace(
        result,
        field=summary,
        prior_precision=np.diag(field.prior),
        true_coefficients=field.true_coefficients,
        coefficient_bound=bound,
        epoch_coefficients=basis.users_coefficients(agreed.coefficients),
        epoch_coefficient_std=std,
        epoch_coefficient_bound=agreed.users_bounds,
        epoch_field_variance=np.tensordot(covariance, rows.T @ rows / len(rows))[sets]
        + field.left_out.mean(),
    )


def _with_track(
    result: Result, field: Field, basis: WorkingBasis, found: Track, shared: Reals | None
) -> Result:
    """`shared` is the offsets' part of each epoch's covariance, which no filter averages out."""
    filtered, smoothed = (
        course if shared is None else course._replace(covariance=course.covariance + shared)
        for course in (found.filtered, found.smoothed)
    )
    mean, noise = basis.mean, found.noise
    estimates = filtered.estimates @ mean
    std = np.sqrt(filtered.covariance @ mean @ mean)
    result = replace(
        result,
        track={
            "variance": float(mean @ noise @ mean),
            "estimate": plain(complex(estimates[-1])),
            "std": plain(float(std[-1])),
            "passed": found.fits,
        },
        track_covariance=basis.users_covariance(noise),
        epoch_steps=found.steps,
        epoch_tracked=estimates,
        epoch_tracked_std=std,
        epoch_smoothed=smoothed.estimates @ mean,
        epoch_smoothed_std=np.sqrt(smoothed.covariance @ mean @ mean),
    )
    if not field.settings.is_constant:
        result = replace(
            result,
            tracked_coefficients=basis.users_coefficients(filtered.estimates),
            smoothed_coefficients=basis.users_coefficients(smoothed.estimates),
        )
    if not field.places:
        return result
    first, second = (_at(field.places, basis, course) for course in (filtered, smoothed))
    return replace(
        result,
        place_tracked=first[0],
        place_tracked_std=first[1],
        place_smoothed=second[0],
        place_smoothed_std=second[1],
    )


def _offset_covariance(field: Field, series: Series, regression: Regression) -> Reals:
    """Return, by epoch, what the offsets' errors add to the covariance of the coefficients."""
    assert field.offsets is not None
    first, sets = distinct_sets(series.present)
    present = np.column_stack([series.present[:, first], series.reports])
    covariance = field.offsets.covariance(regression, present)
    # An epoch that only a filter fills in takes the share of an epoch in which all sensors read.
    return np.where(np.isnan(covariance), covariance[-1], covariance)[sets]


def _with_offsets(result: Result, field: Field, series: Series, added: Reals, last: int) -> Result:
    """Add the offsets' variance, which is `added` by epoch, and put back the logged readings."""
    assert field.offsets is not None
    assert result.epoch_variance is not None
    own, logged = float(added[last]), series.readings.T.astype(np.complex128)
    first_gains, kept = result.epoch_variance_first_gains, result.epoch_readings
    variance = result.epoch_variance + added
    result = replace(
        result,
        offsets=field.offsets.estimates,
        variance_offsets=own,
        variance=result.variance + own,
        variance_unit_gains=result.variance_unit_gains + own,
        variance_bound=result.variance_bound + own,
        variance_floor=result.variance_floor + own,
        variance_lossless=result.variance_lossless and result.variance_lossless + own,
        epoch_variance=variance,
        readings=logged[last],
        epoch_readings=None if kept is None else np.where(np.isnan(kept), kept, logged),
        parts=result.parts
        and tuple(p | {"variance": p["variance"] and p["variance"] + own} for p in result.parts),
    )
    if first_gains is None:
        return result
    first_gains = first_gains + added
    return replace(
        result,
        epoch_variance_first_gains=first_gains,
        fading={
            "variance": float(np.nanmean(variance)),
            "variance_first_gains": float(np.nanmean(first_gains)),
        },
    )
