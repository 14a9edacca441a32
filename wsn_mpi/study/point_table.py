"""The table of a sweep's points, `summary.csv`: counts, means, quantiles and the outage."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wsn_mpi.base.wording import counted, listed
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.results.formats import plain
from wsn_mpi.study import intervals
from wsn_mpi.study.trial import FAILED, Trial
from wsn_mpi.study.trial_table import OUTAGE_RATE, Row, TrialTable

_BASIC_MEASURES = Trial._fields[Trial._fields.index("squared_error") : Trial._fields.index("error")]
NODE_MEASURES = ("node_squared_error", "worst_node_squared_error")
_TRACKED_MEASURES = ("tracked_squared_error", "tracked_variance")
_LATER_MEASURES = ("field_squared_error", "field_variance", *NODE_MEASURES, *_TRACKED_MEASURES)
_BELIEFS = ("variance_assumed",)  # last, as programs may read the other columns by position
MEASURES = (*_BASIC_MEASURES, *_LATER_MEASURES, *_BELIEFS)
"""The fields of a trial that the summary averages."""
_QUANTILES = {"variance_median": 0.5, "variance_p10": 0.1, "variance_p90": 0.9}
_ERRORS = ("squared_error", "error_ratio")  # the ends of their names
_SQUARE_OVERFLOWS = 1e150


class PointTable:
    """A row for each point, of the trials that have finished."""

    def __init__(self, trials: TrialTable) -> None:
        self._trials, self._journal = trials, trials.journal

    def rows(self, is_warned: Mask) -> list[Row]:
        """Return the rows, given which trials have a warning."""
        journal = self._journal
        columns = {
            "trials": journal.is_saved.sum(axis=1),
            "converged": journal.has_status("converged").sum(axis=1),
            FAILED: journal.has_status(FAILED).sum(axis=1),
            # Programs may read the columns by position, so newer ones come last.
            **self._means(_BASIC_MEASURES),
            "warned": is_warned.sum(axis=1),
            **self._means(_LATER_MEASURES),
        }
        for name, share in _QUANTILES.items():
            columns |= _named(name, intervals.quantile_and_interval(self._trials.variances, share))
        columns |= _named(OUTAGE_RATE, self._outage())
        columns["heavy_tails"] = np.zeros(journal.shape[0])  # filled in below
        columns |= self._means(_BELIEFS)
        by_point = zip(*map(plain, columns.values()), strict=True)
        rows = [
            labels | dict(zip(columns, cells, strict=True))
            for labels, cells in zip(self._trials.labels, by_point, strict=True)
        ]
        tails = {name: self.has_heavy_tail(name) for name in MEASURES}
        for point, row in enumerate(rows):
            heavy = [name for name in MEASURES if tails[name][point] and row[name] is not None]
            row["heavy_tails"] = " ".join(heavy) or None
        return rows

    def has_heavy_tail(self, name: str = "variance") -> Mask:
        """Return whether each point's mean of a measure has no interval that can be trusted."""
        none = np.zeros(self._journal.shape[0], bool)
        # The errors have the variance's tail, even if these trials do not show it.
        follows = name.endswith(("variance", "variance_assumed", "squared_error"))
        return self._tails.get(name, none) | (self._tails["variance"] & follows)

    def median(self, name: str) -> Reals:
        return intervals.quantile_and_interval(self._journal.column(name), 0.5)[0]

    @cached_property
    def _tails(self) -> dict[str, Mask]:
        tails = {"variance": intervals.has_heavy_tail(self._trials.variances)} | {
            name: intervals.has_heavy_tail(self._journal.column(name), of_errors=True)
            for name in MEASURES
            if name.endswith(_ERRORS) and self._has(name).any()
        }
        # The mean node's error is at least the worst's over N, so the two have the same tail.
        mean, worst = NODE_MEASURES
        if mean in tails and worst in tails:
            tails[mean] = tails[worst] = tails[mean] | tails[worst]
        return tails

    def network_and_node_errors(self) -> Reals:
        """Return the means of `squared_error` and `NODE_MEASURES` in the trials that have all."""
        errors = np.array([self._journal.column(n) for n in ("squared_error", *NODE_MEASURES)])
        errors[:, np.isnan(errors).any(axis=0)] = np.nan
        return np.array([intervals.mean_and_interval(each, is_skewed=False)[0] for each in errors])

    def warnings(self) -> list[str]:
        """Return the reasons why the means may mislead, other than the trials' own warnings."""
        journal, found = self._journal, []
        is_failed = journal.has_status(FAILED)
        has_run = journal.is_saved & ~is_failed
        if mixed := int(np.sum(is_failed.any(axis=1) & has_run.any(axis=1))):
            figures = "means and outage rates" if self._has(OUTAGE_RATE).any() else "means"
            found.append(
                f"the {figures} of {counted(mixed, 'setting')} leave out trials that failed, and "
                "may flatter them; see the column error of trials.csv"
            )
        if infinite := int(np.isinf(self._trials.variances).sum()):
            found.append(
                f"the variance is infinite in {counted(infinite, 'trial')}, which the means leave "
                "out, but the quantiles and any outage rate count"
            )
        if heavy := int(self.has_heavy_tail().sum()):
            found.append(
                f"the variance of {counted(heavy, 'setting')} has a heavy tail: a few trials "
                "decide its mean, whose interval cannot be trusted, and more trials may not help; "
                "compare the median and the quantiles, or count outages with --outage"
            )
        is_own = np.any(list(self._tails.values()), axis=0) & ~self.has_heavy_tail()
        if heavy := int(is_own.sum()):
            found.append(
                f"the squared errors of {counted(heavy, 'setting')} have a heavy tail, as from "
                "deep fades or from nodes that have not agreed: a few trials decide their mean, "
                "whose interval cannot be trusted; compare the medians"
            )
        return found + self._of_partial_columns()

    def _of_partial_columns(self) -> list[str]:
        """Warn if the nodes' errors are means of fewer trials than the columns beside them."""
        is_tracked = self._has("tracked_variance").any(axis=1, keepdims=True)
        due = dict.fromkeys(NODE_MEASURES, self._has("squared_error"))
        due["tracked_squared_error"] = is_tracked & self._has("squared_error")
        due["tracked_variance"] = is_tracked & self._has("estimate")
        lacking = {
            name: is_lacking
            for name, is_due in due.items()
            if self._has(name).any()
            and (is_lacking := is_due & ~self._has(name) & ~self._has_overflowed(name)).any()
        }
        if not lacking:
            return []
        count = int(np.any(list(lacking.values()), axis=0).sum())
        return [
            f"the means of {listed(list(lacking))} leave out {counted(count, 'trial')} without a "
            "value, such as those saved by an earlier release; to have it for all, run the sweep "
            "again in a new folder"
        ]

    def _has(self, name: str) -> Mask:
        return ~np.isnan(self._trials.numbers(name))

    def _has_overflowed(self, name: str) -> Mask:
        """Return which trials have an estimate or diverged, and yet have no finite value."""
        has_diverged = self._journal.has_status("diverged")
        is_lacking = (self._has("estimate") | has_diverged) & ~self._has(name)
        if name not in (*NODE_MEASURES, *_TRACKED_MEASURES):
            return is_lacking
        # A trial of an earlier release lacks these too, though its nodes are near their mean.
        is_far = self._journal.column("max_deviation") > _SQUARE_OVERFLOWS
        return is_lacking & (has_diverged | is_far | self._has_overflowed("squared_error"))

    def _means(self, names: Sequence[str]) -> dict[str, Reals]:
        columns: dict[str, Reals] = {}
        for name in names:
            samples = self._journal.column(name)[:, : None if self._has(name).any() else 1]
            if name == "variance_assumed":  # earlier releases had one model, and stored none
                samples = np.where(self._has(name), samples, self._journal.column("variance"))
            is_skewed = name.endswith(_ERRORS)  # a long upper tail
            found = np.array(intervals.mean_and_interval(samples, is_skewed=is_skewed))
            if is_skewed:  # a mean without the worst trials would flatter the setting
                found[:, self._has_overflowed(name).any(axis=1)] = np.nan
            columns |= _named(name, tuple(found))
        return columns

    def _outage(self) -> Sequence[Reals]:
        counts = self._has(OUTAGE_RATE).sum(axis=1)
        if not counts.any():
            return [np.full(len(counts), np.nan)] * 3
        outages = np.sum(self._trials.numbers(OUTAGE_RATE) == 1, axis=1)
        return intervals.share_and_interval(outages, counts)


def _named(name: str, estimates: Sequence[Reals]) -> dict[str, Reals]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimates, strict=True))
