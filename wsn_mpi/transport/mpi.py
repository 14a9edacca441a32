"""The world and the exchange on real ranks. Importing this module starts MPI."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI

from wsn_mpi.errors import ExitCode, InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.exchange import Exchange, runs

T = TypeVar("T")

_Copies: TypeAlias = list[Callable[[], object]]
_Round: TypeAlias = tuple[_Copies, list[MPI.Prequest], _Copies]
"""What to do before a round's requests, the requests, and what to do after."""

_SCATTER, _BROADCAST, _REFUSAL = range(3)
_SHORTEST_NAP, _LONGEST_NAP = 1e-4, 1e-2  # seconds


class MpiExchange(Exchange):
    """One message each way with each neighbouring rank, on persistent requests."""

    def __init__(self, comm: MPI.Intracomm, block: Block, *widths: int) -> None:
        super().__init__(block, *widths)
        self._rounds = [
            _lone_round(comm, block, self.joined, part.stop)
            if block.is_lone
            else _packed_round(comm, block, self.tables[: place + 1])
            for place, part in enumerate(self.columns)
        ]

    def swap(self, tables: int = 1) -> None:
        packing, requests, unpacking = self._rounds[tables - 1]
        for pack in packing:
            pack()
        MPI.Prequest.Startall(requests)
        MPI.Prequest.Waitall(requests)
        for unpack in unpacking:
            unpack()

    def __exit__(self, *failure: object) -> None:
        for _, requests, _ in self._rounds:
            for request in requests:
                request.Free()


def _lone_round(comm: MPI.Intracomm, block: Block, joined: Reals, columns: int) -> _Round:
    """Through a plain view of the memory, which mpi4py takes sooner than it does an array."""
    memory, width = joined.data.cast("B").cast("d"), joined.shape[1]
    own, requests = memory[:columns], []
    for route in block.routes:
        first = route.incoming.start * width
        requests.append(comm.Recv_init(memory[first : first + columns], route.rank))
    return [], requests + [comm.Send_init(own, route.rank) for route in block.routes], []


def _packed_round(comm: MPI.Intracomm, block: Block, tables: list[Reals]) -> _Round:
    """A message has the tables side by side. One table alone is received in place."""
    routes, own = block.routes, len(block.nodes)
    rows = np.concatenate([route.outgoing for route in routes])
    sources = [np.empty((len(rows), table.shape[1])) for table in tables]
    packing: _Copies = [
        partial(table.take, rows, 0, source, "clip")
        for table, source in zip(tables, sources, strict=True)
    ]
    unpacking: _Copies = []
    sending, receiving = sources[0], tables[0][own:]
    if len(tables) > 1:
        columns = runs(table.shape[1] for table in tables)
        sending, receiving = (np.empty((len(a), columns[-1].stop)) for a in (sending, receiving))
        for table, source, part in zip(tables, sources, columns, strict=True):
            packing.append(partial(np.copyto, sending[:, part], source))
            unpacking.append(partial(np.copyto, table[own:], receiving[:, part]))

    requests = [
        comm.Recv_init(
            receiving[route.incoming.start - own : route.incoming.stop - own], route.rank
        )
        for route in routes
    ]
    for route, part in zip(routes, runs(len(route.outgoing) for route in routes), strict=True):
        requests.append(comm.Send_init(sending[part], route.rank))
    return packing, requests, unpacking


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
