"""Implements `Survivors` with Open MPI's user-level failure mitigation (ULFM).

Under ULFM, a message to or from a dead rank ends in an error, and `Iagree` gives all living ranks
one answer. Nothing else is relied on: collectives may fail on only some ranks, so the root talks to
each worker by itself, and no communicator is revoked or shrunk.

Importing this module starts MPI, unless `Library.load` ran first.
"""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from wsn_mpi.transport.fault_tolerance import RankDied
from wsn_mpi.transport.halo import Buffers, HaloExchange
from wsn_mpi.transport.mpi_communicator import MpiCommunicator, Step, pieces
from wsn_mpi.transport.subdomain import Subdomain
from wsn_mpi.transport.watchdog import Tag, Watchdog

T = TypeVar("T")

# An agreement returns the bitwise AND of the ranks' flags. A flag holds a count, its complement,
# and two bits: whether the rank's count is up to date, and whether its own answer is "no".
_COUNT_BITS = 14
_COUNT = 2**_COUNT_BITS - 1
_IS_CURRENT, _IS_NO = 1 << 2 * _COUNT_BITS, 2 << 2 * _COUNT_BITS
_DEATHS = (MPI.ERR_PROC_FAILED, MPI.ERR_PROC_FAILED_PENDING, MPI.ERR_IN_STATUS)


class MpiSurvivors(MpiCommunicator):
    """Before `start`, any death ends the job."""

    def __init__(self, watchdog: Watchdog) -> None:
        super().__init__(watchdog)
        self._has_started, self._successor = False, b""
        self._seen_dead: set[int] = set()

    def start(self, successor: object = None) -> None:
        if self.rank == self.root:
            self.broadcast(pickle.dumps(successor, -1))
        else:
            self._successor = self.receive()  # loaded only if needed, as that takes imports
        self._agree()
        if self.lost:
            raise MPI.Exception(MPI.ERR_PROC_FAILED)
        self._has_started = self._watchdog.is_surviving = True

    def successor(self) -> Any:
        return pickle.loads(self._successor)

    def attempt(self, step: Callable[[], T]) -> T:
        lost_before = self.lost
        with suppress(RankDied):  # the others learn of it in the agreement
            value = step()
        self._agree()
        if self.lost != lost_before:
            raise RankDied
        return value

    def checkpoint(self, goes_on: bool) -> bool:
        lost_before = self.lost
        any_goes_on = self._agree(goes_on)
        if self.lost != lost_before:
            raise RankDied
        return any_goes_on

    def on_root(self, lead: Callable[[], T], follow: Callable[[], object] = tuple) -> T | None:
        value, has_finished = None, False
        with suppress(RankDied):
            if self.rank == self.root:
                value = lead()
                self.broadcast(None)
            else:
                follow()
                self.receive()
            has_finished = True
        if not self._agree(has_finished):
            raise RankDied
        return value

    # The steps of a `Communicator`.

    def scatter(self, parts: Sequence[T]) -> T:
        self._send(Step.SCATTER, {rank: pickle.dumps(parts[rank], -1) for rank in self._workers})
        return parts[self.rank]

    def broadcast(self, value: T, step: Step = Step.BROADCAST) -> T:
        self._send(step, dict.fromkeys(self._workers, pickle.dumps(value, -1)))
        return value

    def receive(self) -> Any:
        step, packed = Step.HEARTBEAT, bytearray()
        while step is Step.HEARTBEAT:
            if (found := self._receive(self.root)) is None:
                raise RankDied
            step, self._watchdog.timeout, packed = found
        if step is Step.REFUSAL:
            raise pickle.loads(packed)
        return pickle.loads(packed)

    def gather(self, value: T, *, sleeping: bool = False) -> list[T]:
        if self.rank != self.root:
            self._send(Step.GATHER, {self.root: pickle.dumps(value, -1)})
            return []
        found = filter(None, map(self._receive, self._workers))
        return [value, *(pickle.loads(packed) for _, _, packed in found)]

    def exchange(self, subdomain: Subdomain, *widths: int, spare_rows: int = 0) -> HaloExchange:
        if not self._has_started:
            return super().exchange(subdomain, *widths, spare_rows=spare_rows)
        return _HaloWithGaps(self._transfer, subdomain, *widths)

    def _announce(self, step: Step, length: int = 0, timeout: float | None = None) -> None:
        self._send(step, dict.fromkeys(self._workers, b""), timeout)

    def _on_error(self, error: MPI.Exception, rank: int) -> None:
        if (
            not self._has_started
        ):  # this may be the thread of the heartbeats, so it cannot just raise
            self._watchdog.end_job_if_ranks_died()
        if not self._has_started or error.Get_error_class() not in _DEATHS:
            raise error
        self._seen_dead.add(rank)

    # Messages between two ranks.

    @property
    def _workers(self) -> list[int]:
        return [r for r in range(self.size) if r != self.root and r not in self._seen_dead]

    def _send(self, step: Step, packed: Mapping[int, bytes], timeout: float | None = None) -> None:
        """Send each rank a header, as in `MpiCommunicator`, and then its bytes."""
        timeout = timeout or self._watchdog.timeout
        self._complete(
            (self._comm.Isend, part, rank)
            for rank, whole in packed.items()
            for part in (np.array([step, len(whole), timeout], float), *pieces(whole))
        )

    def _receive(self, rank: int) -> tuple[Step, float, bytearray] | None:
        """Return the step, the timeout and the bytes of a rank's next message; None if it died."""
        header = np.zeros(3)
        self._complete([(self._comm.Irecv, header, rank)])
        packed = bytearray(0 if rank in self._seen_dead else int(header[1]))
        self._complete((self._comm.Irecv, part, rank) for part in pieces(packed))
        return None if rank in self._seen_dead else (Step(int(header[0])), header[2].item(), packed)

    def _transfer(self, sent: Buffers, received: Buffers) -> None:
        """Do what `transfer` does, and give NaN for what a dead rank would have sent."""
        self._complete(
            (start, part, rank)
            for start, buffers in ((self._comm.Irecv, received), (self._comm.Isend, sent))
            for rank, array in buffers.items()
            for part in pieces(array.data.cast("B"))
        )
        for rank in self._seen_dead.intersection(received):
            received[rank].fill(np.nan)

    def _complete(self, messages: Iterable[tuple[Callable[..., MPI.Request], Any, int]]) -> None:
        """Start each send or receive of a buffer with a rank, and then wait for all."""
        requests = []
        for start, buffer, rank in messages:
            try:
                if rank not in self._seen_dead:
                    requests.append((start(buffer, rank, Tag.DIRECT), rank))
            except MPI.Exception as error:
                self._on_error(error, rank)
        for request, rank in requests:
            try:
                self._watchdog.wait_sleeping(request)
            except MPI.Exception as error:
                self._on_error(error, rank)

    def _agree(self, answer: bool = False) -> bool:
        """Agree on `lost` and `root`, and return whether any rank's answer is True.

        `Iagree` succeeds only if all ranks have acknowledged the death of every rank that took no
        part. A rank may also know of one that took part and then died, so the counts must match.
        """
        while True:
            count = self._comm.Ack_failed()
            dead = frozenset(self._watchdog.failed_ranks()[:count])
            counts = count & _COUNT | (~count & _COUNT) << _COUNT_BITS
            bits = _IS_CURRENT * (self._seen_dead <= dead) | _IS_NO * (not answer)
            flag = np.array([counts | bits], np.intc)
            try:
                self._watchdog.wait_sleeping(self._comm.Iagree(flag))
            except MPI.Exception as error:
                if error.Get_error_class() not in _DEATHS:
                    raise
                continue
            if flag[0] & ~_IS_NO == counts | _IS_CURRENT:
                self.lost, self._seen_dead = dead, set(dead)
                self.root = self._watchdog.root = min(set(range(self.size)) - dead)
                return not flag[0] & _IS_NO


class _HaloWithGaps(HaloExchange):
    """A halo exchange in which the rows of a dead rank are NaN."""

    def __init__(
        self, transfer: Callable[[Buffers, Buffers], None], subdomain: Subdomain, *widths: int
    ) -> None:
        super().__init__(subdomain, *widths)
        self._transfer, self._routes = transfer, subdomain.routes

    def update(self, tables: int = 1) -> None:
        for table in self.tables[:tables]:
            received = {route.rank: np.empty(table[route.incoming].shape) for route in self._routes}
            self._transfer({route.rank: table[route.outgoing] for route in self._routes}, received)
            for route in self._routes:
                table[route.incoming] = received[route.rank]
