"""In a halo exchange, every node sends the same row of numbers to all its neighbours."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.subdomain import Subdomain

Buffers: TypeAlias = Mapping[int, NDArray[Any]]
"""Contiguous arrays to send or to fill, by the rank at the other end."""


class HaloExchange:
    """The buffers through which a subdomain's nodes send to their neighbours, round after round.

    There is one table for each of `widths`, of shape (subdomain.rows, width). The first rows of a
    table belong to the rank's own nodes. The rest, the halo, are copies of the rows of neighbours
    on other ranks. A round has three steps:

    1. Write a row for each own node into `outboxes[k]`, a view of the first rows of `tables[k]`.
    2. Call `update`, which fills the halo.
    3. Read `tables[k]`. Indexing it with `subdomain.src_row` gives the row sent on each link.

    Take the path 0 - 1 - 2 - 3 on two ranks, where node n sends the number 10 + n:

                  own nodes   outbox     table after update   src_row     received by link
        rank 0    0, 1        [10, 11]   [10, 11, 12]         [1, 0, 2]   [11, 10, 12]
        rank 1    2, 3        [12, 13]   [12, 13, 11]         [2, 1, 0]   [11, 13, 12]

    `MpiHaloExchange` fills the halo over MPI. This base class serves a subdomain without routes,
    which has no halo, so its `update` has nothing to do. Here is the same path on one rank:

    >>> src = np.array([1, 0, 2, 1, 3, 2])
    >>> path = Subdomain(np.arange(4), np.array([1, 2, 2, 1]), src, src_row=src, routes=())
    >>> with HaloExchange(path, 1) as exchange:
    ...     exchange.outboxes[0][:, 0] = [10, 11, 12, 13]
    ...     exchange.update()
    ...     exchange.tables[0][path.src_row, 0]
    array([11., 10., 12., 11., 13., 12.])
    """

    is_exact = True
    """Whether rows arrive exactly as they were written, which is not so under quantisation."""

    def __init__(self, subdomain: Subdomain, *widths: int, spare_rows: int = 0) -> None:
        self._subdomain, self.widths, self.columns = subdomain, widths, consecutive_slices(widths)
        rows = spare_rows + (subdomain.rows if subdomain.is_single_node else 0)
        self.with_spare_rows = np.zeros((rows, sum(widths)))
        """`joined`, after `spare_rows` rows that are the caller's to use."""
        self.joined = self.with_spare_rows[spare_rows:]
        """For a single-node subdomain, all the tables side by side, so that a message is one
        contiguous row and needs no packing. For any other subdomain this array has no rows."""

    @cached_property
    def tables(self) -> list[Reals]:
        if self._subdomain.is_single_node:
            return [self.joined[:, part] for part in self.columns]
        return [np.zeros((self._subdomain.rows, width)) for width in self.widths]

    @cached_property
    def outboxes(self) -> list[Reals]:
        return [table[: len(self._subdomain.nodes)] for table in self.tables]

    def update(self, tables: int = 1) -> None:
        """Fill the halo of the first `tables` tables, with one message each way on each route."""

    def updater(self, tables: int = 1) -> Callable[[], object]:
        """Return a function that does `update(tables)`, through as few calls as possible."""
        return partial(self.update, tables)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        """Release the transport's resources. This base class has none."""


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    """Return slices of the given lengths, laid end to end from 0.

    >>> consecutive_slices([2, 3])
    [slice(0, 2, None), slice(2, 5, None)]
    """
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
