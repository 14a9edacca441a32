"""Where the compiled kernel under faults finds each link's message.

NumPy's kernel copies a whole row along every link. Here a node reads its neighbour's data in place.
Only the *border links*, whose sender is on another rank, carry such rows, and in the same format.
So ranks with different kernels can be neighbours.
"""

from dataclasses import replace

import numpy as np

from wsn_mpi.consensus.kernels.compiled.jit import Rows, Table, compiled, link_starts
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.halo import consecutive_slices
from wsn_mpi.transport.subdomain import Subdomain


class Wiring:
    """Indices into arrays by node or by link, which have a further row for each border link.

    Attributes:
        starts: Where each node's links start.
        sender: By link, the sender's row in an array by node.
        reverse: By link, the row of the reverse link in an array by link.
        outgoing: The border links, in the order in which their rows are sent.
        incoming: The border links, in the order in which their rows arrive.
        border: The subdomain for a halo exchange of those rows alone.
    """

    def __init__(self, subdomain: Subdomain) -> None:
        by_link, nodes, links = subdomain.by_link(), len(subdomain.nodes), len(subdomain.src)
        self.starts, self.reverse = link_starts(subdomain.degree), by_link.src_row.astype(np.uint32)
        crossing = np.flatnonzero(self.reverse >= links)
        self.incoming = crossing[np.argsort(self.reverse[crossing])]
        self.outgoing = np.concatenate([crossing[:0], *(each.outgoing for each in by_link.routes)])
        own = np.arange(len(crossing))
        self.sender = subdomain.src_row.astype(np.uint32)
        self.sender[self.incoming] = nodes + own
        parts = consecutive_slices(len(route.outgoing) for route in by_link.routes)
        routes = tuple(
            route._replace(
                outgoing=own[part], incoming=slice(len(own) + part.start, len(own) + part.stop)
            )
            for route, part in zip(by_link.routes, parts, strict=True)
        )
        ones, src = np.ones_like(own), subdomain.src[self.incoming]
        self.border = replace(
            by_link, nodes=own, degree=ones, src=src, src_row=len(own) + own, routes=routes
        )
        self._inside = np.minimum(self.reverse, links - 1)

    def cross(self, sent: Reals, from_border: Reals, arrived: Table) -> Table:
        """Fill `arrived` with the row that the other end of each link has sent."""
        _take(np.ascontiguousarray(sent), self._inside, arrived)
        arrived[self.incoming] = from_border
        return arrived


@compiled
def _take(table: Table, rows: Rows, taken: Table) -> None:
    for at, row in enumerate(rows):
        for column in range(table.shape[1]):
            taken[at, column] = table[row, column]
