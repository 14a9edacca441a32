"""Implements `Mailboxes` with MPI.

Importing it starts MPI, unless `Library.load` ran first.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Collection
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from mpi4py import MPI

from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.mailboxes import Mailboxes
from wsn_mpi.transport.subdomain import Route, Subdomain
from wsn_mpi.transport.watchdog import Tag, Watchdog

OnError: TypeAlias = Callable[[MPI.Exception, int], None]
"""Takes the error of a message to or from a rank. It returns only if that rank is dead."""

_HEADER = 2  # numbers before the rows of a message: the count of messages taken, and a `_Signal`
# A route may hold so many messages that its peer has not acknowledged, or fewer if they are long.
_MOST_UNANSWERED, _MOST_UNANSWERED_BYTES = 16, 2**20
_LATER_THAN_ALL = 2**50  # as a round
_BACK_OFF = 4  # the gap between unanswered messages is the peer's silence over this
_FASTER = 4  # a peer is faster if it sent so many messages in one of this rank's rounds
# A rank with a faster peer waits for answers for this share of its round's time, or these seconds.
_LINGER, _LONGEST_LINGER = 0.25, 0.05
_SPIN, _SLEEP = 5e-3, 2e-4  # seconds of polling before a wait sleeps, and of each sleep
_yield_core = getattr(os, "sched_yield", lambda: time.sleep(0))  # Windows has only the second

_abandoned: list["_Mailbox"] = []
"""Those of dead peers. A message that was under way may still arrive, so their buffers stay."""


class _Signal(IntEnum):
    """Whether a message is its sender's last, and why."""

    MORE, DONE, INTERRUPTED = range(3)


class _Mailbox:
    """The traffic on one route.

    A rank always answers a message. Without one to answer, it sends only while few of its own are
    unacknowledged. An answer replaces a message that was taken, so the queues stay bounded, and a
    route never falls silent.
    """

    def __init__(self, comm: MPI.Intracomm, route: Route, table: Reals, on_error: OnError) -> None:
        self._comm, self._route, self._table, self._on_error = comm, route, table, on_error
        self.rank, self._halo = route.rank, table[route.incoming]
        self._inbox = np.empty(_HEADER + self._halo.size)
        self._inbox_bytes = self._inbox.data.cast("B")
        self._outbox = np.empty(_HEADER + len(route.outgoing) * table.shape[1])
        self._rows_out = self._outbox[_HEADER:].reshape(-1, table.shape[1])
        self._rows_in = self._inbox[_HEADER:].reshape(self._halo.shape)
        self._sends: deque[MPI.Request] = deque()
        self._window = min(1 + _MOST_UNANSWERED_BYTES // self._inbox.nbytes, _MOST_UNANSWERED)
        self._sent = self._acknowledged = self._received = 0  # counts of messages
        self._sent_in = self.heard_in = 0  # rounds
        self._taken = 0  # messages, in the round `heard_in`
        self._is_dead, self.signal = False, float(_Signal.MORE)
        self.is_open = True
        """Whether the peer's last message is still to come."""
        self.listen()

    @property
    def is_faster(self) -> bool:
        return self._taken >= _FASTER

    def is_due(self, now: int) -> bool:
        """Whether to send. With growing gaps, a slow peer always finds a recent message."""
        if self.heard_in >= self._sent_in:
            return True
        has_room = self._sent - self._acknowledged < self._window
        return has_room and _BACK_OFF * (now - self._sent_in) >= now - self.heard_in

    def send(self, signal: _Signal, now: int) -> None:
        if self._is_dead:
            return
        self._outbox[0], self._outbox[1] = self._received, signal
        self._table.take(self._route.outgoing, 0, self._rows_out, "clip")
        message = self._outbox.tobytes()
        self._sent, self._sent_in = self._sent + 1, now
        try:
            self._sends.append(self._comm.Isend(message, self.rank, Tag.MAILBOX))
        except MPI.Exception as error:
            self.fail(error)
        self.has_sent_all()

    def has_sent_all(self) -> bool:
        """Free the messages that have gone out, and return whether all have."""
        try:
            while self._sends and self._sends[0].Test():
                self._sends.popleft()
        except MPI.Exception as error:
            self._sends.popleft()
            self.fail(error)
        return not self._sends

    def listen(self) -> None:
        """Start to receive the next message."""
        try:
            self.request = self._comm.Irecv(self._inbox_bytes, self.rank, Tag.MAILBOX)
        except MPI.Exception as error:
            self.fail(error)

    def take(self, now: int) -> None:
        """Copy the message that `request` has received into the halo."""
        self._taken = 1 + (self._taken if self.heard_in == now else 0)
        self.heard_in, self._received = now, self._received + 1
        self._acknowledged, self.signal = self._inbox[:_HEADER].tolist()
        self._halo[:], self.is_open = self._rows_in, not self.signal
        if self.is_open:
            self.listen()

    def repeat_last(self, now: int) -> None:
        """Make the peer's last message pass for a new one, whichever of its nodes were awake."""
        self._halo[:, 0] = _LATER_THAN_ALL + now

    def fail(self, error: MPI.Exception) -> None:
        self._on_error(error, self.rank)
        _abandoned.append(self)
        self._is_dead, self.is_open, self.signal = True, False, _Signal.INTERRUPTED


class MpiMailboxes(Mailboxes):
    """Polls a mailbox for each neighbouring rank that is not `lost`."""

    def __init__(
        self,
        watchdog: Watchdog,
        subdomain: Subdomain,
        *widths: int,
        is_asynchronous: bool,
        lost: Collection[int],
        on_error: OnError,
    ) -> None:
        super().__init__(subdomain, *widths)
        self._watchdog, self._is_asynchronous = watchdog, is_asynchronous
        self._boxes = [
            _Mailbox(watchdog.comm, route, self.tables[0], on_error)
            for route in subdomain.routes
            if route.rank not in lost
        ]
        self._round = self._all_heard_in = 0
        self._left_at, self._stamps = time.monotonic(), self.tables[0][len(subdomain.nodes) :, 0]
        # An asynchronous rank may never stand still, so the time until all have spoken is timed.
        watchdog.begin_wait()

    def update(self, tables: int = 1) -> None:
        now = self._round = self._round + 1
        self._stamps[:] = 0
        if self._is_closing:
            self._leave()
            return
        boxes = [box for box in self._boxes if box.is_open]
        for box in boxes:
            if not self._is_asynchronous or box.is_due(now):
                box.send(_Signal.MORE, now)
        if self._is_asynchronous:
            self._take_latest(boxes)
        else:
            while unheard := [box for box in boxes if box.is_open and box.heard_in < now]:
                self._take(unheard, waits=True)
        for box in self._boxes:
            if box.signal == _Signal.DONE:
                box.repeat_last(now)
            elif box.signal:
                self.is_interrupted = True
        if all(box.heard_in > self._all_heard_in for box in boxes):
            self._all_heard_in = now
            self._watchdog.restart_wait()
        self._left_at = time.monotonic()

    def __exit__(self, *failure: object) -> None:
        self._watchdog.end_wait()

    def _take_latest(self, boxes: list[_Mailbox]) -> None:
        """Wait for any news, and take all that has come, since old messages slow consensus down."""
        if any(box.is_faster for box in boxes):
            # Answers to what was just sent halve the rounds that a slow rank has to run.
            time.sleep(min(_LINGER * (time.monotonic() - self._left_at), _LONGEST_LINGER))
        if all(box.is_open for box in boxes):  # sending may have shown that one is dead
            self._take(boxes, waits=True)
        while self._take(boxes, waits=False):
            pass

    def _leave(self) -> None:
        for box in self._boxes:
            box.send(_Signal.INTERRUPTED if self.is_interrupted else _Signal.DONE, self._round)
        while self._take(self._boxes, waits=True):
            pass
        while not all(box.has_sent_all() for box in self._boxes):
            time.sleep(_SLEEP)

    def _take(self, boxes: list[_Mailbox], *, waits: bool) -> bool:
        """Take a message from each open box that has one. Return whether any had, or has failed."""
        if not (boxes := [box for box in boxes if box.is_open]):
            return False
        try:
            if not _poll([box.request for box in boxes], waits=waits):
                return False
        except MPI.Exception as error:
            failed = self._watchdog.failed_ranks()
            if not (dead := [box for box in boxes if box.rank in failed]):
                raise
            for box in dead:
                box.fail(error)
        for box in boxes:
            if box.is_open and not box.request:
                box.take(self._round)
        return True


def _poll(requests: list[MPI.Request], *, waits: bool) -> bool:
    """Return whether some requests completed. A wait leaves the core to any rank that needs it."""
    test, clock = MPI.Request.Testsome, time.monotonic
    spin_until = clock() + _SPIN
    # Open MPI shows a message only at the poll after the one that took it in.
    while not (test(requests) or test(requests)):
        if not waits:
            return False
        if clock() < spin_until:
            _yield_core()
        else:
            time.sleep(_SLEEP)
    return True
