"""Finds sensors that repeat another's readings, as when one probe is logged under two names.

Two such sensors never differ, so both would seem free of noise. Rounded readings also agree by
chance, so a pair counts only if it stays equal through enough changes of the value.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Mask, Reals

_SAMPLE = 500_000  # readings, in which to look for pairs; each is then compared in all epochs
_LEAST_SAMPLED = 8  # epochs
_MOST_PAIRWISE = 1_000  # sensors
_LEAST_CHANGES = 4
_CHANCE = 1e-3  # that any pair of different sensors is taken for copies
_MOST_TIES = 0.5  # as the chance that two sensors agree in one epoch


def copies(readings: NDArray[Any]) -> list[list[int]]:
    """Return the groups of rows that are copies of each other. NaN marks a missing reading.

    >>> copies(np.array([[1, 5, 2, 7, 3, 8], [2, 4, 3, 6, 4, 9], [1, 5, 2, 7, np.nan, 8]]))
    [[0, 2]]
    """
    size = len(readings)
    shared = np.flatnonzero(np.sum(~np.isnan(readings), axis=0) > 1)
    if len(shared) <= _LEAST_CHANGES:
        return []
    sample = readings[:, shared[:: -(-len(shared) // max(_SAMPLE // size, _LEAST_SAMPLED))]]
    ranks = _ranks(sample)
    one, other = _candidates(ranks)
    changes = _changes_if_equal(readings[one], readings[other])
    present, is_equal = ranks > 0, changes > 0
    ties = present.sum() - ranks.max(axis=0).sum()
    by_chance = max(ties - np.sum(present[one] & present[other] & is_equal[:, None]), 0)
    by_chance /= present.sum()
    is_copy = min(by_chance, _MOST_TIES) ** changes < _CHANCE / size**2
    is_copy &= changes >= _LEAST_CHANGES
    return _groups(one[is_copy], other[is_copy]) if is_copy.any() else []


def repeats(group: NDArray[Any]) -> Mask:
    """Mark the readings that equal the one in the first row that reads in their epoch."""
    first = np.argmax(~np.isnan(group), axis=0)
    is_later = np.arange(len(group))[:, None] > first
    is_repeat: Mask = is_later & (group == group[first, np.arange(len(first))])
    return is_repeat


def _groups(one: Indices, other: Indices) -> list[list[int]]:
    import networkx as nx

    graph = nx.Graph(zip(one.tolist(), other.tolist(), strict=True))
    return sorted(sorted(group) for group in nx.connected_components(graph))


def _ranks(sample: NDArray[Any]) -> Reals:
    """Number each epoch's distinct readings from 1, with 0 for none. Their sums are then exact."""
    order = np.argsort(sample, axis=0)
    values, ranks = np.take_along_axis(sample, order, axis=0), np.ones(sample.shape)
    np.put_along_axis(ranks, order[1:], 1 + np.cumsum(values[1:] != values[:-1], axis=0), axis=0)
    return np.where(np.isnan(sample), 0, ranks)


def _candidates(ranks: Reals) -> tuple[Indices, Indices]:
    """Return pairs that never differ in the sample, with each sensor second in one at most."""
    if len(ranks) > _MOST_PAIRWISE:  # this finds only copies that also have the same gaps
        order = np.lexsort(ranks.T)
        is_same = (ranks[order[1:]] == ranks[order[:-1]]).all(axis=1)
        return order[:-1][is_same], order[1:][is_same]
    present = (ranks > 0).astype(float)
    squares = ranks**2 @ present.T
    common = np.tril(present @ present.T, -1) * (squares + squares.T == 2 * ranks @ ranks.T)
    other = np.flatnonzero(common.any(axis=1))
    return common[other].argmax(axis=1), other


def _changes_if_equal(one: NDArray[Any], other: NDArray[Any]) -> Indices:
    """Count, by row, how often the value changes where both read; 0 if the two ever differ."""
    both = ~np.isnan(one) & ~np.isnan(other)
    rows, values = np.nonzero(both)[0], one[both]
    is_change = (rows[1:] == rows[:-1]) & (values[1:] != values[:-1])
    changes = np.bincount(rows[1:][is_change], minlength=len(one))
    return np.where((both & (one != other)).any(axis=1), 0, changes)
