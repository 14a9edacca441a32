"""Trials' errors by round and by bytes sent, thinned to short texts for the journal.

A `Curve` has the worst node's true distance from the ML estimate θ̂, divided by max(|θ̂|, std). No
proved bound enters it, so methods with and without a proof can be compared. A `NodeCurve` has the
nodes' squared distances from the true value θ.
"""

from __future__ import annotations

import base64
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.results.result import Result

CURVE_TRIALS = 2000
"""Only the trials numbered below this store curves. More would not change a figure visibly."""
MOST_POINTS = 32
LEAST_ERROR, NO_ESTIMATE = 1e-16, 1e16
"""The range of errors. The top stands for a node that has no estimate, or has overflowed."""
_CLOSE_ENOUGH = 0.02  # decades of error, between a thinned curve and the whole one
_BYTES_WEIGHT = 10  # a miss of 1% in the bytes counts like 0.1 decades of error
# Each number is stored as 16 bits of its logarithm, which keeps it to 0.04%, or an error to 0.06%.
_STEPS_PER_OCTAVE, _STEPS_PER_DECADE = 1024, 2000
# A squared error has the unit of the readings, so its logarithm may be of any size.
_NODE_POINT = np.dtype([("counts", "<u2", 2), ("log_errors", "<f4", 2)])
_MOST_OCTAVES = 830  # an error that overflowed is read as 1e250, so that a mean can be taken


@np.errstate(all="ignore")  # a run may have diverged
def errors_of(
    estimates: NDArray[Any], central: ArrayLike, std: ArrayLike, theta: ArrayLike
) -> Reals:
    """Measure the nodes' own estimates (..., nodes), and return the shape (..., 3).

    The measures are that of a `Curve`, and the mean and the worst of a `NodeCurve`. All are NaN
    while some node has no estimate: a mean over the others would favour a method that is slow to
    reach every node. Of a real value, pass the real parts.

    >>> errors_of(np.array([1.0, 4.0]), central=2.0, std=0.5, theta=1.0).tolist()
    [1.0, 4.5, 9.0]
    """
    distances = abs(estimates - np.asarray(central)[..., None])
    squares = abs(estimates - np.asarray(theta)[..., None]) ** 2
    errors = np.empty((*squares.shape[:-1], 3))
    errors[..., 0] = distances.max(axis=-1) / np.maximum(np.abs(central), std)
    errors[..., 1] = squares.sum(axis=-1) / squares.shape[-1]
    errors[..., 2] = squares.max(axis=-1)
    return errors


def curves_of(result: Result) -> tuple[str | None, str | None]:
    """Return the texts of a run's `Curve` and `NodeCurve`, or None for one that it cannot have."""
    nodes, scenario = result.history_nodes, result.scenario
    survives = np.ones(len(nodes), bool) if result.part is None else result.part[nodes] == 0
    if result.history_bytes is None or not survives.any():
        return None, None
    estimates = result.history_estimates[:, survives]
    estimates[-1] = result.estimates[nodes[survives]]  # a proof ends by handing one out
    own = estimates.real if result.is_real else estimates
    errors = errors_of(own, result.central_estimate, result.std, scenario.theta)
    rounds, sent = result.history_rounds, result.history_bytes
    curve, node_curve = curve_texts(rounds[None], sent[None], errors[None], np.array([len(own)]))[0]
    # Logged readings have no known θ, and the mean of centred regressors is 0 whatever θ is.
    return curve, node_curve if result.variance and not scenario.readings else None


def curve_texts(
    rounds: NDArray[Any], sent: NDArray[Any], errors: Reals, lengths: Indices
) -> list[tuple[str, str]]:
    """Return the texts of each trial's `Curve` and `NodeCurve`. No text depends on another trial.

    Args:
        rounds: Shape (K, R): each trial's recorded rounds, in ascending order.
        sent: Shape (K, R): the bytes sent by then.
        errors: Shape (K, R, 3), from `errors_of`.
        lengths: Shape (K,): how many of the R each trial has, at least one. The rest is not read.
    """
    # From here on the trials lie end to end.
    is_recorded = np.arange(rounds.shape[1]) < lengths[:, None]
    counts = np.array([rounds[is_recorded], sent[is_recorded]], float)
    relative, mean, worst = (errors[..., measure][is_recorded] for measure in range(3))
    starts = np.cumsum(lengths) - lengths

    logs = np.log10(np.fmin(relative, NO_ESTIMATE).clip(min=LEAST_ERROR) / LEAST_ERROR)
    kept = np.flatnonzero(_outline(counts[0], logs, counts[1], starts, lengths))
    edges = np.append(np.searchsorted(kept, starts), len(kept))
    sizes = np.diff(edges)
    # A text holds all its rounds, then all its bytes, then all its errors.
    places = np.arange(len(kept)) + np.repeat(2 * edges[:-1], sizes)
    steps = np.empty(3 * len(kept), "<u2")
    steps[places + np.arange(3)[:, None] * np.repeat(sizes, sizes)] = np.vstack(
        [_steps_of(counts[:, kept]), (_STEPS_PER_DECADE * logs[kept]).round()]
    )
    curves = _texts(steps.reshape(-1, 3), edges)

    is_kept = is_on_ladder(counts[0])
    is_kept[starts] = is_kept[starts + lengths - 1] = True
    kept = np.flatnonzero(is_kept)
    points = np.empty(len(kept), _NODE_POINT)
    points["counts"] = _steps_of(counts[:, kept]).T
    with np.errstate(divide="ignore"):
        log_errors = np.log2([mean[kept], worst[kept]]).T
    points["log_errors"] = np.where(np.isnan(log_errors), np.nan, log_errors)  # one bit pattern
    node_curves = _texts(points, np.append(np.searchsorted(kept, starts), len(kept)))
    return list(zip(curves, node_curves, strict=True))


def is_on_ladder(rounds: Reals) -> Mask:
    """Mark the rounds with three significant bits: 1 to 8, 10, 12, 14, 16, 20, 24 and so on."""
    bits = 8 * np.frexp(rounds)[0]
    is_whole: Mask = bits == np.floor(bits)
    return is_whole


def _steps_of(counts: Reals) -> Reals:
    return (_STEPS_PER_OCTAVE * np.log2(1 + counts)).round()


def _counts_of(steps: NDArray[np.uint16]) -> Reals:
    counts: Reals = (2 ** (steps / _STEPS_PER_OCTAVE) - 1).round()
    return counts


def _texts(points: NDArray[Any], edges: Indices) -> list[str]:
    """Encode all points, and cut the text at the edges. A point has a multiple of three bytes."""
    text = base64.b64encode(points.tobytes()).decode()
    return [text[a:b] for a, b in pairwise((edges * (len(text) // len(points))).tolist())]


def _outline(rounds: Reals, logs: Reals, sent: Reals, starts: Indices, lengths: Indices) -> Mask:
    """Choose at most `MOST_POINTS` of each trial's points, by adding what interpolation misses.

    So a sudden fall or a crash keeps its round, which evenly spaced points would blur. Each pass
    splits a trial's worst gaps between kept points, as many as it has room for.
    """
    trial_of, last = np.repeat(np.arange(len(starts)), lengths), lengths - 1
    is_kept = (lengths <= MOST_POINTS)[trial_of]
    if is_kept.all():
        return is_kept
    early = last[:, None] ** np.linspace(0, 1, MOST_POINTS // 4, endpoint=False)
    seeds = np.column_stack([0 * last, early.astype(int), last - 1, last])
    is_kept[starts[:, None] + seeds.clip(0, last[:, None])] = True
    x, weight = rounds + trial_of * (rounds.max() + 1), _BYTES_WEIGHT / np.maximum(sent, 1)
    room = MOST_POINTS - np.bincount(trial_of[is_kept])
    open_points = np.flatnonzero(~is_kept)  # those in gaps that may still be split
    while len(open_points):
        kept, at = np.flatnonzero(is_kept), x[open_points]
        misses = abs(np.interp(at, x[kept], sent[kept]) - sent[open_points]) * weight[open_points]
        misses += abs(np.interp(at, x[kept], logs[kept]) - logs[open_points])
        gaps = np.flatnonzero(is_kept[open_points - 1])
        sizes, peaks = np.diff(gaps, append=len(at)), np.maximum.reduceat(misses, gaps)
        at_peak = np.flatnonzero(misses == np.repeat(peaks, sizes))
        worst = open_points[at_peak[np.searchsorted(at_peak, gaps)]]
        trials, is_coarse = trial_of[worst], peaks >= _CLOSE_ENOUGH
        # Half of the room at a time, since a gap that is split may leave worse than another has.
        order = np.lexsort((-peaks, trials))
        place = np.arange(len(order)) - np.searchsorted(trials, trials)
        chosen = order[is_coarse[order] & (2 * place < room[trials])]
        is_kept[worst[chosen]] = True
        room -= np.bincount(trials[chosen], minlength=len(room))
        stays = np.repeat(is_coarse & (room[trials] > 0), sizes)
        open_points = open_points[stays & ~is_kept[open_points]]
    return is_kept


class Curve(NamedTuple):
    """The error after each of some rounds, the last among them, and the bytes sent by then."""

    rounds: Reals
    bytes: Reals
    errors: Reals

    @classmethod
    def from_text(cls, text: str) -> Curve | None:
        """Unpack a curve, or return None if the text is damaged."""
        try:
            steps = np.frombuffer(base64.b64decode(text, validate=True), "<u2").reshape(3, -1)
        except ValueError:
            return None
        if not steps.size or (steps[:2, 1:] < steps[:2, :-1]).any():
            return None
        rounds, sent = _counts_of(steps[:2])
        return cls(rounds, sent, LEAST_ERROR * 10 ** (steps[2] / _STEPS_PER_DECADE))

    def at_rounds(self, rounds: Reals) -> Reals:
        """Return the error after these rounds. A trial that has ended keeps its last error.

        Before the first recorded round nothing is known, which counts as `NO_ESTIMATE`.
        """
        logs = np.interp(rounds, self.rounds, np.log10(self.errors), left=np.log10(NO_ESTIMATE))
        errors: Reals = 10**logs
        return errors

    def at_bytes(self, sent: Reals) -> Reals:
        """Return the error after the last whole round that so many bytes pay for."""
        return self.at_rounds(_rounds_paid(self, sent))


class NodeCurve(NamedTuple):
    """The nodes' squared errors in the first and the last round, and in those of a ladder.

    All trials share the ladder, so their mean at its rounds needs no interpolation.
    """

    rounds: Reals
    bytes: Reals
    errors: Reals
    """Shape (2, points): the mean over the nodes, and the worst. NaN while one has no estimate."""

    @classmethod
    def from_text(cls, text: str) -> NodeCurve | None:
        """Unpack a curve, or return None if the text is damaged."""
        try:
            points = np.frombuffer(base64.b64decode(text, validate=True), _NODE_POINT)
        except ValueError:
            return None
        steps = points["counts"].T
        if not steps.size or (steps[:, 1:] < steps[:, :-1]).any():
            return None
        rounds, sent = _counts_of(steps)
        logs = points["log_errors"].T.clip(-_MOST_OCTAVES, _MOST_OCTAVES)
        return cls(rounds, sent, np.exp2(logs, dtype=float))

    def at_rounds(self, rounds: Reals) -> Reals:
        """Return both errors after these rounds. A trial that has ended keeps its last errors."""
        logs = [np.interp(rounds, self.rounds, row, left=np.nan) for row in np.log(self.errors)]
        errors: Reals = np.exp(logs)
        return errors

    def at_bytes(self, sent: Reals) -> Reals:
        """Return both errors after the last whole round that so many bytes pay for."""
        return self.at_rounds(_rounds_paid(self, sent))


def _rounds_paid(curve: Curve | NodeCurve, sent: Reals) -> Reals:
    return np.floor(np.interp(sent, curve.bytes, curve.rounds, left=-1))
