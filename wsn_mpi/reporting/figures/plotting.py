"""Draws one figure of a run, a design or a sweep with `wsn_mpi.plot`.

Each figure draws on the axes that it is given, and leaves Matplotlib's global settings alone.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from wsn_mpi.base import values
from wsn_mpi.errors import InputError
from wsn_mpi.gains.design import Design
from wsn_mpi.reporting.figures.canvas import need_matplotlib
from wsn_mpi.reporting.figures.charts import Drawable, chart_of, charts_of
from wsn_mpi.reporting.figures.overlay import Pen, keeping_in_view
from wsn_mpi.results.result import Result
from wsn_mpi.study.loading import PathArgument, load_with_versions
from wsn_mpi.study.tables import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


def plot(
    source: PathArgument | Drawable,
    figure: str | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    color: ColorType | None = None,
    colour: ColorType | None = None,
    log_rounds: bool | None = None,
) -> Axes:
    """Draw one figure of a run, a design or a sweep onto Matplotlib axes.

    This needs Matplotlib (the extra `plot`). To compare several sources, draw the same figure of
    each onto the same axes, with a `label`. The legend and the limits then cover them all.

    Args:
        source: What `run`, `sweep`, `design_gains` or `load` returned, or a folder that `load`
            can read.
        figure: The figure's name; by default, the first that the source has. A run may have
            `network`, `series`, `track`, `field`, `uncertainty`, `residuals`, `residual_map`,
            `convergence`, `estimates`, `variance`, `gains`, `phases` and `history`, and a saved
            design `network` and the last four. A `Design` has `phases`, `gains`, `variance` and
            `history`. A sweep may have `variance`, `field`, `track`, `node_error`, `outage`,
            `median`, `spread`, `convergence`, `traffic`, `node_convergence`, `node_traffic`,
            `agreement`, `energy`, `rounds`, `bytes` and `time`.
        ax: The axes to draw on. By default, pyplot makes a new figure.
        label: The source's name in the legend. It goes before the name of each curve of a sweep.
        color: A Matplotlib colour for all that is drawn of this source. By default, each label
            and each value of a sweep's option takes the next colour of the palette.
        colour: The same as `color`.
        log_rounds: True puts any axis of rounds on a logarithmic scale, and False on a linear
            one. By default, each figure chooses.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: Matplotlib is missing, or the source cannot be loaded or has no such figure.
            In the last case the message lists the figures that it has. Or the colour is not one,
            or `network`, `residuals` or a map is given a label or a colour.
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
    check_log_rounds(log_rounds)
    loaded = source if isinstance(source, Design) else load_with_versions(source)[0]
    chart, colour = chart_of(loaded, figure), _checked_colour(color, colour)
    if not chart.takes_pen and (label is not None or colour is not None):
        others = ", ".join(name for name, each in charts_of(loaded).items() if each.takes_pen)
        raise InputError(
            f"the figure {figure or 'network'} shows one run's sensors, and cannot be overlaid; "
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
    if log_rounds is not None:
        pen.overlay.log_rounds = log_rounds
    with keeping_in_view(ax):
        chart.draw_on(ax, loaded, pen)
    return ax


def check_log_rounds(log_rounds: object) -> None:
    if log_rounds is not None:
        values.checked(values.boolean, log_rounds, "log_rounds")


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
