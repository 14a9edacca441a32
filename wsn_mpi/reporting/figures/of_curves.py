"""Draws a sweep's error against rounds or bytes: a curve for each setting, with its spread."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import CURVE, INK, Style, add_bars, add_key
from wsn_mpi.reporting.figures.crowding import staggered
from wsn_mpi.reporting.figures.option_axis import scale_rounds
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.reporting.figures.stored_curves import StoredCurves
from wsn_mpi.study.curves import Curve
from wsn_mpi.study.tables import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CEILING = 100  # a larger error, or a missing estimate, is drawn at this height
_LOG_ABOVE = 6  # if one curve is this many times longer than another, rounds get a log axis
_BAND = "10% to 90% of trials"
_END: Style = {"markersize": 7, "markeredgecolor": INK}


class Spread(NamedTuple):
    """Quantiles of the error over a setting's trials, at each x: a round or a number of bytes."""

    x: Reals
    low: Reals
    median: Reals
    high: Reals
    median_end: float
    """The x by which more than half of the trials have ended."""

    @classmethod
    def of(cls, curves: Sequence[Curve], *, by_bytes: bool, points: int = 150) -> Spread:
        """Return the 10%, 50% and 90% quantiles, up to where the longest trial ends.

        Every trial counts at every x. Each quantile is some trial's own error: the median of an
        even number is the worse of the middle two, and the band is rounded outwards.
        """
        columns = [curve.bytes if by_bytes else curve.rounds for curve in curves]
        ends = np.array([column[-1] for column in columns])
        start = max(np.quantile([column[0] for column in columns], 0.9, method="higher"), 1)
        middle, last = (max(np.quantile(ends, q, method="higher"), start) for q in (0.5, 1))
        # The x just before the median's end keeps a sudden fall there upright.
        grids = np.geomspace(start, last, points), np.linspace(start, middle, points)
        x = np.unique(np.concatenate([*grids, [max(middle - 1, start)]]).round())
        errors = [curve.at_bytes(x) if by_bytes else curve.at_rounds(x) for curve in curves]
        median, high = np.quantile(errors, [0.5, 0.9], axis=0, method="higher")
        return cls(x, np.quantile(errors, 0.1, axis=0, method="lower"), median, high, float(middle))


def draw(ax: Axes, sweep: Sweep, pen: Pen, *, by_bytes: bool) -> None:
    """Draw each setting's median error, and its 10% and 90% quantiles.

    These are a band around a lone curve. Several bands would merge into grey, so they become bars.
    """
    stored = StoredCurves(sweep, pen, "curve", Curve.from_text, "median")
    spreads = [(Spread.of(curves, by_bytes=by_bytes), style) for curves, _, style in stored]
    ends = [np.max(x) for line in ax.lines if np.size(x := line.get_xdata())]  # of earlier sweeps
    ends += [end for spread, _ in spreads for end in (spread.median_end, spread.x[-1])]
    ax.set(yscale="log", ylabel="relative error of the worst node")
    ax.set_xlabel("bytes sent by all nodes" if by_bytes else "round")
    if by_bytes:
        ax.set_xscale("log")
    else:
        scale_rounds(ax, pen.overlay, max(ends), prefers_log=max(ends) > _LOG_ABOVE * min(ends))
    has_band = len(spreads) == 1 and pen.is_plain
    for index, (spread, style) in enumerate(spreads):
        x, colour, end = spread.x, style["color"], np.searchsorted(spread.x, spread.median_end)
        low, median, high = np.minimum([spread.low, spread.median, spread.high], _CEILING)
        marked = staggered(ax, x[: end + 1], index, len(spreads))
        if has_band:
            ax.fill_between(x, low, high, color=colour, alpha=0.16, linewidth=0)
        else:
            add_bars(ax, x[marked], low[marked], high[marked], colour)
        marks: Style = {"markevery": marked, "markersize": 4.5, "linewidth": 1.5, "gid": CURVE}
        ax.plot(x[: end + 1], median[: end + 1], **style, **marks)
        # Dotted from here on, or the errors that ended trials keep would look like a stall.
        ended: Style = {"marker": style["marker"], "markevery": [0], "linewidth": 0.8, **_END}
        ax.plot(x[end:], median[end:], ":", color=colour, **ended)
    _label_ceiling(ax)
    if has_band:
        add_key(ax, _BAND, "-", alpha=0.3, linewidth=7)
    else:
        add_key(ax, _BAND, "|", markersize=11)
    add_key(ax, "half have ended", "o:", **_END)
    stored.finish(ax)


def _label_ceiling(ax: Axes) -> None:
    least, most = ax.dataLim.intervaly
    if most >= _CEILING:
        stride = 1 + int(-np.log10(min(least, 1)) // 7)
        powers = [
            power for power in range(-16, 1) if not power % stride and 10.0**power > least / 3
        ]
        names = [rf"$\mathdefault{{10^{{{power}}}}}$" for power in powers]
        ax.set_yticks([*np.power(10.0, powers), _CEILING], [*names, f"none, ≥{_CEILING}"])
        ax.set_yticks([], minor=True)
