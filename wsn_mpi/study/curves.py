"""A trial's error by round and by bytes sent, thinned to a short text for the journal.

The error is the worst node's true distance from the ML estimate θ̂, divided by max(|θ̂|, std). No
proved bound enters it, so methods with and without a proof can be compared.
"""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.results.result import Result

MOST_POINTS = 32
LEAST_ERROR, NO_ESTIMATE = 1e-16, 1e16
"""The range of errors. The top stands for a node that has no estimate, or has overflowed."""
_CLOSE_ENOUGH = 0.02  # decades of error, between a thinned curve and the whole one
_BYTES_WEIGHT = 10  # a miss of 1% in the bytes counts like 0.1 decades of error
# Each number is stored as 16 bits of its logarithm, which keeps it to 0.04%, or an error to 0.06%.
_STEPS_PER_OCTAVE, _STEPS_PER_DECADE = 1024, 2000


class Curve(NamedTuple):
    """The error after each of some rounds, the last among them, and the bytes sent by then."""

    rounds: Reals
    bytes: Reals
    errors: Reals

    @classmethod
    def of(cls, result: Result) -> Curve | None:
        """Return a run's curve in all its recorded rounds, or None if it recorded too little."""
        nodes = result.history_nodes
        survives = np.ones(len(nodes), bool) if result.part is None else result.part[nodes] == 0
        if result.history_bytes is None or not survives.any():
            return None
        estimates = result.history_estimates[:, survives]
        estimates[-1] = result.estimates[nodes[survives]]  # a proof ends by handing one out
        scale = max(np.abs(result.central_estimate), result.std)
        with np.errstate(all="ignore"):
            own = estimates.real if result.is_real else estimates
            worst = abs(own - result.central_estimate).max(axis=1) / scale  # NaN if any is
        errors = np.fmin(worst, NO_ESTIMATE).clip(min=LEAST_ERROR)
        return cls(result.history_rounds.astype(float), result.history_bytes.astype(float), errors)

    def thinned(self) -> Curve:
        """Keep at most `MOST_POINTS` rounds, between which `at_rounds` interpolates best."""
        if len(self.rounds) <= MOST_POINTS:
            return self
        kept = _outline(self.rounds, np.log10(self.errors), self.bytes)
        return Curve(*(column[kept] for column in self))

    def to_text(self) -> str:
        """Pack the curve into eight characters for each point.

        >>> curve = Curve(np.array([1.0, 40.0]), np.array([0.0, 960.0]), np.array([0.1, 1e-9]))
        >>> back = Curve.from_text(curve.to_text())
        >>> back.rounds.tolist(), back.bytes.tolist(), back.errors.round(12).tolist()
        ([1.0, 40.0], [0.0, 960.0], [0.1, 1e-09])
        """
        counts = _STEPS_PER_OCTAVE * np.log2(1 + np.array([self.rounds, self.bytes]))
        steps = np.vstack([counts, _STEPS_PER_DECADE * np.log10(self.errors / LEAST_ERROR)])
        return base64.b64encode(steps.round().astype("<u2").tobytes()).decode()

    @classmethod
    def from_text(cls, text: str) -> Curve | None:
        """Unpack a curve, or return None if the text is damaged."""
        try:
            steps = np.frombuffer(base64.b64decode(text, validate=True), "<u2").reshape(3, -1)
        except ValueError:
            return None
        if not steps.size or (steps[:2, 1:] < steps[:2, :-1]).any():
            return None
        rounds, sent = (2 ** (steps[:2] / _STEPS_PER_OCTAVE) - 1).round()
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
        return self.at_rounds(np.floor(np.interp(sent, self.bytes, self.rounds, left=-1)))


def _outline(rounds: Reals, logs: Reals, sent: Reals) -> Indices:
    """Choose the points to keep, by adding the one that interpolation misses most, in turn.

    So a sudden fall or a crash keeps its round, which evenly spaced points would blur.
    """
    last, weight = len(rounds) - 1, _BYTES_WEIGHT / np.maximum(sent, 1)
    is_kept = np.zeros(len(rounds), bool)
    is_kept[[0, last - 1, last]] = True
    is_kept[(last ** np.linspace(0, 1, MOST_POINTS // 4, endpoint=False)).astype(int)] = True
    for _ in range(MOST_POINTS - int(is_kept.sum())):
        kept = rounds[is_kept]
        misses = abs(np.interp(rounds, kept, logs[is_kept]) - logs)
        misses += weight * abs(np.interp(rounds, kept, sent[is_kept]) - sent)
        if misses[worst := misses.argmax()] < _CLOSE_ENOUGH:
            break
        is_kept[worst] = True
    return np.flatnonzero(is_kept)


class Spread(NamedTuple):
    """Quantiles of the error over a setting's trials, at each x: a round or a number of bytes."""

    x: Reals
    low: Reals
    median: Reals
    high: Reals
    median_end: float
    """The x by which more than half of the trials have ended."""

    @classmethod
    def of(cls, curves: Sequence[Curve], *, by_bytes: bool, points: int = 150) -> Spread:
        """Return the 10%, 50% and 90% quantiles, up to where the longest trial ends.

        Every trial counts at every x. Each quantile is some trial's own error: the median of an
        even number is the worse of the middle two, and the band is rounded outwards.
        """
        columns = [curve.bytes if by_bytes else curve.rounds for curve in curves]
        ends = np.array([column[-1] for column in columns])
        start = max(np.quantile([column[0] for column in columns], 0.9, method="higher"), 1)
        middle, last = (max(np.quantile(ends, q, method="higher"), start) for q in (0.5, 1))
        # The x just before the median's end keeps a sudden fall there upright.
        grids = np.geomspace(start, last, points), np.linspace(start, middle, points)
        x = np.unique(np.concatenate([*grids, [max(middle - 1, start)]]).round())
        errors = [curve.at_bytes(x) if by_bytes else curve.at_rounds(x) for curve in curves]
        median, high = np.quantile(errors, [0.5, 0.9], axis=0, method="higher")
        return cls(x, np.quantile(errors, 0.1, axis=0, method="lower"), median, high, float(middle))
