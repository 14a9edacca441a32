"""`--track`: the filter that a node runs on the agreed sums.

It sends no message, and nodes that have agreed hold the same sums, so the simulator runs it once.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.analysis.estimates import Findings, Run
from wsn_mpi.analysis.predictions import field_at
from wsn_mpi.analysis.tracking.kalman import Sums, Trajectory, filter_and_smooth
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.deployment.field import Field
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import Regression, inverses
from wsn_mpi.results.formats import plain
from wsn_mpi.results.warnings import MOST_BOUND
from wsn_mpi.settings.sections import method_in

if TYPE_CHECKING:
    from wsn_mpi.analysis.tracking.check import TrackCheck

SETS_DECLARED = True


class Track(NamedTuple):
    """In the working basis. The first two have their covariances in the true model."""

    filtered: Trajectory
    smoothed: Trajectory
    noise: Reals
    """Q."""
    steps: Reals
    """Each epoch's time since the one before, in usual steps; 0 for the first."""
    check: "TrackCheck"
    tested: Trajectory
    """The filter on `check.sums`, which under an imperfect radio have the epochs' true scatter."""


def check(deployed: Deployment) -> None:
    """Refuse a series too short to fit Q to."""
    series = deployed.series
    count = int(series.present.any(axis=0).sum()) if series else deployed.epochs
    if deployed.scenario.track == "auto" and count < 3:
        raise InputError(
            f"--track auto cannot fit Q to {counted(count, 'epoch')}; "
            f"give {'more readings' if series else '--epochs'}, or a number, as in --track 0.1"
        )


def analyse(run: Run) -> Findings:
    field, basis, shared = run.deployed.field, run.found.basis, run.found.shared
    if (found := _track(run)) is None:
        run.notes.add(
            NoteKind.NO_TRACK,
            "the nodes agreed on too few epochs for --track, so there is no track",
        )
        return {}
    mean, findings = basis.mean, Findings()
    courses = {"tracked": found.filtered, "smoothed": found.smoothed}
    for name, (estimates, covariance) in courses.items():
        if shared is not None:  # no filter averages the offsets' errors out
            covariance = covariance + shared
        findings[f"epoch_{name}"] = estimates @ mean
        findings[f"epoch_{name}_std"] = np.sqrt(covariance @ mean @ mean)
        if not field.settings.is_constant:
            findings[f"{name}_coefficients"] = basis.users_coefficients(estimates)
        if field.places:
            at_places = field_at(field.places, basis, estimates, covariance)
            findings[f"place_{name}"], findings[f"place_{name}_std"] = at_places
    if run.found.errors:
        from wsn_mpi.analysis.tracking.radio import warn_if_worse

        warn_if_worse(run, findings["epoch_tracked_std"], findings["epoch_smoothed_std"])
    have_agreed = _have_agreed(run, findings["epoch_tracked_std"])
    given = asked if isinstance(asked := field.settings.track, float) else None
    if misfit := found.check.warning(given, found.noise, found.tested, have_agreed=have_agreed):
        run.notes.warn(NoteKind.TRACK_MISFIT, misfit)
    if not have_agreed:
        _warn_of_disagreement(run)
    summary = {
        "variance": float(mean @ found.noise @ mean),
        "estimate": plain(complex(findings["epoch_tracked"][-1])),
        "std": plain(float(findings["epoch_tracked_std"][-1])),
        "passed": not misfit,
    }
    noise = basis.users_covariance(found.noise)
    return findings | {"track": summary, "track_covariance": noise, "epoch_steps": found.steps}


def _have_agreed(run: Run, std: Reals) -> bool:
    """Whether all nodes are known to hold this track, to within a small share of its std."""
    scenario, earlier = run.deployed.scenario, run.earlier
    if run.found.is_converged and method_in(scenario).proves:
        return True
    has_estimate, deviation = np.isfinite(earlier["epoch_estimates"]), earlier["max_deviation"]
    distances = earlier["epoch_error_bound"][has_estimate]
    # Where nothing was proved, the distance that was measured in the last epoch stands in.
    distances = np.nan_to_num(distances, nan=np.inf if deviation is None else deviation)
    return bool((distances <= MOST_BOUND * std[has_estimate]).all())


def _warn_of_disagreement(run: Run) -> None:
    proves = method_in(run.deployed.scenario).proves
    cure = "give more rounds" if proves else "use a method that proves its error"
    whose = (
        "filters their mean, which no node holds"
        if run.deployed.field.settings.is_scalar
        else "is that of the first node alone"
    )
    run.notes.warn(
        NoteKind.UNAGREED_TRACK,
        f"the nodes have not agreed on the ML estimate, so the track {whose}, and a node's own "
        f"filter may err by more than tracked_std says; {cure}. In a sweep, "
        "tracked_squared_error is the filters' true error",
    )


def _track(run: Run) -> Track | None:
    """Filter and smooth. Return None if consensus delivered too little to fix the field."""
    series, field, found, notes = run.deployed.series, run.deployed.field, run.found, run.notes
    steps = np.diff(series.moments) if series else np.ones(run.deployed.epochs - 1)
    if len(steps) and np.ptp(steps := steps / (usual := np.median(steps))) > 1e-6:
        notes.add(
            NoteKind.UNEVEN_TIMES,
            f"the times are uneven, so Q is for their median step, {usual:.6g}",
        )
    if found.sums is None or found.heard_since is None:
        return None
    known, information = Sums(*found.sums, steps, found.basis.prior), 1 / field.sensor_variance
    first = _first_fixed(found.regression, found.heard_since, run.deployed.epochs, information)
    if first is None:
        return None
    shapes, asked = noise_shapes(field, found.basis, found.regression), field.settings.track
    from wsn_mpi.analysis.tracking.check import TrackCheck
    from wsn_mpi.analysis.tracking.process_noise import fit_noise

    count = int(known.information.any(axis=(1, 2)).sum())
    if not isinstance(asked, float) and count < 3:
        return None
    seen, errors = known, found.errors
    if errors:
        from wsn_mpi.analysis.tracking import radio

        known, seen, errors = radio.for_the_filter(run, known, errors)
    noise = asked * np.sum(shapes, axis=0) if isinstance(asked, float) else fit_noise(seen, shapes)
    courses = filter_and_smooth(known, noise, first)
    test = TrackCheck(seen, shapes, first, count, series, has_offsets=bool(field.offsets))
    tested = courses[0] if seen is known else filter_and_smooth(seen, noise, first)[0]
    filtered, smoothed = radio.in_truth(run, known, errors, noise, courses) if errors else courses
    return Track(filtered, smoothed, noise, np.append(0, steps), test, tested)


def noise_shapes(field: Field, basis: WorkingBasis, regression: Regression) -> list[Reals]:
    """Return the parts of Q for `--track 1`.

    Each pattern with a flat prior and a mean square of 1 over the sensors moves by a variance of 1,
    whatever the regressors' units. So does a process, in its own patterns.
    """
    size, flat = len(field.prior), int(np.sum(field.prior == 0))
    rows, trend = regression.regressors[:, :flat], np.zeros((size, size))
    trend[:flat, :flat] = np.linalg.inv(rows.T @ rows / len(rows))
    if field.kernel:
        root = np.linalg.inv(basis.transform)[:, flat:] / np.sqrt(field.prior[flat:])
        return [trend, root @ root.T / field.kernel.sill]
    if field.names[0] != "1" or size == 1:
        return [trend]
    level = np.zeros((size, size))  # it gets its own Q, as it drifts faster than the pattern
    level[0, 0] = rows[0, 0] ** -2
    return [level, trend - level]


def _first_fixed(
    regression: Regression, since: Indices, epochs: int, information: Reals
) -> int | None:
    """Return the first epoch by which the sensors heard so far fix the field."""
    for epoch in np.unique(since[since < epochs]).tolist():
        weights = information * (since <= epoch)
        if np.isfinite(inverses(regression.information(weights[:, None]))).all():
            return int(epoch)
    return None
