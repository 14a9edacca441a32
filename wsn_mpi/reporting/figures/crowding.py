"""Keeps the curves of a sweep apart, where they are many or lie on each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.reporting.figures.canvas import CURVE, add_key, add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

MOST_CURVES = 16
_TOUCHING = 0.006  # lines this close, as a share of the axes, cover each other
_HIDDEN = 0.7  # a curve is widened if another covers this share of its length
_WIDER, _MOST_LAYERS = 1.8, 3  # points of width for each curve that lies on top


def staggered(ax: Axes, x: Reals, index: int, curves: int) -> Indices:
    """Choose a few of a curve's points to mark, away from those of the other curves."""
    spots, marks = ax.xaxis.get_transform().transform(x), 3 if curves > 8 else 5
    shares = (np.arange(marks) + (index + 0.5) / curves) / marks
    return np.unique(abs(spots - spots[0] - np.ptp(spots) * shares[:, None]).argmin(axis=1))


def finish_curves(ax: Axes, left_out: int) -> None:
    """Widen the hidden curves, and add a legend that says how many were left out."""
    from matplotlib.patheffects import Stroke

    lines = [line for line in ax.lines if line.get_gid() == CURVE]
    traces, layers = [_trace(ax, line) for line in lines], [0] * len(lines)
    for index in reversed(range(len(lines))):
        above = (n for n in range(index + 1, len(lines)) if _covers(traces[n], traces[index]))
        layers[index] = max((layers[n] + 1 for n in above), default=0)
        if depth := min(layers[index], _MOST_LAYERS):
            # An effect leaves the dashes their length. Pale, so the same colour shows on top.
            width = lines[index].get_linewidth() + _WIDER * depth
            lines[index].set_path_effects([Stroke(linewidth=width, alpha=0.4)])
    if left_out > 0:
        add_key(ax, f"and {left_out:,} more, not drawn")
    add_legend(ax, 8)


def _trace(ax: Axes, line: Line2D) -> Reals:
    """Return evenly spaced points along a line, as shares of the axes' width and height."""
    ax.autoscale_view()
    points = (ax.transScale + ax.transLimits).transform(line.get_xydata())
    points = points[np.isfinite(points).all(axis=1)].clip(0, 1)
    if not len(points):
        return np.full((1, 2), np.nan)
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    places = np.linspace(0, along[-1], 400)
    return np.column_stack([np.interp(places, along, column) for column in points.T])


def _covers(upper: Reals, lower: Reals) -> bool:
    gaps = abs(lower[::10, None] - upper).max(axis=2).min(axis=1)
    return bool(np.mean(gaps < _TOUCHING) > _HIDDEN)
