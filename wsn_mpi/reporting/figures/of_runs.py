"""Draws the figures of a run's estimates, by round and by epoch.

Long histories and large networks are thinned, so a figure's file stays small for any run.
"""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.wording import listed
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    KEY,
    ORANGE,
    RED,
    SKY,
    Style,
    add_legend,
    safe_label,
    spaced_indices,
)
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.result import Result, crashes_and_cuts
from wsn_mpi.settings.sections import ConsensusSettings, section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_STEPS = 40, 600
_NEGLIGIBLE_INFORMATION = 1e-4  # as a fraction of a typical node's information
_LINEAR_ROUNDS = 100  # longer runs get a log axis, or the early rounds could not be seen
_WITHIN_95 = 1.959964  # standard deviations that hold 95% of a normal distribution


def convergence(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw the nodes' distances from the ML estimate by round, with the proved error bound."""
    scale, rounds = max(abs(result.central_estimate), result.std), result.history_rounds
    errors = distances(result)
    worst, best = (each.reduce(errors, axis=1, initial=np.nan) for each in (np.fmax, np.fmin))
    recorded_nodes = len(result.history_nodes)
    of_sample = "" if recorded_nodes == result.nodes else f" of {recorded_nodes:,}"
    if pen.is_plain:  # overlaid bands would hide each other
        others = "the others" if of_sample else "all nodes"
        ax.fill_between(rounds, best, worst, color=SKY, alpha=0.3, linewidth=0, label=others)
    # While a node has no estimate there is no worst one. A tree's others are exact by then.
    worst[np.isnan(errors).any(axis=1)] = np.nan
    (line,) = ax.plot(rounds, worst, **pen.line(ax, f"worst node{of_sample}", BLUE))
    if np.isnan(worst[-2:-1]).all():  # a lone last point would not show
        line.set(marker="x", markevery=[-1])
    if np.isfinite(result.history_bound).any():
        thin: Style = {} if pen.is_plain else {"linewidth": 0.7, "markersize": 4}
        proved = pen.line(ax, "proved bound", GREEN, marker="o", markevery=[-1], **thin)
        ax.step(rounds, result.history_bound, where="post", **proved)
    if result.scenario.tol:
        std_share = section(ConsensusSettings, result.scenario).std_share
        std_tolerance = std_share * result.std or math.inf
        tolerance = min(result.scenario.tol * scale, std_tolerance)
        ax.axhline(tolerance, **pen.line(ax, "tolerance", GREY, linestyle=":"))
    ax.axhline(result.std, **pen.line(ax, "standard deviation", INK, linestyle="--", linewidth=0.8))
    ax.set(yscale="log", ylabel="distance from the ML estimate")
    _draw_round_axis(ax, result, pen, int(rounds[-1]))


def own_estimates(result: Result) -> Complexes:
    """Return each node's own estimate P/I, shape (recorded rounds, recorded nodes).

    The entry is NaN while a node's information I is negligible, since P/I is then mere noise.
    """
    information = result.history_information
    finite = information[np.isfinite(information)]
    typical = np.median(finite) if len(finite) else 0
    return np.where(
        information > _NEGLIGIBLE_INFORMATION * min(typical, 1 / result.variance),
        result.history_estimates,
        np.nan,
    )


def distances(result: Result) -> Reals:
    """Return |own estimate − ML estimate|, with a row for each recorded round.

    The columns are the recorded nodes of the connected component that the result describes. The
    values are clipped to a range that a log scale can show.
    """
    errors = abs(own_estimates(result) - result.central_estimate)
    if result.part is not None:
        errors = errors[:, result.part[result.history_nodes] == 0]
    scale = max(abs(result.central_estimate), result.std)
    clipped: Reals = errors.clip(1e-16 * scale, 1e16 * scale)
    return clipped


def estimates(ax: Axes, result: Result, pen: Pen, rounds: int | None = None) -> None:
    """Draw the real part of the nodes' own estimates, up to round `rounds` if that is given."""
    recorded = int(np.sum(result.history_rounds <= (rounds or math.inf)))
    steps = np.unique(np.geomspace(1, recorded, _MOST_STEPS).round().astype(int)) - 1
    nodes = spaced_indices(len(result.history_nodes), _MOST_LINES)
    lines = own_estimates(result).real[steps][:, nodes]
    central, std = result.central_estimate.real, result.std
    furthest = np.fmax.reduce(abs(lines - central), axis=0, initial=0).clip(max=1e16 * std)
    half_range = 1.1 * max(2 * std, min(furthest.max(), 2 * np.quantile(furthest, 0.8)))
    lines = lines.clip(central - 100 * half_range, central + 100 * half_range)
    style = pen.line(ax, "nodes", BLUE, linewidth=0.9, alpha=0.55)
    label = style.pop("label", None)
    ax.plot(result.history_rounds[steps], lines, **style)[0].set_label(label)
    ax.axhline(central, **pen.line(ax, "ML estimate", INK, linestyle="--", linewidth=1))
    _draw_true_value(ax, result, pen)
    half_range = max(half_range, 1e-12 * abs(central))
    ax.set(ylim=(central - half_range, central + half_range), ylabel=_estimate_label(result))
    _draw_round_axis(ax, result, pen, last := int(result.history_rounds[recorded - 1]), columns=4)
    if last > _LINEAR_ROUNDS or ax.get_xscale() == "log":
        ax.set(xlim=(result.history_rounds[0], 1.1 * last))
        ax.set(xscale="log")


def _draw_true_value(ax: Axes, result: Result, pen: Pen) -> None:
    if not result.scenario.readings:
        ax.axhline(result.scenario.theta.real, **pen.line(ax, "true value", GREEN, linestyle=":"))


def _draw_round_axis(ax: Axes, result: Result, pen: Pen, last: int, columns: int = 3) -> None:
    """Set up the axis of rounds up to `last`, mark crashes and cuts on it, and add the legend."""
    faults_by_round: defaultdict[float, list[str]] = defaultdict(list)
    for event in crashes_and_cuts(result):
        if event.happens:
            names = "–".join(safe_label(result.node_ids[node], 12) for node in event.nodes)
            faults_by_round[event.round].append(
                f"link {names} is cut" if event.nodes[1:] else f"node {names} crashes"
            )
    pending: list[str] = []
    dashes = "-" if pen.is_plain else "-."  # in an overlay, colour no longer sets a fault apart
    line = pen.line(ax, "fault", RED, linewidth=0.9, linestyle=dashes) if faults_by_round else {}
    for when, following in pairwise([*sorted(faults_by_round), math.inf]):
        ax.axvline(when, **line)
        line["label"] = None
        pending += faults_by_round[when]
        if following - when > last / 25:  # lines that are close share a label
            at: Style = {
                "xycoords": ax.get_xaxis_transform(),
                "textcoords": "offset points",
            }
            style: Style = {
                "rotation": 90,
                "va": "bottom",
                "color": pen.colour(RED),
                "fontsize": "small",
            }
            ax.annotate(listed(pending, 2), (when, 0), (2, 4), **at, **style)
            pending = []
    ax.set_xlabel("round" + (", in the last epoch" * (result.epochs > 1)))
    if ax.get_xscale() == "linear":  # an earlier run may have made it logarithmic
        ax.set_xlim(0, 1.03 * last)
        ax.locator_params("x", integer=True)
    pen.sign(ax)
    add_legend(ax, columns)


def series(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw the estimate in each epoch with its 95% band, and mark epochs that lack readings.

    A long series is binned, and each bin shows its extremes so that no spike is lost.
    """
    middle, times = result.epoch_estimates.real, _set_time_axis(ax, result)
    variances = result.variance if result.epoch_variance is None else result.epoch_variance
    margin = _WITHIN_95 * np.sqrt(variances / (1 if result.is_real else 2))
    starts = np.unique(np.linspace(0, result.epochs, 2 * _MOST_STEPS, endpoint=False).astype(int))
    at = times[starts]
    low, high = np.fmin.reduceat(middle - margin, starts), np.fmax.reduceat(middle + margin, starts)
    band: Style = {"alpha": 0.35, "label": "95% band"} if pen.is_plain else {"alpha": 0.15}
    ax.fill_between(at, low, high, color=pen.colour(SKY), linewidth=0, **band)
    if len(starts) < result.epochs:
        least, most = (each.reduceat(middle, starts) for each in (np.fmin, np.fmax))
        style = pen.line(ax, "estimate", BLUE, linewidth=0.8, alpha=1 if pen.is_plain else 0.6)
        ax.fill_between(at, least, most, **style)
    else:
        dots = 6 if result.epochs <= 100 else 1.5  # a lone epoch between gaps has no line
        style = pen.line(ax, "estimate", BLUE, marker=".", linewidth=1.1, markersize=dots)
        ax.plot(at, middle, **style)
    if not pen.is_plain:
        ax.plot([], [], color=GREY, alpha=0.25, linewidth=7, label="95% band", gid=KEY)
    _draw_true_value(ax, result, pen)

    is_empty, sensors = np.isnan(middle), result.epoch_sensors
    is_incomplete = is_empty if sensors is None else sensors < sensors.max()
    height = 0.015 + 0.03 * max(pen.overlay.sources - 1, 0)  # a row of marks for each run
    for marked, colour, marker, label in (
        (is_incomplete & ~is_empty, ORANGE, "|", "readings missing"),
        (is_empty, RED, "|" if pen.is_plain else "x", "no reading heard"),
    ):
        if len(spots := at[np.logical_or.reduceat(marked, starts)]):
            rug = pen.line(ax, label, colour, marker=marker, linestyle="none")
            ax.plot(spots, np.full(len(spots), height), transform=ax.get_xaxis_transform(), **rug)
    pen.sign(ax)
    ax.set_ylabel(_estimate_label(result))
    ax.margins(x=0.01)
    add_legend(ax, 5)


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
        zone = moments[0].tzinfo
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone))
        # The formatter's offset text would be the last tick's date, which may lie past the data.
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False))
        ax.set_xlabel(f"time, from {moments[0].date()}")
        return np.asarray(dates.date2num(moments))
    ticks = spaced_indices(len(texts), 7)
    ax.set_xticks(ticks, [safe_label(text, 20) for text in texts[ticks]])
    return np.arange(result.epochs)


def _estimate_label(result: Result) -> str:
    return "estimate" if result.is_real else "estimate, real part"
