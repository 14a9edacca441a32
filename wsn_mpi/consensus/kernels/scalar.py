"""The kernel for one node and one epoch of a scalar θ, in plain floats.

With a sensor on each rank, every call into NumPy follows a switch of process and runs from a cold
cache, which makes plain Python faster.
"""

from struct import Struct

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
_MESSAGE, _EXTREMES = Struct("3d"), Struct("4d")
_EXTREMES_OF_ROW = Struct("24x4d")


class ScalarKernel:
    """A `Kernel`. q, m, p and f are the state, the message, the momentum and the inflow.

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
        self._update_halo, self._recorder = exchange.update, recorder
        self._table = exchange.joined.data
        rows = subdomain.src_row.tolist()
        self._offsets = [_EXTREMES_OF_ROW.size * row for row in rows]
        self._weights = [1.0] * len(rows) if link_weights is None else link_weights.tolist()

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        self._method = tuning.method(float(len(self._offsets)))
        (self._start,), (self._rounding,) = start.values.tolist(), start.rounding.tolist()
        self._state, self._totals = self._start, [[0.0, 0.0, 0.0] for _ in self._offsets]
        self._links = list(zip(self._offsets, self._weights, self._totals, strict=True))
        self._message = self._momentum = self._inflow = (0.0, 0.0, 0.0)

    def take_snapshot(self) -> None:
        method, degree, state, values, errors = self._method, len(self._totals), [], [], []
        for column, (start, rounding) in enumerate(zip(self._start, self._rounding, strict=True)):
            net = gross = 0.0
            for total in self._totals:
                net, gross = net + total[column], gross + abs(total[column])
            q, error = state_from_flows(start, rounding, net, gross, degree, method.step)
            state.append(q)
            values.append(q / method.node_weight)
            errors.append(error / method.node_weight)
        self._state = state
        _EXTREMES.pack_into(self._table, _MESSAGE.size, *float_extremes(values, errors))

    def state(self) -> Reals:
        return np.array([self._message if self._method.says_estimate else self._state])

    def run(self, rounds: int, *, flooding: bool = False) -> None:
        method, table, recorder = self._method, self._table, self._recorder
        memory, step, read = method.memory, method.step, _MESSAGE.unpack_from
        (q0, q1, q2), (m0, m1, m2), (p0, p1, p2) = self._state, self._message, self._momentum
        f0, f1, f2 = self._inflow
        for _ in range(rounds):
            share, own = next(method.share_and_own)
            p0, p1, p2 = p0 * memory + m0 * own, p1 * memory + m1 * own, p2 * memory + m2 * own
            if method.echo:
                p0, p1, p2 = p0 + f0, p1 + f1, p2 + f2
            m0, m1, m2 = (q0 + p0) * share, (q1 + p1) * share, (q2 + p2) * share
            _MESSAGE.pack_into(table, 0, m0, m1, m2)

            self._update_halo(1 + flooding)
            f0 = f1 = f2 = 0.0
            for offset, weight, total in self._links:
                h0, h1, h2 = read(table, offset)
                h0, h1, h2 = (h0 - m0) * weight, (h1 - m1) * weight, (h2 - m2) * weight
                f0, f1, f2 = f0 + h0, f1 + h1, f2 + h2
                total[0] += h0
                total[1] += h1
                total[2] += h2
            f0, f1, f2 = f0 * step, f1 * step, f2 * step
            q0, q1, q2 = q0 + f0, q1 + f1, q2 + f2
            if flooding:
                maxima = map(max, *_EXTREMES_OF_ROW.iter_unpack(table))
                _EXTREMES.pack_into(table, _MESSAGE.size, *maxima)
            recorder.rounds += 1
            if recorder.rounds == recorder.due:
                recorder.append((m0, m1, m2) if method.says_estimate else (q0, q1, q2))
        self._state, self._message, self._momentum = (q0, q1, q2), (m0, m1, m2), (p0, p1, p2)
        self._inflow = f0, f1, f2
