"""Draws the figures of the gains and their variance, for a run or a design."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.gains.design import Design
from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SKY,
    add_legend,
    spaced_indices,
)
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.beliefs import differ
from wsn_mpi.results.record import Designed
from wsn_mpi.results.schemes import has_gains
from wsn_mpi.results.summary import lacks_readings, shown_variances

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS, _MOST_SPOKES, _MOST_MARKED = 1000, 64, 40
_OWN_BARS = ("this design", "this run, at the floor")


def variance(ax: Axes, source: Designed | Design, pen: Pen) -> None:
    """Draw the variance as a bar, beside reference values such as the bound and the floor.

    In an overlay, each source's bars follow below the earlier ones.
    """
    rows = (row for row in _variances(source) if row[1] and row[1] < math.inf)
    names, sizes, colours = zip(*rows, strict=True)
    earlier = list(ax.get_yticks()) if ax.patches else []
    titles = [each.get_text() for each in ax.get_yticklabels()] if earlier else []
    places = np.arange(len(names)) + (earlier[-1] + 1.5 if earlier else 0)
    bars = ax.barh(places, sizes, 0.6, color=[pen.colour(own) for own in colours])
    for bar, name in zip(bars, names, strict=True):
        bar.set_alpha(None if pen.is_plain or name in _OWN_BARS else 0.4)
    ax.bar_label(bars, [f"{size:#.4g}" for size in sizes], padding=4)
    ax.set_yticks([*earlier, *places], [*titles, *names])
    ax.yaxis.set_inverted(True)
    ax.grid(False, axis="y")
    ax.margins(x=0.25)
    ax.set_xlabel("variance")
    widths = [bar.get_width() for group in ax.containers for bar in group]
    if max(widths) > 100 * min(widths):
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    pen.sign(ax, linewidth=6, solid_capstyle="butt")
    add_legend(ax)


def _variances(source: Designed | Design) -> list[tuple[str, float | None, str]]:
    """Return each bar's name, length and colour."""
    believed = None
    if isinstance(source, Design):
        unit, own, floor = source.variance_unit_gains, source.variance, source.variance_floor
        lossless = None
    else:
        unit, own, _, floor = shown_variances(source)
        if not has_gains(source):
            is_best = source.scenario.assume == "actual" or source.sensor_covariance is None
            above = [("this run", own, BLUE), ("floor", floor, INK)]
            return [(_OWN_BARS[1], own, BLUE)] if is_best else [*above]
        if not source.field and differ(own, source.variance_assumed):
            believed = source.variance_assumed
        lossless = None if source.scenario.fusion == "lossless" else source.variance_lossless
    return [
        ("unit gains", unit, GREY),
        (_OWN_BARS[0], own, BLUE),
        ("proved bound", _bound(source), GREEN),
        ("lossless fusion", lossless, SKY),
        ("floor", floor, INK),
        ("as the nodes believe", believed, ORANGE),
    ]


def _bound(source: Designed | Design) -> float | None:
    """Return the variance bound, unless the variance is for fewer readings than it covers."""
    if isinstance(source, Design):
        return source.variance_bound
    return None if lacks_readings(source) else shown_variances(source).bound


def gains(ax: Axes, source: Designed | Design, pen: Pen) -> None:
    """Draw the modulus of each sensor's gain against the variance of its noise."""
    noise, moduli = source.sensor_variance, np.abs(source.gains)
    _scatter(ax, noise, moduli, pen)
    if ax.dataLim.x1 > 30 * ax.dataLim.x0 > 0:
        ax.set_xscale("log")
    ax.set(
        ylim=(-0.03 * moduli.max(), 1.1 * moduli.max()),
        xlabel="variance of the sensor's noise",
        ylabel="modulus of the gain",
    )


def phases(ax: Axes, source: Designed | Design, pen: Pen) -> None:
    """Draw the gains in the complex plane, where a gain's angle is its phase.

    Gains that coincide, as quantised ones do, are marked with their number.
    """
    points, largest = source.gains, abs(source.gains).max()
    circle = largest * np.exp(2j * np.pi * np.linspace(0, 1, 181))
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.6, linestyle=":")
    _, firsts, counts = np.unique((points / largest).round(3) + 0, True, return_counts=True)
    if len(firsts) <= _MOST_SPOKES:
        spokes = np.outer([0, 1], points[firsts])
        ax.plot(spokes.real, spokes.imag, color=pen.colour(BLUE), linewidth=0.6, alpha=0.35)
        for point, count in zip(points[firsts][counts > 1], counts[counts > 1], strict=True):
            offset = (5, 4 - 11 * max(pen.overlay.sources - 1, 0))  # a line for each source
            ax.annotate(
                f"×{count:,}",
                (point.real, point.imag),
                offset,
                textcoords="offset points",
                color=pen.colour(BLUE),
                fontsize="small",
            )
    _scatter(ax, points.real, points.imag, pen)
    reach = (-1.25 * largest, 1.25 * largest)
    ax.set(xlim=reach, ylim=reach, aspect="equal")
    ax.set(xlabel="gain, real part", ylabel="gain, imaginary part")


def _scatter(ax: Axes, x: Reals, y: Reals, pen: Pen) -> None:
    """Draw a dot for each sensor, smaller and paler if there are many."""
    is_many, shown = len(x) > _MOST_DOTS, spaced_indices(len(x), 100 * _MOST_DOTS)
    marker = pen.curve()["marker"]
    ax.scatter(
        x[shown],
        y[shown],
        3 if is_many else 24,
        color=pen.colour(BLUE),
        marker=marker,
        alpha=max(0.04, min(1, 3 * _MOST_DOTS / len(x))) * 0.8,
        linewidths=0,
        rasterized=is_many,
        zorder=3,
    )
    pen.sign(ax, marker=marker, linestyle="none", markersize=5)
    add_legend(ax)


def history_of(source: Designed | Design) -> Reals:
    """Return the least variance at the optimiser's start, and after each iteration."""
    return source.history if isinstance(source, Design) else source.design_history


def history(ax: Axes, source: Designed | Design, pen: Pen) -> None:
    """Draw the variance by iteration of the optimiser, above the proved bound."""
    variances = history_of(source)
    marker = "o" if len(variances) <= _MOST_MARKED else ""
    ax.plot(variances, marker=marker, markersize=3.5, **pen.line(ax, "best so far", BLUE))
    # The history is of the assumed model, and the bound of the true one.
    is_assumed = isinstance(source, Design) or source.variance == source.variance_assumed
    if is_assumed and (bound := _bound(source)):
        ax.plot(0, bound, " ")  # a horizontal line alone may be left at the edge of the view
        ax.axhline(bound, **pen.line(ax, "proved bound", GREEN, linestyle="--", linewidth=1))
    if ax.dataLim.y1 > 10 * ax.dataLim.y0 > 0:
        ax.set_yscale("log")
    ax.set(xlabel="iteration of the optimiser", ylabel="variance")
    ax.locator_params("x", integer=True, min_n_ticks=1)
    pen.sign(ax)
    add_legend(ax, 4)
