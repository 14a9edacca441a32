"""Termination detection under faults. It serves the simulator, and is no part of the nodes' method.

All ranks must leave their loops in the same round, even those whose nodes are dead or cut off. So
every link also carries two numbers that no fault touches: the radius in hops within which all nodes
are known to be done, and the latest round in which one of them became so. Once the radius reaches
the diameter, all are done, and all stop a diameter of rounds after that latest round.
"""

import numpy as np

from wsn_mpi.model.arrays import Integers, Mask, Reals
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

TERMINATION_WIDTH = 2


class TerminationDetector:
    """Uses the second table of an exchange by link. `rows` has each link's incoming row in it."""

    def __init__(
        self, subdomain: Subdomain, exchange: HaloExchange, rows: Integers, diameter: int
    ) -> None:
        self._subdomain, self._rows, self._diameter = subdomain, rows, diameter
        self._outbox, self._table = exchange.outboxes[1], exchange.tables[1]
        self._latest = np.zeros(len(subdomain.nodes))
        self._was_done = np.zeros(len(subdomain.nodes), bool)
        self._outbox[:] = -1, 0

    def may_stop(self, is_done: Mask, now: int) -> bool:
        """Call this after each round's exchange. A node that is done must stay so."""
        if not is_done.any():  # a radius grows only through nodes that are done
            return False
        radius, latest = self._hear()
        radius, self._latest = np.where(is_done, 1 + radius, -1), np.maximum(self._latest, latest)
        self._latest[is_done & ~self._was_done], self._was_done = now, is_done
        self._tell(radius)
        return bool(radius[0] >= self._diameter and now >= self._latest[0] + self._diameter)

    def _hear(self) -> tuple[Reals, Reals]:
        """Return, by node, its neighbours' least radius and their latest round."""
        subdomain, (radius, latest) = self._subdomain, self._table[self._rows].T
        return subdomain.reduce(np.minimum, radius), subdomain.reduce(np.maximum, latest)

    def _tell(self, radius: Reals) -> None:
        self._outbox[:, 0] = radius[self._subdomain.dst_row]
        self._outbox[:, 1] = self._latest[self._subdomain.dst_row]
