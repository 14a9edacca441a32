"""Runs a job's trials together where that is possible, and reduces the results to their records.

A trial that takes a rare turn, such as a refusal, is run alone. Which trials do depends on nothing
but themselves, and so no record depends on its batch.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.consensus.kernels import choice as kernels
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.errors import InputError
from wsn_mpi.gains.stack import DesignStack
from wsn_mpi.model.arrays import Indices, Mask
from wsn_mpi.simulation import design_only, ensemble
from wsn_mpi.study.curves import CURVE_TRIALS, curve_texts, errors_of
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.inputs import Inputs
from wsn_mpi.study.jobs import Done, Job
from wsn_mpi.study.lines import lines_of
from wsn_mpi.study.node_errors import SOME_LACK_ONE, node_errors
from wsn_mpi.study.trial import FAILED, WARNING_SEPARATOR, Trial, run_trial

_MOST_NOTES = 10

Columns = dict[str, Any]
"""Fields of `Trial`: each an array or a list by trial, or one value for all."""


class Batches:
    """One rank's part in a sweep. Calling it does a job."""

    def __init__(self, grid: Grid, inputs: Inputs) -> None:
        self._grid, self._inputs = grid, inputs
        self._capacities: dict[int, ensemble.Capacity] = {}

    def __call__(self, job: Job) -> Done:
        with kernels.repeated(job.left / len(job.trials)):
            return self._done(job.point, job.trials)

    def _done(self, point: int, trials: tuple[int, ...]) -> Done:
        started, notes, records = time.perf_counter(), list[str](), list[Trial]()
        if point not in self._capacities:
            with suppress(InputError):  # this trial is refused, and the next may not be
                self._capacities[point] = self._capacity(point, trials[0])
        if self._most_at_once(point):
            records = self._together(point, np.array(trials), notes)
        for _ in records:
            reach(Stage.TRIAL)
        for trial in sorted({*trials} - {record.trial for record in records}):
            record, own = run_trial(self._grid, self._inputs, point, trial)
            records.append(record)
            notes += own
        return Done(
            point,
            len(trials),
            sum(record.status == FAILED for record in records),
            lines_of(records),
            list(dict.fromkeys(notes))[:_MOST_NOTES],
            time.perf_counter() - started,
            self._most_at_once(point),
        )

    def _most_at_once(self, point: int) -> int:
        return self._capacities[point].seeds if point in self._capacities else 0

    def _capacity(self, point: int, trial: int) -> ensemble.Capacity:
        scenario, centre = self._grid.set_up(point, trial)
        if centre:
            return ensemble.Capacity(design_only.most_at_once(scenario, centre))
        return ensemble.capacity_for(scenario)

    def _together(self, point: int, trials: Indices, notes: list[str]) -> list[Trial]:
        """Return the records of the usual trials. A refused batch is halved to find the others."""
        settings = self._grid.settings | self._grid.points[point]
        try:
            self._inputs.check(settings)
            found = self._columns(point, trials)
            self._inputs.check(settings)
        except InputError:
            halves = np.array_split(trials, 2) if len(trials) > 1 else ()
            return [record for half in halves for record in self._together(point, half, notes)]
        except Exception as error:  # as from a channel model that takes only one seed
            notes.append(f"some trials ran one by one, as their batch raised {error!r:.200}")
            found = None
        if found is None:
            self._capacities[point] = ensemble.Capacity(0)
            return []
        is_usual, columns, own = found
        distinct = {id(each): each for each in own}.values()
        notes += chain.from_iterable(each.remarks for each in distinct)
        columns |= {"point": point, "trial": trials}
        lists = (_by_trial(columns.get(name), len(trials)) for name in Trial._fields)
        rows = zip(is_usual.tolist(), zip(*lists, strict=True), strict=True)
        return [Trial._make(row) for is_kept, row in rows if is_kept]

    def _columns(self, point: int, trials: Indices) -> tuple[Mask, Columns, list[Notes]] | None:
        scenario, centre = self._grid.set_up(point, int(trials[0]))
        seeds = np.array([*map(self._grid.seed, trials.tolist())], np.uint64)
        if centre:
            if not (found := design_only.design_many(scenario, centre, seeds, notes := Notes())):
                return None
            columns = _of_designs(found.stack, found.nodes, found.seconds)
            warnings = [WARNING_SEPARATOR.join(notes.warnings + own) for own in found.warnings]
            columns |= {"status": "converged", "warnings": warnings}
            return found.stack.is_usual, columns, [notes]
        size, measure = self._capacities[point].nodes, partial(errors_of, theta=scenario.theta)
        if not (
            runs := ensemble.run_ensemble(scenario, size, seeds, trials < CURVE_TRIALS, measure)
        ):
            return None
        columns = _of_designs(runs.design, size, runs.seconds) | _of_runs(runs, scenario.theta)
        return runs.is_usual, columns | _curves(runs, scenario.theta), runs.notes


def _by_trial(column: Any, trials: int) -> Any:
    if isinstance(column, np.ndarray):
        return column.tolist()
    return column if isinstance(column, list) else repeat(column, trials)


def _of_designs(designs: DesignStack, nodes: int, seconds: dict[str, float]) -> Columns:
    """A trial's time is its share of the batch's."""
    return {
        "nodes_used": nodes,
        "variance": designs.variance,
        "variance_assumed": designs.variance_assumed,
        "variance_unit_gains": designs.variance_unit_gains,
        "variance_bound": designs.variance_bound,
        "variance_floor": designs.variance_floor,
        "energy_spent": designs.energy,
    } | {f"seconds_{name}": each / len(designs.variance) for name, each in seconds.items()}


@np.errstate(all="ignore")  # a run may have diverged
def _of_runs(runs: ensemble.Runs, theta: complex) -> Columns:
    outcomes, means = runs.outcomes, runs.epoch_estimates
    has_estimate = np.isfinite(means[:, -1])
    estimate = np.where(has_estimate, means[:, -1], complex(np.nan, np.nan))
    errors = np.where(has_estimate[:, None], abs(means - theta) ** 2, np.nan)
    mean, worst, some_lack_one = node_errors(outcomes.estimates, theta)
    has_diverged = np.array([status is Status.DIVERGED for status in outcomes.status])
    mean[has_diverged], worst[has_diverged], some_lack_one[has_diverged] = np.nan, np.nan, False
    warned = zip(runs.notes, some_lack_one.tolist(), strict=True)
    return {
        "status": [str(status) for status in outcomes.status],
        "edges": runs.edges,
        "estimate": estimate.real,
        "estimate_imag": estimate.imag,
        "squared_error": errors.mean(axis=1),
        "error_ratio": (errors / runs.design.variance[:, None]).mean(axis=1),
        "rounds": outcomes.rounds,
        "messages": outcomes.messages,
        "bytes": outcomes.bytes,
        "error_bound": runs.error_bound,
        "max_deviation": runs.max_deviation,
        "node_squared_error": mean,
        "worst_node_squared_error": worst,
        "warnings": [
            WARNING_SEPARATOR.join(notes.warnings + [SOME_LACK_ONE] * lacks)
            for notes, lacks in warned
        ],
    }


def _curves(runs: ensemble.Runs, theta: complex) -> Columns:
    """A curve ends with the final estimates, since a proof ends by handing one out."""
    outcomes, watched = runs.outcomes, sorted(runs.outcomes.observed)
    texts: list[Sequence[str | None]] = [(None, None)] * len(runs.edges)
    if watched:
        lengths = np.array([len(outcomes.observed[run]) for run in watched])
        table = np.zeros((len(watched), lengths.max() + 1, 5))
        for own, run, length in zip(table, watched, lengths.tolist(), strict=True):
            own[:length] = outcomes.observed[run].reshape(-1, 5)
        central, std = runs.central_estimate[watched], np.sqrt(runs.design.variance[watched])
        last = errors_of(outcomes.estimates[watched, :, -1], central, std, theta)
        counts = outcomes.rounds[watched], outcomes.bytes[watched]
        table[np.arange(len(watched)), lengths] = np.column_stack([*counts, last])
        packed = curve_texts(table[..., 0], table[..., 1], table[..., 2:], lengths + 1)
        for run, both in zip(watched, packed, strict=True):
            texts[run] = both
    return dict(zip(("curve", "node_curve"), map(list, zip(*texts, strict=True)), strict=True))
