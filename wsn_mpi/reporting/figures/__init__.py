"""Lists the figures of runs, designs and sweeps, and draws one with `wsn_mpi.plot`.

Each figure draws on the axes that it is given, and leaves Matplotlib's global settings alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.gains.design import Design
from wsn_mpi.reporting.figures import network, of_curves, of_designs, of_runs, of_sweeps
from wsn_mpi.reporting.figures.canvas import need_matplotlib, style_axes
from wsn_mpi.reporting.figures.overlay import Pen, keeping_in_view
from wsn_mpi.results.result import Designed, Result
from wsn_mpi.results.schemes import has_gains, has_keepers
from wsn_mpi.results.summary import lacks_readings
from wsn_mpi.study.loading import Loaded, PathArgument, load_with_versions
from wsn_mpi.study.tables import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Drawable = Loaded | Design


@dataclass(frozen=True)
class Chart:
    """One kind of figure. Its callables take the source: the result or sweep to be drawn."""

    title: str
    caption: str | Callable[[Any], str]
    draw: Callable[[Axes, Any, Pen], object]
    applies: Callable[[Any], object] = lambda source: True
    """Whether the source has this figure at all."""
    size: tuple[float, float] = (5.6, 3.8)
    """The width and height in inches."""
    in_report: Callable[[Any], object] = lambda source: True
    """Whether the report page includes the figure. If not, it can still be asked for by name."""
    takes_pen: bool = True
    """Whether a label and a colour can mean anything in the figure."""

    def caption_of(self, source: Loaded) -> str:
        return self.caption if isinstance(self.caption, str) else self.caption(source)

    def draw_on(self, ax: Axes, source: Drawable, pen: Pen | None = None) -> None:
        style_axes(ax)
        self.draw(ax, source, pen or Pen())


def _network_caption(result: Designed) -> str:
    if not has_gains(result):
        return "Colour is each sensor's weight in the estimate."
    arrows = " An arrow leads from each sensor to the neighbour that keeps its reading."
    return "Colour is each sensor's gain." + arrows * has_keepers(result)


def _variance_caption(result: Designed) -> str:
    if lacks_readings(result):
        opening = "These are for the readings that are left; the gains were designed for all."
    else:
        opening = "No gains can go below the bound under this scheme and constraint."
    return f"{opening} The floor takes noiseless links."


def _phases_matter(result: Designed) -> bool:
    """Whether signals add up at a receiver: a fusion centre, or a node with one reception."""
    is_centre = getattr(result, "centre", None) is not None
    return is_centre or SCHEMES[result.scenario.fusion].hop == "node"


def _has_measure(measure: str) -> Callable[[Sweep], bool]:
    return lambda sweep: sweep.tells_of(measure)


def _chart_of_means(title: str, caption: str, measure: str, label: str) -> Chart:
    return Chart(title, caption, partial(of_sweeps.means, measure, label), _has_measure(measure))


def _chart_of_curves(title: str, remark: str, *, by_bytes: bool) -> Chart:
    def caption(sweep: Sweep) -> str:
        most = of_curves.MOST_TRIALS
        trials = f"first {most:,} trials" if sweep.grid.trials > most else "trials"
        return (
            "The worst node's true distance from the ML estimate, relative to that estimate or, if "
            f"larger, its standard deviation. A line is the median of a setting's {trials}, and a "
            "trial that has ended keeps its last error. A method that proves its error runs on "
            f"past the tolerance, so compare the curves at one height.{remark}"
        )

    draw = partial(of_curves.draw, by_bytes=by_bytes)
    return Chart(title, caption, draw, of_curves.has_curves, _WIDE)


_WIDE = (11.4, 4.4)
RUN_CHARTS = {
    "network": Chart(
        "The network",
        _network_caption,
        lambda ax, result, pen: network.draw(ax, result),
        lambda result: getattr(result, "centre", None) is None,
        (11.4, 6.0),
        takes_pen=False,
    ),
    "series": Chart(
        "The fused series",
        "The network's estimate in each epoch. The band holds the true value with a probability "
        "of 95%, if the sensors' variances are right.",
        of_runs.series,
        lambda result: isinstance(result, Result) and result.epochs > 1,
        _WIDE,
    ),
    "convergence": Chart(
        "Convergence",
        "How far the nodes' own estimates are from the ML estimate. The bound is what they proved "
        "for the common estimate, from their neighbours' messages alone.",
        of_runs.convergence,
        lambda result: isinstance(result, Result),
    ),
    "estimates": Chart(
        "Each node's estimate",
        "A line for each node, or for a sample of them in a large network.",
        of_runs.estimates,
        lambda result: isinstance(result, Result),
    ),
    "variance": Chart("Variance", _variance_caption, of_designs.variance, in_report=has_gains),
    "gains": Chart(
        "Gains",
        "The modulus of each sensor's gain, against its noise.",
        of_designs.gains,
        has_gains,
    ),
    "phases": Chart(
        "Phases",
        "The gains in the complex plane. Turning them all by one angle changes nothing.",
        of_designs.phases,
        _phases_matter,
    ),
    "history": Chart(
        "The optimiser's progress",
        "The least variance that the optimiser had found after each iteration.",
        of_designs.history,
        lambda result: has_gains(result) and len(result.design_history),
        in_report=lambda result: False,
    ),
}
DESIGN_CHARTS = {
    name: replace(RUN_CHARTS[name], applies=lambda design: True)
    for name in ("phases", "gains", "variance", "history")
}
"""The figures of what `design_gains` returns."""
SWEEP_CHARTS = {
    "variance": Chart(
        "Predicted and observed",
        "Filled marks are the mean predicted variance. Hollow ones are the mean squared error "
        "against the true value, where that is known. Bars are 95% confidence intervals.",
        of_sweeps.variance,
        _has_measure("variance"),
        _WIDE,
    ),
    "spread": Chart(
        "Spread between draws",
        "The share of the trials whose variance is at most so much.",
        of_sweeps.spread,
        _has_measure("variance"),
        _WIDE,
    ),
    "convergence": _chart_of_curves("Error by round", "", by_bytes=False),
    "traffic": _chart_of_curves(
        "Error by bytes sent",
        " The bytes include those of any proof. With many epochs, they are the last batch's.",
        by_bytes=True,
    ),
    "agreement": Chart(
        "Squared error over variance",
        "This is 1 if the predictions are right. One interval in twenty should miss it by chance, "
        "and settings that share their draws tend to miss together.",
        of_sweeps.agreement,
        _has_measure("error_ratio"),
    ),
    "energy": _chart_of_means("Energy", "The mean energy of the gains.", "energy_spent", "energy"),
    "rounds": _chart_of_means(
        "Rounds", "The mean number of rounds, those of the proof included.", "rounds", "rounds"
    ),
    "bytes": _chart_of_means(
        "Bytes", "The mean size of a trial's messages, all together.", "bytes", "bytes"
    ),
    "time": _chart_of_means(
        "Time", "The mean time of a trial, on whichever rank ran it.", "seconds_total", "seconds"
    ),
}


def charts_of(source: Drawable) -> dict[str, Chart]:
    """Return the figures that the source has, by name and in the order of the report."""
    if isinstance(source, Design):
        return DESIGN_CHARTS
    charts = SWEEP_CHARTS if isinstance(source, Sweep) else RUN_CHARTS
    return {name: chart for name, chart in charts.items() if chart.applies(source)}


def chart_of(source: Drawable, name: str | None) -> Chart:
    """Return the source's figure of this name, or its first figure for None."""
    if not (charts := charts_of(source)):
        raise InputError("this sweep has no figure, as no trial has succeeded; see its report")
    if name is not None and name not in charts:
        is_old = name in ("convergence", "traffic") and "rounds" in charts
        cause = ", as an earlier release saved the trials without curves" * is_old
        cure = "run the sweep in a new folder, or " * is_old
        raise InputError(
            f"these results have no figure {name!r}{cause}; {cure}give one of: {', '.join(charts)}"
        )
    return charts[name or next(iter(charts))]


def plot(
    source: PathArgument | Drawable,
    figure: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    color: ColorType | None = None,
    colour: ColorType | None = None,
) -> Axes:
    """Draw one figure of a run, a design or a sweep onto Matplotlib axes.

    This needs Matplotlib (the extra `plot`). To compare several sources, draw the same figure of
    each onto the same axes, with a `label`. The legend and the limits then cover them all.

    Args:
        source: What `run`, `sweep`, `design_gains` or `load` returned, or a folder that `load`
            can read.
        figure: The figure's name; by default, the first that the source has. A run may have
            `network`, `series`, `convergence`, `estimates`, `variance`, `gains`, `phases` and
            `history`, and a saved design `network` and the last four. A `Design` has `phases`,
            `gains`, `variance` and `history`. A sweep may have `variance`, `spread`,
            `convergence`, `traffic`, `agreement`, `energy`, `rounds`, `bytes` and `time`.
        ax: The axes to draw on. By default, pyplot makes a new figure.
        label: The source's name in the legend. It goes before the name of each curve of a sweep.
        color: A Matplotlib colour for all that is drawn of this source. By default, each label
            and each curve of a sweep takes the next colour of the palette.
        colour: The same as `color`.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: Matplotlib is missing, or the source cannot be loaded or has no such figure.
            In the last case the message lists the figures that it has. Or the colour is not one,
            or `network` is given a label or a colour.
        TypeError: `source` is neither results nor a path.

    Examples:
        >>> import wsn_mpi
        >>> from matplotlib.figure import Figure
        >>> result = wsn_mpi.run(wsn_mpi.Scenario(nodes=4))
        >>> ax = wsn_mpi.plot(result, "convergence", Figure().add_subplot())
        >>> ax.get_ylabel()
        'distance from the ML estimate'

        Two methods on one pair of axes:

        >>> ax = Figure().add_subplot()
        >>> for method in ("admm", "metropolis"):
        ...     result = wsn_mpi.run(wsn_mpi.Scenario(consensus=method))
        ...     ax = wsn_mpi.plot(result, "convergence", ax, label=method)
        >>> [text.get_text() for text in ax.get_legend().get_texts()][:3]
        ['admm', 'metropolis', 'worst node']
    """
    need_matplotlib()
    loaded = source if isinstance(source, Design) else load_with_versions(source)[0]
    chart, colour = chart_of(loaded, figure), _checked_colour(color, colour)
    if not chart.takes_pen and (label is not None or colour is not None):
        others = ", ".join(name for name, each in charts_of(loaded).items() if each.takes_pen)
        raise InputError(
            "the network is coloured by its sensors, and cannot be overlaid; "
            f"leave out label and color, or give one of the figures: {others}"
        )
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=chart.size, layout="constrained").add_subplot()
    if not chart.takes_pen:
        chart.draw_on(ax, loaded)
        return ax
    noun = {Sweep: "sweep", Result: "run"}.get(type(loaded), "design")
    pen = Pen.next_on(ax, None if label is None else str(label), colour, noun)
    with keeping_in_view(ax):
        chart.draw_on(ax, loaded, pen)
    return ax


def _checked_colour(color: ColorType | None, colour: ColorType | None) -> ColorType | None:
    """Return the colour that was given under either spelling, if any."""
    from matplotlib.colors import is_color_like, to_rgba

    if color is not None and colour is not None:
        raise InputError("color and colour are the same keyword; give one of them")
    if (given := colour if color is None else color) is None:
        return None
    if not is_color_like(given):
        raise InputError(f"{given!r} is not a colour; give one such as 'red', 'C1' or '#0072b2'")
    return given if isinstance(given, str) else to_rgba(given)
