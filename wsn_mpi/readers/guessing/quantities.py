"""Checks that all the sensors of a log measure one quantity, in one unit."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.readers.log import Log

_SAMPLE = 200_000  # entries, which are enough for each sensor's range
_LEAST_READINGS = 3
# Two sensors' ranges are apart if the gap between them is at least this large in their own unit,
# half of the smaller value, and twice the wider range. Offsets near 0 must not count.
_LEAST_GAP = 10
_PLAINLY = 10  # times the wider range; such a gap is refused, and a smaller one warned of
# Two sensors are on unlike scales if one's median and one's range are this many times the other's.
_LARGER, _WIDER = 2, 1.6


class _Ranges(NamedTuple):
    """The 5%, 50% and 95% points of each sensor that has some readings, by rising median."""

    nodes: NDArray[np.int32]
    low: Reals
    middle: Reals
    high: Reals
    start: Reals
    """The time of its first reading, and in `end` of its last."""
    end: Reals

    @classmethod
    def of(cls, log: Log) -> "_Ranges":
        entries = np.flatnonzero(~np.isnan(log.value))
        if len(entries) > _SAMPLE:  # at random, since a stride could pass over a sensor
            entries = np.random.default_rng(0).choice(entries, _SAMPLE)
        entries = entries[np.lexsort((log.value[entries].real, log.node[entries]))]
        nodes, first, counts = np.unique(log.node[entries], return_index=True, return_counts=True)
        start, end = (
            f.reduceat(log.time[entries], first)[counts >= _LEAST_READINGS]
            for f in (np.minimum, np.maximum)
        )
        value, enough = log.value[entries].real, counts >= _LEAST_READINGS
        nodes, first, counts = nodes[enough], first[enough], counts[enough]
        low, middle, high = (
            value[first + np.rint(q * (counts - 1)).astype(int)] for q in (0.05, 0.5, 0.95)
        )
        order = np.argsort(middle)
        return cls(nodes[order], low[order], middle[order], high[order], start[order], end[order])


def check_one_quantity(
    log: Log, notes: Notes, *, is_chosen: bool, is_guessed: bool, is_field: bool
) -> None:
    """Refuse sensors that differ in unit, or plainly in what they measure.

    Args:
        is_chosen: The user has named the sensors, so differing units only get a warning.
        is_guessed: The sensors are the columns of a wide table that no flag has confirmed.
        is_field: The values may be far apart, which the model check is left to judge.
    """
    cure = "choose those of one quantity with --columns"
    if any(file.is_wide for file in log.files):
        cure += ", or one column in each file with --value-column"
    elif len(log.files) > 1:
        cure = "convert them, or " + cure
    subject = listed(log.paths, 2)
    ranges = None if is_field else _Ranges.of(log)
    if mixed := _groups(log, _units(log, ranges), is_exclusive=True):
        cause = f"{subject}: the readings differ in unit ({mixed})"
        if not is_chosen:
            raise InputError(f"{cause}; {cure}")
        notes.warn(NoteKind.MIXED_UNITS, f"{cause}, so their mean has no meaning; convert them")
    elif is_chosen:
        return
    elif mixed := _groups(log, (measure.quantities for measure in log.measures)):
        raise InputError(
            f"{subject}: by their names the sensors measure different things ({mixed}); {cure}; "
            "--columns '*' takes them all"
        )
    elif ranges and (apart := _apart(log, ranges)):
        words, is_plain = apart
        cause = f"{subject}: some sensors never read near the others ({words})"
        if is_plain and is_guessed:
            raise InputError(f"{cause}; {cure}; --columns '*' takes them all")
        notes.warn(
            NoteKind.MIXED_QUANTITIES, f"{cause}, so the estimate may mix quantities; {cure}"
        )
    elif ranges and (unlike := _unlike_scales(log, ranges)):
        notes.warn(
            NoteKind.MIXED_QUANTITIES,
            f"{subject}: the sensors read on unlike scales ({unlike}), so the estimate may mix "
            f"quantities or units; {cure}",
        )


def _units(log: Log, ranges: _Ranges | None) -> list[frozenset[str]]:
    """Each sensor's units. A lone C or F may be a mere label, so the values must bear it out."""
    units = [measure.units for measure in log.measures]
    letters = [re.search(r"[(\[_ ]([CF])[)\]]?$", name) for name in log.names]
    middles: defaultdict[str, list[float]] = defaultdict(list)
    for node, middle in zip(ranges.nodes, ranges.middle, strict=True) if ranges else ():
        if letter := letters[node]:
            middles[letter[1]].append(middle)
    if len(middles) == 2:
        celsius, fahrenheit = np.median(middles["C"]), np.median(middles["F"])
        if abs(fahrenheit - (1.8 * celsius + 32)) < abs(fahrenheit - celsius):
            return [
                own or frozenset([f"°{x[1]}"] if x else ())
                for own, x in zip(units, letters, strict=True)
            ]
    return units


def _unlike_scales(log: Log, ranges: _Ranges) -> str:
    """Describe two sensors that differ both in size and in how much they vary, if any do."""
    nodes, low, middle, high, start, end = ranges
    width, size = high - low, abs(middle)
    for one in size.argsort()[[0, len(size) // 2]] if len(size) else ():
        narrow, wide = np.minimum(width, width[one]), np.maximum(width, width[one])
        is_unlike = (narrow > 0) & (wide > _WIDER * narrow) & (size > _LARGER * size[one])
        is_unlike &= abs(middle - middle[one]) > np.maximum(narrow, wide / 5)
        shared = np.minimum(end, end[one]) - np.maximum(start, start[one])
        is_unlike &= 2 * shared >= np.maximum(end - start, end[one] - start[one])  # not by season
        if is_unlike.any():
            pair = one, np.flatnonzero(is_unlike)[size[is_unlike].argmax()]
            return ", ".join(f"{log.names[nodes[n]]} {low[n]:.4g} to {high[n]:.4g}" for n in pair)
    return ""


def _groups(log: Log, labels: Iterable[frozenset[str]], *, is_exclusive: bool = False) -> str:
    """List the sensors by label, if two share no label; with `is_exclusive`, if any differ."""
    by_labels = defaultdict(list)
    for name, own in zip(log.names, labels, strict=True):
        if own:
            by_labels[own].append(name)
    differ = (
        len(frozenset().union(*by_labels)) > 1
        if is_exclusive
        else any(one.isdisjoint(other) for one, other in combinations(by_labels, 2))
    )
    groups = (f"{' and '.join(sorted(own))}: {listed(names)}" for own, names in by_labels.items())
    return "; ".join(groups) if differ else ""


def _apart(log: Log, ranges: _Ranges) -> tuple[str, bool] | None:
    """Describe groups of sensors whose ranges are far apart, and say whether that is plain."""
    nodes, low, middle, high, *_ = ranges
    gap, spread = low[1:] - high[:-1], np.maximum((high - low)[1:], (high - low)[:-1])
    size = np.minimum(abs(low[1:]), abs(high[:-1]))
    cuts = np.flatnonzero((gap >= _LEAST_GAP) & (gap > size / 2) & (gap > 2 * spread))
    if not len(cuts):
        return None
    groups = [slice(*ends) for ends in pairwise([0, *cuts + 1, len(nodes)])]
    words = (
        f"near {np.median(middle[group]):.4g}: {listed([log.names[node] for node in nodes[group]])}"
        for group in groups[:6]
    )
    # A sensor that is stuck, or one among many, may as well be broken.
    varies = (high > low)[cuts] & (high > low)[cuts + 1]
    outside = len(nodes) - max(len(nodes[group]) for group in groups)
    is_plain = (varies & (gap[cuts] > _PLAINLY * spread[cuts])).any() and 4 * outside >= len(nodes)
    return "; ".join(words), bool(is_plain)
