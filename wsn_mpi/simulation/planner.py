"""Rank 0's plan for each epoch: the gains, and the information that the nodes will hold."""

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import EPSILON, Indices
from wsn_mpi.model.draws import MOST_NORMAL_POWER
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan, FieldPlan
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.designed import Gains, Holding
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.estimation import Estimation


class Planner:
    """Plans the epochs in order, and writes what it plans into an `EpochRecord`.

    Without fading, one design serves all epochs. With fading, each epoch has its own.
    """

    def __init__(
        self,
        deployed: Deployment,
        design: DesignSettings,
        estimation: Estimation,
        record: EpochRecord,
    ) -> None:
        self._deployed, self._design, self._estimation = deployed, design, estimation
        self._record, self._next, self._has_fixed = record, 0, False

    def plan_next(self, network: Network, setup: SetupData, notes: Notes) -> EpochPlan:
        """Design the gains for the network's present channels, and return the broadcast."""
        deployed, record, settings = self._deployed, self._record, self._deployed.field.settings
        is_fading = deployed.scenario.fading is not None
        epochs = np.arange(self._next, self._next + 1 if is_fading else deployed.epochs)
        self._next += len(epochs)
        gains = self._designed(network, setup, notes)

        # The nodes are told of the whole network even if some will die, as that is the stricter.
        held = present = deployed.present(epochs)
        broadcast, std, whole, weight_errors = gains.announce(present)
        for index, error in enumerate(weight_errors):
            which = epochs[index] if deployed.series else epochs  # simulated epochs are all alike
            record.weight_error[which] = error.bound(*self._extent(epochs[index]))
        holding, reported = whole, None if record.components is None else record.components == 0
        if reported is not None and record.is_part:
            held = present & record.held_by(reported, gains)[:, None]
            holding = gains.holding(held)
        record.enter(gains, epochs, held, holding)
        if is_fading:
            record.first_gains_variance[epochs] = record.variance(
                gains, held[:, 0], int(epochs[0]), record.designs[0].values
            )

        # The result describes the epoch that runs last, so those for a filter alone go first.
        fixed = np.flatnonzero(record.is_fixed[epochs])
        partial = np.flatnonzero(record.is_partial[epochs] & (settings.track is not None))
        order, is_aside = np.append(partial, fixed), self._has_fixed and not len(fixed)
        self._has_fixed |= bool(len(fixed))
        field = None if settings.is_scalar else self._field_plan(gains, whole, epochs, order)
        batches, joins = [slice(0, 1)] * len(order), False
        if not is_aside:
            shared = field.sets if field and not settings.robust else order
            batches, joins = self._estimation.batches.cut(shared)
            if len(order):
                record.last_gains, record.last = gains, int(epochs[order[-1]])
        return EpochPlan(
            broadcast,
            epochs[order],
            np.broadcast_to(std, len(epochs))[order],
            batches,
            joins,
            is_aside,
            has_gaps=not present.all(),
            is_last=self._next == deployed.epochs,
            reported_nodes=reported,
            field=field,
        )

    def _designed(self, network: Network, setup: SetupData, notes: Notes) -> Gains:
        record = self._record
        if record.designs:
            gains = record.designs[-1].redesigned(network, setup)
        else:
            gains = self._estimation.design(self._design, network, setup, notes)
            if record.components is not None and record.is_part:
                record.choose_reported(record.components, gains)
        record.add_design(gains)
        return gains

    def _field_plan(
        self, gains: Gains, whole: Holding, epochs: Indices, order: Indices
    ) -> FieldPlan:
        sets, scenario = np.broadcast_to(whole.sets, len(epochs))[order], self._deployed.scenario
        is_fixed = np.isfinite(whole.covariance[sets, 0, 0])
        # A dead rank takes its weights with it, and a dead rank 0 the design.
        needs_sums = scenario.track is not None or scenario.survive
        return FieldPlan(gains.basis, epochs[0] + sets, is_fixed, needs_sums)

    def _extent(self, epoch: int) -> tuple[float, float]:
        """Bound an epoch's readings z: Σ |z_i − t|² / σ_i² for some t, and the largest |z_i|."""
        deviation = np.sqrt(self._deployed.network.sensor_variance)
        if (sent := self._deployed.readings(np.arange(len(deviation)), np.array([epoch]))) is None:
            size, most = abs(self._deployed.scenario.theta), MOST_NORMAL_POWER**0.5
            if self._deployed.network.correlation:  # a sensor's noise mixes the draws of all
                most *= len(deviation) ** 0.5
            scatter = (most + EPSILON * size / deviation) ** 2
            return float(scatter.sum()), size + most * float(deviation.max())
        present = ~np.isnan(sent[:, 0])
        if not len(readings := sent[present, 0]):
            return 0, 0
        scatter = abs((readings - readings[deviation[present].argmin()]) / deviation[present]) ** 2
        return float(scatter.sum()), float(abs(readings).max())
