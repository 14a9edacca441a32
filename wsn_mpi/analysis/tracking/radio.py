"""`--track` under an imperfect radio, whose errors are not all new in each epoch."""

from collections.abc import Sequence

import numpy as np

from wsn_mpi.analysis.estimates import Run
from wsn_mpi.analysis.tracking.kalman import Sums, Trajectory, predictions
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import MOST_CONDITION
from wsn_mpi.model.mismatch import Errors

_MARGIN = 2  # a network has few lasting errors, whose squares may well be twice their mean


def knows_of_lasting_errors(deployed: Deployment) -> bool:
    """Whether the nodes know that a part of their variance is the same error in every epoch.

    Their filter then leaves that part out, as it would otherwise lag for no gain.
    """
    return bool(deployed.network.assumed().knowledge) and deployed.scenario.fading is None


def rescaling(information: Reals, scatter: Reals) -> Reals:
    """Return A such that A J and A r give the same estimate, and A r has the covariance A J."""
    return np.asarray(information @ np.linalg.pinv(scatter, 1 / MOST_CONDITION, hermitian=True))


def for_the_filter(run: Run, sums: Sums, errors: Errors) -> tuple[Sums, Sums, Errors]:
    """Return the sums to filter, those to which Q is fitted, and the errors of the first.

    Q is fitted to the epochs' true scatter, of which an error that lasts is no part. But each
    sensor has its own, so the sum changes by the share of the sensors that are missing.
    """
    deployed = run.deployed
    changing = _MARGIN * run.found.missing_share if deployed.scenario.fading is None else 1
    scatter = errors.fresh + errors.lasting * np.reshape(changing, (-1, 1, 1))
    factor = rescaling(sums.information, scatter)
    vector = np.ascontiguousarray((factor @ sums.vector[..., None])[..., 0])
    seen = sums._replace(information=factor @ sums.information, vector=vector)
    if not knows_of_lasting_errors(deployed):
        return sums, seen, errors
    parts = (factor @ each @ factor.swapaxes(1, 2) for each in errors[1:])
    return seen, seen, Errors(seen.information, *parts)


def in_truth(
    run: Run, sums: Sums, errors: Errors, noise: Reals, courses: Sequence[Trajectory]
) -> list[Trajectory]:
    """Give the filtered and the smoothed trajectory their covariances in the true model."""
    fading, ran = run.deployed.scenario.fading, np.any(sums.information, (1, 2), keepdims=True)
    believed, fresh, lasting, bias = (each * ran for each in errors)
    if fading is not None and lasting.any():
        run.notes.add(
            NoteKind.LASTING_ERRORS,
            "tracked_std and smoothed_std take the channels' errors to last as the channels do; "
            "new estimates shorten that, so both may be too large",
        )
    correlation = 1 if fading is None else fading
    further = np.array(_uncounted(sums, noise, fresh - believed, lasting, correlation))
    if bias.any():
        further += _uncounted(sums, noise, 0 * bias, bias, 1)
    return [
        Trajectory(estimates, covariance + covariance @ added @ covariance)
        for (estimates, covariance), added in zip(courses, further, strict=True)
    ]


def _uncounted(
    sums: Sums, noise: Reals, excess: Reals, lasting: Reals, correlation: float
) -> tuple[Reals, Reals]:
    """Return what further errors in r add to the covariance of the filter's y, and the smoother's.

    Both are (T, p, p). `excess` is the covariance of errors that are new in each epoch, beyond J.
    `lasting` is that of errors with this `correlation` between one epoch and the next.
    """
    size, information = len(noise), sums.table()[..., : len(noise)]
    spectrum, axes = np.linalg.eigh(lasting)
    roots = axes * np.sqrt(spectrum.clip(min=0))[:, None] @ axes.swapaxes(1, 2)
    own = excess + lasting

    def crossed(one: Reals, other: Reals) -> Reals:
        product = one @ other.swapaxes(-1, -2)
        return np.asarray(product + product.swapaxes(-1, -2))

    def carried(order: slice) -> tuple[Reals, Reals]:
        """Return the covariance from the epochs before each, and its part that is still alike."""
        known, steps = information[order], sums.steps[order]
        known = (known + predictions(known, steps, noise))[:-1]
        dampings = np.linalg.inv(np.eye(size) + known @ noise * steps[:, None, None])
        total, alike = np.zeros((2, *own.shape))
        for at, (damping, new, root) in enumerate(
            zip(dampings, own[order], roots[order], strict=False)
        ):
            total[at + 1] = damping @ (total[at] + new + crossed(alike[at], root)) @ damping.T
            alike[at + 1] = correlation * damping @ (alike[at] + root)
        return total[order], alike[order]

    (before, earlier), (after, later) = carried(slice(None)), carried(slice(None, None, -1))
    filtered = before + own + crossed(earlier, roots)
    return filtered, filtered + after + crossed(later, roots + earlier)
