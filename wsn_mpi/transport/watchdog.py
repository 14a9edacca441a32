"""The watchdog ends the job when a wait for another rank exceeds the timeout.

A blocking MPI call cannot be interrupted, and polling in its place makes a round a tenth slower, so
a separate thread times the waits. When one rank stops responding, all the others soon wait too, and
none can tell which rank was the cause. So a worker that times out sends the root an alarm, and the
root pings every worker. Workers that are waiting reply, and the error names those that do not. If
no ping comes, the workers name the root. A healthy run sends none of these messages.

Importing this module starts MPI, unless `Library.load` ran first.
"""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import NoReturn, Self

from mpi4py import MPI

from wsn_mpi.base.wording import listed
from wsn_mpi.errors import ExitCode
from wsn_mpi.transport.background import in_background
from wsn_mpi.transport.deadline import die, die_in
from wsn_mpi.transport.fault_tolerance import is_fault_tolerant
from wsn_mpi.transport.reaper import leave_reaper

_SHORTEST_SLEEP, _LONGEST_SLEEP = 1e-4, 1e-2  # seconds
_STAGGER = 0.2  # seconds between the ranks' turns to report a death
_TICK = 0.25  # seconds between the watchdog's checks
# A longer gap between checks means that the whole job was suspended, so count only this much of it.
_LONGEST_TICK = 1.0


class Tag(IntEnum):
    """The tags of all messages between two ranks."""

    HALO, ALARM, PING, REPLY, PIECE, TRANSFER, MAILBOX, DIRECT = range(8)


class Watchdog:
    """Times this rank's waits for MPI requests. `timeout` is in seconds, and may be changed."""

    def __init__(self, comm: MPI.Intracomm, timeout: float) -> None:
        self.comm, self.timeout = comm, timeout
        self.hosts: Sequence[str] = ()
        self.allows_threads = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        self.is_root_working = False
        """Whether this is the root, computing under `working_alone`. It must then listen for
        alarms, since a silent rank may hold up the heartbeats on their way to other workers."""
        self.failure = ""
        """If this rank has already failed, the message with which a timeout ends the job."""
        self.root, self.is_surviving = 0, False
        self._has_timed_out = False
        self._wait_counter = 0  # rises as each wait starts and ends, so it is odd during a wait
        self._sent: list[MPI.Request] = []
        self._start_all, self._wait_all = MPI.Prequest.Startall, MPI.Request.Waitall

    @contextmanager
    def running(self) -> Iterator[Self]:
        """Run the watchdog's thread for the duration of the context."""
        with in_background(self._monitor) as self._thread:
            yield self

    def wait(self, requests: Sequence[MPI.Request]) -> None:
        """Wait for all the requests in a blocking call, which is the fastest way."""
        self._wait_counter += 1
        MPI.Request.Waitall(requests)
        self._wait_counter += 1

    def start_and_wait(self, requests: list[MPI.Prequest]) -> None:
        """Start persistent requests, and wait as `wait` does. One call makes a round faster."""
        self._wait_counter += 1
        self._start_all(requests)
        self._wait_all(requests)
        self._wait_counter += 1

    def wait_sleeping(self, request: MPI.Request) -> None:
        """Wait for a request by polling, with sleeps in between.

        A blocking call spins, and with more ranks than cores that starves the rank that is working.
        """
        self.begin_wait()
        try:
            _holds_within(math.inf, request.Test)
        finally:  # the request fails if its rank has died, and the run may go on
            self.end_wait()

    def begin_wait(self) -> None:
        """Time a wait in which the caller polls by itself, until `end_wait`."""
        self._wait_counter += 1

    def restart_wait(self) -> None:
        self._wait_counter += 2

    def end_wait(self) -> None:
        self._wait_counter += 1

    def failed_ranks(self) -> list[int]:
        """Return the ranks that MPI knows to be dead, in the order in which it learned so."""
        if not is_fault_tolerant():
            return []
        failed, whole = self.comm.Get_failed(), self.comm.Get_group()
        ranks = failed.Translate_ranks(None, whole) if failed.size else []
        failed.free()
        whole.free()
        return ranks

    def end_job_if_ranks_died(self) -> None:
        """Name the dead and abort. Low ranks wait the least, so that few print the error."""
        if dead := sorted(self.failed_ranks()):
            lower = self.comm.rank - sum(rank < self.comm.rank for rank in dead)
            _holds_within(_STAGGER * min(lower, 10), self._is_revoked)
            self.abort(
                ExitCode.FAILURE,
                f"wsn-mpi: error: {listed([*map(self._name, dead)])} died, which only --survive "
                "outlives, and only after the set-up; look for a lack of memory, and start again\n",
            )

    def abort(self, code: ExitCode, message: str) -> NoReturn:
        """Print the message on standard error, and end every rank of the job with this exit code.

        A fault-tolerant mpirun takes seconds to end the ranks, and they would meanwhile blame or
        outlive each other. So the communicator is revoked first, and the others leave in silence.
        """
        leave_reaper()
        if self._is_revoked():
            os._exit(code)
        try:
            if is_fault_tolerant():
                self.comm.Revoke()
            _print_error(message)
        finally:
            MPI.COMM_WORLD.Abort(code)

    def block_if_timed_out(self) -> None:
        """Block until the job is aborted, if the watchdog has already timed out.

        The silent rank may resume while the root awaits the replies to its ping. The run would then
        go on, but a job that is about to be aborted must not write results.
        """
        if self._has_timed_out:
            self._thread.join()

    def _monitor(self, ended: threading.Event) -> None:
        """End the job when one wait exceeds the timeout, or an alarm or a ping arrives."""
        counter, waited, before = 0, 0.0, time.monotonic()
        while not ended.wait(_TICK):
            now, is_same_wait = time.monotonic(), self._wait_counter == counter and counter % 2
            waited = waited + min(now - before, _LONGEST_TICK) if is_same_wait else 0
            counter, before = self._wait_counter, now
            is_listening = (
                self.allows_threads
                and self.timeout < math.inf
                and (counter % 2 or self.is_root_working)
            )
            if waited > self.timeout or (is_listening and self._is_alerted()):
                self._end_job()

    def _is_revoked(self) -> bool:
        if not is_fault_tolerant():
            return False
        self._is_alerted()  # only to let MPI take in messages
        return self.comm.Is_revoked()

    def _is_alerted(self) -> bool:
        """Whether a ping (on a worker) or an alarm (on the root) has arrived."""
        with suppress(MPI.Exception):  # as after a death that is not yet acknowledged
            is_root = self.comm.rank == self.root
            return self.comm.Iprobe(MPI.ANY_SOURCE, Tag.ALARM if is_root else Tag.PING)
        return False

    def _end_job(self) -> NoReturn:
        """Find out which ranks are silent, print an error that names them, and abort."""
        span, self._has_timed_out = f"for {self.timeout:g} s", True
        leave_reaper()  # now, since another rank's abort may kill this one first
        if not self.allows_threads:
            cause = f"some rank went silent {span}; MPI_THREAD_MULTIPLE would name it"
            _print_error(self.failure or f"wsn-mpi: error: {cause}\n")
            die()
        if self.failure:
            self.abort(ExitCode.FAILURE, self.failure)
        grace = min(self.timeout / 4, 5) + 2
        # On a broken network, even the pings and the abort may hang.
        die_in(4 * grace + 30)
        ask = self._ping_workers if self.comm.rank == self.root else self._alert_root
        try:
            silent = ask(grace)
        except MPI.Exception:  # under fault tolerance, the rank that was asked may be dead
            silent = self.failed_ranks()
        if silent:
            cause = (
                f"{listed([self._name(rank) for rank in silent])} went silent {span}; "
                "look for a stopped process, a lost host or a lack of memory"
            )
        else:
            cause = (
                f"every rank answers, but a message has not come {span}; "
                "look for a slow rank, or a firewall between the hosts"
            )
        self.abort(ExitCode.FAILURE, f"wsn-mpi: error: {cause}, or raise the timeout\n")

    def _ping_workers(self, grace: float) -> list[int]:
        """On the root, return the workers that do not reply to a ping within `grace` seconds."""
        others = sorted({*range(self.comm.size)} - {self.root, *self.failed_ranks()})
        self._sent += [self.comm.Isend(b"", rank, Tag.PING) for rank in others]
        replies = [self.comm.Irecv(bytearray(), rank, Tag.REPLY) for rank in others]
        _holds_within(grace, lambda: MPI.Request.Testall(replies))
        return [rank for rank, reply in zip(others, replies, strict=True) if not reply.Test()]

    def _alert_root(self, grace: float) -> list[int]:
        """On a worker, send the root an alarm, reply to its ping, and wait for it to abort the job.

        If this returns, the root did not abort, so the root is the silent rank. Low ranks wait the
        least, so that only a few workers print the error.
        """
        self._sent.append(self.comm.Isend(b"", self.root, Tag.ALARM))
        stagger = min(self.comm.rank, 5)
        if _holds_within(grace + stagger, self._is_alerted):
            self._sent.append(self.comm.Isend(b"", self.root, Tag.REPLY))
            _holds_within(grace + stagger + 5, self._is_revoked)
        return [self.root]

    def _name(self, rank: int) -> str:
        return f"rank {rank}" + (f" on {self.hosts[rank]}" if self.hosts else "")


def _holds_within(seconds: float, holds: Callable[[], bool]) -> bool:
    """Poll `holds`, with growing sleeps, and return whether it became true within `seconds`."""
    deadline, pause = time.monotonic() + seconds, _SHORTEST_SLEEP
    while not holds():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(1.15 * pause, _LONGEST_SLEEP)
    return True


def _print_error(message: str) -> None:
    sys.stderr.write(message)
    sys.stderr.flush()
    time.sleep(0.2)  # launchers drop the output they have not yet forwarded
