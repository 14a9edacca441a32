"""The kernel for any subdomain and any width of state, in arrays that are allocated once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.blocks import BlockStencil, add_change
from wsn_mpi.consensus.kernels.stencil import Stencil
from wsn_mpi.consensus.method import ByNode, Tuning
from wsn_mpi.consensus.state.flows import state_from_flows
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import HUB_DEGREE
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

_SNAPSHOT_BATCH = 65_536  # floats; the extremes need several temporary copies of them


class ArrayKernel:
    """A `Kernel`. NumPy's warnings are off: a node may have I = 0, and a method may diverge."""

    _stencil: Any = Stencil
    _add_change: Any = staticmethod(add_change)
    _narrow = 16  # NumPy is slow to broadcast over rows this short, so coefficients are repeated

    def __init__(
        self,
        subdomain: Subdomain,
        exchange: HaloExchange,
        link_weights: Reals | None,
        recorder: Recorder,
        has_hubs: bool,
        in_blocks: bool = False,
    ) -> None:
        self._update_halo, self._recorder, self._has_hubs = exchange.update, recorder, has_hubs
        self._message, self._extremes = exchange.outboxes
        self._message_stencil = self._stencil(subdomain, exchange.tables[0], link_weights)
        self.set_link_weights = self._message_stencil.set_weights
        if in_blocks:
            self._message_stencil = BlockStencil(
                self._message_stencil, exchange.tables[0], self._add_change
            )
        self._extremes_stencil = self._stencil(subdomain, exchange.tables[1])
        self._degree = subdomain.degree[:, None].astype(np.float64)

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        columns = start.layout.width if start.layout.width <= self._narrow else 1
        self._method = method = tuning.method(self._degree.repeat(columns, axis=1))
        if np.ndim(method.step):
            method.memory, method.step = (
                x.repeat(columns, 1) for x in (method.memory, method.step)
            )
        self._start, self._state = start, start.values.copy()
        self._momentum = np.zeros_like(self._state)
        self._message.fill(0)
        self._message_stencil.reset()

    @np.errstate(all="ignore")
    def run(self, rounds: int, *, flooding: bool = False) -> None:
        for _ in range(rounds):
            self._round(self._flood if flooding else None)

    @np.errstate(all="ignore")
    def take_snapshot(self) -> None:
        """If the network has hubs, this takes one round."""
        state, rounding = self.recompute_state()
        weight = _at(self._method.node_weight, slice(None))
        state = state / weight  # a copy, which the hubs' round leaves alone
        if self._has_hubs:
            rounding = self._spread_from_hubs(rounding)
        rounding /= weight
        step = max(1, _SNAPSHOT_BATCH // state.shape[1])
        for rows in (slice(first, first + step) for first in range(0, len(state), step)):
            self._extremes[rows] = self._start.layout.extremes(state[rows], rounding[rows])

    @np.errstate(all="ignore")
    def snapshot_at(self, rows: Indices) -> Reals:
        """Take a snapshot at some nodes, which are whole networks, and return their extremes."""
        state, rounding = self._recomputed(rows, *self._message_stencil.totals_at(rows))
        self._state[rows], weight = state, _at(self._method.node_weight, rows)
        return self._start.layout.extremes(state / weight, rounding / weight)

    def maxima(self) -> Reals:
        maxima: Reals = self._extremes[0]
        return maxima

    def state(self) -> Reals:
        return self._message if self._method.says_estimate else self._state

    def recompute_state(self) -> tuple[Reals, Reals]:
        """Reset q from the links' total flows, and return it with a bound on its rounding."""
        rounding = np.empty_like(self._state)
        for rows, net, gross in self._message_stencil.totals():
            self._state[rows], rounding[rows] = self._recomputed(rows, net, gross)
        return self._state, rounding

    def _recomputed(self, rows: Indices | slice, net: Reals, gross: Reals) -> tuple[Reals, Reals]:
        start, step = self._start, _at(self._method.step, rows)
        return state_from_flows(
            start.values[rows], start.rounding[rows], net, gross, self._degree[rows], step
        )

    def _spread_from_hubs(self, rounding: Reals) -> Reals:
        """Run a round in which each hub also splits its rounding bound among its neighbours."""
        is_hub, width, stencil = (
            self._degree > HUB_DEGREE,
            rounding.shape[1],
            self._extremes_stencil,
        )
        self._extremes[:] = 0
        self._extremes[:, :width] = is_hub * rounding / self._degree
        stencil.reset()
        self._round(stencil.sum_differences)
        # The stencil sums differences, so adding the node's own terms back gives what it received.
        spread: Reals = rounding * ~is_hub
        for rows, net, gross in stencil.totals():
            own = self._degree[rows] * self._extremes[rows]
            spread[rows] += (net + own + 1e-6 * (gross + own))[:, :width]
        return spread

    def _round(self, read_second_table: Callable[[], None] | None) -> None:
        self._write_messages(*next(self._method.share_and_own))
        self._update_halo(2 if read_second_table else 1)
        self._message_stencil.sum_differences()
        self._add_inflow()
        if read_second_table:
            read_second_table()

        self._recorder.rounds += 1
        if self._recorder.rounds == self._recorder.due:
            self._recorder.record(self.state())

    def _write_messages(self, share: ByNode, own: ByNode) -> None:
        method, message, momentum = self._method, self._message, self._momentum
        momentum *= method.memory
        message *= own
        momentum += message
        if method.echo:
            momentum += self._message_stencil.combined
        np.multiply(np.add(self._state, momentum, message), share, message)

    def _add_inflow(self) -> None:
        inflow = self._message_stencil.combined
        inflow *= self._method.step
        self._state += inflow

    def _flood(self) -> None:
        self._extremes_stencil.find_maxima()
        np.maximum(self._extremes, self._extremes_stencil.combined, out=self._extremes)


def _at(coefficient: ByNode, rows: Indices | slice) -> ByNode:
    return coefficient[rows, :1] if isinstance(coefficient, np.ndarray) else coefficient
