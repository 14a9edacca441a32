"""The kernel for one node and one epoch of a scalar θ, in plain floats.

With a sensor on each rank, every call into NumPy follows a switch of process and runs from a cold
cache, which makes plain Python faster.
"""

from array import array
from itertools import islice
from struct import Struct
from typing import Any

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.state.flows import state_from_flows
from wsn_mpi.consensus.state.pair import InformationPair, StateLayout
from wsn_mpi.consensus.state.scalar import ScalarLayout, float_extremes
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

# A row of the exchange's joined table is a message followed by the extremes.
_ROW, _MESSAGE, _EXTREMES = Struct("7d"), Struct("3d"), Struct("24x4d")
_RECORDED_AT_ONCE = 32  # rounds


class ScalarKernel:
    """A `Kernel`. q, m, p, f and e are the state, message, momentum, inflow and extremes.

    The digits 0, 1 and 2 after those letters stand for I, Re P and Im P.
    """

    @staticmethod
    def suits(subdomain: Subdomain, exchange: HaloExchange, layout: StateLayout) -> bool:
        is_one_scalar = isinstance(layout, ScalarLayout) and (layout.epochs, layout.width) == (1, 3)
        return is_one_scalar and subdomain.is_single_node and exchange.is_exact

    def __init__(
        self,
        subdomain: Subdomain,
        exchange: HaloExchange,
        link_weights: Reals | None,
        recorder: Recorder,
    ) -> None:
        self._updates, self._recorder = (exchange.updater(1), exchange.updater(2)), recorder
        self._table = exchange.joined.data
        rows = subdomain.src_row.tolist()
        self._offsets = [_ROW.size * row for row in rows]
        self._weights = [1.0] * len(rows) if link_weights is None else link_weights.tolist()

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        self._method = tuning.method(float(len(self._offsets)))
        (self._start,), (self._rounding,) = start.values.tolist(), start.rounding.tolist()
        self._state, self._totals = self._start, [[0.0, 0.0, 0.0] for _ in self._offsets]
        self._links = list(zip(self._offsets, self._weights, self._totals, strict=True))
        self._message = self._momentum = self._inflow = (0.0, 0.0, 0.0)
        self._extremes = [0.0] * 4

    def take_snapshot(self) -> None:
        n0 = n1 = n2 = g0 = g1 = g2 = 0.0  # the net and the gross flows
        for t0, t1, t2 in self._totals:
            n0, n1, n2 = n0 + t0, n1 + t1, n2 + t2
            g0, g1, g2 = g0 + abs(t0), g1 + abs(t1), g2 + abs(t2)
        (s0, s1, s2), (r0, r1, r2), degree = self._start, self._rounding, len(self._totals)
        step, weight = self._method.step, self._method.node_weight
        q0, r0 = state_from_flows(s0, r0, n0, g0, degree, step)
        q1, r1 = state_from_flows(s1, r1, n1, g1, degree, step)
        q2, r2 = state_from_flows(s2, r2, n2, g2, degree, step)
        self._state, errors = [q0, q1, q2], [r0 / weight, r1 / weight, r2 / weight]
        self._extremes = float_extremes([q0 / weight, q1 / weight, q2 / weight], errors)

    def state(self) -> Reals:
        return np.array([self._message if self._method.says_estimate else self._state])

    def maxima(self) -> Any:
        return array("d", self._extremes)  # it has `tolist`, and is quicker to make than NumPy's

    def run(self, rounds: int, *, flooding: bool = False) -> None:
        """With a rank for each node, each round starts from a cold cache, so it makes few calls."""
        while rounds > _RECORDED_AT_ONCE:
            self.run(_RECORDED_AT_ONCE, flooding=flooding)
            rounds -= _RECORDED_AT_ONCE
        method, table, update = self._method, self._table, self._updates[flooding]
        memory, step, echo, links = method.memory, method.step, method.echo, self._links
        read, write, says_estimate = _MESSAGE.unpack_from, _ROW.pack_into, method.says_estimate
        (q0, q1, q2), (m0, m1, m2), (p0, p1, p2) = self._state, self._message, self._momentum
        (f0, f1, f2), (e0, e1, e2, e3), samples = self._inflow, self._extremes, []
        for share, own in islice(method.share_and_own, rounds):
            p0, p1, p2 = p0 * memory + m0 * own, p1 * memory + m1 * own, p2 * memory + m2 * own
            if echo:
                p0, p1, p2 = p0 + f0, p1 + f1, p2 + f2
            m0, m1, m2 = (q0 + p0) * share, (q1 + p1) * share, (q2 + p2) * share
            write(table, 0, m0, m1, m2, e0, e1, e2, e3)

            update()
            f0 = f1 = f2 = 0.0
            for offset, weight, total in links:
                h0, h1, h2 = read(table, offset)
                h0, h1, h2 = (h0 - m0) * weight, (h1 - m1) * weight, (h2 - m2) * weight
                f0, f1, f2 = f0 + h0, f1 + h1, f2 + h2
                total[0] += h0
                total[1] += h1
                total[2] += h2
            f0, f1, f2 = f0 * step, f1 * step, f2 * step
            q0, q1, q2 = q0 + f0, q1 + f1, q2 + f2
            if flooding:
                for offset in self._offsets:
                    x0, x1, x2, x3 = _EXTREMES.unpack_from(table, offset)
                    e0, e1 = x0 if x0 > e0 else e0, x1 if x1 > e1 else e1
                    e2, e3 = x2 if x2 > e2 else e2, x3 if x3 > e3 else e3
            samples.append((m0, m1, m2) if says_estimate else (q0, q1, q2))
        self._recorder.extend(samples)
        self._state, self._message, self._momentum = (q0, q1, q2), (m0, m1, m2), (p0, p1, p2)
        self._inflow, self._extremes = (f0, f1, f2), [e0, e1, e2, e3]
