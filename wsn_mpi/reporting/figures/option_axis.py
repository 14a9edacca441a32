"""Lays out the axes of a figure: the values of one option of a sweep, rounds, and log scales."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import Style
from wsn_mpi.reporting.figures.naming import DECIBELS, axis_title, value_names
from wsn_mpi.reporting.figures.overlay import Overlay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_TICKS = 12
_CROWDED = 0.04  # values this close, as a share of the axis, cannot both have a label


def place_values(overlay: Overlay, option: str, values: Sequence[Any], is_numeric: bool) -> Reals:
    """Add a sweep's values to the axis, and return their x coordinates.

    A number stands at its own value. Names stand in order, and overlaid sweeps share their places.
    """
    if overlay.x_values and is_numeric != overlay.is_numeric:
        raise InputError(
            "one of these sweeps has numbers along its x axis and the other has names; "
            "draw them on separate axes"
        )
    overlay.is_numeric = is_numeric
    overlay.x_titles = list(dict.fromkeys([*overlay.x_titles, axis_title(option)]))
    overlay.x_values = list(dict.fromkeys([*overlay.x_values, *values]))
    places = {value: place for place, value in enumerate(overlay.x_values)}
    return np.array(values if is_numeric else [places[value] for value in values], float)


def draw_axis(ax: Axes, overlay: Overlay) -> None:
    """Choose the scale and the ticks for all the values that have been placed."""
    ax.set_xlabel(", ".join(filter(None, overlay.x_titles)))
    if not overlay.is_numeric:
        count = len(overlay.x_values)
        stride = -(-count // (2 * _MOST_TICKS))
        _set_ticks(ax, range(0, count, stride), value_names(overlay.x_values)[::stride])
        ax.set_xlim(-0.5, count - 0.5)
        return
    values = sorted(overlay.x_values)
    x = np.array(values, float)
    if overlay.log_rounds is not None and axis_title("max_rounds") in overlay.x_titles:
        ax.set_xscale("log" if overlay.log_rounds else "linear")
    else:
        _set_scale(ax, x, is_in_decibels=axis_title(DECIBELS) in overlay.x_titles)
    if len(x) <= _MOST_TICKS:
        spots, kept = ax.xaxis.get_transform().transform(x), [0]
        for index in range(1, len(x)):
            if spots[index] - spots[kept[-1]] >= _CROWDED * np.ptp(spots):
                kept.append(index)
        _set_ticks(ax, x[kept].tolist(), value_names([values[index] for index in kept]))


def scale_rounds(ax: Axes, overlay: Overlay, last: float, *, prefers_log: bool) -> None:
    """Show the rounds up to `last`, on the scale that the caller chose, or else that preferred."""
    prefers_log |= ax.get_xscale() == "log"  # for an earlier source
    if prefers_log if overlay.log_rounds is None else overlay.log_rounds:
        ax.set_xlim(0.95, 1.1 * max(last, 1))
        ax.set_xscale("log")
        label_log_axis(ax.xaxis, last)
    else:
        ax.set_xscale("linear")
        ax.set_xlim(0, 1.03 * max(last, 1))
        ax.locator_params("x", integer=True)


def label_log_axis(axis: Axis, span: float) -> None:
    """Label 1, 2 and 5 where the powers of ten alone would leave one label or none."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if span < 200:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def log_if_wide(axis: Axis, span: float) -> None:
    """Take a log scale if the greatest value is many times the least."""
    if span > 6:
        axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
        label_log_axis(axis, span)


def _set_scale(ax: Axes, x: Reals, *, is_in_decibels: bool) -> None:
    steps = np.diff(x)
    is_growing = not is_in_decibels and len(steps) and steps[-1] > 1.9 * steps[0]
    if is_growing and x[0] > 0:
        ax.set_xscale("log")
    elif is_growing and x[0] == 0 and steps[0] < _CROWDED * x[-1]:
        # As with 0, 0.01, 0.1, 1: linear up to the first step, and logarithmic beyond.
        ax.set_xscale("symlog", linthresh=x[1], linscale=0.6)
        ax.set_xlim(-0.2 * x[1], x[-1] * (x[-1] / x[1]) ** 0.05)
        ax.set_xlabel(f"{ax.get_xlabel()} (log scale from {x[1]:g})")
    else:
        ax.set_xscale("linear")


def _set_ticks(ax: Axes, places: Sequence[float], names: list[str]) -> None:
    slant: Style = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 45 else {}
    ax.set_xticks(places, names, **slant)
    ax.set_xticks([], minor=True)
