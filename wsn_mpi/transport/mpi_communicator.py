"""Implements `Communicator` with MPI.

Importing it starts MPI, unless `Library.load` ran first.
"""

from __future__ import annotations

import math
import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from mpi4py import MPI

from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.transport import identity
from wsn_mpi.transport.background import in_background
from wsn_mpi.transport.deadline import deadline
from wsn_mpi.transport.fault_tolerance import is_fault_tolerant
from wsn_mpi.transport.halo import Buffers, HaloExchange, consecutive_slices
from wsn_mpi.transport.mpi_halo import MpiHaloExchange
from wsn_mpi.transport.subdomain import Subdomain
from wsn_mpi.transport.watchdog import Tag, Watchdog

if TYPE_CHECKING:
    from wsn_mpi.transport.mailboxes import Mailboxes

T = TypeVar("T")

MOST_BYTES = 2**30
"""The most bytes in one MPI call. Before MPI 4, as in Open MPI 4.1, counts have 32 bits."""
_HEARTBEATS_PER_TIMEOUT = 4
_WAIT_AFTER_FAILURE = 10.0  # seconds
# The root counts as working if it uses more than this many seconds of processor time between two
# heartbeats, or this many per second if they are over a second apart.
_LEAST_WORK = 1e-3


class Step(IntEnum):
    """The kinds of header."""

    SCATTER, BROADCAST, REFUSAL, HEARTBEAT, GATHER = range(5)


class MpiCommunicator:
    """A `Communicator` for several ranks, which sends values as pickles.

    Before each scatter or broadcast, the root broadcasts a header of three numbers: the kind of
    step, the length of a broadcast in bytes, and the timeout. Workers sleep until a header arrives,
    and adopt its timeout. A header of the kind `Step.HEARTBEAT` has no step after it, and only
    restarts the workers' wait.
    """

    root = 0
    lost: frozenset[int] = frozenset()

    def __init__(self, watchdog: Watchdog) -> None:
        self._comm = comm = watchdog.comm
        self._watchdog = watchdog
        self.rank, self.size = comm.rank, comm.size
        self.hosts = self._watchdog.hosts = identity.meet(self._all_gather)

    def set_timeout(self, timeout: float) -> None:
        self._watchdog.timeout = timeout
        self._announce(Step.HEARTBEAT)

    def known_dead(self) -> list[int]:
        return sorted(self._watchdog.failed_ranks())

    def fail_soon(self, trace: str) -> None:
        self._watchdog.failure = _failure(trace, self.rank)
        self._watchdog.timeout = min(self._watchdog.timeout, _WAIT_AFTER_FAILURE)

    def scatter(self, parts: Sequence[T]) -> T:
        packed = [b"", *(pickle.dumps(part, -1) for part in parts[1:])]
        self._announce(Step.SCATTER)
        self._scatter(packed)
        return parts[0]

    def broadcast(self, value: T, step: Step = Step.BROADCAST) -> T:
        packed = pickle.dumps(value, -1)
        self._announce(step, len(packed))
        self._watchdog.wait([self._comm.Ibcast(piece) for piece in pieces(packed)])
        return value

    def broadcast_error(self, error: InputError) -> None:
        # A plain copy, since a subclass may not survive pickling.
        self.broadcast(InputError(str(error), kind=error.kind), Step.REFUSAL)

    def receive(self) -> Any:
        header = np.array([Step.HEARTBEAT, 0, 0], float)
        while header[0] == Step.HEARTBEAT:
            self._watchdog.wait_sleeping(self._comm.Ibcast(header))
            step, length, self._watchdog.timeout = header.tolist()
        if step == Step.SCATTER:
            return pickle.loads(self._scatter([]))
        packed = bytearray(int(length))
        self._watchdog.wait([self._comm.Ibcast(piece) for piece in pieces(packed)])
        if step == Step.REFUSAL:
            raise pickle.loads(packed)
        return pickle.loads(packed)

    def gather(self, value: T, *, sleeping: bool = False) -> list[T]:
        packed = pickle.dumps(value, -1) if self.rank else b""
        length, lengths = np.array([len(packed)], np.int64), np.zeros(self.size, np.int64)
        if sleeping:
            self._watchdog.wait_sleeping(self._comm.Ibarrier())
        self._watchdog.wait([self._comm.Igather(length, lengths)])
        if self.rank:
            is_long = len(packed) > self._most_in_a_collective
            self._watchdog.wait([self._comm.Igatherv(b"" if is_long else packed, None)])
            if is_long:
                self._send_long(packed, 0)
            return []
        counts = np.where(lengths > self._most_in_a_collective, 0, lengths)
        joined = memoryview(bytearray(counts.sum()))
        self._watchdog.wait([self._comm.Igatherv(packed, (joined, counts))])
        parts = (
            joined[part] if counts[rank] else self._receive_long(int(lengths[rank]), rank)
            for rank, part in enumerate(consecutive_slices(counts[1:].tolist()), 1)
        )
        return [value, *map(pickle.loads, parts)]

    def exchange(self, subdomain: Subdomain, *widths: int, spare_rows: int = 0) -> HaloExchange:
        return (
            MpiHaloExchange(self._watchdog, subdomain, *widths, spare_rows=spare_rows)
            if subdomain.routes
            else HaloExchange(subdomain, *widths, spare_rows=spare_rows)
        )

    def mailboxes(self, subdomain: Subdomain, *widths: int, is_asynchronous: bool) -> Mailboxes:
        from wsn_mpi.transport.mpi_mailboxes import MpiMailboxes

        return MpiMailboxes(
            self._watchdog,
            subdomain,
            *widths,
            is_asynchronous=is_asynchronous,
            lost=self.lost,
            on_error=self._on_error,
        )

    def transfer(self, sent: Buffers, received: Buffers) -> None:
        requests = []
        for start, buffers in ((self._comm.Irecv, received), (self._comm.Isend, sent)):
            for rank, array in buffers.items():
                whole = array.data.cast("B")
                for piece in pieces(whole) if len(whole) > MOST_BYTES else [whole]:
                    requests.append(start(piece, rank, Tag.TRANSFER))
        self._watchdog.wait(requests)

    @contextmanager
    def working_alone(self) -> Iterator[None]:
        self._watchdog.block_if_timed_out()
        timeout = self._watchdog.timeout
        if timeout == math.inf or not self._watchdog.allows_threads:
            # Without a heartbeat thread, suspend the workers' timeout until the next header.
            self._announce(Step.HEARTBEAT, timeout=math.inf)
            yield
            return
        try:
            clock = _processor_clock()
            with in_background(
                lambda ended: self._send_heartbeats(ended, timeout / _HEARTBEATS_PER_TIMEOUT, clock)
            ):
                yield
        finally:
            self._watchdog.is_root_working = False

    def _send_heartbeats(
        self, ended: threading.Event, interval: float, clock: Callable[[], float]
    ) -> None:
        """Send a heartbeat after each interval in which the root's thread used the processor.

        A root that is stuck, in a read for example, sends none, so the workers time out.
        """
        before = clock()
        while not ended.wait(interval):
            worked = clock()
            self._watchdog.is_root_working = worked - before > _LEAST_WORK * max(1, interval)
            if self._watchdog.is_root_working:
                self._announce(Step.HEARTBEAT)
            before = worked

    def _on_error(self, error: MPI.Exception, rank: int) -> None:
        raise error

    def _all_gather(self, record: bytes) -> bytearray:
        records = bytearray(len(record) * self.size)
        self._watchdog.wait_sleeping(self._comm.Iallgather(record, records))
        return records

    def _announce(self, step: Step, length: int = 0, timeout: float | None = None) -> None:
        """Broadcast a header. `timeout` overrides the root's own for the workers."""
        header = np.array([step, length, timeout or self._watchdog.timeout], float)
        self._watchdog.wait_sleeping(self._comm.Ibcast(header))

    def _scatter(self, packed: Sequence[bytes]) -> bytearray:
        """Scatter the root's byte strings, and return this rank's. Workers pass an empty list."""
        lengths, length = np.array([len(part) for part in packed], np.int64), np.zeros(1, np.int64)
        self._watchdog.wait([self._comm.Iscatter(lengths, length)])
        most = self._most_in_a_collective
        joined = b"".join(part for part in packed if len(part) <= most)
        counts, own = (
            np.where(lengths > most, 0, lengths),
            bytearray(length[0] * (length[0] <= most)),
        )
        self._watchdog.wait([self._comm.Iscatterv(None if self.rank else (joined, counts), own)])
        for rank in np.flatnonzero(lengths > most).tolist():
            self._send_long(packed[rank], rank)
        return own if length[0] <= most else self._receive_long(int(length[0]), 0)

    @property
    def _most_in_a_collective(self) -> int:
        """The most bytes that a scatter or gather carries for one rank.

        A longer message is sent point to point, so that the total of the rest fits `MOST_BYTES`.
        """
        return MOST_BYTES // self.size

    def _send_long(self, packed: bytes, rank: int) -> None:
        self._watchdog.wait([self._comm.Isend(piece, rank, Tag.PIECE) for piece in pieces(packed)])

    def _receive_long(self, length: int, rank: int) -> bytearray:
        packed = bytearray(length)
        self._watchdog.wait([self._comm.Irecv(piece, rank, Tag.PIECE) for piece in pieces(packed)])
        return packed


def _failure(trace: str, rank: int) -> str:
    return f"{trace}wsn-mpi: rank {rank} failed; ending the job\n"


def _processor_clock() -> Callable[[], float]:
    """Return a function with which another thread can read the calling thread's processor time.

    The time of the whole process would include the watchdog's and MPI's own threads, which keep
    running while this thread is stuck.
    """
    if not hasattr(time, "pthread_getcpuclockid"):  # as on macOS
        return lambda: time.process_time() - time.thread_time()
    return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))


def pieces(packed: bytes | bytearray | memoryview) -> list[memoryview]:
    """Split a message into views of at most `MOST_BYTES` each."""
    whole = memoryview(packed)
    return [whole[first : first + MOST_BYTES] for first in range(0, len(whole), MOST_BYTES)]


@contextmanager
def mpi_communicator(
    comm: MPI.Intracomm, timeout: float, arrival: float, kind: type[MpiCommunicator]
) -> Iterator[MpiCommunicator]:
    """Open a communicator on a duplicate of `comm`, with a watchdog on its waits.

    An `InputError` on the root is raised on every rank. Any other exception aborts the job.
    """
    watchdog = Watchdog(comm, arrival)
    try:
        with watchdog.running():
            private, request = comm.Idup()  # so that our messages never match the caller's
            watchdog.wait_sleeping(request)
            watchdog.comm, watchdog.timeout = private, timeout
            # If the ranks' code differs, this raises on all of them, so nothing is broadcast.
            communicator = kind(watchdog)
            try:
                yield communicator
            except InputError as error:
                if communicator.rank == communicator.root:
                    communicator.broadcast_error(error)
                raise
    except InputError:
        _free(private, watchdog.timeout)
        raise
    except KeyboardInterrupt:
        said = f"wsn-mpi: rank {comm.rank} was interrupted\n"  # where mpirun hides the exit code
        watchdog.abort(ExitCode.INTERRUPTED, said if is_fault_tolerant() else "")
    except BaseException as error:
        if isinstance(error, MPI.Exception) and not watchdog.is_surviving:
            watchdog.end_job_if_ranks_died()
        watchdog.abort(ExitCode.FAILURE, _failure(traceback.format_exc(), comm.rank))
    else:
        _free(private, watchdog.timeout)


def _free(comm: MPI.Intracomm, timeout: float) -> None:
    """Under fault tolerance this waits for all ranks, after the watchdog has ended."""
    with deadline(timeout if is_fault_tolerant() else math.inf):
        comm.Free()
