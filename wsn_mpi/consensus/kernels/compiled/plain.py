"""The compiled round of a network without faults: `ArrayKernel`, with its loops replaced."""

from collections.abc import Iterator

import numpy as np

from wsn_mpi.consensus.kernels.array import ArrayKernel
from wsn_mpi.consensus.kernels.compiled.jit import (
    Rows,
    Table,
    Vector,
    compiled,
    inlined,
    larger,
    link_starts,
    links_of,
    of_node,
    vector,
)
from wsn_mpi.consensus.method import ByNode
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain

_TOTALS_AT_ONCE = 65_536  # floats


class CompiledStencil:
    """A `Stencil` that follows each node's own links, with no padding."""

    def __init__(
        self, subdomain: Subdomain, table: Reals, link_weights: Reals | None = None
    ) -> None:
        self._table, self._senders = table, subdomain.src_row.astype(np.uint32)
        self._starts = link_starts(subdomain.degree)
        self._weights = np.zeros(0) if link_weights is None else link_weights.astype(np.float64)
        self.combined = np.zeros((len(subdomain.nodes), table.shape[1]))

    def set_weights(self, link_weights: Reals | Mask) -> None:
        self._weights[:] = link_weights

    def reset(self) -> None:
        self.combined.fill(0)
        self._totals = np.zeros((len(self._senders), self._table.shape[1]))

    def sum_differences(self, *, adds_to_totals: bool = True) -> None:
        links = self._starts, self._senders, self._weights
        totals = self._totals if adds_to_totals else self._totals[:0]
        _sum_differences(*links, self._table, totals, self.combined)

    def totals(self) -> Iterator[tuple[slice, Reals, Reals]]:
        step = max(1, _TOTALS_AT_ONCE // self._table.shape[1])
        for first in range(0, len(self.combined), step):
            rows = slice(first, min(first + step, len(self.combined)))
            yield rows, *self.totals_at(np.arange(rows.start, rows.stop))

    def totals_at(self, rows: Indices) -> tuple[Reals, Reals]:
        net, gross = np.zeros((2, len(rows), self._table.shape[1]))
        _sum_totals(self._starts, rows.astype(np.uint32), self._totals, net, gross)
        return net, gross

    def find_maxima(self) -> None:
        find_maxima(self._starts, self._senders, self._table, self.combined)


class CompiledKernel(ArrayKernel):
    """Needs a subdomain of several nodes, whose tables are contiguous."""

    _stencil, _narrow = CompiledStencil, 0

    @staticmethod
    def _add_change(now: Reals, first: Reals, changes: Reals) -> None:
        _add_change(now.ravel(), first.ravel(), changes.ravel())

    def _write_messages(self, share: ByNode, own: ByNode) -> None:
        arrays = self._message_stencil.combined, self._state, self._momentum, self._message
        _write_messages(
            vector(share), vector(own), vector(self._method.memory), self._method.echo, *arrays
        )

    def _add_inflow(self) -> None:
        _add_inflow(
            vector(self._method.step), self._message_stencil.combined.ravel(), self._state.ravel()
        )


@inlined
def _differences(
    width: int,
    starts: Rows,
    senders: Rows,
    weights: Vector,
    table: Table,
    totals: Table,
    sums: Table,
) -> None:
    table, totals, size = table.ravel(), totals.ravel(), np.uint64(width)
    for node in range(len(sums)):
        sums[node] = 0
        for link in links_of(starts, node):
            weight = weights[link] if len(weights) else 1.0
            own, theirs, total = np.uint64(node) * size, senders[link] * size, link * size
            for column in range(size):
                term = (table[theirs + column] - table[own + column]) * weight
                sums[node, column] += term
                if len(totals):
                    totals[total + column] += term


@inlined
def _three_differences(
    adds_to_totals: bool,
    starts: Rows,
    senders: Rows,
    weights: Vector,
    table: Table,
    totals: Table,
    sums: Table,
) -> None:
    """One epoch of a scalar: with the three sums in registers, this is twice as fast."""
    flat, flat_totals = table.ravel(), totals.ravel()
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for node in range(len(sums)):
        own_x, own_y, own_z = table[node, 0], table[node, 1], table[node, 2]
        x = y = z = 0.0
        for link in links_of(starts, node):
            at, weight = senders[link] * three, weights[link] if len(weights) else 1.0
            dx, dy, dz = (
                (flat[at] - own_x) * weight,
                (flat[at + one] - own_y) * weight,
                (flat[at + two] - own_z) * weight,
            )
            x, y, z = x + dx, y + dy, z + dz
            if adds_to_totals:
                flat_totals[link * three] += dx
                flat_totals[link * three + one] += dy
                flat_totals[link * three + two] += dz
        sums[node, 0], sums[node, 1], sums[node, 2] = x, y, z


@compiled
def _sum_differences(
    starts: Rows, senders: Rows, weights: Vector, table: Table, totals: Table, sums: Table
) -> None:
    """`weights` is empty if all are 1, and `totals` if nothing is to be added to them."""
    if table.shape[1] != 3:
        _differences(table.shape[1], starts, senders, weights, table, totals, sums)
    elif len(totals):
        _three_differences(True, starts, senders, weights, table, totals, sums)
    else:
        _three_differences(False, starts, senders, weights, table, totals, sums)


@compiled
def _add_change(now: Vector, first: Vector, changes: Vector) -> None:
    for at in range(len(now)):
        changes[at] += now[at] - first[at]


@compiled
def _sum_totals(starts: Rows, nodes: Rows, totals: Table, net: Table, gross: Table) -> None:
    for row, node in enumerate(nodes):
        for link in links_of(starts, node):
            for column in range(totals.shape[1]):
                net[row, column] += totals[link, column]
                gross[row, column] += abs(totals[link, column])


@compiled
def find_maxima(starts: Rows, senders: Rows, table: Table, maxima: Table) -> None:
    """Extremes are never NaN, so a plain comparison is enough."""
    flat, width = table.ravel(), np.uint64(table.shape[1])
    for node in range(len(maxima)):
        if width == 4:  # one epoch of a scalar
            a = b = c = d = -np.inf
            for link in links_of(starts, node):
                row = senders[link]
                a, b = larger(a, table[row, 0]), larger(b, table[row, 1])
                c, d = larger(c, table[row, 2]), larger(d, table[row, 3])
            maxima[node, 0], maxima[node, 1], maxima[node, 2], maxima[node, 3] = a, b, c, d
            continue
        maxima[node] = -np.inf
        for link in links_of(starts, node):
            theirs = senders[link] * width
            for column in range(width):
                maxima[node, column] = larger(maxima[node, column], flat[theirs + column])


@inlined
def _messages(
    width: int, share: Vector, own: Vector, memory: Vector, echo: bool, arrays: tuple[Vector, ...]
) -> None:
    inflow, state, momentum, message = arrays
    for node in range(len(state) // width):
        its_share, its_own = of_node(share, node), of_node(own, node)
        its_memory = of_node(memory, node)
        for column in range(width):
            at = np.uint64(node * width + column)
            moved = momentum[at] * its_memory + message[at] * its_own
            if echo:
                moved += inflow[at]
            momentum[at] = moved
            message[at] = (state[at] + moved) * its_share


@compiled
def _write_messages(
    share: Vector,
    own: Vector,
    memory: Vector,
    echo: bool,
    inflow: Table,
    state: Table,
    momentum: Table,
    message: Table,
) -> None:
    arrays = inflow.ravel(), state.ravel(), momentum.ravel(), message.ravel()
    if state.shape[1] == 3:
        _messages(3, share, own, memory, echo, arrays)
    else:
        _messages(state.shape[1], share, own, memory, echo, arrays)


@compiled
def _add_inflow(steps: Vector, inflow: Vector, state: Vector) -> None:
    width = np.uint64(len(state) // len(steps))
    for row, step in enumerate(steps):
        for at in range(np.uint64(row) * width, np.uint64(row + 1) * width):
            inflow[at] *= step
            state[at] += inflow[at]
