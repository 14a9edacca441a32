"""What rank 0 keeps of each epoch: the readings that the reported nodes hold, and a covariance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.analysis.estimates import ErrorChanges
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.simulation.components import by_size, too_few_left
from wsn_mpi.simulation.designed import DesignFields, Gains, Holding

if TYPE_CHECKING:
    from wsn_mpi.model.mismatch import Errors
    from wsn_mpi.simulation.truth import Truth

MOST_KEPT_RECEPTIONS = 5_000_000
_READINGS_AT_ONCE = 500_000


class EpochRecord:
    """An epoch is *fixed* if the reported nodes' readings fix θ, and *partial* if they are too few.

    Attributes:
        components: After losses, each node's component; see `simulation.components`.
        is_heard: The sensors that still sent in the last epoch; all, unless a rank has died.
        unused: After losses, the logged or weighted readings that no estimate rests on; (N, T).
        keeps_all: Whether the result can hold every epoch's receptions, channels and gains.
        designs: The gains in order; only the first and the latest if no more are needed.
        weight_error: By epoch, (a, b): rounding in the weights moves an estimate e by a |e| + b.
        first_gains_variance: Under fading, by epoch, the variance with the first epoch's gains.
        last_weights: Those that the sensors gave their readings in the last epoch.
        errors: By epoch, those of the true model; None unless the result or a filter needs them.
    """

    last_gains: Gains
    """Those of the epoch that runs last, which the result describes."""
    last: int
    """That epoch. Ranks that die later may take all its information with them."""

    def __init__(self, deployed: Deployment, components: Indices | None, notes: Notes) -> None:
        self._deployed, self._settings, epochs = deployed, deployed.field.settings, deployed.epochs
        self.components = components
        self.is_heard: Mask | bool = True
        self.unused: Mask | None = None
        self.keeps_all = (
            epochs == 1 or epochs * len(deployed.network.links.src) <= MOST_KEPT_RECEPTIONS
        )
        if not self.keeps_all:
            notes.add(
                NoteKind.NOT_KEPT,
                "there are too many readings and receptions to keep; the results hold those of "
                "the last epoch, and the estimates of all",
            )
        self.designs: list[Gains] = []
        self.weight_error, self.first_gains_variance = np.zeros((epochs, 2)), np.zeros(epochs)
        self.last_weights: Reals | bool = True
        self.sensors, self.set_of_epoch = np.zeros((2, epochs), np.int64)
        self.is_fixed, self.is_partial = np.zeros((2, epochs), bool)
        self._covariances: list[Reals] = []
        self._heard: list[Mask] = []
        self._sets = 0
        self.errors: Errors | None = None
        if deployed.is_mismatched or (
            deployed.network.knowledge and self._settings.track is not None
        ):
            from wsn_mpi.model.mismatch import Errors

            size = len(deployed.field.names)
            self.errors = Errors._make(np.zeros((4, epochs, size, size)))

    @property
    def is_part(self) -> bool:
        """Whether some nodes are dead or cut off."""
        return self.components is not None and bool(self.components.any())

    @property
    def covariance(self) -> Reals:
        """By set, in the working basis."""
        return np.concatenate(self._covariances)

    def add_design(self, gains: Gains) -> None:
        keeps = self.keeps_all or self._settings.robust  # the weights come only after the run
        self.designs[len(self.designs) if keeps else 1 :] = [gains]

    def variance(
        self, gains: Gains, weights: NDArray[Any], epoch: int, values: Complexes | None = None
    ) -> float:
        """Return what `Gains.variance` does, but in the true model."""
        if self._deployed.is_mismatched:
            return self._truth(gains).variance(weights, epoch, values)
        return gains.variance(weights, gains=values)

    def enter_errors(self, gains: Gains, epochs: Indices, weights: NDArray[Any]) -> None:
        if not self.errors:
            return
        truth, step = self._truth(gains), max(1, _READINGS_AT_ONCE // len(weights))
        step = step if weights.shape[1] > 1 else len(epochs)  # one column stands for all epochs
        for part in (slice(first, first + step) for first in range(0, len(epochs), step)):
            found = truth.errors(weights[:, part], epochs[part])
            for whole, own in zip(self.errors, found, strict=True):
                whole[epochs[part]] = own

    def changes(self) -> ErrorChanges:
        """Under `--track`, return how the lasting part of `errors` changes."""
        if self._deployed.scenario.fading is not None:
            return ErrorChanges(differing=1)
        if not (self.errors and self.errors.lasting.any()) or not np.ptp(self.set_of_epoch):
            return ErrorChanges()
        from wsn_mpi.simulation.gaps import changes_by_gaps

        heard = np.hstack(self._heard)[:, self.set_of_epoch]
        truth, at_once = self._truth(self.last_gains), max(1, _READINGS_AT_ONCE // len(heard))
        return changes_by_gaps(truth, heard, self.errors.information, at_once)

    def _truth(self, gains: Gains) -> Truth:
        from wsn_mpi.simulation.truth import Truth

        return Truth(self._deployed, gains)

    def enter(self, gains: Gains, epochs: Indices, present: Mask, holding: Holding) -> None:
        """Record what the reported nodes hold in these epochs, in place of any earlier entry."""
        self.enter_errors(gains, epochs, present)
        self.set_of_epoch[epochs] = self._sets + holding.sets
        self._sets += len(holding.covariance)
        self._covariances.append(holding.covariance)
        self._heard += [holding.heard] * (self._settings.track is not None)
        is_fixed = np.isfinite(holding.covariance[:, 0, 0])
        self.is_fixed[epochs] = is_fixed[holding.sets]
        self.is_partial[epochs] = (holding.heard.any(axis=0) & ~is_fixed)[holding.sets]
        self.sensors[epochs] = present.sum(axis=0)
        if self.components is not None and (self._deployed.series or self._settings.robust):
            if self.unused is None:
                self.unused = np.zeros((len(present), len(self.sensors)), bool)
            self.unused[:, epochs] = ~present

    def choose_reported(self, components: Indices, gains: Gains) -> Mask:
        """Put the components in order, and return the nodes of the one to report."""
        reports = gains.network.reporting
        held = (
            self.held_by(components == label, gains) & reports & self.is_heard
            for label in range(components.max() + 1)
        )
        fixes = [gains.variance(sensors) < np.inf for sensors in held]
        self.components = by_size(components, fixes)
        is_reported: Mask = self.components == 0
        return is_reported

    def held_by(self, nodes: Mask, gains: Gains) -> Mask:
        """Return the sensors whose readings count in a component.

        Under `--robust` a sensor must be there too, as it weights its own reading in each pass.
        """
        return nodes[gains.setup.holders] & (nodes if self._settings.robust else True)

    def last_readings(self, label: int = 0) -> NDArray[Any]:
        """Return, by sensor, the weight that its last reading has in a component; or 0."""
        weights = self._deployed.present(np.array([self.last]))[:, 0] & self.is_heard
        if self.components is not None:
            weights = weights & self.held_by(self.components == label, self.last_gains)
        return weights * self.last_weights

    def heard_since(self, epochs: Indices) -> Indices:
        """Under `--track`, return each sensor's first among these epochs; or one beyond all."""
        sets, first = np.unique(self.set_of_epoch[epochs], return_index=True)
        heard = np.hstack(self._heard)[:, sets[np.argsort(first)]]
        heard = np.column_stack([heard, np.ones(len(heard), bool)])
        since: Indices = np.append(epochs[np.sort(first)], len(self.sensors))[heard.argmax(axis=1)]
        return since

    def design_fields(self) -> DesignFields:
        """Describe the last epoch's gains, once all epochs are entered. Refuse a run with none."""
        size = len(self._deployed.field.names)
        if self.is_fixed.any() or (self.is_partial.any() and self._settings.track is not None):
            weights = self.last_readings()
            is_usual = not self._deployed.series and (weights == 1).all()
            fields = self.last_gains.fields(None if is_usual else weights)
            if self._deployed.is_mismatched:
                fields = self._truth(self.last_gains).revised(fields, weights, self.last)
            if self.is_part:
                fields["variance_lossless"] = None  # that scheme needs every node
            return fields
        if self.is_part:
            raise too_few_left(size)
        raise InputError(
            "no reading is heard in any epoch; give the links channels other than 0"
            if self._settings.is_scalar
            else f"no epoch has readings enough to fix {counted(size, 'coefficient')}; group the "
            "readings with --interval, add --track, or use a simpler field",
            kind=ErrorKind.TOO_FEW_READINGS,
        )

    def note_empty_epochs(self, notes: Notes) -> None:
        size, kind = len(self._deployed.field.names), NoteKind.EMPTY_EPOCHS
        if empty := int(np.sum(~self.is_fixed & ~self.is_partial)):
            notes.add(kind, f"left {counted(empty, 'epoch')} empty, with no reading to be heard")
        if partial := int(self.is_partial.sum()):
            is_carried = self._settings.track is not None and size > 1
            notes.add(
                kind,
                f"left {counted(partial, 'epoch')} empty, with too few readings heard to fix "
                + counted(size, "coefficient")
                + "; --track carries the field through" * is_carried,
            )
