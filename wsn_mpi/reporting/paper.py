"""Runs the paper's two experiments for `wsn-mpi reproduce`, and draws its two figures.

Figure 1 compares gain optimisers for a fusion centre, and Figure 2 shows consensus converging. The
paper leaves parameters such as the noise levels unstated, so those values are our choice.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypedDict

from wsn_mpi.reporting.claims import Claim, check_claims
from wsn_mpi.reporting.figures import of_runs
from wsn_mpi.reporting.figures.canvas import BLUE, GREY, RED, add_legend, render, style_axes
from wsn_mpi.reporting.figures.means import Curves
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.results.folder import Writer, check_folder, publish
from wsn_mpi.results.formats import write_rows
from wsn_mpi.results.layout import MANIFEST
from wsn_mpi.results.result import Result
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.simulation.coordinator import run_root
from wsn_mpi.simulation.progress import Progress
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.runner import run_sweep_root
from wsn_mpi.study.tables import Row, Sweep
from wsn_mpi.transport.communicator import Communicator, SingleProcess

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWS, QUICK_DRAWS = 300, 5
_SIZES, _QUICK_SIZES = (10, 20, 30, 40, 50, 60), (10, 30, 50)
_CENTRE = {"antennas": 4, "constraint": "phase", "sensor_noise": 0.1, "link_noise": 1}
_OPTIMIZERS = ("power", "cyclic", "sdp")
_NETWORK = Scenario(nodes=16, theta=10, optimizer="power")
_ROUNDS_SHOWN = 30
_FILES = [f"figure{n}.{kind}" for n in (1, 2) for kind in ("csv", "pdf", "png")]
_SWEEP_FOLDER = "figure1"


class _Figure2Row(TypedDict):
    """A row of `figure2.csv`: one node's own estimate in one round."""

    method: str
    round: int
    node: int
    estimate: float
    estimate_imag: float | None
    distance: float
    """From the ML estimate."""


def reproduce(
    folder: Path,
    communicator: Communicator,
    progress: Progress,
    on_note: Callable[[str], object],
    *,
    draws: int | None,
    is_quick: bool,
    force: bool,
) -> tuple[Sweep, list[Claim]]:
    """On rank 0, write both figures as CSV, PDF and PNG; return Figure 1's sweep and the claims.

    Figure 1 is a sweep, so the ranks share its trials and it can resume. A folder that holds that
    sweep has its figures redrawn without `force`. `on_note` is as for `run_sweep_root`.
    """
    check_folder(folder, _FILES, force=force or (folder / _SWEEP_FOLDER / MANIFEST).exists())
    if not find_spec("cvxpy"):
        on_note("Figure 1 will lack the SDP; install CVXPY (the extra sdp), and run this again")
    axes = {"nodes": _QUICK_SIZES if is_quick else _SIZES, "optimizer": _OPTIMIZERS}
    grid = Grid.of(_CENTRE, axes, draws or (QUICK_DRAWS if is_quick else DRAWS))
    sweep = run_sweep_root(
        grid, folder / _SWEEP_FOLDER, communicator, progress, on_note, retry=True, force=force
    )
    progress.enter("drawing the figures")
    with communicator.working_alone():
        runs = {
            "paper": run_root(replace(_NETWORK, rho=1, relax=1), SingleProcess()),
            "tuned": run_root(_NETWORK, SingleProcess()),
        }
        files: dict[str, Writer] = {
            "figure1.csv": partial(write_csv, _figure1_rows(sweep)),
            "figure2.csv": partial(write_csv, _figure2_rows(runs)),
        }
        for name, draw in (
            ("figure1", partial(_figure1, sweep)),
            ("figure2", partial(_figure2, runs)),
        ):
            for kind in ("pdf", "png"):
                files[f"{name}.{kind}"] = partial(write_bytes, render(draw, (10.5, 3.9), kind))
        publish(folder, files, force=True)
        return sweep, check_claims(sweep, runs)


def write_bytes(content: bytes, stream: BinaryIO) -> None:
    stream.write(content)


def write_csv(rows: Sequence[Mapping[str, object]], stream: BinaryIO) -> None:
    write_rows(stream, rows[0], (row.values() for row in rows))


def _figure1_rows(sweep: Sweep) -> list[Row]:
    measures = [
        name + end for name in ("seconds_design", "variance") for end in ("", "_low", "_high")
    ]
    columns = ("nodes", "optimizer", "trials", "failed", *measures, "variance_bound")
    return [{name: row[name] for name in columns} for row in sweep.summary]


def _figure2_rows(runs: dict[str, Result]) -> list[_Figure2Row]:
    return [
        {
            "method": method,
            "round": round_number,
            "node": node,
            "estimate": estimate.real,
            "estimate_imag": None if cmath.isnan(estimate) else estimate.imag,
            "distance": abs(estimate - result.central_estimate),
        }
        for method, result in runs.items()
        for round_number, row in zip(
            result.history_rounds.tolist(), of_runs.own_estimates(result), strict=True
        )
        for node, estimate in zip(result.history_nodes.tolist(), row.tolist(), strict=True)
    ]


def _figure1(sweep: Sweep, figure: Figure) -> None:
    """Draw each optimiser's run time and variance against the number of sensors.

    The variances almost coincide, so a third panel shows their excess over the variance bound.
    """
    rows = [
        row | {"excess": row["variance"] and 100 * (row["variance"] / row["variance_bound"] - 1)}
        for row in sweep.summary
    ]
    panels = {
        "seconds_design": "(a) run time, in seconds",
        "variance": "(b) variance of the estimate",
        "excess": "(c) per cent above the bound",
    }
    for ax, (measure, label) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        style_axes(ax)
        curves = Curves(ax, sweep, Pen(), measure, rows=rows)
        curves.draw(measure)
        curves.finish(label, is_log=False if measure == "excess" else None)
        ax.set_xlabel("sensors, N")
    setting = f"Phase-only gains for 4 antennas; means of {sweep.grid.trials:,} draws"
    figure.supxlabel(
        setting + ("; some failed or lack the SDP" if sweep.failed else ""),
        color=GREY,
        size="medium",
    )


def _figure2(runs: dict[str, Result], figure: Figure) -> None:
    """Draw the nodes' estimates, and their distances from the ML estimate, by round."""
    left, right = figure.subplots(1, 2)
    style_axes(left)
    style_axes(right)
    of_runs.estimates(left, runs["paper"], Pen(), _ROUNDS_SHOWN)
    left.set(ylabel="(a) estimate, real part, with ρ = 1")
    names = {"paper": ("the paper's update, ρ = 1", BLUE), "tuned": ("tuned and relaxed", RED)}
    for method, result in runs.items():
        label, colour = names[method]
        style = {"color": colour, "linewidth": 0.7, "alpha": 0.6}
        right.plot(result.history_rounds, of_runs.distances(result), **style)[0].set_label(label)
    right.set(yscale="log", xlabel="round", ylabel="(b) each node's distance from the ML estimate")
    right.set_xlim(left=0)
    add_legend(right)
