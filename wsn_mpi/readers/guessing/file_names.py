"""Names the sensors of tables that hold one each, by their files, sheets or folders.

The tables of one sensor follow each other in time, and those of different sensors overlap. So a
choice of names is tested against the times, and against the names that other inputs use.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.readers.guessing.node_column import has_name_title
from wsn_mpi.readers.log import Log
from wsn_mpi.readers.times import labels

_MONTH, _DAY = "(0[1-9]|1[0-2])", r"[0-3]\d"
_WHOLE_DATE = rf"(19|20)\d\d[_.-]?{_MONTH}[_.-]?{_DAY}|{_DAY}[_.-]{_DAY}[_.-](19|20)\d\d"
_COLLIDING = 0.2  # of the shorter table's readings; fewer may be an overlap between downloads
_SAID = {
    "file": "files",
    "file without its time": "files, without their times,",
    "file without its date": "files, without their dates,",
    "sheet": "sheets",
    "block": "headings",
    "title": "titles",
    "path": "paths",
}


class Single(NamedTuple):
    """A table that holds one sensor."""

    node: int
    entries: slice
    labels: Mapping[str, str]
    """Other names that the sensor could have, by where they come from."""
    is_named: bool
    """Whether the table itself gave the name that it has."""


def names_of(
    log: Log,
    singles: Sequence[Single],
    is_known: Callable[[str], bool],
    notes: Notes,
    *,
    in_folder: bool,
) -> list[str]:
    """The name of each of the log's nodes, which are still apart for each table.

    `in_folder` says that the user gave folders, and not files.
    """
    names = list(log.names)
    singles = [one._replace(labels={**one.labels, **_undated(one, log)}) for one in singles]
    usual = [names[single.node] for single in singles]
    origins = dict.fromkeys(origin for single in singles for origin in single.labels)
    choices = {"": usual} | {
        origin: [
            single.labels.get(origin) or name for single, name in zip(singles, usual, strict=True)
        ]
        for origin in sorted(origins, key=_rank)
    }
    collide = _Collisions(log, singles)
    origin = _by_evidence(choices, collide, is_known)
    if origin is None and not any(single.is_named for single in singles):
        origin = _gathering(choices, collide)
        # The user who lists files may mean each to be a sensor, even if they follow each other.
        if origin and not (in_folder or _rank(origin) == 0 or origin.startswith("file")):
            flag = origin.rstrip("=") if origin.endswith("=") else "folder"
            notes.warn(
                NoteKind.DOUBTFUL_SENSORS,
                f"took {counted(len(set(usual)), 'file name')} for sensors, though the files in a "
                f"folder follow each other in time; give --node-column {flag} if they are one "
                "sensor, or --node-column file if not",
            )
            origin = None
    origin = origin or ""
    if (chosen := choices[origin]) != usual:
        said = _SAID.get(origin, "folders" if origin.startswith("folder") else origin.rstrip("="))
        distinct = list(dict.fromkeys(chosen))
        notes.add(
            NoteKind.NODE_NAMES,
            f"named {counted(len(distinct), 'sensor')} ({listed(distinct)}) by the {said} of "
            f"{counted(len(singles), 'table')}; to name them otherwise, give --node-column file, "
            "folder or sheet",
        )
    for single, name in zip(singles, chosen, strict=True):
        names[single.node] = name
    return names


def _undated(single: Single, log: Log) -> dict[str, str]:
    """The file's name without a date, and also without a time after that.

    A year with no day may be a serial number, so it must be a year of the file's rows.
    """
    ends = np.array([log.time[single.entries].min(), log.time[single.entries].max()])
    if log.time_kind == "number":
        ends /= 1000 if ends[0] > 1e11 else 1
    if log.time_kind != "date" and not 1e9 < ends[0] <= ends[1] < 4e9:  # no Unix times either
        return {}
    first, last = (int(text[:4]) for text in labels(ends + np.array([0, 86_400]), "date"))
    years = "|".join(map(str, range(first, last + 1)))
    date = rf"[ _.-]?(?<!\d)({_WHOLE_DATE}|({years})([_.-]?{_MONTH})?)"
    stem, found = single.labels.get("file", ""), {}
    for origin, rest in (("date", ""), ("time", r"[ _T-]?\d\d([_.:-]?\d\d){1,2}")):
        if (undated := re.sub(rf"{date}{rest}(?!\d)", "", stem).strip(" _-.")) not in ("", stem):
            found[f"file without its {origin}"] = undated
    return found


def _rank(origin: str) -> int:
    """Of names that fit equally well, those of the lowest rank are used."""
    kind = "key" if origin.endswith("=") else origin.partition(" ")[0]
    order = "sheet file key folder column block title folders path table"
    return 0 if kind == "key" and has_name_title(origin) else 1 + order.split().index(kind)


def _by_evidence(
    choices: Mapping[str, list[str]], collide: "_Collisions", is_known: Callable[[str], bool]
) -> str | None:
    """The origin of the names that another input uses, or that end a collision of the usual ones.

    The empty text stands for the usual names. None says that there is no evidence either way.
    """
    matches = {origin: sum(map(is_known, set(names))) for origin, names in choices.items()}
    best = max(matches, key=matches.__getitem__)
    if matches[best] and not collide(choices[best]):
        return best
    if not collide(choices[""]):
        return None
    sound = (origin for origin in choices if not collide(choices[origin]))
    return min(sound, key=lambda origin: len(set(choices[origin])), default="")


def _gathering(choices: Mapping[str, list[str]], collide: "_Collisions") -> str:
    """The origin of names under which files of different names are the parts of one series."""
    size = {origin: len(set(names)) for origin, names in choices.items()}
    fewer = (
        origin
        for origin, names in choices.items()
        if origin.endswith("=") or origin.startswith(("folder", "file"))
        if 1 < size[origin] < size[""] + (_rank(origin) == 0) and not collide(names, is_strict=True)
    )
    return min(fewer, key=size.__getitem__, default="")


class _Collisions:
    """Tests whether some tables of one name have different readings over the same stretch."""

    def __init__(self, log: Log, singles: Sequence[Single]) -> None:
        self._times = [log.time[single.entries] for single in singles]
        self._values = [log.value[single.entries].real for single in singles]
        self._spans = [(times.min(), times.max()) for times in self._times]
        self._differ = cache(self._pair_differs)

    def __call__(self, names: list[str], *, is_strict: bool = False) -> bool:
        """If it `is_strict`, two tables also collide if one adds no later time."""
        latest: dict[str, int] = {}  # of the tables so far, the one that ends last
        for table in sorted(range(len(names)), key=self._spans.__getitem__):
            other = latest.setdefault(names[table], table)
            is_within = is_strict and self._spans[table][1] <= self._spans[other][1]
            if other != table and (is_within or self._differ(other, table)):
                return True
            latest[names[table]] = max(other, table, key=lambda each: self._spans[each][1])
        return False

    def _pair_differs(self, earlier: int, later: int) -> bool:
        inside = (self._times[later] <= self._spans[earlier][1]) & ~np.isnan(self._values[later])
        if inside.sum() <= _COLLIDING * min(len(self._times[at]) for at in (earlier, later)):
            return False
        one, other = (self._times[at] + 1j * self._values[at] for at in (earlier, later))
        is_new, values = ~np.isin(other[inside], one), self._values[later][inside]
        # Sensors also agree by chance on their commonest value, such as no rain.
        distinct, counts = np.unique(values, return_counts=True)
        is_telling = is_new | (values != distinct[counts.argmax()])
        return bool(is_new.sum() > _COLLIDING * is_telling.sum())
