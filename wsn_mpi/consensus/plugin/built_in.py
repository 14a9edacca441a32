"""A method for networks without faults, run under faults as a plug-in would be."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import Any

import numpy as np

from wsn_mpi.consensus.faults.injector import FaultInjector, Faults
from wsn_mpi.consensus.faults.quantiser import Quantiser
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.outcome import tally
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.subdomain import Subdomain


class BuiltInRounds:
    """Runs the recurrence of `consensus.method`, without its memory and its echo.

    A node sums over the messages that arrive, and one that sleeps does nothing. The two ends of a
    link then no longer move by opposite amounts, so the sum drifts and nothing can be proved.
    """

    def __init__(
        self,
        subdomain: Subdomain,
        values: Reals,
        tuning: Tuning,
        link_weights: Reals,
        faults: Faults,
        bits: int | None,
        stream: int,
        network_size: int,
    ) -> None:
        self._subdomain, self._state, width = subdomain, values.copy(), values.shape[1]
        self._method = tuning.method(subdomain.degree[:, None].astype(np.float64))
        in_use = tuning.links_in_use(faults.seed, stream)
        self._in_use: Iterator[Any] = in_use or repeat(True)
        self._weights = 1.0 if in_use else link_weights
        self._quantiser = Quantiser(bits, width) if bits else None
        self._message_bytes = self._quantiser.bytes if self._quantiser else 8 * width
        self._message, self._latest = np.zeros(values.shape), np.zeros(len(subdomain.src))
        self._tally = tally(subdomain, network_size)
        self.injector = FaultInjector(subdomain, faults, slice(1, 1 + width), stream)
        self.messages: Any = 0
        self._sent = np.zeros(len(subdomain.src), np.int64)

    @property
    def bytes_by_link(self) -> Indices:
        return self._sent * self._message_bytes

    @property
    def bytes(self) -> Any:
        return self.messages * self._message_bytes

    @contextmanager
    def connected(self, communicator: Communicator) -> Iterator[None]:
        with communicator.exchange(self._subdomain, 1 + self._state.shape[1]) as self._exchange:
            yield

    def round(self) -> tuple[Reals, Mask]:
        """Return a row for each node, and which nodes have one. The other rows are NaN."""
        subdomain, injector, exchange = self._subdomain, self.injector, self._exchange
        awake, (share, own) = injector.next_round(), next(self._method.share_and_own)
        moved = share * (self._state + own * self._message)
        self._message = sent = np.where(awake[:, None], moved, self._message)
        if self._quantiser:
            sent = self._quantiser.decode(self._quantiser.encode(sent))
        exchange.outboxes[0][:, 0], exchange.outboxes[0][:, 1:] = injector.round * awake, sent
        exchange.update()

        rows, in_use = exchange.tables[0].take(subdomain.src_row, 0), next(self._in_use)
        rows[:, 0] *= in_use
        self._sent += (is_sent := injector.awake_by_link & in_use)
        self.messages += self._tally(is_sent)
        rows = injector.deliver(rows)
        is_fresh = rows[:, 0] > self._latest  # no later message has overtaken it
        np.maximum(self._latest, rows[:, 0], out=self._latest)
        flows = rows[:, 1:] - self._message.take(subdomain.dst_row, 0)
        flows *= (self._weights * is_fresh)[:, None]
        self._state += self._method.step * subdomain.sum(flows)
        alive = injector.alive
        return self._state if alive.all() else np.where(alive[:, None], self._state, np.nan), alive
