"""Summarises a sweep as text: a table of the main means, and a few lines of counts."""

from collections.abc import Sequence

from wsn_mpi.results.layout import SWEEP_TABLES
from wsn_mpi.results.summary import in_sections
from wsn_mpi.study.tables import Sweep, describe_size, failure_lines, table_of_means
from wsn_mpi.study.trial import FAILED

_MOST_ROWS, _MOST_CAUSES = 40, 3


def summarise_sweep(sweep: Sweep) -> str:
    """Return the text that `wsn-mpi sweep` prints.

    An unfinished sweep gets no table, or every task of a job array would log a partial copy of it.
    """
    counts = [f"{count:,} {status}" for status, count in sweep.statuses.most_common()]
    if sweep.missing:
        counts.append(f"{sweep.missing:,} still to run")
        table, saved = "", "the last task writes them; so does this command without --task"
    else:
        rows, saved = (
            table_of_means(sweep),
            ", ".join(str(sweep.folder / name) for name in SWEEP_TABLES),
        )
        more = len(rows) - 1 - _MOST_ROWS
        table = _aligned(rows[: _MOST_ROWS + 1]) + f"and {more:,} more\n" * (more > 0) + "\n"
    return table + in_sections(
        {
            "sweep": [describe_size(sweep)],
            "trials": [", ".join(counts)],
            FAILED: failure_lines(sweep, _MOST_CAUSES),
            "tables": [saved],
        }
    )


def _aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in table)
