"""The interface of a consensus method that tolerates lost messages.

Such a method keeps state for each link. Arrays by link have a row for each link into the subdomain,
and that row serves both directions of the traffic with the link's sender.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from wsn_mpi.consensus.method import ByNode, Parameters, at_nodes
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain


class LinkConfig(NamedTuple):
    """What the nodes know of each link beforehand. It follows from statistics, never from draws."""

    can_receive: Mask
    """False for the missing direction of a one-way link."""
    can_send: Mask
    """`can_receive` of the reverse link."""
    patience: Indices
    """Silent rounds before the method goes on without the neighbour."""
    failure_timeout: Indices
    """Silent rounds before the stopping test presumes the neighbour dead."""

    def restricted(self, links: Indices) -> "LinkConfig":
        return LinkConfig._make(by_link[links] for by_link in self)


class LinkMethod(Protocol):
    """A method at work on one subdomain."""

    def send(self, awake: Mask) -> Reals:
        """Return this round's message on each link. Only those of nodes that are awake go out."""

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        """Take the messages on the `fresh` links. Links that are not `trusted` are long silent."""

    def inflows(self) -> Reals:
        """Return, by link, a value f such that (f_ij − f_ji) / 2 tends to the total flow into i."""

    def state(self) -> Reals:
        """Return, by node, the information pair that gives the node's own estimate."""


@dataclass(frozen=True)
class LinkTuning(ABC):
    """A link method with its parameters, which rank 0 chooses and sends to the other ranks."""

    decay: ByNode
    """The error is expected to fall as exp(−decay · rounds)."""

    @abstractmethod
    def method(self, subdomain: Subdomain, start: Reals, links: LinkConfig) -> LinkMethod:
        """Start the method from these values, which have a row for each node."""

    def for_noise(self) -> Self:
        """Return the parameters to use if the messages are noisy."""
        return self

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        """Return what the subdomain with these nodes and links needs to know."""
        restricted: Self = at_nodes(self, nodes)
        return restricted

    def describe(self) -> Parameters:
        """Return the parameters that the result should report."""
        return {}
