"""Draws the figures of a sweep's tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.reporting.figures.canvas import CURVE, INK, Style, add_key, spaced_indices
from wsn_mpi.reporting.figures.crowding import MOST_CURVES, finish_curves
from wsn_mpi.reporting.figures.means import Curves
from wsn_mpi.reporting.figures.naming import CurveNames, labelled_axes
from wsn_mpi.reporting.figures.option_axis import log_if_wide
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.node_errors import SOME_LACK_ONE
from wsn_mpi.study.tables import Row, Sweep, beliefs_differ, bound_applies, lacks_proof

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 400
_BOX: Style = {"marker": "s", "linestyle": "none", "markersize": 11, "markerfacecolor": "none"}
_LEVEL: Style = {"linewidth": 0.9, "markersize": 16, "markeredgewidth": 0.9, "markeredgecolor": INK}


def variance(ax: Axes, sweep: Sweep, pen: Pen, *, of: str = "", ylabel: str = "variance") -> None:
    """Draw the mean predicted variance and, where it is known, the mean squared error.

    `of` is the prefix of the two columns, such as `field_`.
    """
    predicted, observed = f"{of}variance", f"{of}squared_error"
    bounds = ["variance_bound"] * (not of and bound_applies(sweep))
    beliefs = ["variance_assumed"] * (not of and beliefs_differ(sweep))
    curves = Curves(ax, sweep, pen, predicted, observed, *bounds, *beliefs)
    curves.draw(marked := predicted)
    if sweep.tells_of(observed):
        curves.draw(marked := observed, as_rings=True, is_primary=False)
        _explain_marks(ax, "predicted", "observed")
    if bounds:
        curves.refer_to("variance_bound", "proved bound", "_:", **_LEVEL)
    if beliefs:
        curves.refer_to("variance_assumed", "what the nodes believe", "+:", linewidth=0.9)
    curves.mark_unconverged(marked)
    curves.finish(ylabel)


def _explain_marks(ax: Axes, filled: str, hollow: str) -> None:
    add_key(ax, filled, "o", markersize=4.5)
    add_key(ax, hollow, "o", markerfacecolor="none")


def median(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the median variance, with a bar from the 10% to the 90% quantile."""
    ends = "variance_p10", "variance_p90"
    curves = Curves(ax, sweep, pen, "variance_median", *ends)
    curves.draw("variance_median", ends=ends)
    add_key(ax, "10% to 90% of trials", "|", markersize=11)
    curves.mark_unconverged("variance_median")
    curves.finish("median variance")


def outage(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the rate of outage. A log axis has no 0, so a rate of 0 is drawn as its upper limit."""
    rows = list(map(_with_upper_limit, sweep.summary))
    curves = Curves(ax, sweep, pen, "outage_rate", "limit", rows=rows)
    curves.draw("outage_rate")
    if any("limit" in row for row in rows):
        curves.draw("limit", as_rings=True, is_primary=False)
        add_key(ax, "no outage seen: upper limit", "o", markerfacecolor="none")
    curves.mark_unconverged("outage_rate", "limit")
    limit = (
        "" if "outage" in sweep.grid.axes else f" (variance > {sweep.grid.settings['outage']:g})"
    )
    curves.finish(f"rate of outage{limit}", is_log=True)


def _with_upper_limit(row: Row) -> Row:
    if row["outage_rate"] != 0:
        return row
    high = row["outage_rate_high"]
    limit = {"limit": high, "limit_low": 0, "limit_high": high}
    return row | dict.fromkeys(["outage_rate", "outage_rate_low", "outage_rate_high"]) | limit


def node_error(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the nodes' own squared errors when the trials end, beside the ML variance."""
    mean, worst = "node_squared_error", "worst_node_squared_error"
    curves = Curves(ax, sweep, pen, mean, worst, "variance")
    curves.draw(mean)
    curves.draw(worst, as_rings=True, is_primary=False)
    _explain_marks(ax, "mean of the nodes", "worst node")
    curves.refer_to("variance", "ML variance", "_:", **_LEVEL)
    curves.mark_unconverged(mean, but_for="max_rounds")  # users limit the rounds to draw this
    if any(SOME_LACK_ONE in warning for warning in sweep.warnings):
        add_key(ax, "nodes with no estimate are left out")
    curves.finish("squared error of a node's own estimate")


def agreement(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the mean of squared error over variance, which is 1 if the predictions are right."""
    curves = Curves(ax, sweep, pen, "error_ratio")
    ax.axhline(1, color=INK, linewidth=0.8)
    curves.draw("error_ratio", as_rings=True)
    curves.mark_unconverged("error_ratio")
    curves.finish("squared error / variance")


def means(measure: str, label: str, ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the mean of one measure, with `label` on the y axis."""
    is_boxed = lacks_proof(sweep) & (measure in ("rounds", "bytes"))
    # As a column, it keeps a method with a proof from sharing the curve of one without.
    rows = [row | {"boxed": boxed} for row, boxed in zip(sweep.summary, is_boxed, strict=True)]
    curves = Curves(ax, sweep, pen, measure, "boxed", rows=rows)
    curves.draw(measure)
    curves.mark_unconverged(measure)
    curves.mark(is_boxed, "without the cost of a proof", measure, **_BOX)
    curves.finish(label, is_log=pen.overlay.log_rounds if measure == "rounds" else None)


def spread(ax: Axes, sweep: Sweep, pen: Pen) -> None:
    """Draw the empirical distribution function of the variance at each point.

    If there are too many points to tell apart, an evenly spaced sample of them is drawn.
    """
    names, labels = CurveNames(labelled_axes(sweep)), sweep.grid.labels
    points = [point for point, row in enumerate(sweep.summary) if row["variance"]]
    drawn = [points[each] for each in spaced_indices(len(points), MOST_CURVES)]
    looks = names.looks([labels[point] for point in drawn])
    for index, (point, look) in enumerate(zip(drawn, looks, strict=True)):
        sample = sweep.column("variance", point)
        sample = np.sort(sample[sample > 0])
        steps = spaced_indices(len(sample), _MOST_STEPS)
        x, y = sample[[0, *steps]], np.append(0, steps + 1) / len(sample)
        marked = np.searchsorted(y, (np.arange(2) + (index + 0.5) / len(drawn)) / 2)
        style = pen.curve(names.of(labels[point]), look)
        ax.step(x, y, where="post", markevery=marked, markersize=5, gid=CURVE, **style)
    ax.set(xlabel="variance", ylabel="share of the trials")
    if drawn:
        log_if_wide(ax.xaxis, ax.dataLim.x1 / ax.dataLim.x0)
    finish_curves(ax, len(points) - MOST_CURVES)
