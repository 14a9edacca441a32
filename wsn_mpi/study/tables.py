"""`wsn_mpi.Sweep` turns a sweep's journal into two tables: the trials, and each point's means."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypedDict

import numpy as np

from wsn_mpi.base.notes import Notes
from wsn_mpi.base.version import SCHEMA
from wsn_mpi.base.wording import counted
from wsn_mpi.results.folder import publish, spare_inputs
from wsn_mpi.results.formats import plain, write_rows
from wsn_mpi.results.layout import SWEEP_TABLES
from wsn_mpi.settings.files import input_files
from wsn_mpi.study.alike import count_alike
from wsn_mpi.study.axes import text_of
from wsn_mpi.study.journal import read_journal
from wsn_mpi.study.manifest import Manifest
from wsn_mpi.study.trial import FAILED, Trial, warnings_in

if TYPE_CHECKING:
    import pandas as pd

CONFIDENCE = 0.95
_BASIC_MEASURES = Trial._fields[Trial._fields.index("squared_error") : Trial._fields.index("error")]
_FIELD_MEASURES = ("field_squared_error", "field_variance")
MEASURES = (*_BASIC_MEASURES, *_FIELD_MEASURES)
"""The fields of a trial that the summary averages."""
_MOST_WARNINGS = 10
_SKEWED = ("squared_error", "error_ratio", "field_squared_error")  # with a long upper tail
_SHOWN_ONLY_WITH = {"energy_spent": "target_variance", "bytes": "bits"}  # measure: option
_TEXT_COLUMNS = ("status", "error", "warnings")
_END_ROWS, _CAUSES_SHOWN = 10, 3  # in a notebook: the points at each end of a long table; failures
_COLUMN_TITLES = {
    "variance": "predicted variance",
    "squared_error": "observed squared error",
    "variance_bound": "bound",
    "field_variance": "field's variance",
    "field_squared_error": "field's squared error",
    "energy_spent": "energy",
    "rounds": "rounds",
    "bytes": "bytes",
    "seconds_total": "seconds",
}
_WITH_INTERVAL = ("variance", "squared_error", "field_variance", "field_squared_error")

Row = dict[str, Any]
"""A row of a table, by column name. The columns depend on the options that are varied."""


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
        notes: Remarks on running or loading the sweep, such as that it was resumed.
        manifest: The contents of `sweep.json`.
        grid: The fixed settings, the varied values and the number of trials at each point.
        records: A named tuple for each finished trial, sorted by point and trial number.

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

    def __init__(self, folder: Path, manifest: Manifest, notes: Notes) -> None:
        self.folder, self.manifest, self.grid = folder, manifest, manifest.grid
        self.records = read_journal(folder, manifest.id, self.grid, notes)
        self.notes = notes.remarks

    @property
    def missing(self) -> int:
        """The number of trials that are still to run."""
        return self.grid.size - len(self.records)

    @property
    def failed(self) -> int:
        """The number of trials that failed: their input was refused, or they raised an error."""
        return self.statuses[FAILED]

    @cached_property
    def statuses(self) -> Counter[str]:
        """The number of trials with each status, such as `converged` or `failed`."""
        return Counter(record.status for record in self.records)

    @cached_property
    def causes(self) -> Counter[str]:
        """The number of failed trials for each error message.

        Messages that differ only in their numbers are counted together, with each number's range.
        """
        return count_alike(record.error for record in self.records if record.error)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons why the means may mislead.

        The ten commonest warnings among the trials are listed, each with its count. One
        more warning is added if any point's means leave out failed trials.
        """
        alike = count_alike(text for _, texts in self._warned_trials for text in texts)
        found = [
            f"{count:,} of {counted(len(self.records), 'trial')}: {text}"
            for text, count in alike.most_common(_MOST_WARNINGS)
        ]
        failures = [sum(r.status == FAILED for r in records) for records in self.by_point]
        if mixed := sum(0 < n < len(r) for n, r in zip(failures, self.by_point, strict=True)):
            found.append(
                f"the means of {counted(mixed, 'setting')} leave out trials that failed, and may "
                "flatter them; see the column error of trials.csv"
            )
        return found

    @cached_property
    def trials(self) -> list[Row]:
        """The rows of `trials.csv`: a dict for each finished trial.

        A row has the varied options, then `trial`, `seed`, `status` and measures such as `variance`
        and `rounds`. A measure that the trial does not have is None.
        """
        return list(self._trial_rows())

    @cached_property
    def summary(self) -> list[Row]:
        """The rows of `summary.csv`: a dict for each point.

        A row has the varied options and the counts `trials`, `converged`, `failed` and `warned`.
        For each measure it has the mean as `NAME`, and the 95% confidence interval of that mean as
        `NAME_low` and `NAME_high`. A value that is undefined is None.
        """
        warned = Counter(point for point, _ in self._warned_trials)
        return [
            labels | _summary_columns(self.by_point[point], warned[point])
            for point, labels in enumerate(self.grid.labels)
        ]

    @cached_property
    def by_point(self) -> list[list[Trial]]:
        """The `records` of each point, in the order of `summary`."""
        groups: list[list[Trial]] = [[] for _ in self.grid.points]
        for record in self.records:
            groups[record.point].append(record)
        return groups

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
            "trials": len(self.records),
            "missing": self.missing,
            "failed": self.failed,
            "converged": self.statuses["converged"],
            "vary": list(self.grid.axes),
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
        from wsn_mpi.results.frames import check_request, rows_frame

        check_request(table, ("trials", "summary"))
        if table == "summary":
            return rows_frame(list(self.summary[0]), self.summary, _TEXT_COLUMNS)
        # A blank trial gives the titles even if no trial has finished.
        titles = list(self._trial_row(Trial(0, 0, FAILED)))
        return rows_frame(titles, self._trial_rows(), _TEXT_COLUMNS)

    def write_tables(self) -> None:
        """Write `trials.csv` and `summary.csv` into `folder`, replacing any that are there."""

        def writer(rows: Callable[[], Iterable[Row]]) -> Callable[[BinaryIO], None]:
            return lambda out: write_rows(out, next(iter(rows())), (r.values() for r in rows()))

        spare_inputs(self.folder, SWEEP_TABLES, input_files(self.grid.values))
        # Publishing both at once would first delete the old summary, which another task of a job
        # array may just have written. A single file is replaced in one step.
        for name, rows in zip(SWEEP_TABLES, (self._trial_rows, lambda: self.summary), strict=True):
            publish(self.folder, {name: writer(rows)}, force=True)

    @cached_property
    def _warned_trials(self) -> list[tuple[int, list[str]]]:
        """The point and the warnings of each trial that has any."""
        return [(record.point, texts) for record in self.records if (texts := warnings_in(record))]

    def _trial_rows(self) -> Iterator[Row]:
        return map(self._trial_row, self.records)

    def _trial_row(self, record: Trial) -> Row:
        row, labels = record._asdict(), self.grid.labels[record.point]
        del row["point"], row["curve"], row["node_curve"]
        return labels | {"trial": record.trial, "seed": self.grid.seed(record.trial)} | row

    def _repr_html_(self) -> str:
        from wsn_mpi.results.notebook import display, rows_table, sections_table

        counts = [f"{count:,} {status}" for status, count in self.statuses.most_common()]
        counts += [f"{self.missing:,} still to run"] * bool(self.missing)
        sections = {
            "sweep": [describe_size(self)],
            "trials": [", ".join(counts)],
            FAILED: failure_lines(self, _CAUSES_SHOWN),
        }
        titles, *rows = table_of_means(self)
        means = rows_table(titles, len(rows), rows.__getitem__, _END_ROWS)
        return display(self.warnings, sections_table(sections), means)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.records)} of {self.grid.size} trials, {self.failed} failed>"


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


def table_of_means(sweep: Sweep) -> list[list[str]]:
    """Return the cells of the table of means: a row of titles, then a row for each point."""
    rows = sweep.summary
    counts = ["trials"] * bool(sweep.missing) + [FAILED] * bool(sweep.failed)
    counts += ["converged"] * bool(sweep.statuses.keys() - {FAILED, "converged"})
    counts += ["warned"] * any(row["warned"] for row in rows)
    shown = [name for name in _COLUMN_TITLES if sweep.tells_of(name)]
    has_crashes = "crash" in sweep.grid.axes or sweep.grid.settings["crash"]
    if has_crashes or sweep.statuses["partitioned"] or "field_variance" in shown:
        # The bound is for the whole network's best gains for one value, and the variance is not.
        shown = [name for name in shown if name != "variance_bound"]
    verbatim = [*sweep.grid.axes, *counts]
    titles = [name.replace("_", "-") for name in verbatim] + [
        _COLUMN_TITLES[name] for name in shown
    ]
    return [titles] + [
        [text_of(row[name]) for name in verbatim] + [_cell(row, name) for name in shown]
        for row in rows
    ]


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


def _summary_columns(records: Sequence[Trial], warned: int) -> Row:
    """Return the counts of one point's trials, and each measure's mean and interval."""
    statuses = Counter(record.status for record in records)
    row: Row = {
        "trials": len(records),
        "converged": statuses["converged"],
        "failed": statuses[FAILED],
    }
    # Programs may read the columns by position, so newer ones come last.
    row |= _means(records, _BASIC_MEASURES)
    return row | {"warned": warned} | _means(records, _FIELD_MEASURES)


def _means(records: Sequence[Trial], names: Sequence[str]) -> Row:
    row: Row = {}
    for name in names:
        sample = [value for record in records if (value := getattr(record, name)) is not None]
        if name in _SKEWED and any(_has_overflowed(record, name) for record in records):
            sample = []  # a mean without the worst trials would flatter the setting
        found = plain(mean_and_interval(sample, is_skewed=name in _SKEWED))
        row |= zip((name, f"{name}_low", f"{name}_high"), found, strict=True)
    return row


def _has_overflowed(record: Trial, name: str) -> bool:
    """Whether the run has an estimate or diverged, and yet has no finite value of the measure."""
    has_ended = record.estimate is not None or record.status == "diverged"
    return has_ended and getattr(record, name) is None


@np.errstate(all="ignore")
def mean_and_interval(sample: Sequence[float], *, is_skewed: bool) -> tuple[float, float, float]:
    """Return (mean, low, high) for a sample of non-negative numbers; NaN where undefined.

    For n numbers with mean m and sample standard deviation s, and Student's quantile t:

        h = t · s / √n
        symmetric:  max(m − h, 0)  to  m + h
        skewed:     m · exp(−h/m)  to  m · exp(h/m)

    The skewed form is Student's interval for log m. It suits squared errors: their long tail makes
    a low mean come with a low spread, so the symmetric interval would too often end too low.
    """
    from scipy.special import stdtrit

    count, numbers = len(sample), np.array(sample, float)
    if count < 2:
        return numbers[0].item() if count else math.nan, math.nan, math.nan
    mean = numbers[0] + (numbers - numbers[0]).mean()  # exact where all are equal
    deviation = np.hypot.reduce(numbers - mean) / math.sqrt(count - 1)  # squares may overflow
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * deviation / math.sqrt(count)
    if is_skewed and mean:
        factor = np.exp(margin / mean)
        return float(mean), float(mean / factor), float(mean * factor)
    return float(mean), float(max(mean - margin, 0)), float(mean + margin)
