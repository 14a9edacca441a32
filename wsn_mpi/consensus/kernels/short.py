"""The kernel for one node and a short row, with a whole round as one matrix product.

With a node on each rank, every call into NumPy follows a switch of process and runs from a cold
cache. So a round makes only two, and the rest is done in plain floats. Like `MatrixKernel`, it
rounds in an order of its own.
"""

from operator import add, mul
from struct import Struct
from typing import Self

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.matrix import round_matrix
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.state.flows import state_from_flows
from wsn_mpi.consensus.state.pair import InformationPair, StateLayout
from wsn_mpi.consensus.state.scalar import float_extremes
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.halo import HaloExchange

_MOST_WIDTH, _MOST_DEGREE = 16, 24  # beyond these, the floats and the product take too long


class ShortKernel:
    """A `Kernel` that keeps no history. Its buffers serve one consensus after another.

    The exchange's rows are the links' totals, their latest differences, q, p, m, and the
    neighbours' messages. A difference joins its total one round late, so that each is a sum of
    only two terms. That rounds the same in any order, and so cancels between a link's ends.
    """

    @staticmethod
    def suits(layout: StateLayout, degree: int) -> bool:
        return layout.informations == 1 and layout.width <= _MOST_WIDTH and degree <= _MOST_DEGREE

    @staticmethod
    def spare_rows(degree: int) -> int:
        return 2 * degree + 2

    def __init__(self, exchange: HaloExchange, link_weights: Reals | None) -> None:
        self._update_halo, self._rows = exchange.update, exchange.with_spare_rows
        (width, extremes), degree = exchange.widths, len(exchange.joined) - 1
        self._degree, self._table = degree, exchange.joined.data
        self._weights: list[float] = (
            [1.0] * degree if link_weights is None else link_weights.tolist()
        )
        self._product = np.empty((2 * degree + 3, width + extremes))
        self._own = self._rows[: len(self._product), :width]
        # All of the product but the node's extremes, as bytes, which are the fastest to copy.
        size = self._product.nbytes - 8 * extremes
        self._copy = self._rows.data.cast("B")[:size], self._product.data.cast("B")[:size]
        self._row, self._state_at = Struct(f"{width}d"), 2 * degree * self._rows.strides[0]
        self._extremes, self._extremes_at = Struct(f"{extremes}d"), 8 * width
        self._extremes_of_row = Struct(f"{8 * width}x{extremes}d")
        self._maxima: Reals = exchange.outboxes[1][0]
        self._matrix_of: tuple[object, Reals] = None, np.empty(0)

    def with_recorder(self, recorder: Recorder) -> Self:
        self._recorder = recorder
        return self

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        self._method = tuning.method(float(self._degree))
        (self._values,), (self._rounding,) = start.values.tolist(), start.rounding.tolist()
        share = next(self._method.share_and_own)[0]
        self._copy[0][:] = bytes(len(self._copy[0]))
        self._row.pack_into(self._copy[0], self._state_at, *self._values)
        self._row.pack_into(self._table, 0, *[share * value for value in self._values])

    @np.errstate(all="ignore")
    def run(self, rounds: int, *, flooding: bool = False) -> None:
        upcoming, update_halo = self._method.share_and_own.__next__, self._update_halo
        rows, product, (own, new) = self._rows, self._product, self._copy
        tables, coefficients = 1 + flooding, None
        for _ in range(rounds):
            if (share_and_own := upcoming()) is not coefficients:
                coefficients, multiply = share_and_own, self._matrix(*share_and_own).dot
            update_halo(tables)
            multiply(rows, product)  # on the extremes' columns too, as whole rows are faster
            own[:] = new
            if flooding:
                maxima = map(max, *self._extremes_of_row.iter_unpack(self._table))
                self._extremes.pack_into(self._table, self._extremes_at, *maxima)
        self._recorder.rounds += rounds

    def take_snapshot(self) -> None:
        degree, weights, step = self._degree, self._weights, self._method.step
        states, errors, columns = [], [], self._own.T.tolist()
        for start, rounding, column in zip(self._values, self._rounding, columns, strict=True):
            flows = [*map(mul, weights, map(add, column[:degree], column[degree:]))]
            net, gross = sum(flows), sum(map(abs, flows))
            state, error = state_from_flows(start, rounding, net, gross, degree, step)
            states.append(state)
            errors.append(error)
        self._row.pack_into(self._copy[0], self._state_at, *states)
        self._extremes.pack_into(self._table, self._extremes_at, *float_extremes(states, errors))

    def maxima(self) -> Reals:
        return self._maxima

    def state(self) -> Reals:
        return self._own[-1:] if self._method.says_estimate else self._own[-3:-2]

    def _matrix(self, share: float, own: float) -> Reals:
        method, degree = self._method, self._degree
        key = share, own, method.memory, method.echo, method.step
        if key != self._matrix_of[0]:
            links, message = np.arange(degree), 2 * degree + 2
            matrix = np.zeros((message + 1, len(self._rows)))
            matrix[links, links] = matrix[links, degree + links] = 1
            matrix[degree + links, message + 1 + links], matrix[degree + links, message] = 1, -1
            matrix[-3:, message - 2 :] = round_matrix(method, share, own, np.array(self._weights))
            matrix[-3:, message] -= matrix[-3:, message + 1 :].sum(axis=1)
            self._matrix_of = key, matrix
        return self._matrix_of[1]
