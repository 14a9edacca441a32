"""Draws a run's estimates by epoch. A long series is binned, and each bin shows its extremes."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.reporting.figures.canvas import (
    BLUE,
    GREY,
    KEY,
    ORANGE,
    RED,
    SKY,
    Style,
    add_legend,
    safe_label,
    spaced_indices,
)
from wsn_mpi.reporting.figures.of_runs import draw_true_value, estimate_label
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 1200
_OUTAGE = 5  # times the median step
_WITHIN_95 = 1.959964  # standard deviations that hold 95% of a normal distribution


def band_holds(result: Result, *, of_track: bool = False) -> bool:
    """Whether the band may be called 95%: the readings are simulated, or passed the check."""
    if of_track and result.track and not result.track["passed"]:
        return False
    return not result.scenario.readings or bool(result.model_check and result.model_check["passed"])


def band_caption(result: Result, *, of_track: bool = False) -> str:
    if band_holds(result) and not band_holds(result, of_track=of_track):
        return "The readings contradict the filter's model, so the band is too narrow."
    if not result.scenario.readings:
        return "The band holds the true value with a probability of 95%."
    if band_holds(result):
        return (
            "The readings passed the model check, so the band holds the true value with a "
            "probability of 95%, unless all sensors share an error."
        )
    verdict = (
        "failed the model check" if result.model_check else "were not checked against the model"
    )
    return f"The readings {verdict}, so the band may be far too narrow."


def series(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw the estimate in each epoch with its band."""
    timeline, middle = _Timeline(ax, result, pen), result.epoch_estimates.real
    variances = result.variance if result.epoch_variance is None else result.epoch_variance
    timeline.band(middle, np.sqrt(variances), holds=band_holds(result))
    dots = 6 if result.epochs <= 100 else 1.5  # a lone epoch between gaps has no line
    timeline.curve(middle, "estimate", BLUE, marker=".", linewidth=1.1, markersize=dots)
    timeline.finish()


def track(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw the smoothed course with its band, the filtered one, and each epoch's own estimate."""
    smoothed, std, filtered = result.epoch_smoothed, result.epoch_smoothed_std, result.epoch_tracked
    assert smoothed is not None
    assert std is not None
    assert filtered is not None
    timeline, dots = _Timeline(ax, result, pen), 5 if result.epochs <= 100 else 2
    timeline.band(smoothed.real, std, holds=band_holds(result, of_track=True))
    alone: Style = {"marker": ".", "linestyle": "none", "markersize": dots}
    alone["alpha"] = 1 if result.epochs <= 100 else 0.35
    timeline.curve(result.epoch_estimates.real, "each epoch alone", GREY, **alone)
    timeline.curve(filtered.real, "filtered", RED, linewidth=0.8, linestyle="--")
    timeline.curve(smoothed.real, "smoothed", BLUE, linewidth=1.3)
    timeline.finish()


class _Timeline:
    """A time axis, and the bins in which arrays by epoch are drawn along it.

    Lines and bands break at an outage, since the run says nothing of the time within it.
    """

    def __init__(self, ax: Axes, result: Result, pen: Pen) -> None:
        self._ax, self._result, self._pen = ax, result, pen
        times = _set_time_axis(ax, result)
        resumed = _after_outages(times)
        even = np.linspace(0, result.epochs, _MOST_BINS, endpoint=False).astype(int)
        self._starts = np.union1d(even, resumed)
        self._at = times[self._starts]
        self._breaks = np.searchsorted(self._starts, resumed)
        self._x = np.insert(self._at, self._breaks, self._at[self._breaks])

    def band(self, middle: Reals, std: Reals, *, holds: bool) -> None:
        ax, pen = self._ax, self._pen
        margin = _WITHIN_95 * std / (1 if self._result.is_real else 2**0.5)
        label = "95% band" if holds else "± 1.96 std"
        style: Style = {"alpha": 0.35, "label": label} if pen.is_plain else {"alpha": 0.15}
        edges = self._extremes(middle - margin, middle + margin)
        ax.fill_between(self._x, *edges, color=pen.colour(SKY), linewidth=0, **style)
        if not pen.is_plain:
            ax.plot([], [], color=GREY, alpha=0.25, linewidth=7, label=label, gid=KEY)

    def curve(self, values: Reals, name: str, colour: str, **style: Any) -> None:
        ax, pen = self._ax, self._pen
        if len(self._starts) == len(values):
            ax.plot(self._x, self._broken(values), **pen.line(ax, name, colour, **style))
        else:
            alpha = style.get("alpha", 1 if pen.is_plain else 0.6)
            style = pen.line(ax, name, colour, linewidth=0.8, alpha=alpha)
            ax.fill_between(self._x, *self._extremes(values, values), **style)

    def finish(self) -> None:
        """Draw the true value, mark the epochs that lack readings, and add the legend."""
        ax, pen, sensors = self._ax, self._pen, self._result.epoch_sensors
        draw_true_value(ax, self._result, pen)
        is_empty = np.isnan(self._result.epoch_estimates)
        is_incomplete = is_empty if sensors is None else sensors < sensors.max()
        height = 0.015 + 0.03 * max(pen.overlay.sources - 1, 0)  # a row of marks for each run
        empty = "too few readings" if self._result.field else "no reading heard"
        for marked, colour, marker, label in (
            (is_incomplete & ~is_empty, ORANGE, "|", "readings missing"),
            (is_empty, RED, "|" if pen.is_plain else "x", empty),
        ):
            if len(spots := self._at[np.logical_or.reduceat(marked, self._starts)]):
                rug = pen.line(ax, label, colour, marker=marker, linestyle="none")
                ax.plot(
                    spots, np.full(len(spots), height), transform=ax.get_xaxis_transform(), **rug
                )
        pen.sign(ax)
        ax.set_ylabel(estimate_label(self._result))
        ax.margins(x=0.01)
        add_legend(ax, 7)

    def _extremes(self, low: Reals, high: Reals) -> tuple[Reals, Reals]:
        low, high = np.fmin.reduceat(low, self._starts), np.fmax.reduceat(high, self._starts)
        return self._broken(low), self._broken(high)

    def _broken(self, by_bin: Reals) -> Reals:
        return np.insert(by_bin, self._breaks, np.nan)


def _after_outages(times: NDArray[Any]) -> Indices:
    """Return the epochs that follow a gap much longer than the usual step, and wide enough to see.

    >>> _after_outages(np.array([0, 1, 2, 4, 5, 50, 51])).tolist()
    [5]
    """
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 0
    return np.flatnonzero(steps > max(_OUTAGE * usual, np.ptp(times) / _MOST_BINS)) + 1


def _set_time_axis(ax: Axes, result: Result) -> NDArray[Any]:
    """Set up the time axis, and return each epoch's x coordinate, shape (T,).

    Times that are numbers or ISO dates are placed by value, and any others by their order.
    """
    from matplotlib import dates

    texts = result.epoch_times
    ax.set_xlabel("epoch" if texts is None else "time")
    if texts is None:
        ax.locator_params("x", integer=True)
        return np.arange(result.epochs)
    with suppress(ValueError):
        return texts.astype(float)
    with suppress(ValueError):
        moments = [datetime.fromisoformat(text) for text in texts]
        zone, most_ticks = moments[0].tzinfo, max(7, int(1.2 * ax.bbox.width / ax.figure.dpi))
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone, 3, most_ticks))
        # The formatter's offset text would be the last tick's date, which may lie past the data.
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False))
        ax.set_xlabel(f"time, from {moments[0].date()}")
        return np.asarray(dates.date2num(moments))
    ticks = spaced_indices(len(texts), 7)
    ax.set_xticks(ticks, [safe_label(text, 20) for text in texts[ticks]])
    return np.arange(result.epochs)
