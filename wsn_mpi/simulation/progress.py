"""The progress of a long run, as a bar or as lines for a log.

Both use only what rank 0 knows, so they cost no message.
"""

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import NamedTuple

from wsn_mpi.base.console import print_message
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.node.worker import Worker
from wsn_mpi.simulation.progress_bar import Bar, Frame, available_bar
from wsn_mpi.transport.background import in_background

FIRST_WAIT, BAR_WAIT = 5.0, 1.5  # seconds before the first line, and before a bar
_LONGEST_WAIT, _REDRAW_WAIT = 300.0, 0.25


class Position(NamedTuple):
    """How far the work has come."""

    text: str
    share: float | None = None
    """The share that is done, or None if the end cannot be foreseen."""
    seconds_left: float | None = None
    """None until a speed has been measured."""


class Progress:
    """Knows what the run is doing. Nothing is printed outside `shown` and `displayed`."""

    def __init__(
        self,
        warn: Callable[[str], object] = lambda text: None,
        note: Callable[[str], object] = lambda text: None,
    ) -> None:
        self.warn, self.note = warn, note
        """Called with what the user should hear before a long wait."""
        self._run: _RunTracker | None = None
        self.enter("setting up the network")

    def enter(self, stage: str) -> None:
        """Describe the run by this fixed text from now on."""
        self.follow(
            lambda: stage, lambda: self._run.during(stage) if self._run else Position(stage)
        )

    def follow(self, describe: Callable[[], str], locate: Callable[[], Position]) -> None:
        """From now on, another thread calls `describe` for each line, or `locate` for the bar."""
        self.describe, self._locate = describe, locate

    def follow_consensus(self, worker: Worker, epochs: int, batch: int) -> None:
        """Follow the worker through a plan: one for all epochs, or under fading one for each.

        `batch` is the number of epochs that share their messages.
        """
        self._run = self._run or _RunTracker(worker, epochs, batch)
        self._run.plans += 1
        self.follow(partial(_describe_consensus, worker, epochs), self._run.position)

    def displayed(self, wanted: bool | None) -> AbstractContextManager[object]:
        """Inside this block, show a bar on a terminal or in a notebook, unless `wanted` is False.

        Anywhere else, show lines on standard error if `wanted` is True.
        """
        if wanted is not False and (bar := available_bar()):
            return in_background(partial(self._animate, bar))
        return self.shown(print_message) if wanted else nullcontext()

    def shown(self, show: Callable[[str], object]) -> AbstractContextManager[object]:
        """Inside this block, show whole lines at growing intervals, as suits a batch log."""

        def report(ended: threading.Event) -> None:
            started, wait = time.monotonic(), FIRST_WAIT
            while not ended.wait(wait):
                elapsed = time.monotonic() - started
                show(f"{elapsed:.0f} s: {self.describe()}")
                wait = min(max(FIRST_WAIT, elapsed / 5), _LONGEST_WAIT)

        return in_background(report)

    def _animate(self, bar: Bar, ended: threading.Event) -> None:
        started = time.monotonic()
        if ended.wait(BAR_WAIT):
            return
        with suppress(OSError), bar() as draw:  # a terminal that has gone must not stop the run
            while not ended.is_set():
                text, share, left = self._locate()
                clock = duration(time.monotonic() - started)
                draw(Frame(share, clock if left is None else f"{clock}, {time_left(left)}", text))
                ended.wait(_REDRAW_WAIT)


class Pace:
    """Estimates the time left from the speed at which a count has been seen to rise."""

    def __init__(self) -> None:
        self._count, self._rose_at = math.inf, 0.0
        self._first: tuple[float, float] | None = None  # the time and count of the first rise

    def seconds_left(self, count: float, total: float, now: float) -> float | None:
        """Note the count. Return None until it has risen twice, and once the end is overdue.

        >>> pace = Pace()
        >>> [pace.seconds_left(count, 10, now) for count, now in [(0, 0), (1, 5), (3, 9), (3, 10)]]
        [None, None, 14.0, 13.0]
        """
        if count > self._count:
            self._first, self._rose_at = self._first or (now, count), now
        self._count = count
        if self._first is None or count <= self._first[1]:
            return None
        per_step = (self._rose_at - self._first[0]) / (count - self._first[1])
        left = per_step * (total - count) - (now - self._rose_at)
        return left if left > 0 else None


class _RunTracker:
    """Measures a run by its epochs or, where one consensus serves them all, by its rounds."""

    def __init__(self, worker: Worker, epochs: int, batch: int) -> None:
        self._worker, self._epochs, self.plans = worker, epochs, 0
        self._batch, self._rule = batch, worker.given.consensus.rule
        self._by_plans, self._by_epochs, self._by_rounds = Pace(), Pace(), Pace()

    def during(self, stage: str) -> Position:
        """Under fading, each epoch's design is a part of the work that is being measured."""
        return self._of_plans() if self._is_fading() else Position(stage)

    def position(self) -> Position:
        if self._is_fading():
            return self._of_plans()
        text, done = _describe_consensus(self._worker, self._epochs), self._worker.epochs_done
        rounds, last = self._rounds()
        if self._epochs <= self._batch or self.plans > 1:  # the only batch, or fading's last
            return _measured(text, self._by_rounds, rounds, last) if last else Position(text)
        if not last and not done:
            return Position(text)
        # The batch that is under way counts by the share of its rounds that have run.
        under_way = min(self._batch, self._epochs - done) * rounds / last if last else 0
        return _measured(text, self._by_epochs, done + under_way, self._epochs)

    def _is_fading(self) -> bool:
        return 1 < self.plans < self._epochs

    def _of_plans(self) -> Position:
        text = f"designing the gains for epoch {self.plans:,} of {self._epochs:,}"
        return _measured(text, self._by_plans, self.plans, self._epochs)

    def _rounds(self) -> tuple[int, int]:
        """Return the present round and the expected last one, which is 0 if there is no telling."""
        if (loop := self._worker.peers.consensus.loop) is None:
            return 0, 0
        rounds = loop.recorder.rounds
        last = loop.expected_rounds if self._rule.tol else self._rule.max_rounds
        return rounds, last if rounds <= last else 0


def _measured(text: str, pace: Pace, count: float, total: float) -> Position:
    return Position(text, count / total, pace.seconds_left(count, total, time.monotonic()))


def _describe_consensus(worker: Worker, epochs: int) -> str:
    done, consensus = worker.epochs_done, worker.peers.consensus.loop
    if choice.is_compiling:
        return "compiling the rounds"
    words = [f"{done:,} of {epochs:,} epochs done"] if epochs > 1 else []
    if consensus is None:
        return ", ".join([*words * bool(done), "sending the readings"])
    rounds, expected = consensus.recorder.rounds, consensus.expected_rounds
    words.append(f"round {rounds:,}" + (f" of about {expected:,}" if rounds <= expected else ""))
    if consensus.has_stalled:
        words.append(
            f"the error bound has stopped falling at {consensus.precision:.1e}; "
            "a higher --tol would end the run"
        )
    elif consensus.precision < math.inf:
        words.append(f"relative error proved so far {consensus.precision:.1e}")
    return ", ".join(words)


def time_left(seconds: float) -> str:
    return f"about {duration(seconds)} left"


def duration(seconds: float) -> str:
    """Format a time span in a unit that suits it.

    >>> [duration(seconds) for seconds in (0.2, 89, 700, 20_000)]
    ['1 s', '89 s', '12 min', '5.6 h']
    """
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
