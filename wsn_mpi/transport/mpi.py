"""The world and the exchange on real ranks. Importing this module starts MPI."""

import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.exchange import Exchange

T = TypeVar("T")

_SCATTER, _BROADCAST, _REFUSAL = range(3)
_SHORTEST_NAP, _LONGEST_NAP = 1e-4, 1e-2  # seconds


class MpiExchange(Exchange):
    """One message each way with each neighbouring rank, on persistent requests."""

    def __init__(self, comm: MPI.Intracomm, block: Block, width: int) -> None:
        super().__init__(block, width)
        self._outgoing = np.concatenate([route.outgoing for route in block.routes])
        self._sending = np.empty((len(self._outgoing), width))
        ends = np.cumsum([len(route.outgoing) for route in block.routes])
        self._requests = [
            comm.Recv_init(self._table[route.incoming], route.rank) for route in block.routes
        ] + [
            comm.Send_init(buffer, route.rank)
            for route, buffer in zip(block.routes, np.split(self._sending, ends[:-1]), strict=True)
        ]

    def swap(self) -> Reals:
        self._table.take(self._outgoing, axis=0, out=self._sending, mode="clip")
        MPI.Prequest.Startall(self._requests)
        MPI.Prequest.Waitall(self._requests)
        return super().swap()

    def __exit__(self, *failure: object) -> None:
        for request in self._requests:
            request.Free()


class MpiWorld:
    """Rank 0 announces each step before it takes it, so the others can sleep until then."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self.rank, self.size = comm.rank, comm.size

    def scatter(self, parts: Sequence[T]) -> T:
        self._announce(_SCATTER)
        self._comm.scatter([None, *parts[1:]])
        return parts[0]

    def broadcast(self, value: T) -> T:
        self._announce(_BROADCAST)
        self._comm.bcast(value)
        return value

    def refuse(self, error: InputError) -> None:
        self._announce(_REFUSAL)
        self._comm.bcast(str(error))

    def receive(self) -> Any:
        step = self._announce(-1)
        if step == _REFUSAL:
            raise InputError(self._comm.bcast(None))
        return self._comm.scatter(None) if step == _SCATTER else self._comm.bcast(None)

    def gather(self, value: T) -> list[T]:
        return self._comm.gather(value) or []

    def exchange(self, block: Block, width: int) -> Exchange:
        return MpiExchange(self._comm, block, width)

    def _announce(self, step: int) -> int:
        word = np.array([step])
        _sleep_through(self._comm.Ibcast(word))
        return int(word[0])


def _sleep_through(request: MPI.Request) -> None:
    """A blocking call spins, and with more ranks than cores that starves the rank at work."""
    nap = _SHORTEST_NAP
    while not request.Test():
        time.sleep(nap)
        nap = min(1.5 * nap, _LONGEST_NAP)


@contextmanager
def mpi_world(comm: MPI.Intracomm) -> Iterator[MpiWorld]:
    """Bad input found on rank 0 is raised on every rank; any other exception ends the job."""
    try:
        private, request = comm.Idup()  # our messages cannot meet the caller's
        _sleep_through(request)
        world = MpiWorld(private)
        yield world
    except InputError as error:
        if comm.rank == 0:
            world.refuse(error)
        private.Free()
        raise
    except KeyboardInterrupt:
        _abort(comm, ExitCode.INTERRUPTED, "")
    except BaseException:
        trace = traceback.format_exc()
        _abort(comm, ExitCode.FAILURE, f"{trace}wsn-mpi: rank {comm.rank} failed; ending the job\n")
    else:
        private.Free()


def _abort(comm: MPI.Intracomm, code: ExitCode, message: str) -> NoReturn:
    try:
        sys.stderr.write(message)
        sys.stderr.flush()
        time.sleep(0.2)  # launchers drop the output they have not yet forwarded
    finally:
        comm.Abort(code)


def all_ranks() -> MPI.Intracomm:
    return MPI.COMM_WORLD
