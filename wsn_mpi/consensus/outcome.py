"""How consensus ended, and what it cost."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain


class Status(StrEnum):
    """How consensus ended. A member equals its text, so `result.status == "converged"` works.

    Attributes:
        CONVERGED: The nodes proved that they are within `tol` of the ML estimate. Under a
            plug-in, or a method that cannot stand the faults, the simulator saw that they are.
        MAX_ROUNDS: The rounds ran out first. `error_bound` is what they did prove, or None.
        PARTITIONED: Crashes, cuts or dead ranks split the network.
            `parts` has each component's estimate.
        DIVERGED: The nodes' values grew without limit, under such a method or with too few bits.
        WRONG_VALUE: Under such a method, the nodes settled away from the ML estimate.

    Examples:
        >>> import wsn_mpi
        >>> wsn_mpi.run(wsn_mpi.Scenario(max_rounds=3)).status
        <Status.MAX_ROUNDS: 'max_rounds'>
    """

    CONVERGED = "converged"
    MAX_ROUNDS = "max_rounds"
    PARTITIONED = "partitioned"
    DIVERGED = "diverged"
    WRONG_VALUE = "wrong_value"


class Costs(NamedTuple):
    """The rounds that a subdomain ran, and its share of the network's traffic."""

    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    messages_lost: int = 0
    bytes_sent: Any = 0
    """`bytes`, by the own node that sent them."""

    def plus(self, other: "Costs") -> "Costs":
        return Costs(*(own + others for own, others in zip(self, other, strict=True)))


def tally(subdomain: Subdomain, network_size: int) -> Callable[[Mask], Any]:
    """Return a function that counts marked links: all, or by network if there are several."""
    if len(subdomain.nodes) <= network_size:
        return lambda marked: int(np.count_nonzero(marked))
    firsts = subdomain.first_link[::network_size]
    return lambda marked: np.add.reduceat(marked, firsts, dtype=np.int16).astype(np.int64)


class Outcome(NamedTuple):
    """Where the nodes of one subdomain ended."""

    status: Status
    estimates: Complexes
    """Shape (nodes, epochs): the enclosure's centre if converged, or else the node's own or NaN."""
    error_bound: Reals
    """Shape (nodes, epochs); NaN where none was proved."""
    state: Reals
    """Shape (nodes, width): the information pairs after the last round."""
    costs: Costs
    distance: float = 0
    """Under a plug-in, the greatest distance of any node from the ML estimate, in any epoch."""
    enclosures: Sequence[tuple[Mask | slice, Enclosure]] | None = ()
    """The best that were proved, each after the nodes that hold it. None under a plug-in."""
    components: Indices | None = None
    """Under faults, the lowest node of each node's connected component; −1 if it knows none."""
