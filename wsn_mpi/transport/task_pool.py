"""The task pool distributes independent jobs among the ranks as they become free.

Each rank runs its jobs in a thread. Every few hundredths of a second, the main threads synchronise:
the root gathers the results and scatters more jobs. So the root can run jobs too, a long job does
not trigger the timeout, and only main threads call MPI. A rank holds enough jobs for about two
intervals, and returns those that are queued behind a long one.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

from wsn_mpi.transport.communicator import Communicator

_SYNC_INTERVAL = 0.05  # the longest wait between synchronisations, in seconds

Work = Callable[[Any], Any]


class WorkerStatus(NamedTuple):
    """What a rank sends the root at each synchronisation."""

    rank: int
    results: list[Any]
    """The results of the jobs that finished since the last synchronisation."""
    given_back: list[Any]
    """Jobs that were queued behind a long one, for the root to assign again."""
    held: list[Any]
    """The jobs that are queued or running on the rank."""


class _Worker:
    """A thread that runs this rank's queue of jobs."""

    def __init__(self, work: Work, rank: int) -> None:
        self._work, self._rank, self._changed = work, rank, threading.Condition()
        self._queue: deque[Any] = deque()
        self._results: list[Any] = []
        self._failure: BaseException | None = None
        self._held, self._is_closed = list[Any](), False

    def __enter__(self) -> Self:
        threading.Thread(target=self._run_jobs, daemon=True).start()
        return self

    def __exit__(self, *failure: object) -> None:
        """Stop the thread without joining it, so that an interrupt need not wait for a job."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def advance(self, jobs: Sequence[Any]) -> WorkerStatus:
        """Queue `jobs`, wait for one interval or until all jobs are done, and report.

        If a job is running and none has finished since the last report, the queued jobs are given
        back for other ranks to run. An exception in a job is raised here.
        """
        with self._changed:
            self._queue += jobs
            self._held += jobs
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._held or self._failure, _SYNC_INTERVAL)
            if self._failure:
                raise self._failure
            results, self._results, stuck = self._results, [], []
            if not results and len(self._held) > len(self._queue):
                stuck, self._queue = list(self._queue), deque()
                del self._held[1:]
            return WorkerStatus(self._rank, results, stuck, self._held.copy())

    def _run_jobs(self) -> None:
        try:
            while (job := self._next()) is not None:
                result = self._work(job)
                with self._changed:
                    self._results.append(result)
                    self._held.remove(job)
        except BaseException as failure:
            with self._changed:
                self._failure = failure

    def _next(self) -> Any:
        """Wait for the next job. None means that the worker is closed."""
        with self._changed:
            if not self._queue:
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._queue or self._is_closed)
            return None if self._is_closed else self._queue.popleft()


def run_pool_root(
    communicator: Communicator, work: Work, jobs: Iterable[Any], keep: Callable[[list[Any]], object]
) -> None:
    """On the root, run `work(job)` for every job, on whichever rank is free.

    A job is drawn from `jobs` only when a rank has room for it.
    `keep` is called with each batch of results, which may be empty. If it raises an `InputError`,
    `open_communicator` passes that on to every rank. If a worker dies and the others survive, its
    jobs go to them.
    """
    waiting, later = deque[Any](), iter(jobs)
    ranks = (rank for rank in range(communicator.size) if rank not in communicator.lost)
    statuses = [WorkerStatus(rank, [], [], []) for rank in ranks]
    with _Worker(work, communicator.rank) as worker:
        while True:
            assigned, before = _assign_jobs(waiting, later, statuses, communicator.size), statuses
            if not any(assigned) and not any(status.held for status in statuses):
                break
            own = worker.advance(communicator.scatter(assigned))
            statuses = communicator.gather(own, sleeping=True)
            alive = {status.rank for status in statuses}
            for dead in (status for status in before if status.rank not in alive):
                waiting.extendleft(reversed([*dead.held, *assigned[dead.rank]]))
            waiting.extendleft(reversed([job for each in statuses for job in each.given_back]))
            keep([result for status in statuses for result in status.results])
    communicator.broadcast(None)


def run_pool_worker(communicator: Communicator, work: Work) -> None:
    """The counterpart of `run_pool_root` on the other ranks."""
    with _Worker(work, communicator.rank) as worker:
        while (jobs := communicator.receive()) is not None:
            communicator.gather(worker.advance(jobs), sleeping=True)


def _assign_jobs(
    waiting: deque[Any], later: Iterator[Any], statuses: Sequence[WorkerStatus], ranks: int
) -> list[list[Any]]:
    """Take jobs off `waiting`, or else from `later`, and return the new jobs of each rank.

    The ranks that hold the fewest are served first, and of those the ones that began their job
    earlier. Each is topped up to twice the number that it finished in the last interval, plus two.
    """
    assigned: list[list[Any]] = [[] for _ in range(ranks)]
    slots = sorted(
        (depth, bool(status.results), status.rank)
        for status in statuses
        for depth in range(len(status.held), 2 * len(status.results) + 2)
    )
    waiting += islice(later, max(len(slots) - len(waiting), 0))
    for *_, rank in slots[: len(waiting)]:
        assigned[rank].append(waiting.popleft())
    return assigned
