"""Tests a track against the epochs' own sums, and names a cure that would work."""

from typing import NamedTuple

import numpy as np

from wsn_mpi.analysis.tracking.innovations import worst_miss
from wsn_mpi.analysis.tracking.kalman import Sums, Trajectory, filter_and_smooth
from wsn_mpi.analysis.tracking.process_noise import fit_noise, likelier_multiple
from wsn_mpi.deployment.series import Series
from wsn_mpi.model.arrays import Reals

_FEW_EPOCHS = 20  # from fewer, Q is too uncertain to ignore that
_UNAGREED = (
    "the epochs' estimates do not fit the track, perhaps only because the nodes have not agreed; "
    "let them agree before you change Q"
)


class TrackCheck(NamedTuple):
    sums: Sums
    shapes: list[Reals]
    """The parts of Q for `--track 1`."""
    first: int
    """The epoch by which the readings fix the field."""
    delivered: int
    """The number of epochs that have sums."""
    series: Series | None
    has_offsets: bool

    def warning(
        self, given: float | None, noise: Reals, filtered: Trajectory, *, have_agreed: bool
    ) -> str | None:
        """Say why the track cannot be trusted, if so. `given` is None for `--track auto`."""
        missed = worst_miss(self.sums, noise, filtered)
        if given is not None:
            misfit = self._of_given(given, missed)
        else:
            misfit = None if missed is None else self._of_jump(missed)
        if misfit:
            return misfit if have_agreed else _UNAGREED
        if given is not None or self.delivered >= _FEW_EPOCHS:
            return None
        return (
            f"--track auto fitted Q to only {self.delivered} epochs, so tracked_std and "
            "smoothed_std may be far too small; give more, or give Q"
        )

    def _of_given(self, given: float, missed: int | None) -> str | None:
        shape = np.sum(self.shapes, axis=0)
        likelier = likelier_multiple(self.sums, shape, given) if self.delivered > 1 else None
        if not likelier and missed is None:
            return None
        cures = [f"about {likelier:.1g}"] if likelier else []
        if self.delivered >= _FEW_EPOCHS:
            noise = fit_noise(self.sums, self.shapes)
            filtered = filter_and_smooth(self.sums, noise, self.first)[0]
            if (still := worst_miss(self.sums, noise, filtered)) is not None:
                return self._of_jump(still)
            cures.insert(0, "--track auto")
        elif likelier:
            cures = [f"a Q of about {likelier:.1g}"]
        where = "" if missed is None else f", most in epoch {self._time(missed)}"
        return self._of_handover(missed) or (
            f"the value moves more than --track {given:g} allows{where}, so the track lags and "
            f"its std is too small; use {', or '.join(cures) or 'a larger Q'}"
        )

    def _of_jump(self, epoch: int) -> str:
        return self._of_handover(epoch) or (
            f"the readings jump in epoch {self._time(epoch)} by more than a steady walk allows, so "
            "the track lags there and its std is too small; rely on estimate and std, or track "
            "the epochs before and after it separately"
        )

    def _of_handover(self, missed: int | None) -> str | None:
        """Explain a misfit by a change of all sensors, unless the track is missed before it."""
        if not self.has_offsets or not self.series:
            return None
        present = self.series.present[self.series.reports]
        starts, ends = present.argmax(axis=1), present.shape[1] - present[:, ::-1].argmax(axis=1)
        order = np.argsort(starts)
        changes = starts[order][1:][starts[order][1:] >= np.maximum.accumulate(ends[order])[:-1]]
        if not len(changes := changes if missed is None else changes[changes <= missed]):
            return None
        where = "" if missed is None else f", most in epoch {self._time(missed)}"
        return (
            f"the readings depart from the track{where}, but all sensors change in epoch "
            f"{self._time(changes[-1])}, and their offsets cannot be told from a step of the "
            "value; track the epochs before and after the change separately"
        )

    def _time(self, epoch: int) -> str:
        return str(self.series.times[epoch] if self.series else epoch)
