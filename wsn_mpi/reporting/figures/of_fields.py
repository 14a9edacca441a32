"""Draws the maps of a field and of its uncertainty, and the residuals of the model check."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.geometry import on_the_earth
from wsn_mpi.reporting.figures.canvas import (
    BLUE,
    GREY,
    INK,
    Style,
    add_legend,
    safe_label,
    spaced_indices,
)
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.record import Designed
from wsn_mpi.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_MOST_NAMED, _MOST_DOTS, _MOST_PLACES = 48, 1000, 200
_LEVELS, _IN_THOUSANDS = 14, 1e4


def has_map(result: Designed) -> bool:
    """Whether the result has a field's values, and places of the user's own at which to draw."""
    if not isinstance(result, Result) or not result.field or not _is_placed(result):
        return False
    return result.coefficients is not None and bool(np.isfinite(result.coefficients).all())


def has_residuals(result: Designed) -> bool:
    return isinstance(result, Result) and result.residual_mean is not None


def has_residual_map(result: Designed) -> bool:
    return has_residuals(result) and _is_placed(result)


def _is_placed(result: Designed) -> bool:
    """Positions that were drawn say nothing of logged readings, or of the user's regressors."""
    scenario, positions = result.scenario, result.arrays().get("positions")
    if positions is None or not np.ptp(positions[:, :2], axis=0).any():
        return False
    is_drawn = bool(scenario.topology) and not scenario.positions
    return not (is_drawn and (scenario.readings or scenario.regressors))


def field(ax: Axes, result: Result) -> None:
    """Draw the field in the epoch that the result describes, with that epoch's readings."""
    assert result.regressors is not None
    assert result.coefficients is not None
    fitted, grid = (result.regressors @ result.coefficients).real, result.map_estimate
    readings = result.readings.real - (0 if result.offsets is None else result.offsets.real)
    dots = fitted if grid is None else readings
    label = "field" if result.is_real else "field, real part"
    _draw_map(ax, result, None if grid is None else grid.real, dots, label, "viridis")


def uncertainty(ax: Axes, result: Result) -> None:
    """Draw the field's standard deviation. The sensors are marked, and not coloured."""
    assert result.regressors is not None
    assert result.covariance is not None
    dots = None
    if result.map_std is None:
        rows = result.regressors
        dots = np.sqrt(np.sum(rows @ result.covariance * rows, axis=1).clip(min=0))
    _draw_map(ax, result, result.map_std, dots, "standard deviation of the field", "magma_r")


def residual_map(ax: Axes, result: Result) -> None:
    """Draw each sensor's mean residual at its place."""
    assert result.residual_mean is not None
    means = result.residual_mean.real
    reach = np.nanmax(abs(means)) or 1
    colours: Style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    shown = _draw_sensors(ax, result, np.isfinite(means), means, colours)
    _finish_map(ax, result, shown, "mean residual")


def residuals(ax: Axes, result: Result, pen: Pen) -> None:
    """Draw each sensor's mean residual, with a bar of one standard deviation about it."""
    assert result.residual_mean is not None
    assert result.residual_rms is not None
    nodes = np.flatnonzero(np.isfinite(result.residual_mean))
    nodes = nodes[np.argsort(result.residual_mean.real[nodes], kind="stable")]
    nodes = nodes[spaced_indices(len(nodes), _MOST_DOTS)]
    means, x = result.residual_mean[nodes], np.arange(len(nodes))
    spread = np.sqrt((result.residual_rms[nodes] ** 2 - abs(means) ** 2).clip(min=0))
    spread /= 1 if result.is_real else 2**0.5
    is_few = len(nodes) <= _MOST_NAMED
    ax.axhline(0, color=INK, linewidth=0.8)
    bars = pen.line(ax, "± 1 standard deviation", BLUE, alpha=0.4, linewidth=1.5 if is_few else 0.5)
    ax.vlines(x, means.real - spread, means.real + spread, **bars)
    dots: Style = {"marker": "o", "linestyle": "none", "markersize": 4 if is_few else 1.5}
    ax.plot(x, means.real, **pen.line(ax, "mean", BLUE, **dots))
    names = [safe_label(name, 12) for name in result.node_ids[nodes]]
    ax.set_xticks(x[: len(x) * is_few], names * is_few, rotation=90)
    ax.tick_params("x", labelsize=8 if len(nodes) <= 24 else 6)
    ax.grid(False, axis="x")
    ax.set(xlabel="sensors, by their mean residual", ylabel="reading less the fit")
    add_legend(ax)


def _draw_map(
    ax: Axes, result: Result, grid: Reals | None, dots: Reals | None, label: str, colours: str
) -> None:
    """Colour the grid, and the sensors by `dots` on the same scale. One of them may be None."""
    from matplotlib.ticker import MaxNLocator

    has_read = ~np.isnan(result.readings) & ~_is_lost(result)
    if grid is None:
        shown = _draw_sensors(ax, result, has_read, dots, {"cmap": colours})
    else:
        assert result.map_x is not None
        assert result.map_y is not None
        levels = MaxNLocator(_LEVELS).tick_values(grid.min(), grid.max())
        shown = ax.contourf(result.map_x, result.map_y, grid, levels, cmap=colours)
        scale: Style = {"cmap": colours, "vmin": levels[0], "vmax": levels[-1], "edgecolors": "w"}
        _draw_sensors(ax, result, has_read, dots, scale)
    if (places := result.place_positions) is not None and len(places) <= _MOST_PLACES:
        style: Style = {"markerfacecolor": "w", "markeredgecolor": INK, "markersize": 9}
        ax.plot(*places.T[:2], "*", markeredgewidth=0.6, label="place to predict", **style)
    _finish_map(ax, result, shown, label)


def _draw_sensors(
    ax: Axes, result: Result, has_read: Mask, values: Reals | None, colours: Style
) -> ScalarMappable:
    points, is_many = result.arrays()["positions"][:, :2], has_read.sum() > _MOST_DOTS
    size = float(np.clip(2500 / has_read.sum(), 1, 60))
    fill: Style = (
        {"color": "w", "s": size / 2}
        if values is None
        else {"c": values[has_read], "s": size, **colours}
    )
    edge: Style = {"edgecolors": INK, "linewidths": 0 if is_many else 0.8}
    x, y = points[has_read].T
    shown = ax.scatter(x, y, zorder=3, rasterized=bool(is_many), **edge | fill)
    ax.plot(
        [], [], "o", markerfacecolor="w", markeredgecolor=INK, markeredgewidth=0.6, label="sensor"
    )
    if 0 < np.sum(~has_read) <= _MOST_DOTS:
        label = "no reading" + ", or a lost one" * bool(_is_lost(result).any())
        ax.plot(*points[~has_read].T, "x", color=GREY, markersize=4, label=label)
    return shown


def _is_lost(result: Result) -> Mask:
    """Return the sensors whose readings the reported nodes do not hold."""
    is_left = np.ones(result.nodes, bool) if result.part is None else result.part == 0
    is_held: Mask = is_left if result.keeper is None else is_left[result.keeper]
    return ~(is_held & is_left) if result.scenario.robust else ~is_held


def _finish_map(ax: Axes, result: Result, shown: ScalarMappable, label: str) -> None:
    from matplotlib.ticker import EngFormatter

    points = result.arrays()["positions"]
    is_on_earth = points[:, 2:].any() and np.allclose(points, on_the_earth(points[:, :2]), 0, 1e-6)
    ax.set_xlabel("metres east" if is_on_earth else "x")
    ax.set_ylabel("metres north" if is_on_earth else "y")
    ax.set_aspect("equal", "datalim")
    ax.grid(False)
    ax.locator_params(nbins=5)
    if min(ax.dataLim.size) > _IN_THOUSANDS:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(EngFormatter(sep=""))
    bar = ax.figure.colorbar(shown, ax=ax, fraction=0.05, pad=0.03, label=label)
    bar.ax.ticklabel_format(useOffset=False)
    add_legend(ax)
