"""Cuts a run's epochs into batches, each of which shares its consensus messages."""

from collections.abc import Callable
from itertools import pairwise

from wsn_mpi.model.arrays import Indices


class Batches:
    """Fills each batch up to `most`. An epoch takes `by_epoch` of that, and a new set `by_set`.

    `check` is given the size of the widest batch, and may refuse it.

    >>> batches = Batches(most=3)
    >>> import numpy as np
    >>> batches.cut(np.arange(4)), batches.cut(np.arange(1))
    (([slice(0, 3, None), slice(3, 4, None)], True), ([slice(0, 1, None)], True))
    """

    def __init__(
        self,
        most: int,
        by_epoch: int = 1,
        by_set: int = 0,
        check: Callable[[int], None] = lambda width: None,
    ) -> None:
        self._most, self._by_epoch, self._by_set, self._check = most, by_epoch, by_set, check
        self._width = self._widest = 0

    def cut(self, sets: Indices) -> tuple[list[slice], bool]:
        """Return the next epochs' batches, and whether the first joins the last of those before.

        `sets` has each epoch's set, none of which was in an earlier call.
        """
        starts = self._starts(sets) if self._by_set else self._even_starts(len(sets))
        edges = sorted({0, *starts, len(sets)})
        return [slice(*ends) for ends in pairwise(edges)], 0 not in starts[:1]

    def _starts(self, sets: Indices) -> list[int]:
        starts, seen, widest = [], set[int](), self._widest
        for place, which in enumerate(sets.tolist()):
            if self._width + self._by_epoch + self._by_set * (which not in seen) > self._most:
                starts.append(place)
                self._width, seen = 0, set()
            self._width += self._by_epoch + self._by_set * (which not in seen)
            seen.add(which)
            widest = max(widest, self._width)
        if widest > self._widest:
            self._check(widest)
            self._widest = widest
        return starts

    def _even_starts(self, epochs: int) -> list[int]:
        """The same with no loop over the epochs, each of which takes 1."""
        starts = list(range(self._most - self._width, epochs, self._most))
        self._width = epochs - starts[-1] if starts else self._width + epochs
        return starts
