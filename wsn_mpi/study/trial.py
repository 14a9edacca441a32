"""Runs one trial of a sweep in a single process, and reduces its result to a table row."""

import sys
from math import inf
from typing import NamedTuple

import numpy as np

from wsn_mpi.base.plugins import is_from_plugin
from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.errors import InputError
from wsn_mpi.results.formats import plain
from wsn_mpi.results.result import DesignResult, Result
from wsn_mpi.results.warnings import MOST_BOUND
from wsn_mpi.simulation.coordinator import run_root
from wsn_mpi.simulation.design_only import design_only
from wsn_mpi.study.curves import CURVE_TRIALS, curves_of
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.inputs import Inputs
from wsn_mpi.study.scoring import Scorer, Scores
from wsn_mpi.transport.communicator import SingleProcess

FAILED = "failed"
WARNING_SEPARATOR = " | "
# A variance this many times that of unit gains means that only switched-off sensors were left.
_SWITCHED_OFF_RATIO = 1e6
_REPEAT_BELOW = 5.0  # seconds; a shorter trial is run again if it had to import a module


class Trial(NamedTuple):
    """One trial's record in the journal. None marks a measure that the trial does not have.

    `point` is an index into `Grid.points`, and `trial` the trial's number at that point. The other
    fields but `curve` are the columns of `trials.csv`, which docs/reference.md describes.

    Journals store the field names, so never rename a field, and give each new one a default.
    """

    point: int
    trial: int
    status: str
    nodes_used: int | None = None
    edges: int | None = None
    estimate: float | None = None
    estimate_imag: float | None = None
    squared_error: float | None = None
    variance: float | None = None
    error_ratio: float | None = None
    variance_unit_gains: float | None = None
    variance_bound: float | None = None
    variance_floor: float | None = None
    energy_spent: float | None = None
    rounds: int | None = None
    messages: int | None = None
    bytes: int | None = None
    error_bound: float | None = None
    max_deviation: float | None = None
    seconds_design: float | None = None
    seconds_consensus: float | None = None
    seconds_total: float | None = None
    error: str | None = None
    warnings: str | None = None
    """The trial's warnings, joined by `WARNING_SEPARATOR`."""
    curve: str | None = None
    """The error by round and by bytes, from `curve_texts`. It is in no table."""
    field_squared_error: float | None = None
    field_variance: float | None = None
    node_squared_error: float | None = None
    worst_node_squared_error: float | None = None
    tracked_squared_error: float | None = None
    tracked_variance: float | None = None
    node_curve: str | None = None
    """The nodes' squared errors by round and by bytes. It is in no table."""
    variance_assumed: float | None = None


class TrialOutcome(NamedTuple):
    """What a rank returns to rank 0 for one trial. The notes are shown but not saved."""

    record: Trial
    notes: tuple[str, ...]


def warnings_in(trial: Trial) -> list[str]:
    """Return a trial's warnings. If an old journal stored none, infer them from the measures."""
    if trial.warnings is not None or trial.variance is None:
        return trial.warnings.split(WARNING_SEPARATOR) if trial.warnings else []
    causes = {
        "the proved error bound is above a tenth of the standard deviation": (
            (trial.error_bound or 0) > MOST_BOUND * trial.variance**0.5
        ),
        "the variance is that of sensors which the design switched off": (
            trial.variance > _SWITCHED_OFF_RATIO * (trial.variance_unit_gains or inf)
        ),
    }
    advice = "so the means may mislead; run the sweep again in a new folder"
    return [f"{cause}, {advice}" for cause, holds in causes.items() if holds]


def run_trial(grid: Grid, inputs: Inputs, point: int, trial: int) -> TrialOutcome:
    """Run one trial. An exception is recorded as a failure with its cause.

    That of a plug-in is raised, since its author needs the traceback.
    """
    reach(Stage.TRIAL)
    settings = grid.settings | grid.points[point]
    try:
        inputs.check(settings)
        modules_before, (result, scores) = len(sys.modules), _run_or_design(grid, point, trial)
        if len(sys.modules) > modules_before and result.seconds["total"] < _REPEAT_BELOW:
            result, scores = _run_or_design(grid, point, trial)  # the timings included the imports
        inputs.check(settings)
        return TrialOutcome(_record_of(result, scores, point, trial), result.notes)
    except Exception as error:
        if is_from_plugin(error):
            raise
        cause = (
            error.with_flags
            if isinstance(error, InputError)
            else f"{type(error).__name__}: {error}"
        )
        return TrialOutcome(Trial(point, trial, FAILED, error=" ".join(cause.split())), ())


def _run_or_design(grid: Grid, point: int, trial: int) -> tuple[Result | DesignResult, Scores]:
    scenario, centre = grid.set_up(point, trial)
    if centre:
        return design_only(scenario, centre), Scores({}, [])
    if scenario.readings:
        result = run_root(scenario, SingleProcess())
        return result, Scores.of_logged(result)
    result = run_root(scenario, SingleProcess(), observer=(scorer := Scorer()))
    if scenario.track == "auto" and result.track_covariance is not None:
        # Q is known only now. A second run spares keeping every node's estimate in every epoch.
        run_root(scenario, SingleProcess(), observer=(scorer := Scorer(result.track_covariance)))
    return result, scorer.scores(result)


def _record_of(result: Result | DesignResult, scores: Scores, point: int, trial: int) -> Trial:
    """Reduce a result to its record, with None for every number that is not finite."""
    record = Trial(
        point,
        trial,
        result.status,
        nodes_used=result.nodes,
        edges=result.edges,
        variance=result.variance,
        variance_assumed=result.variance_assumed,
        variance_unit_gains=result.variance_unit_gains,
        variance_bound=result.variance_bound,
        variance_floor=result.variance_floor,
        energy_spent=result.energy,
        seconds_design=result.seconds.get("design"),
        seconds_consensus=result.seconds.get("consensus"),
        seconds_total=result.seconds.get("total"),
        field_variance=result.field["variance"] if result.field else None,
        warnings=WARNING_SEPARATOR.join([*result.warnings, *scores.warnings]),
        **scores.columns,
    )
    if isinstance(result, Result):
        curve, node_curve = curves_of(result) if trial < CURVE_TRIALS else (None, None)
        record = _with_field_means(_with_epoch_means(record, result), result)._replace(
            rounds=result.rounds,
            messages=result.messages,
            bytes=result.bytes,
            error_bound=result.error_bound,
            max_deviation=result.max_deviation,
            curve=curve,
            node_curve=node_curve,
        )
    return Trial(*plain(record))


@np.errstate(over="ignore", invalid="ignore")  # a run may have diverged
def _with_epoch_means(record: Trial, result: Result) -> Trial:
    """Add the estimate, and the means of variance and squared error over the non-empty epochs.

    A result's own variance is that of its last non-empty epoch. Which epoch that is may differ
    between points, so only the means can be compared.
    """
    assert result.epoch_variance is not None
    has_readings = np.isfinite(result.epoch_variance)
    variances, believed = result.epoch_variance[has_readings], result.epoch_variance_assumed
    believed = result.epoch_variance if believed is None else believed
    if len(variances) and np.ptp(variances) > 1e-9 * variances[0]:
        # The three reference variances are known for one epoch only, so they have no mean.
        record = record._replace(
            variance=float(variances.mean()),
            variance_assumed=float(believed[has_readings].mean()),
            variance_unit_gains=None,
            variance_bound=None,
            variance_floor=None,
        )
    if result.estimate is None:
        return record
    record = record._replace(
        estimate=result.estimate.real,
        estimate_imag=None if result.is_real else result.estimate.imag,
    )
    # Logged readings have no known θ, and the mean of centred regressors is 0 whatever θ is.
    if variances.any() and not result.scenario.readings:
        errors = abs(result.epoch_estimates[has_readings] - result.scenario.theta) ** 2
        record = record._replace(
            squared_error=float(errors.mean()), error_ratio=float((errors / variances).mean())
        )
    return record


@np.errstate(over="ignore", invalid="ignore")
def _with_field_means(record: Trial, result: Result) -> Trial:
    """Add a field's variance and squared error, as means over sensors' places and epochs."""
    variances, coefficients = result.epoch_field_variance, result.epoch_coefficients
    if variances is None or coefficients is None or result.regressors is None:
        return record
    if not (is_fixed := np.isfinite(variances)).any():
        return record._replace(field_variance=None)
    record = record._replace(field_variance=float(variances[is_fixed].mean()))
    if result.true_coefficients is None:
        return record
    root = np.asarray(
        np.linalg.qr(result.regressors, "r")
    )  # ‖root δ‖ = ‖regressors δ‖, at less cost
    errors = (coefficients[is_fixed] - result.true_coefficients) @ root.T
    squares = np.sum(abs(errors) ** 2, axis=1) / result.nodes
    return record._replace(field_squared_error=float(squares.mean()))
