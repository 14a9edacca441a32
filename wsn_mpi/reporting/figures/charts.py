"""Lists the figures of runs, designs and sweeps, with their titles and captions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.gains.design import Design
from wsn_mpi.reporting.figures import (
    network,
    of_curves,
    of_designs,
    of_fields,
    of_load,
    of_node_curves,
    of_runs,
    of_series,
    of_sweeps,
)
from wsn_mpi.reporting.figures.canvas import style_axes
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.reporting.figures.stored_curves import has_curves
from wsn_mpi.results.record import Designed
from wsn_mpi.results.result import Result
from wsn_mpi.results.schemes import has_gains, has_keepers
from wsn_mpi.results.summary import lacks_readings
from wsn_mpi.study.curves import CURVE_TRIALS
from wsn_mpi.study.loading import Loaded
from wsn_mpi.study.tables import Sweep, has_heavy_tail, nodes_differ

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawable = Loaded | Design
_WIDE, _MAP = (11.4, 4.4), (5.6, 4.4)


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
    if result.field:
        opening = "The field's mean variance. No gains within the budget can go below the bound."
    elif lacks_readings(result):
        opening = "These are for the readings that are left; the gains were designed for all."
    else:
        opening = "No gains can go below the bound under this scheme and constraint."
    return f"{opening} The floor takes noiseless links."


def _convergence_caption(result: Result) -> str:
    opening = "How far the nodes' own estimates are from the ML estimate."
    if not np.isfinite(result.history_bound).any():
        return f"{opening} They proved no bound."
    return (
        f"{opening} The bound is what they proved for the common estimate, from their neighbours' "
        "messages alone."
    )


def _field_caption(result: Result) -> str:
    when = f" at {result.time}" if result.time else " in the last epoch" * (result.epochs > 1)
    if result.map_estimate is None:
        return f"The field{when}, at the sensors. Between them, the regressors are not known."
    return f"The field{when}. Each sensor has the colour of its own reading."


def _uncertainty_caption(result: Result) -> str:
    doubt = "The readings did not pass the model check, so the true errors may be far larger."
    return "How far the field is likely to be from the truth. " + (
        "A new reading would also have a sensor's noise." if of_series.band_holds(result) else doubt
    )


def _map(
    title: str,
    caption: str | Callable[[Result], str],
    draw: Callable[[Axes, Result], None],
    applies: Callable[[Designed], bool],
) -> Chart:
    return Chart(
        title, caption, lambda ax, result, _: draw(ax, result), applies, _MAP, takes_pen=False
    )


def _has_series(result: Designed) -> bool:
    """Ranks that die may leave estimates of the earlier epochs alone."""
    if not isinstance(result, Result) or result.epochs == 1:
        return False
    return _has_estimates(result) or bool(result.lost_ranks)


def _has_estimates(result: Designed) -> bool:
    """A track may rest on epochs of which none fixes the field alone."""
    return isinstance(result, Result) and result.variance < math.inf


def _phases_matter(result: Designed) -> bool:
    """Whether signals add up at a receiver: a fusion centre, or a node with one reception."""
    centre = getattr(result, "centre", None)
    return not centre.orthogonal if centre else SCHEMES[result.scenario.fusion].hop == "node"


def _has_measure(measure: str) -> Callable[[Sweep], bool]:
    return lambda sweep: sweep.tells_of(measure)


def _chart_of_means(title: str, caption: str, measure: str, label: str) -> Chart:
    return Chart(title, caption, partial(of_sweeps.means, measure, label), _has_measure(measure))


def _trials_with_curves(sweep: Sweep) -> str:
    return f"first {CURVE_TRIALS:,} trials" if sweep.grid.trials > CURVE_TRIALS else "trials"


def _chart_of_curves(title: str, remark: str, *, by_bytes: bool) -> Chart:
    def caption(sweep: Sweep) -> str:
        trials = _trials_with_curves(sweep)
        return (
            "The worst node's true distance from the ML estimate, relative to that estimate or, if "
            f"larger, its standard deviation. A line is the median of a setting's {trials}, and a "
            "trial that has ended keeps its last error. A method that proves its error runs on "
            f"past the tolerance, so compare the curves at one height.{remark}"
        )

    draw = partial(of_curves.draw, by_bytes=by_bytes)
    return Chart(title, caption, draw, partial(has_curves, "curve"), _WIDE)


def _chart_of_node_curves(title: str, *, by_bytes: bool) -> Chart:
    remark = " The bytes include those of any proof." * by_bytes

    def caption(sweep: Sweep) -> str:
        return (
            "The squared distance from the true value, as a mean over a setting's "
            f"{_trials_with_curves(sweep)}. As the nodes agree, it tends to the ML variance, give "
            f"or take the 95% confidence interval at the end of the line.{remark}"
        )

    draw = partial(of_node_curves.draw, by_bytes=by_bytes)
    return Chart(title, caption, draw, partial(has_curves, "node_curve"), _WIDE)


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
        lambda result: f"The network's estimate in each epoch. {of_series.band_caption(result)}",
        of_series.series,
        _has_series,
        _WIDE,
    ),
    "track": Chart(
        "The track",
        lambda result: (
            "The filter knows the epochs so far, and the smoother all of them. The band is the "
            "smoother's, and assumes a random walk. "
            + of_series.band_caption(result, of_track=True)
        ),
        of_series.track,
        lambda result: isinstance(result, Result) and result.track and result.epochs > 1,
        _WIDE,
    ),
    "field": _map("The field", _field_caption, of_fields.field, of_fields.has_map),
    "uncertainty": _map(
        "Its uncertainty", _uncertainty_caption, of_fields.uncertainty, of_fields.has_map
    ),
    "residuals": Chart(
        "Residuals by sensor",
        "If the model fits, each mean is close to 0. One far from it is an offset, or a sign that "
        "the value differs from place to place.",
        of_fields.residuals,
        of_fields.has_residuals,
        _MAP,
        takes_pen=False,
    ),
    "residual_map": _map(
        "Residuals on the map",
        "If the model fits, neighbours are no more alike than sensors far apart.",
        of_fields.residual_map,
        of_fields.has_residual_map,
    ),
    "convergence": Chart(
        "Convergence",
        _convergence_caption,
        of_runs.convergence,
        _has_estimates,
    ),
    "estimates": Chart(
        "Each node's estimate",
        "A line for each node, or for a sample of them in a large network.",
        of_runs.estimates,
        _has_estimates,
    ),
    "variance": Chart(
        "Variance",
        _variance_caption,
        of_designs.variance,
        lambda result: not (getattr(result, "lost_ranks", ()) and result.variance == math.inf),
        in_report=has_gains,
    ),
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
    "load": Chart(
        "Who carries the load",
        of_load.caption,
        lambda ax, result, pen: of_load.draw(ax, result),
        of_load.shares,
        (11.4, 3.6),
        takes_pen=False,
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
        "against the true value, where that is known. Bars are 95% confidence intervals. "
        "No gains can go below the bound, under that scheme and constraint.",
        of_sweeps.variance,
        _has_measure("variance"),
        _WIDE,
    ),
    "field": Chart(
        "The field, predicted and observed",
        "As above, but as a mean over the sensors' places.",
        partial(of_sweeps.variance, of="field_", ylabel="variance of the field"),
        _has_measure("field_variance"),
        _WIDE,
    ),
    "track": Chart(
        "The nodes' filters, predicted and observed",
        "Filled marks are the variance that the filters report, and hollow ones their error.",
        partial(of_sweeps.variance, of="tracked_", ylabel="variance of a node's filter"),
        _has_measure("tracked_variance"),
        _WIDE,
    ),
    "node_error": Chart(
        "The nodes' own errors",
        "The squared distance from a node's own estimate to the true value, when the trial ends. "
        "Bars are 95% confidence intervals.",
        of_sweeps.node_error,
        _has_measure("node_squared_error"),
        _WIDE,
        in_report=nodes_differ,
    ),
    "outage": Chart(
        "Outage",
        "The share of the trials whose variance is above the limit, with its 95% interval.",
        of_sweeps.outage,
        _has_measure("outage_rate"),
        _WIDE,
    ),
    "median": Chart(
        "The median variance",
        "A few trials with a very large variance rule the mean, but not these quantiles.",
        of_sweeps.median,
        _has_measure("variance_median"),
        _WIDE,
        in_report=lambda sweep: has_heavy_tail(sweep).any(),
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
    "node_convergence": _chart_of_node_curves("The nodes' own errors by round", by_bytes=False),
    "node_traffic": _chart_of_node_curves("The nodes' own errors by bytes sent", by_bytes=True),
    "agreement": Chart(
        "Squared error over variance",
        "This is 1 if the predictions are right. One interval in twenty should miss it by chance, "
        "and settings that share their draws tend to miss together.",
        of_sweeps.agreement,
        _has_measure("error_ratio"),
    ),
    "energy": _chart_of_means(
        "Energy", "The mean energy that the budget counts.", "energy_spent", "energy"
    ),
    "rounds": _chart_of_means(
        "Rounds", "The mean number of rounds, those of any proof included.", "rounds", "rounds"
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
