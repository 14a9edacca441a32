"""The readings of all files as one list, with what is known of each sensor and each file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.readers.times import labels


class LogFile(NamedTuple):
    """One of the files that a log was read from."""

    name: str
    unit: str
    """What messages call its lines."""
    end: int
    """The index just after its last entry."""
    zone: int | None
    """The seconds by which the time zone in its header is ahead of UTC, if it names one."""
    is_wide: bool
    """Whether it has a column for each node."""
    format: str = ""
    """As in `Sheet`."""


class Measure(NamedTuple):
    """What a file says that one sensor measures."""

    units: frozenset[str]
    quantities: frozenset[str]


@dataclass(frozen=True, eq=False)
class Log:
    """All the readings. `node`, `time`, `value` and `line` have one entry for each reading."""

    names: list[str]
    """The nodes' names, in order of appearance."""
    measures: list[Measure]
    """One for each name."""
    node: NDArray[np.int32]
    """Indices into `names`."""
    time: Reals
    """The numbers as written, or seconds since midnight (clock) or since 1970 (date, utc)."""
    time_kind: str
    """One of "number", "clock" (a time of day), "date" (with no time zone) and "utc"."""
    time_unit: str | None
    """The unit in the title of the time column, if it names one other than seconds."""
    value: NDArray[Any]
    """Real, unless some reading is written as complex. NaN marks a missing reading."""
    line: NDArray[np.int32]
    """The line of its file that each reading came from."""
    files: list[LogFile]
    is_vouched_for: bool = False
    """Whether the user gave the valid range, so that no reading within it is doubted."""
    doubt: str = ""
    """The refusal that is due if the readings span several epochs, as each node has only one."""

    def renamed(self, names: Sequence[str]) -> "Log":
        """This log with a new name for each node. Nodes of one name become one."""
        index = {name: at for at, name in enumerate(dict.fromkeys(names))}
        if len(index) == len(names):
            return replace(self, names=list(names))
        measures = [Measure(frozenset(), frozenset())] * len(index)
        for name, own in zip(names, self.measures, strict=True):
            measures[index[name]] = Measure(*map(frozenset.union, measures[index[name]], own))
        node = np.array([index[name] for name in names], np.int32)[self.node]
        return replace(self, names=list(index), measures=measures, node=node)

    def without(self, nodes: Sequence[int]) -> "Log":
        """This log without these nodes and their entries."""
        if not nodes:
            return self
        stays = ~np.isin(np.arange(len(self.names)), nodes)
        kept = np.flatnonzero(stays[self.node])
        return replace(
            self,
            names=list(compress(self.names, stays)),
            measures=list(compress(self.measures, stays)),
            node=(np.cumsum(stays, dtype=np.int32) - 1)[self.node[kept]],
            time=self.time[kept],
            value=self.value[kept],
            line=self.line[kept],
            files=[file._replace(end=int(kept.searchsorted(file.end))) for file in self.files],
        )

    @property
    def paths(self) -> list[str]:
        return list(dict.fromkeys(file.name for file in self.files))

    def file_of(self, entries: Indices | int) -> Any:
        """The index in `files` of each entry's file."""
        return np.searchsorted([file.end for file in self.files], entries, "right")

    def labels(self, times: Reals) -> NDArray[np.str_]:
        """The given times as text, written as this log's kind of time."""
        return labels(times, self.time_kind)

    def where(self, entry: int) -> str:
        """The file and line of an entry, for a message."""
        file = self.files[self.file_of(entry)]
        return f"{file.name}, {file.unit} {self.line[entry]}"

    def steps(self) -> tuple[Indices, Reals]:
        """The entries that follow one of the same node and file, and the time since that one."""
        # Small integers sort in linear time.
        order = np.argsort(self.node.astype(np.min_scalar_type(len(self.names))), kind="stable")
        follows = np.diff(self.node[order]) == 0
        if self.files[1:]:
            follows &= np.diff(self.file_of(order)) == 0
        return order[1:][follows], np.diff(self.time[order])[follows]
