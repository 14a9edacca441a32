"""Draws the figures of a sweep.

One varied option runs along the x axis, and each combination of the other options is a curve.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import (
    GREY,
    INK,
    KEY,
    Style,
    add_legend,
    spaced_indices,
)
from wsn_mpi.reporting.figures.naming import CurveNames
from wsn_mpi.reporting.figures.option_axis import draw_axis, place_values
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.axes import labels
from wsn_mpi.study.tables import Row, Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 16
_MOST_STEPS = 400
_LARGEST = 1e100  # larger values, from trials that diverged, would overflow an axis
_INTERVAL_LIMIT = 5  # the y axis reaches at most this factor beyond the means


class Curves:
    """Draws a sweep's means, with their confidence intervals, as curves on one pair of axes.

    The x axis takes the first varied option whose values are all numbers, or else the first varied
    option. Call `draw` for each measure, and then `finish`.
    """

    def __init__(self, ax: Axes, sweep: Sweep, pen: Pen, rows: list[Row] | None = None) -> None:
        """Lay out the x axis. `rows`, one for each point, is drawn in place of `sweep.summary`."""
        self._ax, self._pen = ax, pen
        self._unconverged: list[tuple[float, float]] = []
        axes = labelled_axes(sweep)
        varied = [name for name in axes if len(axes[name]) > 1]
        numeric = [n for n in varied if not any(isinstance(value, str) for value in axes[n])]
        x_option = next(iter([*numeric, *varied, *axes]), "")
        self._is_numeric = bool(numeric)
        ticks = (sorted if numeric else list)(axes[x_option] if x_option else [""])
        names = CurveNames({name: axis for name, axis in axes.items() if name != x_option})
        groups: defaultdict[str, dict[Any, int]] = defaultdict(dict)
        for point, row in enumerate(sweep.grid.labels):
            groups[names.of(row)][row.get(x_option, "")] = point
        self._rows, self._left_out = rows or sweep.summary, max(len(groups) - MOST_CURVES, 0)
        self._points = {
            name: [by_tick[tick] for tick in ticks]
            for name, by_tick in list(groups.items())[:MOST_CURVES]
        }
        # A sweep that varies nothing stands above its own label.
        values = ticks if x_option else [pen.label or ""]
        self._x = place_values(pen.overlay, x_option, values, self._is_numeric)

    def draw(self, measure: str, *, as_rings: bool = False, is_primary: bool = True) -> None:
        """Draw one measure's mean and interval at every point.

        `as_rings` draws hollow markers with no line, and puts caps on their intervals so that
        those which overlap can be read. Only a primary measure gets legend entries and is marked
        by `mark_unconverged`.
        """
        for index, (name, points) in enumerate(self._points.items()):
            mean, low, high = (self._column(points, measure + end) for end in ("", "_low", "_high"))
            style: Style = {"linewidth": 1.4, "markersize": 4.5, **self._pen.curve(name, index)}
            x = self._x if self._is_numeric else self._x + self._offset(index, is_primary)
            if as_rings or not self._is_numeric:
                style["linestyle"] = "none"
            if as_rings:
                style |= {"markerfacecolor": "none", "markersize": 8}
                self._ax.plot([*x, *x], [*low, *high], "_", color=style["color"], alpha=0.7)
            self._ax.vlines(x, low, high, [style["color"]], linewidth=1, alpha=0.7)
            if not is_primary:
                style["label"] = None
            self._ax.plot(x, mean, **style)
            if is_primary:
                is_unconverged = self._column(points, "converged") < self._column(points, "trials")
                self._unconverged += zip(x[is_unconverged], mean[is_unconverged], strict=True)

    def mark_unconverged(self) -> None:
        """Put a cross on each point where not all trials converged, since its mean may mislead."""
        if self._unconverged:
            style: Style = {"markersize": 10, "markeredgewidth": 0.8, "color": INK, "gid": KEY}
            self._ax.plot(*np.transpose(self._unconverged), "x", label="not all converged", **style)

    def finish(self, ylabel: str, *measures: str) -> None:
        """Add the labels and legend, and use a log scale if `measures` span a wide range."""
        shown = [point for points in self._points.values() for point in points]
        values = np.ravel([self._column(shown, measure) for measure in measures])
        self._ax.set_ylabel(ylabel)
        if len(values := values[values > 0]):
            low, high = self._ax.dataLim.intervaly
            least, greatest = values.min() / _INTERVAL_LIMIT, values.max() * _INTERVAL_LIMIT
            limits = np.array([max(low, least), min(high, greatest)])
            _log_if_wide(self._ax.yaxis, values if limits[1] < 30 * limits[0] else limits)
            if limits[0] > low or limits[1] < high:
                self._ax.set_ylim(limits * [0.9, 1.1])
        draw_axis(self._ax, self._pen.overlay)
        add_curve_legend(self._ax, self._left_out)

    def _column(self, points: list[int], name: str) -> Reals:
        """Return one column of the summary at these points, with NaN for missing or huge values."""
        found = np.array([self._rows[point].get(name) for point in points], float)
        return np.where(found < _LARGEST, found, np.nan)

    def _offset(self, index: int, is_primary: bool) -> float:
        """Return curve `index`'s place beside the others, above one name on the x axis."""
        return 0.6 * ((index + 0.5 + 0.3 * (not is_primary)) / len(self._points) - 0.5)


def labelled_axes(sweep: Sweep) -> dict[str, list[Any]]:
    """Return each varied option's values as the tables show them."""
    return {name: labels(name, axis) for name, axis in sweep.grid.axes.items()}


def _log_if_wide(axis: Any, values: Reals) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    span = values.max() / values.min() if len(values) else 1
    if span > 6:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if 6 < span < 200:  # powers of ten alone would leave one label or none
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def add_curve_legend(ax: Axes, left_out: int) -> None:
    """Add a legend with as many columns as fit, saying how many curves were left out."""
    if left_out > 0:
        ax.plot([], [], " ", label=f"and {left_out:,} more, not drawn", gid=KEY)
    add_legend(ax, 8)


def variance(ax: Axes, sweep: Sweep, pen: Pen, *, of_field: bool = False) -> None:
    """Draw the mean predicted variance and, where it is known, the mean squared error."""
    predicted, observed = ("field_" * of_field + name for name in ("variance", "squared_error"))
    curves = Curves(ax, sweep, pen)
    curves.draw(predicted)
    if any(row[observed] is not None for row in sweep.summary):
        curves.draw(observed, as_rings=True, is_primary=False)
        ax.plot([], [], "o", color=GREY, markersize=4.5, label="predicted", gid=KEY)
        ax.plot([], [], "o", color=GREY, markerfacecolor="none", label="observed", gid=KEY)
    curves.mark_unconverged()
    curves.finish("variance" + " of the field" * of_field, predicted, observed)


def agreement(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the mean of squared error over variance, which is 1 if the predictions are right."""
    curves = Curves(ax, sweep, pen)
    ax.axhline(1, color=INK, linewidth=0.8)
    curves.draw("error_ratio", as_rings=True)
    curves.mark_unconverged()
    curves.finish("squared error / variance", "error_ratio")


def means(measure: str, label: str, ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the mean of one measure, with `label` on the y axis."""
    curves = Curves(ax, sweep, pen)
    curves.draw(measure)
    curves.mark_unconverged()
    curves.finish(label, measure)


def spread(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the empirical distribution function of the variance at each point.

    If there are too many points to tell apart, an evenly spaced sample of them is drawn.
    """
    names = CurveNames(labelled_axes(sweep))
    samples = {
        point: values
        for point, records in enumerate(sweep.by_point)
        if (values := sorted(record.variance for record in records if record.variance))
    }
    points = list(samples)
    drawn = [points[each] for each in spaced_indices(len(points), MOST_CURVES)]
    for index, point in enumerate(drawn):
        steps = spaced_indices(len(samples[point]), _MOST_STEPS)
        name = names.of(sweep.grid.labels[point])
        x, y = np.take(samples[point], [0, *steps]), np.append(0, steps + 1) / len(samples[point])
        style: Style = pen.curve(name, index) | {"marker": ""}
        ax.step(x, y, where="post", **style)
    ax.set(xlabel="variance", ylabel="share of the trials")
    _log_if_wide(ax.xaxis, np.array(ax.dataLim.intervalx))
    add_curve_legend(ax, len(points) - MOST_CURVES)
