"""Draws the nodes' own squared errors in a sweep, against rounds or bytes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.reporting.figures.canvas import CURVE, INK, Style, add_bars, add_key
from wsn_mpi.reporting.figures.crowding import staggered
from wsn_mpi.reporting.figures.means import is_same
from wsn_mpi.reporting.figures.option_axis import label_log_axis, scale_rounds
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.reporting.figures.stored_curves import StoredCurves
from wsn_mpi.study.curves import NodeCurve, is_on_ladder
from wsn_mpi.study.intervals import has_heavy_tail, mean_and_interval, quantile_and_interval
from wsn_mpi.study.tables import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUDGETS = 100  # numbers of bytes at which the trials are averaged
_SETTLED = 0.03  # the x axis ends soon after every curve has come this near to its last value
_HEADROOM = 1e3  # the y axis ends this many times above the highest of the curves' least values
_WORST: Style = {"linewidth": 0.7, "markersize": 6, "markerfacecolor": "white"}
_LEVEL: Style = {"linewidth": 0.9, "zorder": 1.9}
_MEDIAN: Style = {"marker": "_", "linestyle": "none", "markersize": 9, "markeredgewidth": 1.6}
_PALE = 0.35
_MEAN = "mean of the nodes"


class NodeMeans(NamedTuple):
    """Means over a setting's trials, at each x: a round or a number of bytes.

    A trial that has ended keeps its last errors. One in which a node has no estimate has none. It
    is left out, and where that holds for most trials the means are NaN.
    """

    x: Reals
    errors: Reals
    """Shape (2, points): of the mean node, and of the worst."""
    is_complete: Mask
    """Where no trial is left out."""
    interval: tuple[float, float]
    """The confidence interval of the mean node's last error."""
    medians: Reals
    """Of the mean node's error, where a few trials decide its mean; elsewhere NaN."""

    @classmethod
    def of(cls, curves: Sequence[NodeCurve], *, by_bytes: bool) -> NodeMeans:
        if by_bytes:
            first = max(min(curve.bytes[0] for curve in curves), 1)
            x = np.geomspace(first, max(first, *(curve.bytes[-1] for curve in curves)), _BUDGETS)
            x = np.unique(x.round())
        else:
            x = np.arange(1.0, max(1, *(curve.rounds[-1] for curve in curves)) + 1)
            x = x[is_on_ladder(x) | (x == x[-1])]
        errors = np.array([c.at_bytes(x) if by_bytes else c.at_rounds(x) for c in curves])
        counts, last = (~np.isnan(errors[:, 0])).sum(axis=0), errors[:, 0, -1]
        means = np.nansum(errors, axis=0) / np.where(2 * counts >= len(curves), counts, np.nan)
        _, low, high = mean_and_interval(last[None], is_skewed=True)
        # As in the tables, a heavy tail of the worst node is also one of the mean node.
        tails = [has_heavy_tail(errors[:, kind].T, of_errors=True) for kind in range(2)]
        is_heavy = np.any(tails, axis=0) & np.isfinite(means[0])
        medians = np.where(is_heavy, quantile_and_interval(errors[:, 0].T, 0.5)[0], np.nan)
        interval = (np.nan, np.nan) if is_heavy[-1] else (low[0], high[0])
        return cls(x, means, counts == len(curves), interval, medians)

    def settled_at(self) -> float:
        """Return the x from which the means hardly change."""
        moving = ~np.isclose(self.errors, self.errors[:, -1:], _SETTLED, 0).all(axis=0)
        return float(self.x[min(np.flatnonzero(moving).max(initial=-1) + 1, len(self.x) - 1)])


def draw(ax: Axes, sweep: Sweep, pen: Pen, *, by_bytes: bool) -> None:
    """Draw each setting's errors of the mean and the worst node, and the ML variance."""
    stored = StoredCurves(sweep, pen, "node_curve", NodeCurve.from_text, _MEAN)
    found = [
        (NodeMeans.of(curves, by_bytes=by_bytes), sweep.summary[point]["variance"] or np.nan, style)
        for curves, point, style in stored
    ]
    end = min(1.5 * max(each[0].settled_at() for each in found), max(m.x[-1] for m, _, _ in found))
    ax.set(yscale="log", ylabel="squared error of a node's own estimate")
    ax.set_xlabel("bytes sent by all nodes" if by_bytes else "round")
    if by_bytes:
        ax.set_xscale("log")
        if all(means.x[0] >= end for means, _, _ in found):  # Matplotlib would divide by 0
            ax.set_xlim(end / 2, end * 2)
    else:
        scale_rounds(ax, pen.overlay, end, prefers_log=end > 12)
    for index, (means, _, style) in enumerate(found):
        _draw_means(ax, means, end, style, index, len(found))
    for _, level, style in found:
        sharing = [each for _, other, each in found if is_same(other, level)]
        if sharing[0] is style and level > 0:
            is_own = all(each["color"] == style["color"] for each in sharing)
            ax.axhline(level, linestyle=":", color=style["color"] if is_own else INK, **_LEVEL)
    # A diverging method, or a node that divides by almost no information, must not flatten all.
    tops = [np.fmin.reduce(means.errors[1], initial=np.nan) for means, _, _ in found]
    least, most = ax.dataLim.intervaly
    if 0 < least <= (most := np.fmin(most, _HEADROOM * np.fmax.reduce(tops))) < np.inf:
        ax.set_ylim(least / 1.15, most * 1.15)
        label_log_axis(ax.yaxis, most / least)
    if not found[0][2]["label"].startswith(_MEAN):  # a lone curve has this label itself
        add_key(ax, _MEAN, "o-", markersize=4.5)
    add_key(ax, "worst node", "o-", **_WORST)
    add_key(ax, "ML variance", ":", **_LEVEL)
    if any((np.isfinite(means.errors[0]) & ~means.is_complete).any() for means, _, _ in found):
        add_key(ax, "without trials where a node has no estimate", "-", alpha=_PALE)
    if any(np.isfinite(means.medians).any() for means, _, _ in found):
        add_key(ax, "median, where a few trials decide the mean", **_MEDIAN)
    if absent := sum(np.isnan(top) for top in tops):
        add_key(ax, f"{absent} not drawn: in most trials, a node has no estimate")
    stored.finish(ax)


def _draw_means(ax: Axes, means: NodeMeans, end: float, style: Style, index: int, of: int) -> None:
    """Draw one setting up to `end`, with the interval of its last value if it is reached."""
    shown = np.isfinite(means.errors[0]) & (means.x <= 1.1 * end)
    x, errors, is_complete = means.x[shown], means.errors[:, shown], means.is_complete[shown]
    whole = np.flatnonzero(is_complete)
    marked = [*whole[staggered(ax, x[whole], index, of)], whole[-1]] if len(whole) else []
    bold: Style = {"linewidth": 1.6, "markersize": 4.5, "gid": CURVE}
    for values, own in zip(errors[::-1], (_WORST | {"label": None}, bold), strict=True):
        if not is_complete.all():
            pale: Style = {"label": None, "gid": None, "alpha": _PALE, "markevery": x == x[:1]}
            ax.plot(x, values, **style | own | pale)
        ax.plot(x, np.where(is_complete, values, np.nan), markevery=marked, **style | own)
    if np.isfinite(medians := means.medians[shown]).any():
        ax.plot(x, medians, color=style["color"], **_MEDIAN)
        add_bars(ax, x, medians, errors[0], style["color"], linestyle="dotted")
    if len(x) and means.settled_at() <= x[-1]:
        add_bars(ax, x[-1], *means.interval, style["color"])
