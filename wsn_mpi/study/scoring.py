"""Scores each node of a trial as its batches of epochs end, since a result keeps only the last."""

from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.consensus.outcome import Status
from wsn_mpi.model.arrays import Indices
from wsn_mpi.node.estimators import Reached
from wsn_mpi.results.result import Result
from wsn_mpi.study.node_errors import SOME_LACK_ONE, Totals


class Scores(NamedTuple):
    """Some columns of a trial, and the warnings that go with them."""

    columns: dict[str, Any]
    warnings: list[str]


class Scorer:
    """Observes a simulated run in one process. It keeps a few numbers for each node."""

    def __init__(self, theta: complex) -> None:
        self._theta, self._epochs, self._has_diverged = theta, 0, False
        self._own = Totals(np.zeros(1), np.zeros(1, np.int64))

    def __call__(self, nodes: Indices, epochs: Indices, found: Reached) -> None:
        self._nodes = nodes
        self._own = self._own.plus(Totals.of(found.outcome.estimates, self._theta))
        self._epochs += len(epochs)
        self._has_diverged |= found.outcome.status is Status.DIVERGED

    def scores(self, result: Result) -> Scores:
        assert result.epoch_variance is not None
        # A node that has overflowed holds NaN, and must not pass for one that has heard nothing.
        if self._has_diverged or result.status is Status.DIVERGED:
            return Scores({}, [])
        if (result.epoch_variance == 0).any():  # centred regressors have a mean of 0 whatever θ is
            return Scores({}, [])
        own = self._own.among(slice(None) if result.alive is None else result.alive[self._nodes])
        mean, worst = map(float, own.mean_and_worst())
        columns = {"node_squared_error": mean, "worst_node_squared_error": worst}
        return Scores(columns, [SOME_LACK_ONE] * bool((own.counts < self._epochs).any()))
