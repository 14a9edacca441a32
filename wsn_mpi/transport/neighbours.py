"""Reads the neighbours that a user gives for one rank."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any

from wsn_mpi.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def own_neighbours(comm: Intracomm | None, given: Any) -> list[int]:
    """Return sorted ranks, from a list, a networkx graph, or for None the topology of `comm`."""
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    if given is None:
        if size > 1 and not (comm and comm.is_topo):
            raise InputError(
                "comm has no topology; give the neighbours, or a Cartesian or graph communicator"
            )
        given = getattr(comm, "outedges", ())
    elif hasattr(given, "adj"):
        if set(given) != set(range(size)):
            raise InputError(
                f"the graph's nodes are not the ranks 0 to {size - 1}; give a graph of {size} "
                "nodes, and number them with networkx.convert_node_labels_to_integers"
            )
        given = given.adj[rank]
    try:
        ranks = {operator.index(each) for each in given}
    except TypeError:
        raise InputError(f"neighbours is {given!r:.60}; give a list of ranks") from None
    if comm:
        from mpi4py.MPI import PROC_NULL

        ranks.discard(PROC_NULL)  # beyond the edge of a Cartesian grid
    for unknown in sorted(ranks - set(range(size))):
        raise InputError(f"neighbour {unknown} is not a rank; give ranks from 0 to {size - 1}")
    return sorted(ranks)
