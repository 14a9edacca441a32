"""Finds the sensors that only sum up the others, such as an average or a maximum."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import listed
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.readers.guessing.vocabulary import SUMMARY_WORDS
from wsn_mpi.readers.log import Log

_FORMULAS: dict[str, Callable[..., Any]] = {
    "mean": np.nanmean,
    "minimum": np.nanmin,
    "maximum": np.nanmax,
    "sum": np.nansum,
    "median": np.nanmedian,
    "range": lambda table, axis: np.nanmax(table, axis) - np.nanmin(table, axis),
    "standard deviation": np.nanstd,
    "sample standard deviation": partial(np.nanstd, ddof=1),
}
_MOST_EPOCHS, _MOST_CELLS, _MOST_SENSORS = 300, 30_000, 2_000
MOST_SUMMARIES = 7  # at either end of the sensors
_FITTING = 0.95  # of the epochs; a few cells may have been edited
_CLEAR = 4  # times the rounding; readings that lie closer together fit any formula
_LEAST_CLEAR = 4  # epochs, unless the name shows a summary too
_CHANCE = 1e-4


def has_summary_word(name: str) -> bool:
    words = re.findall(r"[A-ZØ]?[a-zø]+|[A-ZØ]+(?![a-z])", name)
    return not set(SUMMARY_WORDS.split()).isdisjoint(map(str.lower, words))


def is_summary_name(name: str) -> bool:
    return name.lower().strip(" .:") in SUMMARY_WORDS.split()


def summary_sensors(log: Log, notes: Notes, *, may_be_exact: bool) -> list[int]:
    """The nodes to leave out, whose names and values both show a summary. Others get a warning.

    If the readings `may_be_exact`, as those of a made-up field are, values alone show nothing.
    """
    if not 2 < len(log.names) <= _MOST_SENSORS or log.value.dtype.kind == "c":
        return []
    table, nodes = _table(log), np.arange(len(log.names))
    is_worded = np.array(list(map(has_summary_word, log.names)))
    if np.sum(~is_worded) < 2:  # as in T1_Avg, T2_Avg
        is_worded = np.array(list(map(is_summary_name, log.names)))
    found = {
        node: formula
        for node in nodes[is_worded].tolist()
        if (formula := formula_of(table[node], table[~is_worded], 1))
    }
    if found:
        which = listed([f"{log.names[node]} ({formula})" for node, formula in found.items()], 8)
        text = f"left out what only sums up the other sensors: {which}"
        notes.add(NoteKind.COLUMN_ROLES, f"{listed(log.paths, 1)}: {text}")
    doubts = {
        node: "may sum up the other sensors, by its name"
        for node in nodes[is_worded].tolist()
        if node not in found and is_summary_name(log.names[node])
    }
    for node, others in () if may_be_exact else _trials(nodes[~is_worded], table):
        if node not in doubts and (formula := formula_of(table[node], table[others], _LEAST_CLEAR)):
            doubts[node] = f"is the {formula} of other sensors"
    if doubts:
        which = listed([f"{log.names[node]} {doubt}" for node, doubt in sorted(doubts.items())], 8)
        notes.warn(
            NoteKind.DOUBTFUL_SENSORS,
            f"{listed(log.paths, 1)}: {which}, so std may be too small; name the true sensors "
            "with --columns",
        )
    return list(found)


def _trials(nodes: Indices, table: Reals) -> Iterator[tuple[int, Indices]]:
    """Pairs of a node and those that it may sum up: all others, or all but a block at one end."""
    if len(nodes) < 3 or table.shape[1] < _LEAST_CLEAR:
        return
    for order in (nodes, nodes[::-1]):
        for count in range(max(2, len(order) - MOST_SUMMARIES), len(order)):
            yield from ((node, order[:count]) for node in order[count:].tolist())
    for at in range(1, len(nodes) - 1) if len(nodes) < 30 else ():
        yield int(nodes[at]), np.delete(nodes, at)


def _table(log: Log) -> Reals:
    """The readings by node, at some times that the last node shares with others."""
    times = log.time[log.node == len(log.names) - 1]
    most = max(min(_MOST_EPOCHS, _MOST_CELLS // len(log.names)), _LEAST_CLEAR)
    if np.sum(log.time == times[len(times) // 2]) < 3 and len(times) > most:
        return np.empty((len(log.names), 0))
    times = np.unique(times[:: -(-len(times) // most)])
    entries = np.flatnonzero(np.isin(log.time, times))
    table = np.full((len(log.names), len(times)), np.nan)
    table[log.node[entries], np.searchsorted(times, log.time[entries])] = log.value[entries]
    return table


def formula_of(own: Reals, others: Reals, least: int) -> str | None:
    """The formula that gives `own` from `others`, if it does in `least` epochs that are clear."""
    is_used = ~np.isnan(own) & (np.sum(~np.isnan(others), axis=0) > 1)
    if is_used.sum() < least:
        return None
    own, others = own[is_used], others[:, is_used]
    slack = _rounding(own) + (_rounding(others) if least == 1 else 0)
    spread = np.nanmax(others, axis=0) - np.nanmin(others, axis=0)
    if (is_clear := spread > _CLEAR * slack * (least > 1)).sum() < least:
        return None
    for name, formula in _FORMULAS.items():
        # Most formulas fail in the first few epochs, which is cheap to see.
        for epochs in (np.flatnonzero(is_clear)[:3], slice(None)):
            fits = abs(formula(others[:, epochs], axis=0) - own[epochs]) <= slack
            if fits.mean() < (_FITTING if isinstance(epochs, slice) else 0.5):
                break
        else:
            if least == 1 or _is_beyond_chance(name, own, others, 2 * slack / spread[is_clear]):
                return name
    return None


def _is_beyond_chance(formula: str, own: Reals, others: Reals, chances: Reals) -> bool:
    """Whether no sensor would fit so well, nor an exact copy of one, which has its own warning."""
    is_copy = ((others == own) | np.isnan(others)).all(axis=1).any()
    is_even = len(np.unique(np.round(own - others[0], 9))) < 3  # as made-up readings often are
    is_picked = formula in ("minimum", "maximum", "median")
    return not (is_copy or (is_even and not is_picked)) and np.log(chances).sum() < np.log(_CHANCE)


def _rounding(values: Reals) -> float:
    """Half the last decimal place that these values use, or the precision of a float32."""
    given = values[~np.isnan(values)]
    least = 2e-7 * float(abs(given).max(initial=0)) + 1e-300
    for decimals in range(7):
        if (abs(given - given.round(decimals)) <= least).all():
            return 0.5 * 10.0**-decimals + least
    return least
