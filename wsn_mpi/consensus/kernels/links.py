"""The kernel for a network with faults. Every link has a message of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from wsn_mpi.consensus.faults.injector import FaultInjector
from wsn_mpi.consensus.faults.nodes import LinkNodes
from wsn_mpi.consensus.stopping.snapshot import Finished
from wsn_mpi.consensus.stopping.termination import TERMINATION_WIDTH, TerminationDetector
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

OpenExchange: TypeAlias = Callable[[Subdomain, int, int], HaloExchange]
"""A communicator's `exchange` or `mailboxes`, for two tables."""


class LinkKernel:
    """Carries the nodes' messages through the halo exchange and the injector, round by round."""

    nodes_type, injector_type = LinkNodes, FaultInjector

    def __init__(
        self, subdomain: Subdomain, nodes: LinkNodes, injector: FaultInjector, diameter: int
    ) -> None:
        self._subdomain, self._nodes, self._injector = subdomain, nodes, injector
        self._diameter = diameter

    @contextmanager
    def connected(self, open_exchange: OpenExchange) -> Iterator[HaloExchange]:
        by_link = self._subdomain.by_link()
        with open_exchange(by_link, self._nodes.width, TERMINATION_WIDTH) as exchange:
            self._exchange, self._rows = exchange, by_link.src_row
            self._termination = TerminationDetector(
                self._subdomain, exchange, self._rows, self._diameter
            )
            yield exchange

    def round(self, std: float | Reals) -> Finished | None:
        """Run a round, and return the snapshots that finished in it, if any."""
        awake, now, exchange = self._injector.next_round(), self._injector.round, self._exchange
        self._nodes.send(awake, exchange.outboxes[0], now)
        exchange.update(2)
        arrived = self._injector.deliver(exchange.tables[0][self._rows])
        return self._nodes.receive(awake, arrived, now, std)

    def may_stop(self, is_done: Mask) -> bool:
        """Call this after each round. All ranks get True in the same round."""
        return self._termination.may_stop(is_done, self._injector.round)
