"""What rank 0 keeps of each epoch's plan, and the fields of the result that follow from it."""

from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.series import Series
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.results.result import FadingMeans
from wsn_mpi.settings.sections import EpochSettings
from wsn_mpi.simulation.components import LEAST_INFORMATION, NO_READING_LEFT, held_by
from wsn_mpi.simulation.gain_plan import DesignFields, GainPlan

MOST_KEPT_RECEPTIONS = 5_000_000


class EpochFields(TypedDict):
    """The fields of a result that describe the epochs' plans. The optional ones are for fading."""

    epoch_variance: Reals
    epoch_sensors: Indices
    epoch_times: NDArray[np.str_] | None
    time: str | None
    fading: NotRequired[FadingMeans]
    epoch_variance_first_gains: NotRequired[Reals]
    epoch_gains: NotRequired[Complexes]
    epoch_channel: NotRequired[Complexes]
    epoch_keeper: NotRequired[Indices]


def keeps_all(epochs: int, links: int, notes: list[str]) -> bool:
    """Return whether a result can hold every epoch's receptions, with a note if not."""
    if epochs == 1 or epochs * links <= MOST_KEPT_RECEPTIONS:
        return True
    notes.append(
        "there are too many readings and receptions to keep; the results hold those of "
        "the last epoch, and the estimates of all"
    )
    return False


class EpochRecord:
    """The plans of a run's epochs. An epoch is *informative* if the reported nodes hold a reading.

    Attributes:
        epochs: The number of epochs.
        components: After crashes and cuts, each node's component; see `simulation.components`.
        is_heard: The sensors that still sent in the last epoch; all, unless a rank has died.
        unused: If nodes were lost, the logged readings that no estimate rests on; shape (N, T).
        keeps_all: Whether the result can hold every epoch's receptions, channels and gains.
        plans: The gain plans in order, or only the first and the latest unless `keeps_all`.
        weight_error: By epoch, (a, b): rounding in the weights moves an estimate e by a |e| + b.
    """

    last_plan: GainPlan
    """The plan of the last informative epoch, which the result describes."""
    last: int
    """That epoch. Ranks that die later may take all its information with them."""

    def __init__(
        self,
        settings: EpochSettings,
        series: Series | None,
        links: int,
        components: Indices | None,
        notes: list[str],
    ) -> None:
        self._series, self._is_fading, self._notes = series, settings.fading is not None, notes
        self.epochs = len(series.times) if series else settings.epochs
        self.components = components
        self.is_heard: Mask | bool = True
        self.unused: Mask | None = None
        self._empty_note: str | None = None
        self.keeps_all = keeps_all(self.epochs, links, notes)
        self.plans: list[GainPlan] = []
        self.weight_error = np.zeros((self.epochs, 2))
        self._information, self._information_at_first_gains = np.zeros((2, self.epochs))
        self._sensors = np.zeros(self.epochs, np.int64)

    def add(self, epochs: Indices, plan: GainPlan, information: Reals, present: Mask) -> Mask:
        """Record the plan of these epochs, and return which of them are informative."""
        self.plans[len(self.plans) if self.keeps_all else 1 :] = [plan]
        self.revise(epochs, information, present)
        if self._is_fading:
            solve = plan.weight_solver(self.plans[0].design.gains)
            self._information_at_first_gains[epochs] = solve(present[:, 0])[1]
        is_informative: Mask = self._information[epochs] > 0
        if is_informative.any():
            self.last_plan, self.last = plan, int(epochs[is_informative][-1])
        return is_informative

    def revise(self, epochs: Indices, information: Reals, present: Mask) -> None:
        """Record what the reported nodes hold in these epochs."""
        self._information[epochs] = np.where(information > LEAST_INFORMATION, information, 0)
        self._sensors[epochs] = present.sum(axis=0)
        if self._series and self.components is not None:
            if self.unused is None:
                self.unused = np.zeros(self._series.present.shape, bool)
            self.unused[:, epochs] = ~present

    @property
    def informative(self) -> Indices:
        return np.flatnonzero(self._information)

    @property
    def least_variance(self) -> float:
        return float(1 / self._information.max())

    def last_readers(self, component: int = 0) -> Mask:
        """Return the sensors whose readings a component holds in the last informative epoch."""
        is_held = held_by(self.components, component, self.last_plan) & self.is_heard
        return is_held & self._series.present[:, self.last] if self._series else is_held

    def central_estimates(self, observations: Complexes) -> list[tuple[complex | None, float]]:
        """Return each component's ML estimate wᴴ y / f and its variance; (None, inf) for none."""
        plan, found = self.last_plan, list[tuple[complex | None, float]]()
        solve = plan.weight_solver(plan.design.gains)
        for label in range(1 if self.components is None else int(self.components.max()) + 1):
            weights, information = solve(self.last_readers(label))
            if not information:
                found.append((None, np.inf))
                continue
            estimate = complex(np.sum(weights.conj() * np.nan_to_num(observations)) / information)
            found.append(
                (complex(estimate.real) if plan.network.is_real else estimate, 1 / information)
            )
        return found

    def design_fields(self) -> DesignFields:
        """Describe the last informative epoch's gains, once all epochs are planned."""
        if not len(self.informative):
            raise InputError(
                "no reading is heard in any epoch; give the links channels other than 0"
                if self.components is None
                else NO_READING_LEFT
            )
        present = self.last_readers()
        fields = self.last_plan.fields(present if self._series or not present.all() else None)
        if self.components is not None and self.components.any():
            fields["variance_lossless"] = None  # that scheme is undefined after a crash or a split
        if self._empty_note in self._notes:  # from before a rank died
            self._notes.remove(self._empty_note)
        if empty := self.epochs - len(self.informative):
            self._empty_note = f"left {counted(empty, 'epoch')} empty, with no reading to be heard"
            self._notes.append(self._empty_note)
        return fields

    def epoch_fields(self, last_variance: float) -> EpochFields:
        """Describe all epochs, given the variance that the result reports for the last one."""
        series, last, is_informative = self._series, self.last, self._information > 0
        variance = _inverse(self._information, is_informative)
        # That variance was summed in another order, so copy it to avoid a last digit that differs.
        variance[variance == variance[last]] = last_variance
        fields: EpochFields = {
            "epoch_variance": variance,
            "epoch_sensors": self._sensors,
            "epoch_times": series.times if series else None,
            "time": str(series.times[last]) if series else None,
        }
        if not self._is_fading:
            return fields
        at_first_gains = _inverse(self._information_at_first_gains, is_informative)
        fields["epoch_variance_first_gains"] = at_first_gains
        fields["fading"] = {
            "variance": float(variance[is_informative].mean()),
            "variance_first_gains": float(at_first_gains[is_informative].mean()),
        }
        if self.keeps_all:
            fields["epoch_gains"] = np.array([plan.design.gains for plan in self.plans])
            fields["epoch_channel"] = np.array([plan.network.channel for plan in self.plans])
            if self.last_plan.setup.keeper is not None:
                fields["epoch_keeper"] = np.array([plan.setup.keeper for plan in self.plans])
        return fields


def _inverse(information: Reals, is_informative: Mask) -> Reals:
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(is_informative, 1 / information, np.nan)
