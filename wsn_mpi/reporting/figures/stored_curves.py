"""Chooses the settings whose trials' curves a figure shows, and unpacks those curves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices
from wsn_mpi.reporting.figures.canvas import Style, add_key, spaced_indices
from wsn_mpi.reporting.figures.crowding import MOST_CURVES, finish_curves
from wsn_mpi.reporting.figures.naming import CurveNames, labelled_axes
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.curves import CURVE_TRIALS
from wsn_mpi.study.tables import Sweep
from wsn_mpi.study.trial import FAILED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")
_MATCHED_ON = 8  # trials of a setting by which an identical one is looked up


@dataclass
class _Group:
    """Settings whose trials have the same curves, since an option does not apply to them."""

    hashes: Indices
    """Of each trial's packed curve, or 0. The curves of a large sweep would not fit in memory."""
    points: list[int] = field(default_factory=list)


def has_curves(name: str, sweep: Sweep) -> bool:
    return bool(sweep.having(name).any())


class StoredCurves(Generic[T]):
    """The curves in the field `name` of a sweep's trials. Iterate, draw, and call `finish`."""

    def __init__(
        self, sweep: Sweep, pen: Pen, name: str, unpack: Callable[[str], T | None], unnamed: str
    ) -> None:
        self._sweep, self._pen, self._name = sweep, pen, name
        self._unpack, self._unnamed = unpack, unnamed
        self._has_curve = sweep.having(name)[:, :CURVE_TRIALS]
        self._groups, self._damaged = self._grouped(), 0

    def __iter__(self) -> Iterator[tuple[list[T], int, Style]]:
        """Yield the trials' curves, a point and the style of each group of settings to draw."""
        labels, names = self._sweep.grid.labels, CurveNames(labelled_axes(self._sweep))
        shown = [self._groups[place] for place in spaced_indices(len(self._groups), MOST_CURVES)]
        looks, is_empty = names.looks([labels[group[0]] for group in shown]), True
        for group, look in zip(shown, looks, strict=True):
            # In an unfinished sweep, each of the settings may have trials that the others lack.
            sources = np.unique(np.take(group, self._has_curve[group].argmax(axis=0)))
            texts = dict(pair for point in sources for pair in self._texts(point))
            curves = [curve for text in texts.values() if (curve := self._unpack(text))]
            self._damaged += len(texts) - len(curves)
            if curves:
                style = self._pen.curve(names.of(*(labels[point] for point in group)), look)
                style["label"] = (style["label"] or self._unnamed) + self._remarks(group)
                yield curves, group[0], style
                is_empty = False
        if is_empty:
            folder = self._sweep.folder
            raise InputError(f"the curves in {folder} are damaged; run the sweep in a new folder")

    def finish(self, ax: Axes) -> None:
        """Add the legend, which says if trials that should have a curve have none."""
        ran = self._sweep.done(retry=True)[:, :CURVE_TRIALS].sum()
        if (usable := self._has_curve.sum() - self._damaged) < ran:
            words = f"only {usable:,} of {ran:,} trials have a curve"
            add_key(ax, ", ".join(filter(None, [self._pen.label, words])))
        finish_curves(ax, len(self._groups) - MOST_CURVES)

    def _texts(self, point: int) -> Iterator[tuple[int, str]]:
        trials = np.flatnonzero(self._has_curve[point]).tolist()
        return zip(trials, self._sweep.curves(point, self._name, len(trials)), strict=False)

    def _grouped(self) -> list[list[int]]:
        """Group the points that agree in every trial which both have finished."""
        groups: list[_Group] = []
        seen: dict[int, list[_Group]] = {}
        for point in np.flatnonzero(self._has_curve.any(axis=1)).tolist():
            keys = [hash(pair) for pair in self._texts(point)]
            own = np.zeros(self._has_curve.shape[1], np.int64)
            own[np.flatnonzero(self._has_curve[point])[: len(keys)]] = keys
            alike = (
                each
                for key in keys[:_MATCHED_ON]
                for each in seen.get(key, ())
                if ((each.hashes == own) | (each.hashes == 0) | (own == 0)).all()
            )
            if (group := next(alike, None)) is None:
                groups.append(group := _Group(own))
                for key in keys[:_MATCHED_ON]:
                    seen.setdefault(key, []).append(group)
            group.points.append(point)
            group.hashes |= own
        return [group.points for group in groups]

    def _remarks(self, group: list[int]) -> str:
        """Say how many of a curve's trials did not converge, or failed and are absent."""
        sweep = self._sweep
        ended, ran, converged = (
            which[group].any(axis=0).sum()
            for which in (sweep.done(), sweep.done(retry=True), sweep.having("converged"))
        )
        counts = {"not converged": ran - converged, FAILED: ended - ran}
        remarks = [f"{count:,} of {ended:,} {what}" for what, count in counts.items() if count]
        return f" ({', '.join(remarks)})" if remarks else ""
