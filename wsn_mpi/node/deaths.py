"""The two ways to meet the death of a rank: end the job, or under `--survive` go on without it."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from wsn_mpi.node.messages import RankReport
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.survivors import survivors_of, until_none_dies

T = TypeVar("T")

Conclude = Callable[[list[RankReport]], Any]


class Deaths:
    """The steps of a run that a death changes. By default it ends the job, so each runs once."""

    def __init__(self, communicator: Communicator) -> None:
        self._communicator = communicator

    def start(self, successor: Callable[[Sequence[int]], Conclude] | None = None) -> Sequence[int]:
        """End the set-up. On rank 0, return the process ids of the ranks that may die from now on.

        Rank 0's `successor` takes those ids, and gives what another rank must call in its place.
        """
        return ()

    def attempt(self, step: Callable[[], T]) -> T:
        """Run a step on all ranks, until no rank dies during it."""
        return step()

    def checkpoint(self, goes_on: bool) -> bool:
        """See `Survivors.checkpoint`."""
        return False

    def end_run(self, finish: Callable[[], RankReport], conclude: Conclude | None = None) -> Any:
        """Gather the reports. On the root, return what rank 0's `conclude` makes of them."""
        reports = self._communicator.gather(finish())
        return conclude and self._alone(conclude, reports)

    def _alone(self, conclude: Conclude, reports: list[RankReport]) -> Any:
        with self._communicator.working_alone():
            return conclude(reports)


class SurvivedDeaths(Deaths):
    """The others repeat whatever a death interrupts, and the lowest of them is the root."""

    def __init__(self, communicator: Communicator) -> None:
        super().__init__(communicator)
        self._survivors = survivors_of(communicator)

    def start(self, successor: Callable[[Sequence[int]], Conclude] | None = None) -> Sequence[int]:
        processes = self._survivors.gather(os.getpid())
        self._survivors.start(successor and successor(processes))
        return processes

    def attempt(self, step: Callable[[], T]) -> T:
        return until_none_dies(lambda: self._survivors.attempt(step))

    def checkpoint(self, goes_on: bool) -> bool:
        return self._survivors.checkpoint(goes_on)

    def end_run(self, finish: Callable[[], RankReport], conclude: Conclude | None = None) -> Any:
        """A death in the gather repeats `finish`, so the result is of the ranks that report."""
        survivors = self._survivors

        def gather_and_conclude() -> Any:
            reports = survivors.attempt(lambda: survivors.gather(finish()))
            return survivors.on_root(
                lambda: self._alone(conclude or survivors.successor(), reports)
            )

        return until_none_dies(gather_and_conclude)


def meeting_deaths(communicator: Communicator, *, may_die: bool) -> Deaths:
    return (SurvivedDeaths if may_die else Deaths)(communicator)
