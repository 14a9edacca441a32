"""What a run asks of a fusion scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from wsn_mpi.consensus.method import Shares
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.likelihood import SeparableModel
from wsn_mpi.model.network import Network
from wsn_mpi.transport.block import Block

Facts: TypeAlias = dict[str, NDArray[Any]]
"""Named arrays with an entry a node. They go to rank 0, and on into the result."""

Tell: TypeAlias = Callable[[NDArray[Any]], Reals]
"""Sends each node's number to its neighbours, and returns what came in on each link."""


@dataclass(frozen=True, eq=False)
class Site:
    """All that a rank knows of the network: its sensors' noise, and the channels into them."""

    block: Block
    sensor_variance: Reals
    channel: Complexes
    link_variance: float


class Scheme(Protocol):
    """An instance serves the nodes of one block. The static methods serve rank 0."""

    facts: Facts

    def __init__(self, site: Site, tell: Tell) -> None:
        """Settle with the neighbours whatever must precede the design."""

    def shares(self, gains: Complexes, received: Complexes) -> Shares:
        """Each node's (I, P), from all the gains and the receptions on its own links."""

    @staticmethod
    def model(network: Network, facts: Facts) -> SeparableModel:
        """The linear model that the gains are designed for."""

    @staticmethod
    def observations(network: Network, facts: Facts, received: Complexes) -> Complexes:
        """That model's y, for the central check."""
