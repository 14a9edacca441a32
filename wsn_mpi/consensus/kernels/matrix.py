"""The kernel for one node and a long row, with the recurrence as one matrix product.

It makes three calls into NumPy in a round, where `ArrayKernel` makes twelve. The product rounds in
an order of its own, so its last bits differ from those of a run's kernels, and only a `Node` uses
it. The proof is not affected: it needs only the links' totals, which still cancel.
"""

from typing import Self

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.method import Method, Tuning
from wsn_mpi.consensus.state.flows import state_from_flows
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.halo import HaloExchange

_BATCH = 16_384  # columns that are worked on together, so that they stay in the cache


class MatrixKernel:
    """A `Kernel` that keeps no history. Its buffers serve one consensus after another.

    The exchange's rows are q, p, m, and then the neighbours' messages, which a round first turns
    into differences from m. The product gives the new q, and the p and m of the next round.
    """

    @staticmethod
    def spare_rows(degree: int) -> int:
        return 2

    def __init__(self, exchange: HaloExchange, link_weights: Reals | None) -> None:
        self._update_halo, rows = exchange.update, exchange.with_spare_rows
        values, extremes = (rows[:, part] for part in exchange.columns)
        self._own, self._extremes = values[:3], extremes[2]
        self._degree, width = len(rows) - 3, values.shape[1]
        self._weights = np.ones(self._degree) if link_weights is None else link_weights
        self._parts, product = _batches(width), np.empty((3, min(width, _BATCH)))
        self._batches = [
            (it, it[:3], it[2], it[3:], np.zeros(it[3:].shape), product[:, : it.shape[1]])
            for it in (values[:, columns] for columns in self._parts)
        ]
        self._floods = [
            (part[0], list(part[1:]))
            for part in (extremes[2:, columns] for columns in _batches(extremes.shape[1]))
        ]

    def with_recorder(self, recorder: Recorder) -> Self:
        self._recorder = recorder
        return self

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        self._method, self._start = tuning.method(float(self._degree)), start
        share = next(self._method.share_and_own)[0]
        np.multiply([[1], [0], [share]], start.values, self._own)
        for *_, totals, _ in self._batches:
            totals.fill(0)

    @np.errstate(all="ignore")
    def run(self, rounds: int, *, flooding: bool = False) -> None:
        method, tables, coefficients = self._method, 1 + flooding, None
        for _ in range(rounds):
            if (upcoming := next(method.share_and_own)) is not coefficients:
                coefficients, matrix = upcoming, round_matrix(method, *upcoming, self._weights)
            self._update_halo(tables)
            for rows, own, message, differences, totals, product in self._batches:
                np.subtract(differences, message, differences)
                np.add(totals, differences, totals)
                own[:] = np.matmul(matrix, rows, product)
            if flooding:
                for own, received in self._floods:
                    for theirs in received:
                        np.maximum(own, theirs, out=own)
        self._recorder.rounds += rounds

    @np.errstate(all="ignore")
    def take_snapshot(self) -> None:
        (values, rounding, layout), method = self._start, self._method
        # The exact products weight · total cancel between a link's ends. The error of their sum is
        # within the bound for a sum of as many terms, in whatever order BLAS takes them.
        net, gross = np.empty((2, values.shape[1]))
        for part, (*_, totals, _) in zip(self._parts, self._batches, strict=True):
            net[part], gross[part] = self._weights @ totals, self._weights @ abs(totals)
        state, rounding = state_from_flows(values, rounding, net, gross, self._degree, method.step)
        self._own[0] = state
        self._extremes[:] = layout.extremes(state, rounding)

    def maxima(self) -> Reals:
        maxima: Reals = self._extremes
        return maxima

    def state(self) -> Reals:
        return self._own[2:] if self._method.says_estimate else self._own[:1]


def round_matrix(method: Method, share: float, own: float, link_weights: Reals) -> Reals:
    """Return the matrix from q, p, m and the links' differences to the new q, and the next p and m.

    `share` and `own` are the next round's.
    """
    inflow = method.step * link_weights
    state = np.concatenate([[1, 0, 0], inflow])
    momentum = np.concatenate([[0, method.memory, own], method.echo * inflow])
    return np.array([state, momentum, share * (state + momentum)])


def _batches(width: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, width, _BATCH)]
