"""Draws columns of a sweep's summary.

One varied option runs along the x axis, and each combination of the other options is a curve.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.reporting.figures.canvas import CURVE, INK, Style, add_bars, add_key
from wsn_mpi.reporting.figures.crowding import MOST_CURVES, finish_curves
from wsn_mpi.reporting.figures.naming import CurveNames, axis_title, labelled_axes
from wsn_mpi.reporting.figures.option_axis import (
    draw_axis,
    label_log_axis,
    log_if_wide,
    place_values,
)
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.tables import Row, Sweep, has_heavy_tail

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_LARGEST = 1e100  # larger values, from trials that diverged, would overflow an axis
_INTERVAL_LIMIT = 5  # the y axis reaches at most this factor beyond the means
_SAME = 1e-5  # relative; two methods that converged leave less between their squared errors
_APART, _MOST_APART = 7, 35  # points: between two curves' bars at one x, and across them all
_CROSS: Style = {"marker": "x", "linestyle": "none", "markersize": 12, "markeredgewidth": 1.1}
_ABSENT: Style = {"marker": "X", "linestyle": "none", "markersize": 7}


class Curves:
    """Draws a sweep's means, with their confidence intervals, as curves on one pair of axes.

    The x axis takes the first varied option whose values are all numbers, or else the first varied
    option. Draw each measure, and then call `finish`.
    """

    def __init__(
        self, ax: Axes, sweep: Sweep, pen: Pen, *measures: str, rows: list[Row] | None = None
    ) -> None:
        """Lay out the x axis and the curves, leaving out options that change none of `measures`.

        `rows`, one for each point, is drawn in place of `sweep.summary`.
        """
        self._ax, self._pen, self._rows = ax, pen, rows or sweep.summary
        self._sweep = sweep
        self._drawn: dict[tuple[str, int], tuple[Reals, Reals, float]] = {}  # x, y and the shift
        self._means: list[float] = []
        axes = labelled_axes(sweep)
        varied = [name for name in axes if len(axes[name]) > 1]
        numeric = [n for n in varied if not any(isinstance(value, str) for value in axes[n])]
        x_option = next(iter([*numeric, *varied, *axes]), "")
        self._is_numeric = bool(numeric)
        ticks = (sorted if numeric else list)(axes[x_option] if x_option else [""])
        others = [name for name in varied if name != x_option]
        self._idle = [name for name in others if self._is_idle(sweep, name, measures)]
        names = CurveNames({name: axes[name] for name in others if name not in self._idle})
        groups: defaultdict[str, dict[Any, int]] = defaultdict(dict)
        for point, row in enumerate(sweep.grid.labels):
            groups[names.of(row)].setdefault(row.get(x_option, ""), point)
        shown, self._left_out = list(groups)[:MOST_CURVES], len(groups) - MOST_CURVES
        self._points = [[groups[name][tick] for tick in ticks] for name in shown]
        looks = names.looks([sweep.grid.labels[points[0]] for points in self._points])
        self._styles = [pen.curve(name, look) for name, look in zip(shown, looks, strict=True)]
        # A sweep that varies nothing stands above its own label.
        values = ticks if x_option else [pen.label or ""]
        self._x = place_values(pen.overlay, x_option, values, self._is_numeric)

    def draw(
        self,
        measure: str,
        *,
        as_rings: bool = False,
        is_primary: bool = True,
        ends: tuple[str, str] | None = None,
    ) -> None:
        """Draw one measure's mean and interval at every point, or a bar between other `ends`.

        `as_rings` draws hollow markers with no line, and puts caps on their intervals so that
        those which overlap can be read. Only a primary measure gets legend entries.
        """
        ax, columns = self._ax, (measure, *(ends or (f"{measure}_low", f"{measure}_high")))
        is_heavy = has_heavy_tail(self._sweep, measure)
        for index, (x, points, own) in enumerate(self._curves(is_primary=is_primary)):
            mean, low, high = (self._column(points, name) for name in columns)
            low[is_heavy[points]] = high[is_heavy[points]] = np.nan
            style: Style = {"linewidth": 1.4, "markersize": 4.5, **own}
            if as_rings or not self._is_numeric:
                style["linestyle"] = "none"
            else:
                style["gid"] = CURVE
            if not is_primary:
                style["label"] = None
            drawn: list[Artist] = []
            if as_rings:
                style |= {"markerfacecolor": "none", "markersize": 8}
                drawn += ax.plot([*x, *x], [*low, *high], "_", color=style["color"], alpha=0.7)
            drawn += [add_bars(ax, x, low, high, style["color"])]
            drawn += ax.plot(x, mean, **style)
            shift = self._shift(index) if as_rings or ends else 0
            self._move(drawn, shift)
            self._means += [*mean, *low, *high] if ends else [*mean]
            self._drawn[measure, index] = x, mean, shift
        if is_heavy.any():
            add_key(ax, "no bar: a heavy tail, where a few trials decide the mean")

    def refer_to(self, measure: str, label: str, marks: str, **style: Any) -> None:
        """Mark a measure that the means are to be compared with, in black if curves share it."""
        found = [(x, self._column(points, measure), own) for x, points, own in self._curves()]
        marks = marks if self._is_numeric else marks.rstrip(":")
        for x, values, own in found:
            sharing = [each for at, other, each in found if is_same([x, values], [at, other])]
            if sharing[0] is own:
                colours = [each["color"] for each in sharing]
                colour = own["color"] if colours.count(own["color"]) == len(colours) else INK
                self._ax.plot(x, values, marks, color=colour, zorder=2.1, **style)
                self._means += [*values]
        if any(np.isfinite(values).any() for _, values, _ in found):
            add_key(self._ax, label, marks, **style)

    def mark(self, which: Mask, label: str, *measures: str, **style: Any) -> None:
        """Put a mark, in the curve's colour, on these measures at some of the points."""
        for index, (_, points, own) in enumerate(self._curves()):
            for x, mean, shift in self._found(measures, index):
                if (shown := which[points] & np.isfinite(mean)).any():
                    marks = self._ax.plot(x[shown], mean[shown], color=own["color"], **style)
                    self._move(marks, shift)
                    add_key(self._ax, label, **style)

    def mark_unconverged(self, *measures: str, but_for: str | None = None) -> None:
        """Put a cross where some trials did not converge, unless their status is `but_for`."""
        sweep = self._sweep
        is_unconverged = is_crossed = sweep.done() & ~sweep.having("converged")
        label = "not all converged" + ", or some failed" * bool(sweep.failed)
        if but_for:
            is_crossed = is_unconverged & ~sweep.having(but_for)
            label = f"some trials are neither converged nor {but_for}"
        self.mark(np.any(is_crossed, axis=1), label, *measures, **_CROSS)
        self._mark_absent(np.any(is_unconverged, axis=1), *measures)

    def _mark_absent(self, is_unconverged: Mask, *measures: str) -> None:
        """Mark, at the top, the settings whose trials did not converge and left nothing to draw."""
        for index, (x, points, own) in enumerate(self._curves()):
            is_absent = np.isnan([mean for _, mean, _ in self._found(measures, index)]).all(axis=0)
            is_absent &= is_unconverged[points]
            if is_absent.any():
                top: Style = {"transform": self._ax.get_xaxis_transform(), "clip_on": False}
                at = x[is_absent], np.full(is_absent.sum(), 0.98)
                marks = self._ax.plot(*at, color=own["color"], **_ABSENT, **top)
                self._move(marks, self._shift(index))
                add_key(self._ax, "no value: trials diverged or failed", **_ABSENT)

    def finish(self, ylabel: str, *, is_log: bool | None = None) -> None:
        """Add the labels and legend. By default, means that span a wide range get a log scale."""
        ax, means = self._ax, np.array([mean for mean in self._means if mean > 0])
        ax.set_ylabel(ylabel)
        if is_log is False:
            ax.set_yscale("linear")
        elif len(means):
            low, high = ax.dataLim.intervaly
            least, greatest = means.min() / _INTERVAL_LIMIT, means.max() * _INTERVAL_LIMIT
            limits = np.array([max(low, least), min(high, greatest)])
            span = limits[1] / limits[0]
            if is_log:
                ax.set_yscale("log")
                label_log_axis(ax.yaxis, span)
            else:
                log_if_wide(ax.yaxis, means.max() / means.min() if span < 30 else span)
            if limits[0] > low or limits[1] < high:
                margin = max(1.1, span**0.04) if ax.get_yscale() == "log" else 1.1
                ax.set_ylim(limits[0] / margin, limits[1] * margin)
        draw_axis(ax, self._pen.overlay)
        if self._idle:
            remark = f"the same for each {' and '.join(map(axis_title, self._idle))}"
            add_key(ax, ", ".join(filter(None, [self._pen.label, remark])))
        finish_curves(ax, self._left_out)

    def _curves(self, *, is_primary: bool = True) -> Iterator[tuple[Reals, list[int], Style]]:
        """Yield each curve's x, points and style. Above a name, the curves stand side by side."""
        for index, (points, style) in enumerate(zip(self._points, self._styles, strict=True)):
            offset = 0.6 * ((index + 0.5 + 0.3 * (not is_primary)) / len(self._points) - 0.5)
            yield self._x if self._is_numeric else self._x + offset, points, style

    def _found(self, measures: Sequence[str], index: int) -> list[tuple[Reals, Reals, float]]:
        return [self._drawn[name, index] for name in measures if (name, index) in self._drawn]

    def _shift(self, index: int) -> float:
        """Return the points by which to move a curve's bars aside, or they would hide others."""
        curves = len(self._points)
        return self._is_numeric * (index - (curves - 1) / 2) * min(_APART, _MOST_APART / curves)

    def _move(self, artists: Sequence[Artist], points: float) -> None:
        from matplotlib.transforms import ScaledTranslation

        aside = ScaledTranslation(points / 72, 0, self._ax.figure.dpi_scale_trans)
        for artist in artists if points else ():
            artist.set_transform(artist.get_transform() + aside)

    def _column(self, points: Sequence[int], name: str) -> Reals:
        """Return one column of the summary at these points, with NaN for missing or huge values."""
        found = np.array([self._rows[point].get(name) for point in points], float)
        return np.where(found < _LARGEST, found, np.nan)

    def _is_idle(self, sweep: Sweep, option: str, measures: Sequence[str]) -> bool:
        """Whether the option changes nothing that the figure shows, as a method the variance."""
        first: dict[tuple[Any, ...], int] = {}
        twins = [
            first.setdefault(tuple(value for name, value in row.items() if name != option), point)
            for point, row in enumerate(sweep.grid.labels)
        ]
        return all(
            is_same(self._column(range(len(twins)), name), self._column(twins, name))
            for name in (*measures, "trials", "converged")
        )


def is_same(one: Any, other: Any) -> bool:
    """Whether two arrays of means are equal, but for what consensus leaves."""
    return np.allclose(one, other, _SAME, 0, equal_nan=True)
