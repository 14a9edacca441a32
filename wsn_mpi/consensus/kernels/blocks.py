"""On a large network, the links' totals are brought up to date only once in a block of rounds.

Adding to every total in every round passes more memory than all the rest of the round. But a
link's flow is linear in its ends' messages, so the sums of a block's messages give the block's
flow. Both ends form those sums from the same rows, so their totals are still exact opposites.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wsn_mpi.model.arrays import Reals

_ROUNDS = 32


def add_change(now: Reals, first: Reals, changes: Reals) -> None:
    changes += now - first


class BlockStencil:
    """Wraps a stencil whose weights never change.

    A sum is held as the block's first message and the changes since. Those shrink as the nodes
    agree, so their rounding does too.
    """

    def __init__(self, stencil: Any, table: Reals, add: Callable[..., None]) -> None:
        self._stencil, self._table, self._add_change = stencil, table, add
        self._first, self._changes = np.zeros((2, *table.shape))
        self.combined, self._rounds = stencil.combined, 0

    def reset(self) -> None:
        self._stencil.reset()
        self._rounds = 0

    def sum_differences(self) -> None:
        self._stencil.sum_differences(adds_to_totals=False)
        if self._rounds:
            self._add_change(self._table, self._first, self._changes)
        else:
            self._first[:], self._changes[:] = self._table, 0
        self._rounds += 1
        if self._rounds == _ROUNDS:
            self._end_block()

    def totals(self) -> Iterator[tuple[slice, Reals, Reals]]:
        if self._rounds:
            self._end_block()
        yield from self._stencil.totals()

    def _end_block(self) -> None:
        """Pass both parts of the sum through the stencil, in place of the messages."""
        messages, combined = self._table.copy(), self.combined.copy()
        self._first *= self._rounds
        for part in (self._first, self._changes):
            self._table[:] = part
            self._stencil.sum_differences()
        self._table[:], self.combined[:], self._rounds = messages, combined, 0
