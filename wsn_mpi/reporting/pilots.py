"""`wsn-mpi reproduce pilots`: what channel estimates cost a fusion centre.

Şenol and Tepedelenlioğlu (IEEE Transactions on Signal Processing 56(12), 2008) study an orthogonal
centre with Rayleigh channels and equal powers, whose pilots are paid from the budget. The number of
sensors, their noise and the budgets are our choice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.reporting.claims import Claim
from wsn_mpi.reporting.figures.canvas import BLUE, COLOURS, GREY, add_legend, render, style_axes
from wsn_mpi.reporting.paper import write_bytes, write_csv
from wsn_mpi.results.folder import Writer, check_folder, publish
from wsn_mpi.settings.centre import Centre
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.simulation.design_only import design_many

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS, QUICK_DRAWS = 20_000, 2000
_SENSORS, _SENSOR_NOISE = 10, 0.1
_KNOWN = Scenario(
    nodes=_SENSORS, sensor_noise=_SENSOR_NOISE, signal_power=1, budget="radiated", optimizer="none"
)
_ENERGIES = (10, 30, 100, 300, 1000, 10_000)
_SHARES = [tenths / 10 for tenths in range(1, 10)]
_LIMIT = 10 * math.log10(4)  # in dB: half of the energy is left, against twice the noise
_NEAR = 0.25  # in dB; some four standard errors of the quick run
_AT_ONCE = 10_000  # draws
_FILES = [f"pilots.{kind}" for kind in ("csv", "pdf", "png")]


class Point(NamedTuple):
    """A row of `pilots.csv`."""

    energy: float
    pilot_share: float
    variance: float
    """The mean over the draws."""
    penalty_db: float
    """The energy, over that with which known channels give the same variance."""


def reproduce_pilots(folder: Path, draws: int, *, force: bool) -> list[Claim]:
    """Write the experiment as CSV, PDF and PNG, and return the published claims."""
    check_folder(folder, _FILES, force=force)
    points = _measure(draws)
    files: dict[str, Writer] = {"pilots.csv": partial(write_csv, [p._asdict() for p in points])}
    for kind in ("pdf", "png"):
        files[f"pilots.{kind}"] = partial(
            write_bytes, render(partial(_draw, points), (9, 3.6), kind)
        )
    publish(folder, files, force=True)
    best = _best(points)
    return [
        Claim(
            "half of the energy should go to pilots",
            all(point.pilot_share == 0.5 for point in best),
            "the best share, in tenths, is "
            + ", ".join(f"{point.pilot_share:g} at {point.energy:,}" for point in best),
        ),
        Claim(
            "the penalty in energy for unknown channels is 6 dB at least, and tends to that",
            min(point.penalty_db for point in best) > _LIMIT - _NEAR
            and best[-1].penalty_db < _LIMIT + _NEAR,
            ", ".join(f"{point.penalty_db:.2f} dB at {point.energy:,}" for point in best),
        ),
    ]


def _mean_variance(scenario: Scenario, draws: int) -> float:
    total = 0.0
    for first in range(0, draws, _AT_ONCE):
        seeds = np.arange(first, min(first + _AT_ONCE, draws), dtype=np.uint64)
        designs = design_many(scenario, Centre(orthogonal=True), seeds, Notes())
        assert designs is not None
        total += float(designs.stack.variance.sum())
    return total / draws


def _measure(draws: int) -> list[Point]:
    from scipy.interpolate import CubicSpline

    decibels = np.arange(45, -16, -2.5)
    known = [_mean_variance(replace(_KNOWN, energy=10 ** (db / 10)), draws) for db in decibels]
    # Over the floor, the variance falls about as 1 / energy, so its logarithm interpolates well.
    floor = _SENSOR_NOISE / _SENSORS
    needed = CubicSpline(np.log(np.array(known) - floor), decibels)
    points = []
    for energy in _ENERGIES:
        for share in _SHARES:
            variance = _mean_variance(replace(_KNOWN, energy=energy, pilot_share=share), draws)
            penalty = 10 * math.log10(energy) - float(needed(math.log(variance - floor)))
            points.append(Point(energy, share, variance, penalty))
    return points


def _best(points: Sequence[Point]) -> list[Point]:
    by_energy = ([point for point in points if point.energy == energy] for energy in _ENERGIES)
    return [min(own, key=lambda point: point.variance) for own in by_energy]


def _draw(points: Sequence[Point], figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    for energy, colour in zip(_ENERGIES[::2], COLOURS, strict=False):
        own = [point.penalty_db for point in points if point.energy == energy]
        left.plot(_SHARES, own, "o-", color=colour, markersize=4, label=f"energy {energy:,}")
    left.set(xlabel="share of the energy for pilots", ylabel="penalty in energy, in dB")
    best = [point.penalty_db for point in _best(points)]
    right.plot(_ENERGIES, best, "o-", color=BLUE, markersize=4, label="measured, at the best share")
    right.axhline(_LIMIT, color=GREY, linestyle="--", linewidth=1, label="published limit")
    right.set(xscale="log", xlabel=f"radiated energy of the {_SENSORS} sensors")
    for ax in (left, right):
        style_axes(ax)
        add_legend(ax)
