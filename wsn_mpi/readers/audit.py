"""Follows the columns that could change the answer through all rows of a table.

Readings that are flagged bad are left out, zones are passed on, and the rest is warned of.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Mask
from wsn_mpi.readers.guessing.header import is_number
from wsn_mpi.readers.guessing.other_columns import Watch, verdict
from wsn_mpi.readers.sheet import Shape, Sheet

Coded = tuple[list[str], Indices]
"""A column's different cells, and each row's index among them."""

_MOST_CELLS = 10_000  # a column with more different ones in a batch is no flag or id
_USUAL = 0.75  # a code marks the other readings if one value has this share


def coded(cells: Sequence[str]) -> Coded:
    index = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    return list(index), np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


class Audit:
    """Counts, for each watched column, how many readings of each node have each cell."""

    def __init__(
        self, sheet: Sheet, shape: Shape, watched: Mapping[int, Watch], values: Sequence[int]
    ) -> None:
        self._sheet, self._shape = sheet, shape
        self._place = {column: at for at, column in enumerate(values)}
        self.watched = {
            column: watch
            for column, watch in watched.items()
            if not watch.about or not self._place.keys().isdisjoint(watch.about)
        }
        self._counts: dict[int, Counter[tuple[int, str]]] = defaultdict(Counter)
        self._first_line: dict[tuple[int, int, str], int] = {}
        self._left_out: dict[int, Counter[str]] = defaultdict(Counter)

    def zones(self, columns: Mapping[int, Coded]) -> tuple[str, Coded] | None:
        """The title and the cells of the column that names each row's time zone, if one does."""
        zones = (column for column, watch in self.watched.items() if watch.kind == "zone")
        return next(((self._shape.label(column), columns[column]) for column in zones), None)

    def add(
        self,
        columns: Mapping[int, Coded],
        nodes: NDArray[np.int32],
        numbers: NDArray[Any],
        lines: NDArray[np.int32],
    ) -> None:
        """Count a batch, and clear its bad readings. `nodes` and `numbers` are (columns, rows)."""
        for column, watch in self.watched.items():
            cells, which = columns[column]
            if watch.kind == "zone" or len(cells) > _MOST_CELLS:
                continue
            places = [self._place[each] for each in watch.about if each in self._place]
            if watch.kind == "flag" and places:
                is_bad = np.array([self._verdict(watch, cell) == "bad" for cell in cells])[which]
                for place in places if is_bad.any() else ():
                    lost = np.bincount(which[is_bad & ~np.isnan(numbers[place])])
                    self._left_out[column].update({cells[at]: lost[at] for at in lost.nonzero()[0]})
                    numbers[place, is_bad] = np.nan
            for place in places:
                self._count(column, cells, which, nodes[place], ~np.isnan(numbers[place]), lines)
            if not places:
                self._count(column, cells, which, nodes[0], ~np.isnan(numbers).all(axis=0), lines)

    def _count(
        self,
        column: int,
        cells: list[str],
        which: Indices,
        nodes: NDArray[np.int32],
        has_reading: Mask,
        lines: NDArray[np.int32],
    ) -> None:
        pairs = (nodes.astype(np.int64) * len(cells) + which)[has_reading]
        keys, first, counts = np.unique(pairs, return_index=True, return_counts=True)
        first_lines = lines[has_reading][first].tolist()
        for key, line, count in zip(keys.tolist(), first_lines, counts.tolist(), strict=True):
            node, cell = key // len(cells), cells[key % len(cells)].strip()
            self._counts[column][node, cell] += count
            self._first_line.setdefault((column, node, cell), line)

    def report(self, names: Sequence[str], *, is_wide: bool) -> None:
        """Note what was left out, and warn of the columns that set some readings apart."""
        source, doubts = self._sheet.source, defaultdict(list)
        for column, watch in self.watched.items():
            if lost := self._left_out[column]:
                meant = listed([self._shown(watch, cell) for cell in lost])
                if source.is_alone and len(self._place) == 1 and not self._counts[column]:
                    raise InputError(
                        f"{source}: the column {self._title(column)} flags every reading as "
                        f"{meant}; to keep them, give --where '{self._title(column)}=*'"
                    )
                source.note(
                    NoteKind.MISSING_VALUES,
                    f"left out {counted(int(lost.total()), 'reading')} that {self._title(column)} "
                    f"flags as {meant}; to keep them, give --where '{self._title(column)}=*'",
                )
            if watch.kind == "id":
                doubt = self._other_sensor(column, None if is_wide and not watch.about else names)
            else:
                doubt = self._marks(column, watch)
            if doubt:
                doubts[watch.kind == "id"].append((self._title(column), doubt))
        for (_, doubt), *more in doubts.values():
            also = f" (see also {listed([title for title, _ in more])})" if more else ""
            source.warn(NoteKind.UNUSED_COLUMNS, doubt + also)

    def _marks(self, column: int, watch: Watch) -> str:
        """A warning if a flag, or a code that may be one, sets some of the readings apart."""
        counts, title, total = self._counts[column], self._title(column), Counter[str]()
        for (_node, cell), count in counts.items():
            total[cell] += count
        verdicts = {cell: self._verdict(watch, cell) for cell, _count in total.most_common()}
        if not (odd := [cell for cell, found in verdicts.items() if found in ("bad", "doubtful")]):
            has_good = "good" in verdicts.values()
            odd = [
                cell
                for cell, found in verdicts.items()
                if found != "good" and (cell or not has_good)
            ]
            odd = odd[not has_good :]
        if watch.kind == "code":
            is_short = max(map(len, total), default=0) <= 3 and [column - 1] == list(self._place)
            is_rare = max(total.values(), default=0) >= _USUAL * total.total()
            varies = len(counts) > len({node for node, _cell in counts})
            is_measured = any(is_number(cell) and not cell.isdecimal() for cell in total)
            odd *= varies and (is_short or is_rare) and not is_measured
        if not odd:
            return ""
        line = min(self._first_line[column, node, cell] for node, cell in counts if cell in odd)
        usual = next((cell for cell in verdicts if cell not in odd), None)
        keep = "" if usual is None else f"choose rows as with --where '{title}={usual}', or "
        return (
            f"the column {title} marks {sum(map(total.__getitem__, odd)):,} of {total.total():,} "
            f"rows as {listed([self._shown(watch, cell) for cell in odd])}, first in "
            f"{self._sheet.unit} {line}, and they were used all the same; "
            f"{keep}accept all with --where '{title}=*'"
        )

    def _other_sensor(self, column: int, names: Sequence[str] | None) -> str:
        """A warning if one node's readings come with different ids."""
        first: dict[int, str] = {}
        pairs = sorted(
            self._counts[column], key=lambda pair: self._first_line[column, pair[0], pair[1]]
        )
        for node, cell in pairs:
            if cell and first.setdefault(node, cell) != cell:
                title, whose = self._title(column), f" of {names[node]}" if names else ""
                return (
                    f"the readings{whose} may be of several sensors, as the column {title} has "
                    f"{first[node]}, but {cell} in {self._sheet.unit} "
                    f"{self._first_line[column, node, cell]}; name the sensors by it with "
                    f"--node-column, in a table of time,node,value, or accept this with "
                    f"--where '{title}=*'"
                )
        return ""

    def _title(self, column: int) -> str:
        return self._shape.name(column) or str(column + 1)

    @staticmethod
    def _verdict(watch: Watch, cell: str) -> str:
        meaning = (watch.meanings or {}).get(cell.strip())
        return verdict(meaning or cell, is_declared=meaning is not None)

    @staticmethod
    def _shown(watch: Watch, cell: str) -> str:
        meaning = (watch.meanings or {}).get(cell)
        return f"{cell} ({meaning})" if meaning else cell or "empty"
