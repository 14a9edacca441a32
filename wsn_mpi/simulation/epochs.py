"""Rank 0's plan for each epoch: the gains, and the information that the nodes will hold."""

import numpy as np

from wsn_mpi.deployment.series import Series
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import EPSILON, Indices, Mask
from wsn_mpi.model.draws import MOST_NORMAL_POWER
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan
from wsn_mpi.settings.sections import DesignSettings, EpochSettings
from wsn_mpi.simulation.components import LEAST_INFORMATION, by_size, held_by
from wsn_mpi.simulation.epoch_record import EpochRecord
from wsn_mpi.simulation.gain_plan import plan_gains


class EpochPlanner:
    """Plans the epochs in order, and writes what it plans into an `EpochRecord`.

    Without fading, one design serves all epochs. With fading, each epoch has its own.
    """

    def __init__(
        self,
        design: DesignSettings,
        settings: EpochSettings,
        series: Series | None,
        record: EpochRecord,
        notes: list[str],
    ) -> None:
        self._design, self._settings, self._series = design, settings, series
        self._record, self._notes, self._next = record, notes, 0

    def plan_next(self, network: Network, setup: SetupData) -> EpochPlan:
        """Design the gains for the network's present channels, and return the broadcast."""
        record, scheme, is_real = self._record, SCHEMES[self._design.fusion], network.is_real
        is_fading, is_first = self._settings.fading is not None, self._next == 0
        epochs = np.arange(self._next, self._next + 1 if is_fading else record.epochs)
        self._next += len(epochs)
        # Later designs start from the last gains, and would only repeat the first one's notes.
        notes, start = (self._notes, None) if is_first else ([], record.plans[-1].design.gains)
        plan = plan_gains(self._design, network, setup, notes, start)
        model, gains = plan.model, plan.design.gains

        present = self._present(epochs, network)
        broadcast, information = scheme.broadcast(model, gains, is_real, present)
        # The nodes get the whole network's std even if some will die, as that is the stricter.
        std = np.broadcast_to(np.maximum(information, LEAST_INFORMATION) ** -0.5, len(epochs))
        has_gaps = not present.all()
        for index, error in enumerate(scheme.weight_errors(model, broadcast, is_real, present)):
            which = epochs[index] if self._series else epochs  # simulated epochs are all alike
            record.weight_error[which] = error.bound(*self._extent(epochs[index], network))

        if record.components is not None and record.components.any():
            if is_first:
                record.components = by_size(record.components, plan)
            present = present & held_by(record.components, 0, plan)[:, None]
            information = scheme.broadcast(model, gains, is_real, present)[1]
        is_informative = record.add(epochs, plan, information, present)
        return EpochPlan(
            broadcast,
            epochs[is_informative],
            std[is_informative],
            has_gaps,
            is_last=self._next == record.epochs,
            reported_nodes=None if record.components is None else record.components == 0,
        )

    def revise(self, epochs: Indices, is_held: Mask) -> None:
        """Record that only these sensors' readings were left in some epochs of the last plan."""
        plan = self._record.last_plan
        present = self._present(epochs, plan.network) & is_held[:, None]
        arguments = plan.model, plan.design.gains, plan.network.is_real, present
        self._record.revise(epochs, SCHEMES[self._design.fusion].broadcast(*arguments)[1], present)

    def _present(self, epochs: Indices, network: Network) -> Mask:
        """Return the sensors that read, with a column for each epoch or a single one for all."""
        if self._series:
            return self._series.present.take(epochs, 1)
        return np.ones((network.graph.size, 1), bool)

    def _extent(self, epoch: int, network: Network) -> tuple[float, float]:
        """Bound an epoch's readings z: Σ |z_i − t|² / σ_i² for some t, and the largest |z_i|."""
        deviation = np.sqrt(network.sensor_variance)
        if self._series is None:
            size, most = abs(self._settings.theta), MOST_NORMAL_POWER**0.5
            scatter = (most + EPSILON * size / deviation) ** 2
            return float(scatter.sum()), size + most * float(deviation.max())
        present = self._series.present[:, epoch]
        if not len(readings := self._series.readings[present, epoch]):
            return 0, 0
        scatter = abs((readings - readings[deviation[present].argmin()]) / deviation[present]) ** 2
        return float(scatter.sum()), float(abs(readings).max())
