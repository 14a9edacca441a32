"""`wsn_mpi.Sweep` turns a sweep's journal into two tables: the trials, and each point's means."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypedDict

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.base.version import SCHEMA
from wsn_mpi.base.wording import counted, suggestion
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.results.folder import publish, spare_inputs
from wsn_mpi.results.formats import write_rows
from wsn_mpi.results.layout import SWEEP_TABLES
from wsn_mpi.settings.files import input_files
from wsn_mpi.study.alike import count_alike
from wsn_mpi.study.axes import text_of
from wsn_mpi.study.idle import idle_notes
from wsn_mpi.study.intervals import CONFIDENCE
from wsn_mpi.study.journal import Journal
from wsn_mpi.study.lines import TYPES, values_of
from wsn_mpi.study.manifest import Manifest
from wsn_mpi.study.point_table import NODE_MEASURES, PointTable
from wsn_mpi.study.trial import FAILED, WARNING_SEPARATOR, Trial, warnings_in
from wsn_mpi.study.trial_table import Row as Row
from wsn_mpi.study.trial_table import TrialTable

if TYPE_CHECKING:
    import pandas as pd

_MOST_WARNINGS = 10
_SHOWN_ONLY_WITH = {"energy_spent": "target_variance", "bytes": "bits"}  # measure: option
_END_ROWS, _CAUSES_SHOWN = 10, 3  # in a notebook: the points at each end of a long table; failures
_COLUMN_TITLES = {
    "variance": "predicted variance",
    "squared_error": "observed squared error",
    "variance_assumed": "believed",
    "node_squared_error": "nodes' squared error",
    "worst_node_squared_error": "worst node's",
    "variance_median": "median variance",
    "variance_p10": "10% quantile",
    "variance_p90": "90% quantile",
    "outage_rate": "outage rate",
    "variance_bound": "bound",
    "tracked_variance": "tracked variance",
    "tracked_squared_error": "tracked squared error",
    "field_variance": "field's variance",
    "field_squared_error": "field's squared error",
    "energy_spent": "energy",
    "rounds": "rounds",
    "bytes": "bytes",
    "seconds_total": "seconds",
}
_QUANTILES = ("variance_median", "variance_p10", "variance_p90")
_WITH_INTERVAL = (
    *("variance", "squared_error", "node_squared_error", "tracked_variance"),
    *("tracked_squared_error", "field_variance", "field_squared_error"),
    *("variance_median", "outage_rate"),
)


class SweepJson(TypedDict):
    """The object that `wsn-mpi sweep --json` prints."""

    schema: int
    trials: int
    missing: int
    failed: int
    converged: int
    vary: list[str]
    summary: list[Row]
    notes: list[str]
    warnings: list[str]


class Sweep:
    """The finished trials of a Monte Carlo sweep, and their means.

    Get one from `sweep` or `load`. A *point* is one combination of the varied values. The tables
    `trials` and `summary` are lists of plain dicts; `to_pandas` returns them as DataFrames.

    Attributes:
        folder: The folder in which the sweep is saved.
        manifest: The contents of `sweep.json`.
        grid: The fixed settings, the varied values and the number of trials at each point.

    Examples:
        >>> import wsn_mpi
        >>> study = wsn_mpi.sweep(wsn_mpi.Scenario(), {"nodes": [4, 8]}, 3, "study")
        >>> study
        <Sweep: 6 of 6 trials, 0 failed>
        >>> [(row["nodes"], row["converged"]) for row in study.summary]
        [(4, 3), (8, 3)]
        >>> study.trials[0]["status"]
        'converged'
    """

    def __init__(
        self, folder: Path, manifest: Manifest, notes: Notes, journal: Journal | None = None
    ) -> None:
        self.folder, self.manifest, self.grid = folder, manifest, manifest.grid
        self._journal = journal or Journal(folder, manifest.id, self.grid, notes)
        self._is_saved = self._journal.is_saved
        self._table = TrialTable(self._journal, self.grid)
        self._points = PointTable(self._table)
        self._remarks = notes.remarks

    @cached_property
    def notes(self) -> list[str]:
        """Remarks, such as that the sweep was resumed, or that a varied option changed nothing."""
        return self._remarks + self.idle_notes

    @cached_property
    def idle_notes(self) -> list[str]:
        """Those of the `notes` that name a varied option which changed nothing."""
        return idle_notes(self._journal, self.grid)

    @cached_property
    def finished(self) -> int:
        """The number of trials that have ended, with any status."""
        return int(self._is_saved.sum())

    @property
    def missing(self) -> int:
        """The number of trials that are still to run."""
        return self.grid.size - self.finished

    @property
    def failed(self) -> int:
        """The number of trials that failed: their input was refused, or they raised an error."""
        return self.statuses[FAILED]

    @cached_property
    def statuses(self) -> Counter[str]:
        """The number of trials with each status, such as `converged` or `failed`."""
        names, status = self._journal.status_names, self._journal.status[self._is_saved.ravel()]
        return Counter({names[place]: n for place, n in Counter(status.tolist()).items()})

    @cached_property
    def causes(self) -> Counter[str]:
        """The number of failed trials for each error message.

        Messages that differ only in their numbers are counted together, with each number's range.
        """
        return count_alike(self._texts("error"))

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons why the means may mislead.

        The ten commonest warnings among the trials are listed, each with its count. Further ones
        say if means leave out some trials, or if a measure has a heavy tail.
        """
        alike = count_alike(self._warning_texts())
        found = [
            f"{count:,} of {counted(self.finished, 'trial')}: {text}"
            for text, count in alike.most_common(_MOST_WARNINGS)
        ]
        return found + self._points.warnings()

    @cached_property
    def trials(self) -> list[Row]:
        """The rows of `trials.csv`: a dict for each finished trial.

        A row has the varied options, then `trial`, `seed`, `status` and measures such as `variance`
        and `rounds`. A measure that the trial does not have is None. For a large sweep, `column`
        and `to_pandas` take far less memory.
        """
        return self._table.rows()

    @cached_property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: a dict for each point.

        A row has the varied options and the counts `trials`, `converged`, `failed` and `warned`.
        For each measure it has the mean as `NAME`, and the 95% confidence interval of that mean as
        `NAME_low` and `NAME_high`. So it has for `variance_median`, `variance_p10`, `variance_p90`
        and `outage_rate`. `heavy_tails` names the measures whose interval cannot be trusted. A
        value that is undefined is None.
        """
        is_warned = self._journal.has_text("warnings")
        is_warned.flat[list(self._inferred_warnings)] = True
        return self._points.rows(is_warned)

    @cached_property
    def records(self) -> list[Trial]:
        """A named tuple for each finished trial, sorted by point and trial number."""
        return list(self._records(self._is_saved))

    @cached_property
    def by_point(self) -> list[list[Trial]]:
        """The `records` of each point, in the order of `summary`."""
        groups: list[list[Trial]] = [[] for _ in self.grid.points]
        for record in self.records:
            groups[record.point].append(record)
        return groups

    def column(self, name: str, point: int) -> Reals:
        """Return a measure of one point's finished trials, in their order, with NaN for none.

        Args:
            name: A column of numbers in `trials.csv`, such as `variance` or `trial`.
            point: The point's place in `summary`.

        Raises:
            InputError: There is no such column.
        """
        if name not in (known := self._table.number_names):
            cure = suggestion(name, known, "name a measure, such as variance")
            raise InputError(f"the trials have no column of numbers {name!r}; {cure}")
        values: Reals = self._table.numbers(name)[point][self._is_saved[point]]
        return values

    def curves(self, point: int, name: str = "curve", most: int | None = None) -> list[str]:
        """Return the packed curves of those trials of a point that stored one, in their order.

        Args:
            point: The point's place in `summary`.
            name: `"curve"` or `"node_curve"`.
            most: Read only so many.
        """
        trials = np.flatnonzero(self._journal.column(name)[point] > len('""'))[:most]
        return list(self._journal.texts(name, point * self.grid.trials + trials))

    def having(self, what: str) -> Mask:
        """Return which trials have a status, or a value in a field, by point and trial number.

        Args:
            what: A status such as `failed`, or a field of `records` such as `curve`.
        """
        if what not in TYPES:
            return self._journal.has_status(what)
        if what not in Trial._field_defaults:
            return self._is_saved.copy()
        is_text = TYPES[what] is str
        return self._journal.has_text(what) if is_text else ~np.isnan(self._journal.column(what))

    def done(self, retry: bool = False) -> Mask:
        """Return which trials need not run, by point and trial number.

        Args:
            retry: Whether those that failed are to run again.
        """
        return self._is_saved & ~(self.having(FAILED) & retry)

    def tells_of(self, measure: str) -> bool:
        """Whether the printed summary and the report should show a measure.

        Args:
            measure: A column of `summary`, such as `rounds`.

        Returns:
            True if any point has a mean of the measure. `energy_spent` also needs the option
            `target_variance` to be set or varied, and `bytes` needs `bits` or a varied `consensus`.
        """
        option = _SHOWN_ONLY_WITH.get(measure)
        is_relevant = not option or option in self.grid.axes or bool(self.grid.settings[option])
        is_relevant |= measure == "bytes" and "consensus" in self.grid.axes
        return is_relevant and any(row[measure] is not None for row in self.summary)

    def to_dict(self) -> SweepJson:
        """Return the object that `wsn-mpi sweep --json` prints, as a plain dict."""
        return {
            "schema": SCHEMA,
            "trials": self.finished,
            "missing": self.missing,
            "failed": self.failed,
            "converged": self.statuses["converged"],
            "vary": self.grid.titles,
            "summary": self.summary,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def to_pandas(self, table: str = "trials") -> pd.DataFrame:
        """Return the table of `trials.csv` or `summary.csv` as a DataFrame.

        Args:
            table: `"trials"` for a row per finished trial, or `"summary"` for a row per point.

        Returns:
            The file's columns and values, with NaN for an empty cell. Columns of numbers have
            numeric dtypes.

        Raises:
            InputError: The table is unknown, or pandas (the extra `data`) is not installed.

        Examples:
            >>> import wsn_mpi
            >>> study = wsn_mpi.sweep(wsn_mpi.Scenario(), {"nodes": [4, 8]}, 2, "frames")
            >>> study.to_pandas()["nodes"].tolist()
            [4, 4, 8, 8]
            >>> study.to_pandas("summary")["converged"].tolist()
            [2, 2]
        """
        from wsn_mpi.results.frames import check_request, columns_frame, rows_frame

        check_request(table, ("trials", "summary"))
        if table == "summary":
            return rows_frame(list(self.summary[0]), self.summary)
        return columns_frame(self._table.columns())

    def write_tables(self) -> None:
        """Write `trials.csv` and `summary.csv` into `folder`, replacing any that are there."""

        def write_summary(out: BinaryIO) -> None:
            write_rows(out, self.summary[0], (row.values() for row in self.summary))

        spare_inputs(self.folder, SWEEP_TABLES, input_files(self.grid.values))
        # Publishing both at once would first delete the old summary, which another task of a job
        # array may just have written. A single file is replaced in one step.
        for name, write in zip(SWEEP_TABLES, (self._table.write, write_summary), strict=True):
            publish(self.folder, {name: write}, force=True)

    def _records(self, which: Mask) -> Iterator[Trial]:
        for _, cells in self._journal.cells(np.flatnonzero(which)):
            yield from map(Trial, *map(values_of, cells.values()))

    def _texts(self, name: str) -> Iterator[str]:
        return self._journal.texts(name, np.flatnonzero(self._journal.has_text(name)))

    def _warning_texts(self) -> Iterator[str]:
        for texts in self._inferred_warnings.values():
            yield from texts
        for joined in self._texts("warnings"):
            yield from joined.split(WARNING_SEPARATOR)

    @cached_property
    def _inferred_warnings(self) -> dict[int, list[str]]:
        """By job, the warnings of trials from a release that stored none."""
        is_old = np.isnan(self._journal.column("warnings")) & self.having("variance")
        return {
            record.point * self.grid.trials + record.trial: texts
            for record in self._records(is_old)
            if (texts := warnings_in(record))
        }

    def _repr_html_(self) -> str:
        from wsn_mpi.results.notebook import display, rows_table, sections_table

        counts = [f"{count:,} {status}" for status, count in self.statuses.most_common()]
        counts += [f"{self.missing:,} still to run"] * bool(self.missing)
        sections = {
            "sweep": [describe_size(self)],
            "trials": [", ".join(counts)],
            FAILED: failure_lines(self, _CAUSES_SHOWN),
            "notes": self.idle_notes,
        }
        titles, *rows = table_of_means(self)
        means = rows_table(titles, len(rows), rows.__getitem__, _END_ROWS)
        return display(self.warnings, sections_table(sections), means)

    def __repr__(self) -> str:
        return f"<Sweep: {self.finished} of {self.grid.size} trials, {self.failed} failed>"


def describe_size(sweep: Sweep) -> str:
    """Return one line with the numbers of points and trials, and the confidence level."""
    size = (
        f"{counted(len(sweep.grid.points), 'setting')}, {counted(sweep.grid.trials, 'trial')} each"
    )
    return f"{size}; means, with {CONFIDENCE:.0%} confidence intervals"


def failure_lines(sweep: Sweep, most: int) -> list[str]:
    """Return a line for each of the `most` commonest causes of failure, and one for the rest."""
    lines = [f"{counted(n, 'trial')}: {cause}" for cause, n in sweep.causes.most_common(most)]
    others = len(sweep.causes) - most
    return lines + [f"and {counted(others, 'other cause')}"] * (others > 0)


def bound_applies(sweep: Sweep) -> bool:
    """Whether the variance, like the bound, is that of one value from the whole network."""
    has_crashes = "crash" in sweep.grid.axes or sweep.grid.settings["crash"]
    return not (has_crashes or sweep.statuses["partitioned"] or sweep.tells_of("field_variance"))


def has_heavy_tail(sweep: Sweep, measure: str = "variance") -> Mask:
    """Whether a few trials decide each point's mean."""
    return sweep._points.has_heavy_tail(measure)


def lacks_proof(sweep: Sweep) -> Mask:
    """Whether each point ran a consensus that was spared the rounds and bytes of a proof."""
    rows = enumerate(sweep.summary)
    return np.array([row["rounds"] is not None and not sweep.grid.proves(at) for at, row in rows])


def beliefs_differ(sweep: Sweep) -> bool:
    """Whether the nodes of some point believe another variance than the true one."""
    return any(row["variance_assumed"] not in (None, row["variance"]) for row in sweep.summary)


def nodes_differ(sweep: Sweep) -> bool:
    """Whether the nodes' own errors would be printed otherwise than that of their mean."""
    errors = {tuple(map(_format_number, each)) for each in sweep._points.network_and_node_errors()}
    return len(errors) > 1 or not sweep.tells_of("squared_error")


def table_of_means(sweep: Sweep) -> list[list[str]]:
    """Return the cells of the table of means: a row of titles, then a row for each point."""
    rows = sweep.summary
    counts = ["trials"] * bool(sweep.missing) + [FAILED] * bool(sweep.failed)
    counts += ["converged"] * bool(sweep.statuses.keys() - {FAILED, "converged"})
    counts += ["warned"] * any(row["warned"] for row in rows)
    shown = [name for name in _COLUMN_TITLES if sweep.tells_of(name)]
    if not bound_applies(sweep):
        shown = [name for name in shown if name != "variance_bound"]
    is_heavy = has_heavy_tail(sweep).any()
    hidden = [*_QUANTILES * (not is_heavy), *NODE_MEASURES * (not nodes_differ(sweep))]
    hidden += ["variance_assumed"] * (not beliefs_differ(sweep))
    shown = [name for name in shown if name not in hidden]
    verbatim = [*sweep.grid.titles, *counts]
    titles = [name.replace("_", "-") for name in verbatim] + [
        _COLUMN_TITLES[name] for name in shown
    ]
    columns = [[text_of(row[name]) for row in rows] for name in verbatim]
    columns += [_cells(sweep, name) for name in shown]
    return [titles, *map(list, zip(*columns, strict=True))]


def _cells(sweep: Sweep, name: str) -> list[str]:
    cells = [_cell(row, name) for row in sweep.summary]
    heavy = np.flatnonzero(has_heavy_tail(sweep, name)).tolist()
    # The variance's median has a column of its own.
    medians = sweep._points.median(name) if heavy and name.endswith("error") else None
    for point in heavy:
        if (mean := sweep.summary[point][name]) is not None:
            median = "" if medians is None else f", median {_format_number(medians[point])}"
            cells[point] = f"{_format_number(mean)} (heavy tail{median})"
    if name == "rounds":
        for point in np.flatnonzero(lacks_proof(sweep)).tolist():
            cells[point] += " (no proof)"
    return cells


def _cell(row: Row, name: str) -> str:
    mean, low, high = (row[name + end] for end in ("", "_low", "_high"))
    if mean is None:
        return "-"
    has_interval = name in _WITH_INTERVAL and low is not None and high is not None
    return _format_number(mean) + (
        f" ({_format_number(low)} to {_format_number(high)})" if has_interval else ""
    )


def _format_number(value: float) -> str:
    """Format a mean with at least three significant digits.

    >>> [_format_number(value) for value in (0.1, 123.4, 12345.6, 1.23456e-7)]
    ['0.100', '123', '12,346', '1.23e-07']
    """
    return f"{value:,.0f}" if 99.95 <= value < 1e7 else f"{value:#.3g}"
