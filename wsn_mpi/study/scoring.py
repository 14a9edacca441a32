"""Scores each node of a trial as its batches of epochs end, since a result keeps only the last."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wsn_mpi.consensus.outcome import Status
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.node.estimators import EpochSums, Reached
from wsn_mpi.results.result import Result
from wsn_mpi.simulation.designed import Gains
from wsn_mpi.study.node_errors import SOME_LACK_ONE, Totals

if TYPE_CHECKING:
    from wsn_mpi.analysis.tracking.nodes import Filtered, NodeFilters

_NO_Q = "the nodes agreed on too few epochs for --track auto to fit Q, so they have no filters"


class Scores(NamedTuple):
    """Some columns of a trial, and the warnings that go with them."""

    columns: dict[str, Any]
    warnings: list[str]

    @classmethod
    def of_logged(cls, result: Result) -> Scores:
        """Logged readings have no known θ, so only the variance of the run's track is known."""
        std = result.epoch_tracked_std
        if std is None or not (is_known := np.isfinite(std)).any():
            return cls({}, [])
        return cls({"tracked_variance": float(np.mean(std[is_known] ** 2))}, [])


def _rescaling(deployed: Deployment, gains: Gains, components: Indices | None) -> Reals | None:
    """Return what the filters multiply their sums by, if anything; that of the reported nodes."""
    from wsn_mpi.analysis.tracking.radio import knows_of_lasting_errors, rescaling
    from wsn_mpi.simulation.truth import Truth

    if not knows_of_lasting_errors(deployed):
        return None
    held = gains.network.reporting if components is None else components[gains.setup.holders] == 0
    errors = Truth(deployed, gains).errors(held[:, None], None)
    factor: Reals = rescaling(errors.information, errors.fresh)[0]
    return factor


class Scorer:
    """Observes a simulated run in one process. It keeps a few numbers for each node.

    `fitted` is the Q that `--track auto` found in an earlier run of the same scenario.
    """

    def __init__(self, fitted: Reals | None = None) -> None:
        self._fitted, self._epochs, self._has_diverged = fitted, 0, False
        self._own = self._tracked = self._variances = Totals(np.zeros(1), np.zeros(1, np.int64))
        self._parts = np.zeros(1, np.int64)
        self._filters: NodeFilters | None = None
        self._factor: Reals | None = None

    def start(
        self, deployed: Deployment, gains: Gains, nodes: Indices, components: Indices | None
    ) -> None:
        self._truth = np.broadcast_to(deployed.scenario.theta, deployed.epochs)
        self._parts = np.zeros_like(nodes) if components is None else components[nodes]
        asked = deployed.field.settings.track
        if not isinstance(asked, float) and self._fitted is None:
            return
        from wsn_mpi.analysis.tracking.nodes import NodeFilters
        from wsn_mpi.analysis.tracking.track import noise_shapes

        if self._fitted is None:
            noise = asked * np.sum(noise_shapes(deployed.field, gains.basis, gains.regression), 0)
        else:
            to_working = np.linalg.inv(gains.basis.transform)
            noise = to_working @ self._fitted @ to_working.T
        self._filters = NodeFilters(len(nodes), gains.basis, noise)
        if deployed.network.knowledge:
            self._factor = _rescaling(deployed, gains, components)

    def take(self, epochs: Indices, found: Reached) -> None:
        self._own = self._own.plus(Totals.of(found.outcome.estimates, self._truth[epochs]))
        self._epochs += len(epochs)
        self._has_diverged |= found.outcome.status is Status.DIVERGED
        if self._filters and not self._has_diverged:
            sums = found.own_sums(self._parts)
            if (factor := self._factor) is not None:
                sums = (EpochSums(factor @ matrix, vector @ factor.T) for matrix, vector in sums)
            self._add(self._filters.take(epochs, sums))

    def scores(self, result: Result) -> Scores:
        assert result.epoch_variance is not None
        # A node that has overflowed holds NaN, and must not pass for one that has heard nothing.
        if self._has_diverged or result.status is Status.DIVERGED:
            return Scores({}, [])
        if (result.epoch_variance == 0).any():  # centred regressors have a mean of 0 whatever θ is
            return Scores({}, [])
        own = self._own.among(is_alive := self._parts >= 0)
        mean, worst = map(float, own.mean_and_worst())
        columns = {"node_squared_error": mean, "worst_node_squared_error": worst}
        some_lack_one, warnings = (own.counts < self._epochs).any(), []
        if self._filters:
            self._add(self._filters.finish(result.epochs))
            tracked, variances = self._tracked.among(is_alive), self._variances.among(is_alive)
            columns["tracked_squared_error"] = float(tracked.mean_and_worst()[0])
            columns["tracked_variance"] = float(variances.mean_and_worst()[0])
            if result.epoch_variance_assumed is not None:  # the filters' own may be far too small
                columns |= Scores.of_logged(result).columns
            some_lack_one |= (tracked.counts < result.epochs).any()
        elif result.scenario.track is not None:
            warnings.append(_NO_Q)
        return Scores(columns, [SOME_LACK_ONE] * bool(some_lack_one) + warnings)

    @np.errstate(all="ignore")  # the nodes may be on their way to diverging
    def _add(self, filtered: Iterable[Filtered]) -> None:
        for epoch, estimates, variances in filtered:
            errors = Totals.of(estimates[:, None], self._truth[epoch])
            reported = Totals(np.where(errors.counts, variances, 0), errors.counts)
            self._tracked, self._variances = (
                self._tracked.plus(errors),
                self._variances.plus(reported),
            )
