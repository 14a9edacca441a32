"""Cuts a sweep's missing trials into jobs: batches of one point's trials, sized as they are run."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Mask

_SECONDS = 1.0  # for a job, which is what a kill loses
_TIMES_QUICKEST = 3  # or so much, since most of a slow trial's time may be the same for a batch
_LEAST_SHARED = 50  # trials; to share out a smaller batch would only add to the work


class Job(NamedTuple):
    point: int
    trials: tuple[int, ...]
    left: int = 1
    """How many trials a rank has still to run, these included."""


class Done(NamedTuple):
    """What a rank returns for a job."""

    point: int
    trials: int
    failed: int
    lines: bytes
    """The trials, as the journal stores them."""
    notes: list[str]
    """They are shown, but not saved."""
    seconds: float
    most_at_once: int
    """How many of this point's trials fit into a batch; 0 if they go one by one."""


class Jobs:
    """Yields a job for the point that has had the fewest trials, so a killed sweep is about even.

    `is_pending` has a row for each point and a column for each trial.
    """

    def __init__(self, is_pending: Mask, ranks: int) -> None:
        self._trials = [np.flatnonzero(row) for row in is_pending]
        self._sizes, self._ranks = [1] * len(is_pending), ranks
        self._quickest = [np.inf] * len(is_pending)
        self.total = int(is_pending.sum())

    def __iter__(self) -> Iterator[Job]:
        left = self.total
        heap = [(own.item(0), point, 0) for point, own in enumerate(self._trials) if len(own)]
        heapify(heap)
        while heap:
            _, point, first = heappop(heap)
            # Jobs shrink towards the end, so that the ranks end together.
            share = max(left // (2 * self._ranks - 1), _LEAST_SHARED)
            own, stop = self._trials[point], first + min(self._sizes[point], share)
            if stop < len(own):
                heappush(heap, (own.item(stop), point, stop))
            yield Job(point, tuple(own[first:stop].tolist()), -(-left // self._ranks))
            left -= len(own[first:stop])

    def learn(self, done: Done) -> None:
        """Size the point's next jobs by the speed of this one."""
        quickest = self._quickest[done.point] = min(self._quickest[done.point], done.seconds)
        seconds = max(_SECONDS, _TIMES_QUICKEST * quickest)
        in_time = round(done.trials * seconds / max(done.seconds, 1e-6))
        self._sizes[done.point] = max(1, min(in_time, done.most_at_once))
