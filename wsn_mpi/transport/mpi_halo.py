"""Implements the halo exchange with MPI.

Importing it starts MPI, unless `Library.load` ran first.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from mpi4py import MPI

from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.halo import HaloExchange, consecutive_slices
from wsn_mpi.transport.subdomain import Subdomain
from wsn_mpi.transport.watchdog import Tag, Watchdog

_Copies: TypeAlias = list[Callable[[], object]]
_Round: TypeAlias = tuple[_Copies, list[MPI.Prequest], _Copies]
"""The copies that pack a round's messages, its MPI requests, and the copies that unpack."""


class MpiHaloExchange(HaloExchange):
    """A halo exchange that sends one message each way on each route.

    Buffers and persistent requests are prepared once, for each number of tables that `update` can
    be asked for, so that a round allocates no array.
    """

    def __init__(
        self, watchdog: Watchdog, subdomain: Subdomain, *widths: int, spare_rows: int = 0
    ) -> None:
        super().__init__(subdomain, *widths, spare_rows=spare_rows)
        self._exchange, comm = watchdog.start_and_wait, watchdog.comm
        self._rounds = [
            _single_node_round(comm, subdomain, self.joined, part.stop)
            if subdomain.is_single_node
            else _packed_round(comm, subdomain, self.tables[: place + 1])
            for place, part in enumerate(self.columns)
        ]

    def update(self, tables: int = 1) -> None:
        packing, requests, unpacking = self._rounds[tables - 1]
        if not packing:
            return self._exchange(requests)
        for pack in packing:
            pack()
        self._exchange(requests)
        for unpack in unpacking:
            unpack()
        return None

    def updater(self, tables: int = 1) -> Callable[[], object]:
        packing, requests, _ = self._rounds[tables - 1]
        return super().updater(tables) if packing else partial(self._exchange, requests)

    def __exit__(self, *failure: object) -> None:
        for _, requests, _ in self._rounds:
            for request in requests:
                request.Free()


def _single_node_round(
    comm: MPI.Intracomm, subdomain: Subdomain, joined: Reals, columns: int
) -> _Round:
    """Prepare a round that sends and receives the first `columns` columns of `joined` in place.

    The buffers are memoryviews, which mpi4py accepts faster than arrays.
    """
    memory, width = joined.data.cast("B").cast("d"), joined.shape[1]
    own, receives, sends, tag = memory[:columns], [], [], int(Tag.HALO)
    for rank, _, rows in subdomain.routes:
        first = rows.start * width
        receives.append(comm.Recv_init(memory[first : first + columns], rank, tag))
        sends.append(comm.Send_init(own, rank, tag))
    return [], receives + sends, []


def _packed_round(comm: MPI.Intracomm, subdomain: Subdomain, tables: list[Reals]) -> _Round:
    """Prepare a round that copies the outgoing rows of `tables` into one buffer, side by side.

    A single table is received straight into its halo. Several are received into a buffer, and then
    copied out.
    """
    routes, own = subdomain.routes, len(subdomain.nodes)
    rows = np.concatenate([route.outgoing for route in routes])
    sources = [np.empty((len(rows), table.shape[1])) for table in tables]
    packing: _Copies = [
        partial(table.take, rows, 0, source, "clip")
        for table, source in zip(tables, sources, strict=True)
    ]
    unpacking: _Copies = []
    sending, receiving = sources[0], tables[0][own:]
    if len(tables) > 1:
        columns = consecutive_slices(table.shape[1] for table in tables)
        sending, receiving = (np.empty((len(a), columns[-1].stop)) for a in (sending, receiving))
        for table, source, part in zip(tables, sources, columns, strict=True):
            packing.append(partial(np.copyto, sending[:, part], source))
            unpacking.append(partial(np.copyto, table[own:], receiving[:, part]))

    requests = [
        comm.Recv_init(
            receiving[route.incoming.start - own : route.incoming.stop - own], route.rank, Tag.HALO
        )
        for route in routes
    ]
    for route, part in zip(
        routes, consecutive_slices(len(route.outgoing) for route in routes), strict=True
    ):
        requests.append(comm.Send_init(sending[part], route.rank, Tag.HALO))
    return packing, requests, unpacking
