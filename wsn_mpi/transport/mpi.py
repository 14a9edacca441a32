"""The world and the exchange on real ranks. Importing this module starts MPI."""

import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, pairwise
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

    def __init__(self, comm: MPI.Intracomm, block: Block, *widths: int) -> None:
        super().__init__(block, *widths)
        self._rounds = [
            _Round(comm, block, self.tables[: count + 1]) for count in range(len(widths))
        ]

    def swap(self, tables: int = 1) -> None:
        plan = self._rounds[tables - 1]
        for pack in plan.packing:
            pack()
        MPI.Prequest.Startall(plan.requests)
        MPI.Prequest.Waitall(plan.requests)
        for unpack in plan.unpacking:
            unpack()

    def __exit__(self, *failure: object) -> None:
        for plan in self._rounds:
            for request in plan.requests:
                request.Free()


class _Round:
    """The requests that carry some tables side by side, and the copies before and after them.

    A lone table is received in place, and a lone node's row is sent from where it is.
    """

    def __init__(self, comm: MPI.Intracomm, block: Block, tables: list[Reals]) -> None:
        self.packing: list[Callable[[], object]] = []
        self.unpacking: list[Callable[[], object]] = []
        routes, own = block.routes, len(block.nodes)
        if own == 1:
            sources, parts = [table[:1] for table in tables], [slice(0, 1)] * len(routes)
        else:
            rows = np.concatenate([route.outgoing for route in routes])
            sources = [np.empty((len(rows), table.shape[1])) for table in tables]
            parts = _runs(len(route.outgoing) for route in routes)
            for table, source in zip(tables, sources, strict=True):
                self.packing.append(partial(table.take, rows, 0, source, "clip"))

        sending, receiving = sources[0], tables[0][own:]
        if len(tables) > 1:
            columns = _runs(table.shape[1] for table in tables)
            sending, receiving = (
                np.empty((len(a), columns[-1].stop)) for a in (sending, receiving)
            )
            for table, source, part in zip(tables, sources, columns, strict=True):
                self.packing.append(partial(sending[:, part].__setitem__, ..., source))
                self.unpacking.append(partial(table[own:].__setitem__, ..., receiving[:, part]))

        self.requests = [
            comm.Recv_init(receiving[rows.start - own : rows.stop - own], peer)
            for peer, rows in ((route.rank, route.incoming) for route in routes)
        ]
        for route, part in zip(routes, parts, strict=True):
            self.requests.append(comm.Send_init(sending[part], route.rank))


def _runs(lengths: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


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

    def exchange(self, block: Block, *widths: int) -> Exchange:
        return MpiExchange(self._comm, block, *widths)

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
