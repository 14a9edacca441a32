"""One round of talk: every node says the same few numbers to all its neighbours."""

from typing import Self

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.block import Block


class Exchange:
    """Write a row a node into `outbox`, then `swap`. This class serves a block with no routes."""

    def __init__(self, block: Block, width: int) -> None:
        self._src_row = block.src_row
        self._table = np.zeros((block.rows, width))
        self._heard = np.empty((len(block.src), width))
        self.outbox = self._table[: len(block.nodes)]
        self.messages = 0
        """Node-to-node messages that this block has received."""

    def swap(self) -> Reals:
        """What came in, a row a link. The next swap overwrites it."""
        self.messages += len(self._src_row)
        # With the default mode, take would go through a buffer.
        return self._table.take(self._src_row, axis=0, out=self._heard, mode="clip")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        """Release what the transport holds."""
