"""Draws the network with its gains, its faults and each sensor's link to its keeper.

A large network is drawn as a map of mean values, beside an enlargement of one small region.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.reporting.figures.canvas import GREY, INK, PALE, RED, Style, add_legend, safe_label
from wsn_mpi.reporting.figures.placing import layout
from wsn_mpi.results.record import Designed
from wsn_mpi.results.result import Result, crashes_and_cuts
from wsn_mpi.results.schemes import has_gains

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 400  # nodes; a larger network is drawn as a map
_MOST_NAMED = 64  # nodes; with more on view, none is labelled
_ENLARGED = 60  # nodes in a map's enlargement
_LONGEST_NAME = 16  # characters
_LETTER_SIZE = np.array([0.016, 0.03])  # width and height, as fractions of the drawing's side
_MOST_VECTOR_LINKS = 3000  # more are rasterised, to keep the file small
_NO_PAIRS = np.empty((0, 2), np.int64)


def draw(ax: Axes, result: Designed) -> None:
    """Draw the network of a run or a design, with a legend and a colour bar."""
    from matplotlib.cm import ScalarMappable

    drawing = _NetworkDrawing(result)
    if result.nodes <= _MOST_DRAWN:
        drawing.draw_detail(ax, np.ones(result.nodes, bool))
        ax.set_aspect("equal", "datalim")
        detail_ax = ax
    else:
        detail_ax = drawing.draw_overview(ax)
    ax.set_axis_off()
    add_legend(ax, 6, of=detail_ax)
    bar = ax.figure.colorbar(ScalarMappable(**drawing.colours), ax=ax, shrink=0.6, fraction=0.04)
    bar.set_label(drawing.colour_label)


def colour_values(result: Designed) -> tuple[str, Reals]:
    """Return the name of the quantity that colours the sensors, and its values, shape (N,).

    The quantity is the gain's modulus or, under a scheme with no gains, the sensor's ML weight.
    """
    if has_gains(result):
        return "modulus of the gain", np.abs(result.gains)
    weights = 1 / result.sensor_variance
    if isinstance(result, Result):
        weights[np.isnan(result.readings)] = 0
    return "weight, relative to the mean", weights / weights.mean()


class _NetworkDrawing:
    """A result's positions, links, faults and colour scale, with methods that draw them."""

    def __init__(self, result: Designed) -> None:
        from matplotlib.colors import Normalize

        arrays = result.arrays()
        self._names = arrays["node_ids"]
        self.colour_label, self._colour_values = colour_values(result)
        self._one_way = arrays.get("one_way_links", _NO_PAIRS)
        ends = np.column_stack([arrays["link_src"], arrays["link_dst"]])
        self._links = ends[ends[:, 0] < ends[:, 1]]
        keeper = arrays.get("keeper", np.arange(result.nodes))
        senders = np.flatnonzero(keeper != np.arange(result.nodes))
        self._keeper_links = np.column_stack([senders, keeper[senders]])
        self._points = arrays.get("positions", np.zeros((1, 2)))[:, :2]
        if not np.ptp(self._points, axis=0).any():
            pairs = np.vstack([self._links, self._one_way])
            self._points = layout(Graph.from_pairs(result.nodes, *pairs.T))

        events = crashes_and_cuts(result) if type(result) is Result else ()
        fault_nodes = [event.nodes for event in events if event.happens]
        self._crashed = np.flatnonzero(~arrays.get("alive", np.ones(1, bool)))
        self._cut = np.array([nodes for nodes in fault_nodes if nodes[1:]], np.int64).reshape(-1, 2)
        low, high = np.quantile(
            self._colour_values, [0, 1] if result.nodes <= _MOST_DRAWN else [0.01, 0.99]
        )
        if high - low <= 1e-6 * high:  # equal values: do not show rounding errors as colours
            low, high = 0, 2 * high or 1
        self.colours: Style = {"cmap": "viridis", "norm": Normalize(low, high)}

    def draw_detail(self, ax: Axes, shown: Mask) -> None:
        """Draw the nodes that `shown` selects, with the links and faults among them."""
        points, count = self._points, int(shown.sum())
        size = float(np.clip(4000 / count, 16, 150))

        def among(pairs: Indices) -> Indices:
            return pairs[shown[pairs].all(axis=1)]

        self._draw_links(ax, among(self._links), "link", colors=PALE, linewidths=0.8)
        self._draw_links(ax, among(self._one_way), "one-way link", colors=GREY, linestyles="dotted")
        for sender, keeper in (kept := among(self._keeper_links)):
            gap = size**0.5 / 2 + 1
            arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": gap, "shrinkB": gap}
            thin = {"linewidth": 1.1 if count < 100 else 0.6, "mutation_scale": 5 + gap}
            ax.annotate("", points[keeper], points[sender], arrowprops=arrow | thin, zorder=2)
        if len(kept):
            ax.plot([], [], "->", color=INK, markersize=4, linewidth=1.1, label="kept link")
        x, y = points[shown].T
        ax.scatter(
            x, y, s=size, c=self._colour_values[shown], edgecolors="w", zorder=3, **self.colours
        )
        self._draw_faults(ax, self._crashed[shown[self._crashed]], among(self._cut), 1.6 * size)
        for node in self._nodes_to_label(shown) if count <= _MOST_NAMED else ():
            side = -1 if self._has_arrows_from_above(node) else 1
            ax.annotate(
                safe_label(self._names[node], _LONGEST_NAME),
                points[node],
                (0, side * (size**0.5 / 2 + 1)),
                textcoords="offset points",
                ha="center",
                va="bottom" if side > 0 else "top",
                fontsize=8.5 if count <= 30 else 7,
                zorder=5,
                bbox={"color": "w", "alpha": 0.7, "pad": 0.5, "linewidth": 0},
            )

    def draw_overview(self, ax: Axes) -> Axes:
        """Draw a map of mean values with an enlargement beside it; return the enlargement's axes.

        The enlargement is centred on the first fault, or else on the middle of the network.
        """
        points = self._points
        low, high = points.min(axis=0), points.max(axis=0)
        side, middle = (high - low).max(), (low + high) / 2
        (left, bottom), (right, top) = middle - side / 2, middle + side / 2
        cells = int(np.clip(len(points) ** 0.5 / 3, 20, 60))
        ax.hexbin(
            points[:, 0],
            points[:, 1],
            self._colour_values,
            gridsize=cells,
            extent=(left, right, bottom, top),
            mincnt=1,
            linewidths=0.2,
            rasterized=True,
            **self.colours,
        )
        self._draw_faults(ax, self._crashed, self._cut, 60)
        margin = 0.03 * side
        ax.set(xlim=(left - margin, right + 1.1 * side), ylim=(bottom - 2 * margin, top + margin))
        ax.set_aspect("equal")

        focus = [*self._crashed, *self._cut[:, 0], abs(points - middle).max(axis=1).argmin()][0]
        shown = np.zeros(len(points), bool)
        shown[np.argsort(abs(points - points[focus]).max(axis=1))[:_ENLARGED]] = shown[focus] = True
        inset = ax.inset_axes((right + 0.08 * side, bottom, side, side), transform=ax.transData)
        self.draw_detail(inset, shown)
        (x, y), reach = points[focus], 1.1 * abs(points[shown] - points[focus]).max() or margin
        inset.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), xticks=[], yticks=[])
        inset.spines[:].set_color(GREY)
        corners = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * max(reach, margin / 2)
        ax.plot(x + corners[0], y + corners[1], color=INK, linewidth=1.3)
        for centre, words in (
            (middle[0], f"{len(points):,} sensors, with the mean in each cell"),
            (right + 0.58 * side, f"{shown.sum()} sensors in the marked square"),
        ):
            ax.text(centre, bottom - margin / 2, words, ha="center", va="top", color=GREY)
        return inset

    def _has_arrows_from_above(self, node: int) -> bool:
        """Whether arrows reach the node mostly from above, where a label would hide their heads."""
        senders = self._keeper_links[self._keeper_links[:, 1] == node, 0]
        x, y = (self._points[senders] - self._points[node]).T
        return bool(np.sum(np.sin(np.arctan2(y, x)) ** 3) > 0.1)

    def _nodes_to_label(self, shown: Mask) -> list[int]:
        """Choose nodes whose labels do not overlap, preferring those of a crash or a cut link."""
        spots = self._points / (np.ptp(self._points[shown], axis=0).max() or 1)
        letters = np.minimum(np.char.str_len(self._names), _LONGEST_NAME)
        labelled: list[int] = []
        for node in (*self._crashed, *self._cut.flat, *np.flatnonzero(shown)):
            widths = (letters[labelled] + letters[node]) / 2
            room = np.column_stack([widths, np.ones(len(labelled))]) * _LETTER_SIZE
            if shown[node] and (abs(spots[labelled] - spots[node]) > room).any(axis=1).all():
                labelled.append(node)
        return labelled

    def _draw_faults(self, ax: Axes, crashed: Indices, cut: Indices, size: float) -> None:
        self._draw_links(
            ax, cut, "cut link", colors=RED, linestyles="dashed", linewidths=2.2, zorder=2.5
        )
        if len(crashed):
            x, y = self._points[crashed].T
            ax.scatter(x, y, s=size, c=RED, marker="x", linewidths=2.2, zorder=4)
            ax.plot([], [], "x", color=RED, markeredgewidth=2, label="crashed")

    def _draw_links(self, ax: Axes, pairs: Indices, label: str, **style: Any) -> None:
        from matplotlib.collections import LineCollection

        if len(pairs):
            lines = LineCollection(list(self._points[pairs]), label=label, **{"zorder": 1} | style)
            lines.set_rasterized(len(pairs) > _MOST_VECTOR_LINKS)
            ax.add_collection(lines)
