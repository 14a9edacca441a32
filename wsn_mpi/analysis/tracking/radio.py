"""`--track` under an imperfect radio, whose errors are not all new in each epoch."""

from collections.abc import Sequence

import numpy as np

from wsn_mpi.analysis.estimates import Run
from wsn_mpi.analysis.tracking.kalman import Sums, Trajectory, predicted, predictions
from wsn_mpi.base.notes import NoteKind
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.fields.regression import pseudo_inverses
from wsn_mpi.model.mismatch import Errors

# The jumps are approximate, so this share of the lasting variance counts as scatter beside them.
_UNEXPLAINED = 0.01
_MOST_WORSE = 1.25  # as a ratio of variances


def knows_of_lasting_errors(deployed: Deployment) -> bool:
    """Whether the nodes know that a part of their variance is the same error in every epoch.

    Their filter then leaves that part out, as it would otherwise lag for no gain.
    """
    return bool(deployed.network.assumed().knowledge) and deployed.scenario.fading is None


def rescaling(information: Reals, scatter: Reals) -> Reals:
    """Return A such that A J and A r give the same estimate, and A r has the covariance A J."""
    return np.asarray(information @ pseudo_inverses(scatter))


def for_the_filter(run: Run, sums: Sums, errors: Errors) -> tuple[Sums, Sums, Errors]:
    """Return the sums to filter, those to which Q is fitted, and the errors of the first.

    Q is fitted to the epochs' true scatter, of which an error that lasts is no part, except where
    gaps change it. The filter does not follow those changes, but trusts their epochs less.
    """

    def rescaled(share: Reals | float) -> tuple[Sums, Reals]:
        scatter = errors.fresh + errors.lasting * np.reshape(share, (-1, 1, 1))
        factor = rescaling(sums.information, scatter)
        vector = np.ascontiguousarray((factor @ sums.vector[..., None])[..., 0])
        return sums._replace(information=factor @ sums.information, vector=vector), factor

    differing, scattering, jumps = run.found.changes
    weighted, factor = rescaled(differing)
    seen = weighted
    if jumps is not None:
        seen = rescaled(scattering + _UNEXPLAINED)[0]._replace(jumps=jumps)
        largest = np.sqrt(np.max(jumps @ run.found.basis.mean @ run.found.basis.mean, initial=0))
        run.notes.add(
            NoteKind.LASTING_ERRORS,
            "where a long gap starts or ends, the channels' errors move the estimate by a step "
            f"whose std is up to {largest:.2g}; the track may miss a true step of a few times that",
        )
    if sums.prior.any():
        seen = seen._replace(prior=_widened(sums.prior, errors))
    if not knows_of_lasting_errors(run.deployed):
        return sums, seen, errors
    parts = (factor @ each @ factor.swapaxes(1, 2) for each in errors[1:])
    return weighted, seen, Errors(weighted.information, *parts)


def _widened(prior: Reals, errors: Errors) -> Reals:
    """Return the prior for θ plus the lasting error. Many epochs would contradict θ's own."""
    first = errors.information.any(axis=(1, 2)).argmax()
    # The first epoch's sensors have their own error, but may tell of only a part of θ.
    information, _, lasting, bias = (np.array([x[first], x.mean(axis=0)]) for x in errors)
    inverse = pseudo_inverses(information)
    widened = predicted(prior, np.sum(inverse @ (lasting + bias) @ inverse, axis=0))
    return (widened + widened.T) / 2


def warn_if_worse(run: Run, *stds: Reals) -> None:
    """Warn if a track's true variance is above that of the epochs' own estimates."""
    own = run.earlier["epoch_variance"]
    if run.deployed.scenario.fading is not None or not (is_fixed := np.isfinite(own)).any():
        return  # under fading, the stds are only upper limits
    ratio = max(np.mean(std[is_fixed] ** 2) for std in stds) / own[is_fixed].mean()
    if ratio > _MOST_WORSE:
        run.notes.warn(
            NoteKind.LASTING_ERRORS,
            f"the track has {ratio:.3g} times the variance of the epochs' own estimates, as it "
            "takes errors that last for a part of the value; rely on estimate and std",
        )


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
        known, noises = information[order], sums.step_covariances(noise)[order]
        known = (known + predictions(known, noises))[:-1]
        dampings = np.linalg.inv(np.eye(size) + known @ noises)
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
