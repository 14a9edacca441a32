"""What a block's nodes hold, with a bound on how far rounding has moved its sum.

The two ends of a link compute exactly opposite flows, so error enters only where a node adds its
flows up, and adds that to what it holds. The first kind dies away with the flows.
"""

import numpy as np

from wsn_mpi.consensus.method import Shares
from wsn_mpi.model.arrays import EPSILON, Indices, Reals
from wsn_mpi.transport.stencil import Stencil

_MOST_UNSETTLED = 32  # rounds

HUB = 100
"""A node with more links than this shares out its allowance for rounding."""


class Ledger:
    def __init__(self, start: Shares, degree: Indices) -> None:
        self.held = start.values.copy()
        self._rounding, self._degree = start.rounding.copy(), degree[:, None]
        self._traffic = np.zeros_like(self.held)
        self._unsettled, self._step = 0, 1.0

    def book(self, stencil: Stencil, step: float) -> Reals:
        """Let a round's flows in, and return each node's sum of them."""
        stencil.sum_differences()
        inflow, self._step = stencil.combined, step
        inflow *= step
        self.held += inflow
        self._traffic += stencil.moduli
        self._unsettled += 1
        if self._unsettled == _MOST_UNSETTLED:
            self._settle()
        return inflow

    def shares(self, weight: Reals | float) -> Shares:
        """Values whose mean with these weights is that of the start."""
        self._settle()
        return Shares(self.held / weight, (self._rounding + EPSILON * abs(self.held)) / weight)

    def give(self, outbox: Reals) -> None:
        """Hubs pass their allowance on in equal parts. Only its sum over the network matters, but
        at one node it would keep that node's box wide."""
        self._settle()
        is_hub = self._degree > HUB
        outbox[:] = 0
        outbox[:, : self.held.shape[1]] = is_hub * self._rounding / self._degree
        self._rounding *= ~is_hub

    def take(self, stencil: Stencil, outbox: Reals) -> None:
        """Accept the neighbours' parts: their differences from our own, and ours once for each."""
        stencil.sum_differences()
        own = self._degree * outbox
        parts = stencil.combined + own + 1e-6 * (stencil.moduli + own)
        self._rounding += parts[:, : self.held.shape[1]]

    def _settle(self) -> None:
        """In none of the last rounds was |q| above what it is now plus all the traffic since."""
        traffic, rounds = self._traffic, self._unsettled
        traffic *= (self._degree + (2 + rounds)) * (self._step * EPSILON)
        self._rounding += traffic
        # One addition errs by half an ε.
        self._rounding += np.multiply(np.abs(self.held, traffic), 0.51 * EPSILON * rounds, traffic)
        traffic.fill(0)
        self._unsettled = 0
