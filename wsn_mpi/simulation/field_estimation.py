"""Rank 0's part in a run whose nodes agree on the sums of a linear model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wsn_mpi.analysis.field_outputs import Agreed, with_field_outputs
from wsn_mpi.analysis.outliers import with_outliers
from wsn_mpi.base.limits import MOST_COVARIANCES, MOST_READINGS
from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.deployment.memory import Footprint
from wsn_mpi.errors import InputError
from wsn_mpi.fusion.scheme import GainBroadcast, SetupData
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.fields.regression import distinct_sets, inverses, variances_at
from wsn_mpi.model.likelihood import ml_weights
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan, FieldPlan, RankReport
from wsn_mpi.results.result import Result
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.conclusion import Outline
from wsn_mpi.simulation.epoch_record import EpochFields, keeps_all
from wsn_mpi.simulation.field_gains import plan_field_gains
from wsn_mpi.simulation.gain_plan import DesignFields
from wsn_mpi.transport.partition import Partition

_LEAST_VECTOR_COLUMNS = 64  # in a batch, beside one J, whatever the memory


class FieldEstimation:
    """An `Estimation` with one plan for all epochs. Arrays by epoch are over all of them."""

    def __init__(
        self,
        deployment: Deployment,
        design: DesignSettings,
        partition: Partition,
        batch_epochs: int,
        footprint: Footprint,
        notes: list[str],
    ) -> None:
        assert deployment.field is not None
        self._deployment, self._field, self._series = (
            deployment,
            deployment.field,
            deployment.series,
        )
        self._design, self._partition, self._notes = design, partition, notes
        self.epochs = len(self._series.times) if self._series else deployment.scenario.epochs
        self.keeps_all = keeps_all(self.epochs, len(deployment.network.links.src), notes)
        self._batch_epochs, self._footprint = batch_epochs, footprint
        if (
            self._field.settings.robust
            and self.epochs * len(self._field.regressors) > MOST_READINGS
        ):
            raise InputError(
                f"--robust keeps a weight for each reading, and the limit is {MOST_READINGS:,}; "
                "take fewer --epochs"
            )

    def plan_next(self, network: Network, setup: SetupData) -> EpochPlan:
        settings, series = self._field.settings, self._series
        self._gains = gains = plan_field_gains(
            self._design, network, setup, self._field, self._notes
        )
        self._setup, information = setup, gains.information()
        if series:
            first, self._set_of_epoch = distinct_sets(series.present & (information > 0)[:, None])
            self._present = series.present[:, first]
        else:
            self._set_of_epoch = np.zeros(self.epochs, np.int64)
            self._present = np.ones((len(information), 1), bool)
        self._check_size()
        weights = self._present * information[:, None]
        self._covariance = inverses(gains.regression.information(weights))
        is_fixed = np.isfinite(self._covariance[:, 0, 0])
        is_partial = weights.any(axis=0) & ~is_fixed
        fixed, partial = (
            np.flatnonzero(each[self._set_of_epoch]) for each in (is_fixed, is_partial)
        )
        self._note_empty(len(fixed), len(partial))
        # The result describes the epoch that runs last, so those for a filter alone go first.
        self._order = fixed if settings.track is None else np.append(partial, fixed)
        plan = FieldPlan(
            gains.basis,
            self._set_of_epoch,
            is_fixed,
            self._batch_ends(network.is_real),
            settings.robust,
            reports_sums=settings.track is not None,
        )
        broadcast = GainBroadcast(gains.designed.gains)
        return EpochPlan(broadcast, self._order, np.zeros(0), False, True, None, plan)

    def outline(self, reports: Sequence[RankReport]) -> tuple[Outline, DesignFields, EpochFields]:
        series, gains, last = self._series, self._gains, int(self._order[-1])
        self._weights: Reals | None = None
        self._last_weights = (series.present[:, last] if series else self._present[:, 0]).astype(
            float
        )
        if self._field.settings.robust:
            self._take_weights(reports)
        design = gains.fields(self._last_weights)
        variance = variances_at(gains.basis.mean[None], self._covariance)[self._set_of_epoch, 0]
        # That variance was summed in another order, so copy it to avoid a last digit that differs.
        variance[variance == variance[last]] = design["variance"]
        sensors = (
            series.present.sum(axis=0) if series else np.full(self.epochs, len(design["gains"]))
        )
        epochs: EpochFields = {
            "epoch_variance": variance,
            "epoch_sensors": sensors,
            "epoch_times": series.times if series else None,
            "time": str(series.times[last]) if series else None,
        }
        outline = Outline(
            self._design.fusion,
            self._deployment.network,
            self._setup,
            self.epochs,
            self._order,
            self.keeps_all,
            lambda observations: [(self._central_mean(observations), design["variance"])],
        )
        return outline, design, epochs

    def completed(self, result: Result, reports: Sequence[RankReport]) -> Result:
        fields = [report.field for report in reports if report.field]
        witness, size = fields[self._partition.owner[0]].batches, len(self._field.names)
        dtype = float if result.is_real else complex
        coefficients, bounds = (
            np.full((self.epochs, size), np.nan, dtype),
            np.empty((self.epochs, size)),
        )
        coefficients[self._order] = np.vstack(
            [b.coefficients for b in witness if b.coefficients is not None]
        )
        bounds[:] = np.nan
        bounds[self._order] = np.max(
            [np.vstack([b.bounds for b in f.batches]) for f in fields], axis=0
        )
        sums = None
        if self._field.settings.track is not None:
            sums = np.zeros((self.epochs, size, size)), np.zeros((self.epochs, size), dtype)
            ends = np.cumsum([len(batch.bounds) for batch in witness])
            for epochs, batch in zip(np.split(self._order, ends[:-1]), witness, strict=True):
                if batch.sums:
                    sums[0][epochs], sums[1][epochs] = batch.sums
        gains = self._gains
        heard = self._series.present & (gains.information() > 0)[:, None] if self._series else None
        agreed = Agreed(
            gains.basis,
            gains.regression,
            coefficients,
            bounds,
            self._covariance,
            self._set_of_epoch,
            int(self._order[-1]),
            sums,
            heard,
        )
        by_node = self._partition.join_nodes([field.coefficients for field in fields])
        if summary := gains.summary(self._field):
            result = replace(
                result, field=summary, node_coefficients=gains.basis.users_coefficients(by_node)
            )
        if self._weights is not None:
            unsettled = self._order[~np.concatenate([batch.is_settled for batch in witness])]
            result = with_outliers(result, self._deployment, self._weights, unsettled)
        return with_field_outputs(result, self._deployment, agreed)

    def _take_weights(self, reports: Sequence[RankReport]) -> None:
        """Collect the nodes' final weights, with which every epoch has a covariance of its own."""
        by_rank = [
            np.hstack(
                [batch.weights for batch in report.field.batches if batch.weights is not None]
            )
            for report in reports
            if report.field
        ]
        self._weights = np.ones((len(self._present), self.epochs))
        self._weights[:, self._order] = self._partition.join_nodes(by_rank)
        self._weights *= self._series.present if self._series else 1
        information = self._gains.regression.information(
            self._weights * self._gains.information()[:, None]
        )
        is_fixed = np.isfinite(self._covariance[self._set_of_epoch, 0, 0])
        self._covariance = np.full(information.shape, np.nan)
        self._covariance[is_fixed] = np.linalg.inv(information[is_fixed])
        self._set_of_epoch, self._last_weights = (
            np.arange(self.epochs),
            self._weights[:, self._order[-1]],
        )

    def _central_mean(self, observations: Complexes) -> complex:
        """Return the field's mean in the last epoch, from all receptions."""
        gains, model = self._gains, self._gains.model
        path = model.channel * gains.designed.gains
        weights = ml_weights(path, model.sensor_variance, model.link_variance)[0]
        terms = self._last_weights * weights.conj() * np.nan_to_num(observations)
        covariance = self._covariance[self._set_of_epoch[self._order[-1]]]
        mean = complex(gains.basis.mean @ covariance @ (terms @ gains.regression.regressors))
        return complex(mean.real) if self._deployment.network.is_real else mean

    def _batch_ends(self, is_real: bool) -> Indices:
        """Cut the epochs into batches whose rows are about as wide as a scalar run's may be.

        Refuse the run if the widest cannot fit in memory.
        """
        size, is_robust = len(self._field.names), self._field.settings.robust
        matrix, vector = size * (size + 1) // 2, size * (1 if is_real else 2)
        # Every batch sends J again, so a large J gets as many columns of r, memory allowing.
        beside = max(vector, _LEAST_VECTOR_COLUMNS, min(matrix - 1, 12 * self._batch_epochs))
        most = max(3 * self._batch_epochs, matrix + beside)
        ends, width, widest, seen = [], 0, 0, set[int]()
        for place, which in enumerate(
            (self._order if is_robust else self._set_of_epoch[self._order]).tolist()
        ):
            if width + vector + matrix * (which not in seen) > most:
                ends.append(place)
                width, seen = 0, set()
            width += vector + matrix * (which not in seen)
            seen.add(which)
            widest = max(widest, width)
        graph = self._deployment.network.graph
        self._footprint._replace(width=widest).check(graph.size, graph.edges)
        return np.array(ends, np.int64)

    def _check_size(self) -> None:
        settings, size = self._field.settings, len(self._field.names)
        count = (
            self.epochs if settings.robust or settings.track is not None else self._present.shape[1]
        )
        if max(count * size**2, self.epochs * size) > MOST_COVARIANCES:
            raise InputError(
                f"{self.epochs:,} epochs with {size} coefficients pass the limit of "
                f"{MOST_COVARIANCES:,} numbers in their covariances; take fewer of either"
            )

    def _note_empty(self, fixed: int, partial: int) -> None:
        is_tracked, size = self._field.settings.track is not None, len(self._field.names)
        if not fixed and not (partial and is_tracked):
            raise InputError(
                f"no epoch has readings enough to fix {counted(size, 'coefficient')}; group the "
                "readings with --interval, add --track, or use a simpler field"
            )
        carried = "; --track carries the field through" if is_tracked and size > 1 else ""
        if empty := self.epochs - fixed - partial:
            self._notes.append(f"left {counted(empty, 'epoch')} empty, with no reading to be heard")
        if partial:
            self._notes.append(
                f"left {counted(partial, 'epoch')} empty, with too few readings heard to fix "
                f"{size} coefficients{carried}"
            )
