"""Fits the Q of `kalman` to a series of sums, by maximum likelihood.

The whole course of θ has a block tridiagonal precision H. With θ integrated out,

    −2 log-likelihood = log det H + Σ log det (Q Δt) + the least-squares cost of the smoothed course

up to a constant, which takes one banded Cholesky factorisation. For a slow walk the likeliest Q is
often 0, which makes the intervals too narrow. So a small Q also pays the penalty −log Q.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.optimize import minimize_scalar

from wsn_mpi.analysis.tracking.kalman import Sums
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.fields.regression import inverses, pseudo_inverses

_LEAST = 1e-9  # times an epoch's variance; below it H is too ill-conditioned to compare costs
_LEAST_WITH_JUMPS = 1e-5  # jumps make the estimates large, and so the cost's rounding too
_MOST_WORK = 2e7  # epochs × p³ in one evaluation; of a longer series the end is used
_CLEARLY_LIKELIER = 10  # in −2 log-likelihood: a chance of about 0.1%
_UNKNOWN = 1e300  # as a cost
_FIXED_SHARE = 0.5  # of the epochs with readings must fix θ, for its directions to be fitted apart


def fit_noise(sums: Sums, shapes: Sequence[Reals]) -> Reals:
    """Return Q: any matrix if most epochs fix θ alone, or else a sum of multiples of `shapes`."""
    covariance = inverses(sums.information)
    is_fixed = np.isfinite(covariance[:, 0, 0])
    with_readings = np.count_nonzero(sums.information.any(axis=(1, 2)))
    if sums.prior.any() or is_fixed.sum() < max(_FIXED_SHARE * with_readings, 3):
        return _fit_shapes(sums, shapes)
    steps = _between(is_fixed, sums.steps)
    covariance = covariance[is_fixed]
    estimates = np.einsum("tjk,tk->tj", covariance, sums.vector[is_fixed])
    whitening = np.linalg.cholesky(sums.information[is_fixed].mean(axis=0))
    is_typical = (sizes := np.einsum("tjj->t", covariance)) <= 3 * np.median(sizes)
    axes = whitening @ _directions(estimates[is_typical] @ whitening)
    precisions = 1 / np.einsum("jd,tjd->dt", axes, covariance @ axes)
    alone = [
        Sums(precision[:, None, None], (precision * values)[:, None], steps, np.zeros((1, 1)))
        for precision, values in zip(precisions, (estimates @ axes).T, strict=True)
    ]
    if sums.jumps is not None:
        for at, jumps in enumerate(np.einsum("jd,tjd->dt", axes, sums.jumps @ axes).clip(min=0)):
            alone[at] = alone[at]._replace(jumps=_between(is_fixed, jumps)[:, None, None])
    variances = [_fit_shapes(each, [np.eye(1)]).item() for each in alone]
    back = np.linalg.inv(axes)
    noise: Reals = back.T @ np.diag(variances) @ back
    return noise


def likelier_multiple(sums: Sums, shape: Reals, given: float) -> float | None:
    """Return a far larger multiple of `shape` than `given`, if it is clearly a likelier Q."""
    sums = _end_of(sums)
    cost, unit = (
        _cost_function(sums),
        1 / max(np.vdot(shape, sums.information.mean(axis=0)), 1e-300),
    )
    best = least = max(given, (_LEAST if sums.jumps is None else _LEAST_WITH_JUMPS) * unit)
    at_best = at_least = cost(least * shape)
    for multiple in least * 2.0 ** np.arange(1, 120):
        found = cost(multiple * shape)
        if at_least == _UNKNOWN:
            best = least = multiple
            at_best = at_least = found
        elif found < at_best:
            best, at_best = multiple, found
        elif found > at_best + _CLEARLY_LIKELIER:
            break
    return float(best) if best > 3 * least and at_least - at_best > _CLEARLY_LIKELIER else None


def _end_of(sums: Sums) -> Sums:
    first = max(0, len(sums.vector) - max(200, int(_MOST_WORK / len(sums.prior) ** 3)))
    jumps = None if sums.jumps is None else sums.jumps[first:]
    return Sums(
        sums.information[first:], sums.vector[first:], sums.steps[first:], sums.prior, jumps
    )


def _between(is_kept: Mask, by_step: Reals) -> Reals:
    """Sum over the steps from each kept epoch to the next."""
    return np.diff(np.append(0, np.cumsum(by_step))[is_kept])


def _directions(series: Reals) -> Reals:
    """Return the directions in which a walk moves independently, seen through noise of variance 1.

    A fast direction shows in single steps. The slower ones are told apart over ever longer lags.
    """
    directions, slow, lag = np.eye(series.shape[1]), series.shape[1], 1
    while slow > 1 and (lag == 1 or 8 * lag < len(series)):
        changes = (series[lag:] - series[:-lag]) @ directions[:, :slow]
        spectrum, turned = np.linalg.eigh((changes.conj().T @ changes).real / len(changes))
        directions[:, :slow] = directions[:, :slow] @ turned
        slow, lag = int(np.sum(spectrum < 4)), 4 * lag  # the noise alone gives 2
    return directions


def _fit_shapes(sums: Sums, shapes: Sequence[Reals]) -> Reals:
    """Return the likeliest Σ q_k shapes_k, by searching for each q_k in turn."""
    sums = _end_of(sums)
    cost, typical = _cost_function(sums), sums.information.mean(axis=0)
    # In these units, 1 is a step as large as the error of a typical epoch.
    units = [shape / max(np.vdot(shape, typical), 1e-300) for shape in shapes]
    logs, least = np.zeros(len(shapes)), np.log(_LEAST)

    def noise(logs: Reals) -> Reals:
        total: Reals = np.tensordot(np.exp(logs), np.array(units), 1)
        return total

    for turn, index in enumerate([*range(len(shapes))] * min(len(shapes), 2)):

        def along(log: float, index: int = index) -> float:
            return cost(noise(np.where(np.arange(len(logs)) == index, log, logs))) - min(log, 0)

        if turn < len(shapes):
            logs[index] = min(np.arange(least, 50, 4.0), key=along)
        around = max(logs[index] - 4, least), logs[index] + 4
        logs[index] = minimize_scalar(along, bounds=around, options={"xatol": 0.01}).x
    return noise(logs)


def _cost_function(sums: Sums) -> Callable[[Reals], float]:
    """Return the function from Q to −2 log-likelihood."""
    table, (epochs, size) = sums.table(), sums.vector.shape
    information = table[:, :, :size]
    # The cost is summed from differences, since the sums themselves may be large and cancel.
    alone = pseudo_inverses(information) @ table[:, :, size:]
    alone -= np.linalg.lstsq(information.sum(axis=0), table[:, :, size:].sum(axis=0), None)[0]
    vector, rates = (information @ alone).reshape(epochs * size, -1), 1 / sums.steps
    # The steps with a jump have a precision of their own, in place of Q⁻¹ times their rate.
    jumping = np.flatnonzero(sums.jumps is not None and sums.jumps.any(axis=(1, 2)))
    rates[jumping] = 0
    both_rates = np.append(rates, 0) + np.append(0, rates)
    rows, columns = np.indices((size, size)).reshape(2, -1)
    is_lower = rows >= columns

    def cost(noise: Reals) -> float:
        try:
            return cost_or_error(noise)
        except LinAlgError:  # one multiple is lost in the rounding of another
            return _UNKNOWN

    def cost_or_error(noise: Reals) -> float:
        precision, bands = np.linalg.inv(noise), np.zeros((2 * size, epochs, size))
        diagonal = information + both_rates[:, None, None] * precision
        own = np.linalg.inv(sums.step_covariances(noise, jumping))
        diagonal[jumping] += own
        diagonal[jumping + 1] += own
        coupling = np.outer(precision, rates)
        coupling[:, jumping] = own.reshape(-1, size**2).T
        lower = rows[is_lower], columns[is_lower]
        bands[lower[0] - lower[1], :, lower[1]] = diagonal[:, *lower].T
        bands[size + rows - columns, :-1, columns] = -coupling
        factor = cholesky_banded(bands.reshape(2 * size, -1), lower=True)
        course = cho_solve_banded((factor, True), vector).reshape(alone.shape)
        misses, moves = course - alone, np.diff(course, axis=0)
        squares = np.vdot(misses, information @ misses)
        squares += np.vdot(moves * rates[:, None, None], precision @ moves)
        squares += np.vdot(moves[jumping], own @ moves[jumping])
        of_walk = (epochs - 1 - len(jumping)) * np.linalg.slogdet(noise)[1]
        log_determinants = 2 * np.log(factor[0]).sum() + of_walk - np.linalg.slogdet(own)[1].sum()
        return float(log_determinants + squares)

    return cost
