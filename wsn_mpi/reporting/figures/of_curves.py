"""Draws a sweep's error against rounds or bytes: a curve for each setting, with its spread."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import GREY, KEY, Style, spaced_indices
from wsn_mpi.reporting.figures.naming import CurveNames
from wsn_mpi.reporting.figures.of_sweeps import MOST_CURVES, add_curve_legend, labelled_axes
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.curves import CURVE_TRIALS, Curve, Spread
from wsn_mpi.study.tables import Sweep
from wsn_mpi.study.trial import FAILED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CEILING = 100  # a larger error, or a missing estimate, is drawn at this height
_LOG_ABOVE = 6  # if one curve is this many times longer than another, rounds get a log axis
_MATCHED_ON = 8  # trials of a setting by which an identical one is looked up


@dataclass
class _Group:
    """Settings whose trials have the same curves, since an option does not apply to them."""

    points: list[int] = field(default_factory=list)
    texts: dict[int, str] = field(default_factory=dict)
    """Each trial's packed curve, by its number."""


def has_curves(sweep: Sweep) -> bool:
    return any(record.curve for record in sweep.records)


def draw(ax: Axes, sweep: Sweep, pen: Pen, *, by_bytes: bool) -> None:
    """Draw each setting's median error, in a band from the 10% to the 90% quantile."""
    groups, names = _groups(sweep), CurveNames(labelled_axes(sweep))
    damaged = 0
    for index, place in enumerate(shown := spaced_indices(len(groups), MOST_CURVES)):
        group = groups[place]
        curves = [curve for text in group.texts.values() if (curve := Curve.from_text(text))]
        damaged += len(group.texts) - len(curves)
        if curves:
            style = pen.curve(names.of(*(sweep.grid.labels[p] for p in group.points)), index)
            style["label"] = _with_remarks(style["label"], sweep, group)
            _draw_spread(ax, Spread.of(curves, by_bytes=by_bytes), style, len(shown))
    if not ax.has_data():
        raise InputError(f"the curves in {sweep.folder} are damaged; run the sweep in a new folder")
    _set_axes(ax, by_bytes)
    ax.plot([], [], color=GREY, alpha=0.3, linewidth=7, label="10% to 90% of trials", gid=KEY)
    ax.plot([], [], "o:", color=GREY, markersize=5, label="half have ended", gid=KEY)
    ran = [
        record
        for record in sweep.records
        if record.status != FAILED and record.trial < CURVE_TRIALS
    ]
    if lacking := damaged + sum(not record.curve for record in ran):
        words = f"only {len(ran) - lacking:,} of {len(ran):,} trials have a curve"
        ax.plot([], [], " ", label=", ".join(filter(None, [pen.label, words])), gid=KEY)
    add_curve_legend(ax, len(groups) - len(shown))


def _groups(sweep: Sweep) -> list[_Group]:
    """Group the settings that agree in every trial which both have finished."""
    groups: list[_Group] = []
    seen: dict[tuple[int, str], list[_Group]] = {}
    for point, records in enumerate(sweep.by_point):
        with_curves = [(record.trial, record.curve) for record in records if record.curve]
        if not (texts := dict(with_curves[:CURVE_TRIALS])):
            continue
        keys = with_curves[:_MATCHED_ON]
        alike = (
            each
            for key in keys
            for each in seen.get(key, ())
            if all(each.texts.get(trial, text) == text for trial, text in texts.items())
        )
        if (group := next(alike, None)) is None:
            groups.append(group := _Group())
            for key in keys:
                seen.setdefault(key, []).append(group)
        group.points.append(point)
        group.texts |= texts
    return groups


def _with_remarks(label: str | None, sweep: Sweep, group: _Group) -> str:
    """Add to a curve's label how many of its trials did not converge, or failed and are absent."""
    by_trial = {each.trial: each.status for p in group.points for each in sweep.by_point[p]}
    statuses = list(by_trial.values())
    failed = statuses.count(FAILED)
    counts = {"not converged": len(statuses) - statuses.count("converged") - failed, FAILED: failed}
    remarks = [f"{n:,} of {len(statuses):,} {what}" for what, n in counts.items() if n]
    return (label or "median") + (f" ({', '.join(remarks)})" if remarks else "")


def _draw_spread(ax: Axes, spread: Spread, style: Style, bands: int) -> None:
    x, colour = spread.x, style["color"]
    low, median, high = (_capped(each) for each in (spread.low, spread.median, spread.high))
    end = int(np.searchsorted(x, spread.median_end))
    alpha = min(0.16, 0.6 / bands)  # many bands must not add up to hide the lines
    ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)
    marks: Style = {"markevery": [-1], "markersize": 5, "linewidth": 1.5}
    ax.plot(x[: end + 1], median[: end + 1], **style, **marks)
    # Dotted from here on, or the errors that ended trials keep would look like a stall.
    ax.plot(x[end:], median[end:], ":", color=colour, linewidth=1)


def _capped(errors: Reals) -> Reals:
    return np.minimum(errors, _CEILING)


def _set_axes(ax: Axes, by_bytes: bool) -> None:
    """Choose the scales for all the curves on the axes, those of earlier sweeps too."""
    ends = [np.max(x) for line in ax.lines if np.size(x := line.get_xdata())]
    ax.set(yscale="log", ylabel="relative error of the worst node")
    ax.set_xlabel("bytes sent by all nodes" if by_bytes else "round")
    if by_bytes or max(ends) > _LOG_ABOVE * min(ends):
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.03 * max(ends))
        ax.locator_params("x", integer=True)
    least, most = ax.dataLim.intervaly
    if most >= _CEILING:
        stride = 1 + int(-np.log10(min(least, 1)) // 7)
        powers = [
            power for power in range(-16, 1) if not power % stride and 10.0**power > least / 3
        ]
        names = [rf"$\mathdefault{{10^{{{power}}}}}$" for power in powers]
        ax.set_yticks([*np.power(10.0, powers), _CEILING], [*names, f"none, ≥{_CEILING}"])
        ax.set_yticks([], minor=True)
