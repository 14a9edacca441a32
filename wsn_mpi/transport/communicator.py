"""Gives the package one interface to a run's processes, with MPI or without."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.fault_tolerance import is_fault_tolerant, why_unfit_layer
from wsn_mpi.transport.halo import Buffers, HaloExchange
from wsn_mpi.transport.identity import host
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from wsn_mpi.transport.mailboxes import Mailboxes

T = TypeVar("T")

TIMEOUT, DOCTOR_TIMEOUT = 600.0, 60.0  # the defaults of --timeout, in seconds


class Communicator(Protocol):
    """The ranks of a run. Rank 0 is the root, and the others are workers.

    The root decides each step by calling `scatter`, `broadcast` or `broadcast_error`. A worker
    matches any of the three with `receive`. All ranks call `gather`.
    """

    rank: int
    size: int
    hosts: tuple[str, ...]
    """The name of each rank's host."""
    lost: frozenset[int]
    """The ranks that all know to be dead. Only `survivors.Survivors` can have any."""
    root: int
    """The lowest rank that is not lost."""

    def set_timeout(self, timeout: float) -> None:
        """Set how many seconds every rank waits for a message. Only the root calls this."""

    def known_dead(self) -> list[int]:
        """Return the ranks whose death this one has heard of, which may be more than `lost`."""

    def fail_soon(self, trace: str) -> None:
        """From now on, a wait of more than a few seconds prints this traceback and ends the job."""

    def working_alone(self) -> AbstractContextManager[None]:
        """A context for the root's own work, which may then take longer than the timeout."""

    def scatter(self, parts: Sequence[T]) -> T:
        """Send `parts[r]` to each worker r, and return `parts[0]`."""

    def broadcast(self, value: T) -> T:
        """Send `value` to every worker, and return it."""

    def broadcast_error(self, error: InputError) -> None:
        """Make every worker's `receive` raise an `InputError` of this message and kind."""

    def receive(self) -> Any:
        """On a worker, wait for the root's next `scatter` or `broadcast`, and return its value."""

    def gather(self, value: T, *, sleeping: bool = False) -> list[T]:
        """Return every rank's value on the root, in order of rank, and an empty list elsewhere.

        With `sleeping`, ranks sleep until all have arrived. That is slower than MPI's busy wait,
        but leaves the processor to other work.
        """

    def exchange(self, subdomain: Subdomain, *widths: int, spare_rows: int = 0) -> HaloExchange:
        """Make a halo exchange for this rank's subdomain, with a table of each given width."""

    def mailboxes(self, subdomain: Subdomain, *widths: int, is_asynchronous: bool) -> Mailboxes:
        """As `exchange`, for ranks that may be slow or die."""

    def transfer(self, sent: Buffers, received: Buffers) -> None:
        """Send each array to its rank, and fill each of the others from its rank."""


class SingleProcess:
    """A communicator with one rank, which needs no MPI library."""

    rank = root = 0
    size = 1
    lost: frozenset[int] = frozenset()
    hosts: tuple[str, ...] = (host(),)

    def set_timeout(self, timeout: float) -> None:
        """Do nothing: a single process never waits."""

    def fail_soon(self, trace: str) -> None:
        """Do nothing, for the same reason."""

    def known_dead(self) -> list[int]:
        return []

    def working_alone(self) -> AbstractContextManager[None]:
        return nullcontext()

    def scatter(self, parts: Sequence[T]) -> T:
        return parts[0]

    def broadcast(self, value: T) -> T:
        return value

    def broadcast_error(self, error: InputError) -> None:
        """Do nothing: there are no workers."""

    def receive(self) -> Any:
        raise RuntimeError("rank 0 has nobody to wait for")

    def gather(self, value: T, *, sleeping: bool = False) -> list[T]:
        return [value]

    def exchange(self, subdomain: Subdomain, *widths: int, spare_rows: int = 0) -> HaloExchange:
        return HaloExchange(subdomain, *widths, spare_rows=spare_rows)

    def mailboxes(self, subdomain: Subdomain, *widths: int, is_asynchronous: bool) -> Mailboxes:
        from wsn_mpi.transport.mailboxes import Mailboxes

        return Mailboxes(subdomain, *widths)

    def transfer(self, sent: Buffers, received: Buffers) -> None:
        """Do nothing: there are no other ranks."""


def transfer_objects(
    communicator: Communicator, sent: Mapping[int, object], sources: Iterable[int]
) -> dict[int, Any]:
    """Send each object to its rank, and return one object from each rank of `sources`."""
    packed = {rank: np.frombuffer(pickle.dumps(it, -1), np.uint8) for rank, it in sent.items()}
    lengths = {rank: np.zeros(1, np.int64) for rank in sources}
    communicator.transfer({rank: np.array([len(it)]) for rank, it in packed.items()}, lengths)
    received = {rank: np.empty(length, np.uint8) for rank, length in lengths.items()}
    communicator.transfer(packed, received)
    return {rank: pickle.loads(it.data) for rank, it in received.items()}


def send_to_neighbours(
    communicator: Communicator, subdomain: Subdomain, by_node: NDArray[Any]
) -> Reals:
    """Send each node's row to all its neighbours, in one halo exchange.

    `by_node` has shape (own nodes, width). The result has shape (own links, width), and holds the
    row that arrived on each link.
    """
    with communicator.exchange(subdomain, by_node.shape[1]) as exchange:
        exchange.outboxes[0][:] = by_node
        exchange.update()
        return exchange.tables[0][subdomain.src_row]


@contextmanager
def open_communicator(
    comm: Intracomm | None, timeout: float, arrival: float = math.inf
) -> Iterator[Communicator]:
    """Wrap an mpi4py communicator, or yield a `SingleProcess` if `comm` is None or has one rank.

    Inside the context, a rank that raises or stops responding never leaves the others waiting for
    ever. `timeout` limits each wait for a message, and `arrival` the first wait, for all ranks to
    call this function. Both are in seconds.
    """
    if comm is None or comm.size == 1:
        yield SingleProcess()
        return
    if why := why_unfit_layer():  # for a program that has started MPI itself
        raise InputError(why)
    from wsn_mpi.transport.mpi_communicator import MpiCommunicator, mpi_communicator

    kind = MpiCommunicator
    if is_fault_tolerant():
        from wsn_mpi.transport.mpi_survivors import MpiSurvivors

        kind = MpiSurvivors
    with mpi_communicator(comm, timeout, arrival, kind) as communicator:
        yield communicator
