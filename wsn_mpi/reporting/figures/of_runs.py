"""Draws the figures of a run's estimates, by round.

Long histories and large networks are thinned, so a figure's file stays small for any run.
"""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.base.wording import listed
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    SKY,
    Style,
    add_legend,
    safe_label,
    spaced_indices,
)
from wsn_mpi.reporting.figures.option_axis import scale_rounds
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.result import Result, crashes_and_cuts
from wsn_mpi.settings.sections import ConsensusSettings, section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_STEPS = 40, 600
_NEGLIGIBLE_INFORMATION = 1e-4  # as a fraction of a typical node's information
_LINEAR_ROUNDS = 100  # longer runs get a log axis, or the early rounds could not be seen


def convergence(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw the nodes' distances from the ML estimate by round, with the proved error bound."""
    scale, rounds = max(np.abs(result.central_estimate), result.std), result.history_rounds
    errors = distances(result)
    worst, best = (each.reduce(errors, axis=1, initial=np.nan) for each in (np.fmax, np.fmin))
    of_sample = "" if len(result.history_nodes) == result.nodes else f" of {errors.shape[1]:,}"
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
    scale_rounds(ax, pen.overlay, rounds[-1], prefers_log=False)
    _label_round_axis(ax, result, pen, int(rounds[-1]))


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
    scale = max(np.abs(result.central_estimate), result.std)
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
    draw_true_value(ax, result, pen)
    half_range = max(half_range, 1e-12 * abs(central))
    ax.set(ylim=(central - half_range, central + half_range), ylabel=estimate_label(result))
    last = int(result.history_rounds[recorded - 1])
    scale_rounds(ax, pen.overlay, last, prefers_log=last > _LINEAR_ROUNDS)
    _label_round_axis(ax, result, pen, last, columns=4)


def draw_true_value(ax: Axes, result: Result, pen: Pen) -> None:
    if not result.scenario.readings:
        ax.axhline(
            result.scenario.theta.real if result.variance else 0,
            **pen.line(ax, "true value", GREEN, linestyle=":"),
        )


def _label_round_axis(ax: Axes, result: Result, pen: Pen, last: int, columns: int = 3) -> None:
    """Name the axis of rounds up to `last`, mark crashes and cuts on it, and add a legend."""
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
    pen.sign(ax)
    add_legend(ax, columns)


def estimate_label(result: Result) -> str:
    name = "the field's mean" if result.field else "estimate"
    return name if result.is_real else f"{name}, real part"
