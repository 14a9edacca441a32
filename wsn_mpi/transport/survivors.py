"""The interface of ranks that go on when some of them die."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar, cast

from wsn_mpi.errors import InputError
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.fault_tolerance import RankDied, why_no_survival

T = TypeVar("T")


class Survivors(Communicator, Protocol):
    """A communicator whose steps leave out the dead, once all ranks have called `start`.

    Ranks keep their numbers. `lost` and `root` change only in `attempt`, `checkpoint` and
    `on_root`, and then alike on all ranks. In between, a death shows thus:

    | Step | With a rank that is dead |
    |---|---|
    | `gather` | Its value is left out |
    | `receive` | If that is the root, `RankDied` is raised |
    | `exchange` | Its rows are NaN |
    | `mailboxes` | They are interrupted, unless it was already `lost` |
    """

    def start(self, successor: object = None) -> None:
        """End the set-up, in which a death ends the job.

        The root's `successor` is sent to all, since any rank may have to take its place.
        """

    def successor(self) -> Any:
        """On a rank that has become the root, return what rank 0 gave to `start`."""

    def attempt(self, step: Callable[[], T]) -> T:
        """Run a step on all ranks, and return its value. If one died, raise `RankDied` on all.

        The step itself must return, or raise `RankDied`, whoever dies.
        """

    def checkpoint(self, goes_on: bool) -> bool:
        """In a step, raise `RankDied` on all ranks if one died. Return whether any `goes_on`."""

    def on_root(self, lead: Callable[[], T], follow: Callable[[], object] = ...) -> T | None:
        """Return `lead()` on the root. The others call `follow`, wait for it, and return None.

        Raises `RankDied` on all ranks if the root died first. The lowest survivor is then the root.
        """


def survivors_of(communicator: Communicator) -> Survivors:
    """Return the communicator as `Survivors`, or refuse a launch that cannot survive."""
    if why_not := why_no_survival(communicator.size):
        raise InputError(f"--survive cannot work, as {why_not}")
    return cast(Survivors, communicator)


def until_none_dies(steps: Callable[..., T], *arguments: Any) -> T:
    """Call `steps` again each time that it raises `RankDied`, and return its value."""
    while True:
        with suppress(RankDied):
            return steps(*arguments)
