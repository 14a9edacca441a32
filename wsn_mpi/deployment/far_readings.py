"""Finds the readings that lie far from all the others of their epoch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.readers import SUSPECT_MARKS

if TYPE_CHECKING:
    from wsn_mpi.readers import Log

# A reading is far if its distance from its epoch's median passes both of these. For Gaussian noise
# they are about 29 and 10 standard deviations.
_OF_ALL = 25  # times the upper quartile of all readings' distances
_OF_ITS_SENSOR = 30  # times the lower quartile of its own sensor's, so that a noisy one is spared
_OF_THE_RANGE = 3  # a sentinel this many times the other readings' range from them is far too
_OF_THE_TAIL = 2  # or this many times the range of the nearest 1% of them, if it recurs
_USUAL_ZEROS = 0.2  # of all readings
_MOST_CODES, _SAMPLE = 3, 20_000


def without_sentinels(
    log: Log, entries: Indices, rows: Indices, epochs: Indices, notes: Notes, *, warns: bool
) -> Mask:
    """Return the entries to keep: all but the far ones that are known sentinels. Warn of the rest.

    `rows` and `epochs` give each of the log's `entries` its place in the table of readings.
    """
    value = log.value[entries]
    is_suspect = np.isin(value, SUSPECT_MARKS)
    distance = _distance(value.real, rows, epochs)
    if value.dtype.kind == "c":
        distance = np.hypot(distance, _distance(value.imag, rows, epochs))
    usual = distance[(distance > 0) & ~is_suspect]
    is_far = distance > (
        _OF_ALL * np.quantile(usual, 0.75, method="lower") if len(usual) else np.inf
    )
    is_sentinel = is_far & is_suspect
    if is_suspect.any() and len(others := value.real[~is_suspect]) > 2 and np.ptp(others):
        outside = np.maximum(value.real - others.max(), others.min() - value.real)
        is_sentinel |= is_suspect & (outside > _OF_THE_RANGE * np.ptp(others))
    codes = _recurring_codes(value.real, ~is_sentinel, rows)
    # A known code is left out only among positive readings: 255, or an RSSI of -99, may as well be
    # the end of a sensor's scale.
    are_only_negatives = (
        bool(codes) and np.isin(value[(value.real < 0) & ~is_sentinel], codes).all()
    )
    known = [code for code in codes if code in SUSPECT_MARKS and code < 0 and are_only_negatives]
    is_sentinel |= np.isin(value, known)
    for code in (code for code in codes if code not in known):
        is_far &= ~(is_code := value == code)
        notes.warn(
            NoteKind.FAR_READINGS,
            f"{log.where(int(entries[is_code.argmax()]))}: {is_code.sum():,} readings are exactly "
            f"{code:.12g}, far from all the rest, and were used; if that marks a fault, give "
            f"--missing={code:.12g}, or else say which readings count with --valid-range",
        )
    for mark in np.unique(value[is_sentinel].real).tolist():
        found = entries[is_sentinel & (value == mark)]
        notes.add(
            NoteKind.MISSING_VALUES,
            f"{log.where(int(found[0]))}: took {counted(len(found), 'reading')} of {mark:.12g} for "
            "missing, as loggers write that for a fault; to keep it, give --valid-range",
        )

    is_far &= ~is_sentinel & warns
    for row in np.unique(rows[is_far])[:1000]:
        if len(own := distance[is_own := rows == row]) > 3:
            is_far[is_own] &= own > _OF_ITS_SENSOR * np.quantile(own, 0.25)
    if is_far.any():
        worst = int(np.where(is_far, distance, 0).argmax())
        more = f" (as are {is_far.sum() - 1:,} more)" if is_far.sum() > 1 else ""
        notes.warn(
            NoteKind.FAR_READINGS,
            f"{log.where(int(entries[worst]))}: the reading {value[worst]:.12g} of "
            f"{log.names[log.node[entries[worst]]]} is far from the others of its epoch{more}, "
            "and may pull the estimate; say which readings count with --valid-range LO,HI, "
            "or add --robust",
        )
    return ~is_sentinel


def _recurring_codes(value: Reals, is_kept: Mask, rows: Indices) -> list[float]:
    """Return the values that recur exactly, beyond a gap at either end of all the readings.

    They may be in all sensors at once, so that no epoch shows them. A sensor that has no other
    value is stuck, which is judged elsewhere.
    """
    codes: list[float] = []
    rest = value[is_kept]
    for sign in (1, -1):
        for _ in range(_MOST_CODES):
            end = float(rest.min() if sign > 0 else rest.max())
            if (is_end := rest == end).sum() < 2 or is_end.all():
                break
            inner = rest[~is_end]
            is_idle = end == 0 and is_end.mean() > _USUAL_ZEROS  # no rain, no sun or no load
            if is_idle or not _is_beyond_gap(sign * (inner - end), end < 0 <= inner.min()):
                break
            if np.isin(rows[value == end], rows[is_kept & (value != end)]).any():
                codes.append(end)
            rest = inner
    return codes


def _is_beyond_gap(distances: Reals, is_only_negative: bool) -> bool:
    """Whether the nearest of the other readings is far, for how closely they follow each other."""
    gap = distances.min()
    sample = distances[:: -(-len(distances) // _SAMPLE)]
    if len(steps := np.unique(sample)) < 3:
        return False
    near, lower, upper, far = np.quantile(sample, [0.01, 0.25, 0.75, 0.95])
    tail = max(near, steps[min(4, len(steps) - 1)]) - gap
    is_isolated = is_only_negative or gap > _OF_THE_TAIL * tail
    is_isolated &= len(sample) >= 20 and gap > (upper - lower) / 2
    return bool(is_isolated or gap > _OF_THE_RANGE * max(far - gap, tail))


def _distance(value: Reals, rows: Indices, epochs: Indices) -> Reals:
    """Return each reading's distance from the median of its epoch; 0 if it is alone there.

    Of an even number, the median is whichever middle reading is nearer to the whole log's median.
    """
    table = np.full((int(epochs.max()) + 1, int(rows.max()) + 1), np.nan)
    table[epochs, rows] = value
    table.sort(axis=1)
    count, every = np.sum(~np.isnan(table), axis=1), np.arange(len(table))
    lower, upper = table[every, (count - 1) // 2], table[every, count // 2]
    overall = np.nanmedian(lower)
    median = np.where(abs(lower - overall) <= abs(upper - overall), lower, upper)
    return np.where(count[epochs] > 1, abs(value - median[epochs]), 0)
