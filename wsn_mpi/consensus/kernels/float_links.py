"""`LinkKernel` for a single node in plain floats, where NumPy's overhead would be most of a round.

It serves link ADMM with short messages, no injected fault, and no dead link at this node. Its
messages are those of NumPy's kernel, to the bit, so the two can be neighbours.
"""

import math
from typing import TypeAlias

import numpy as np

from wsn_mpi.consensus.faults.injector import Faults
from wsn_mpi.consensus.faults.nodes import LinkNodes
from wsn_mpi.consensus.kernels.links import LinkKernel
from wsn_mpi.consensus.link_method import LinkTuning
from wsn_mpi.consensus.methods.edge_admm import EdgeAdmm, EdgeAdmmTuning
from wsn_mpi.consensus.stopping.snapshot import (
    FINISHED,
    DistributedSnapshot,
    Finished,
    Header,
)
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.transport.subdomain import Subdomain

_MOST_NUMBERS = 64  # in the method's messages of one round; NumPy is faster for more
_NUMBER, _LEVEL, _, _HAS_FLOW, _HAS_MAXIMA, _REFERENCE, _HOPS, _MOST_HOPS = map(int, Header)

Row: TypeAlias = list[float]


class _FloatAdmm(EdgeAdmm):
    def to_floats(self) -> None:
        self._x, self._y_row, self._zs = (
            self._start[0].tolist(),
            self._y[0].tolist(),
            self._z.tolist(),
        )
        self._c, self._step = 2 * self._tuning.rho, self._tuning.relax / 2
        self._divisor = np.asarray(self._weight + self._c * len(self._zs)).item()

    def messages(self) -> list[Row]:
        twice = [2 * (self._c * y) for y in self._y_row]
        return [[a - z for a, z in zip(twice, row, strict=True)] for row in self._zs]

    def take(self, messages: dict[int, Row]) -> None:
        zs, step, sums = self._zs, self._step, [0.0] * len(self._x)
        for link, message in messages.items():
            zs[link] = [z + step * (m - z) for z, m in zip(zs[link], message, strict=True)]
        for row in zs:  # `sum` would round differently from Python 3.12 on
            sums = [total + z for total, z in zip(sums, row, strict=True)]
        self._y_row = [(x + total) / self._divisor for x, total in zip(self._x, sums, strict=True)]

    def inflows(self) -> Reals:
        flows: Reals = np.array(self._zs) - self._c * self.state()
        return flows

    def state(self) -> Reals:
        return np.array([self._y_row])


class _FloatSnapshot(DistributedSnapshot):
    """Uses the arrays to begin a snapshot, for its own extremes and at its end; else floats."""

    def to_floats(self) -> None:
        self._own, self._top = [0.0] * len(Header), self._maxima[0].tolist()
        self._own[_LEVEL], self._levels = FINISHED, self._their_level.tolist()
        self._flows: list[Row] = self._own_flow.tolist()
        self._heard_flows: dict[int, Row] = {}
        self._no_flow, self._no_maxima = [0.0] * len(self._flows[0]), [0.0] * len(self._top)

    @property
    def is_idle(self) -> bool:
        return self._own[_LEVEL] == FINISHED

    def messages(self) -> tuple[list[Row], int]:
        """Return each link's row, and the bytes that a radio would need for all."""
        rows, level, flows, maxima = [], self._own[_LEVEL], 0, 0
        for flow, their_level in zip(self._flows, self._levels, strict=True):
            row = self._own.copy()
            row[_HAS_FLOW] = has_flow = their_level < 0 and level < FINISHED
            row[_HAS_MAXIMA] = has_maxima = their_level < FINISHED and level >= 0
            row += flow if has_flow else self._no_flow
            rows.append(row + (self._top if has_maxima else self._no_maxima))
            flows, maxima = flows + has_flow, maxima + has_maxima
        return rows, self.size(len(rows), flows, maxima)

    def take(self, rows: dict[int, Row], is_due: bool, method: EdgeAdmm, now: int) -> bool:
        """Do what `receive` does with the rows of the fresh links."""
        own = self._own
        number = max([own[_NUMBER] + is_due, *(row[_NUMBER] for row in rows.values())])
        if number > own[_NUMBER]:
            self._begin(np.ones(1, bool), self._declared_dead, method.inflows(), now)
            self.to_floats()
            own = self._own
            own[_NUMBER], own[_LEVEL], own[_REFERENCE] = number, -1, self._reference.item()
        for link, row in rows.items():
            if row[_NUMBER] == number:
                self._levels[link] = row[_LEVEL]
                if own[_LEVEL] < FINISHED:
                    self._take_row(link, row)
        if own[_LEVEL] == FINISHED:
            return False
        own[_MOST_HOPS] = max(own[_MOST_HOPS], own[_HOPS])
        return len(self._heard_flows) == len(self._levels) and self._advance_own()

    def _take_row(self, link: int, row: Row) -> None:
        own = self._own
        if row[_HAS_FLOW]:
            self._heard_flows[link] = row[self._flow_columns]
        if row[_HAS_MAXIMA]:
            self._top = [*map(max, self._top, row[self._maxima_columns])]
            if row[_REFERENCE] < own[_REFERENCE]:
                own[_REFERENCE], own[_HOPS], own[_MOST_HOPS] = row[_REFERENCE], math.inf, 0
            if row[_REFERENCE] == own[_REFERENCE]:
                own[_HOPS] = min(own[_HOPS], row[_HOPS] + 1)
                own[_MOST_HOPS] = max(own[_MOST_HOPS], row[_MOST_HOPS])

    def _advance_own(self) -> bool:
        own, rule = self._own, self._rule
        if own[_LEVEL] < 0:
            self._their_flow[[*self._heard_flows]] = [*self._heard_flows.values()]
            self._maxima[0] = self._top
            self._add_own_extremes(np.ones(1, bool))
            self._top = self._maxima[0].tolist()
        own[_LEVEL], needed = 1 + min(self._levels), rule.diameter_bound
        if self._top[-1] > 0:  # some link elsewhere is dead
            needed = min(3 * int(own[_MOST_HOPS]) + 2, rule.network_size - 1)
        if own[_LEVEL] < needed and max(self._levels) < FINISHED:
            return False
        own[_LEVEL] = self._level[0] = FINISHED
        self._maxima[0], self._reference[0] = self._top, own[_REFERENCE]
        return True


class FloatNodes(LinkNodes):
    _snapshot_type = _FloatSnapshot
    _snapshot: _FloatSnapshot
    method: _FloatAdmm

    def to_floats(self) -> None:
        tuning, subdomain, start, _ = self._method_arguments
        assert isinstance(tuning, EdgeAdmmTuning)
        self.method = _FloatAdmm(tuning, subdomain, start)
        self.method.to_floats()
        self._snapshot.to_floats()

    def rows(self, now: int) -> list[Row]:
        """Return what `send` would write."""
        snapshots, snapshot_bytes = self._snapshot.messages()
        self.messages += len(snapshots)
        self.bytes += len(snapshots) * self._least_bytes + snapshot_bytes
        parts = zip(self.method.messages(), snapshots, strict=True)
        return [[now, *values, *snapshot] for values, snapshot in parts]

    def bytes_by_node(self) -> Indices:
        return np.array([self.bytes])

    def take(self, rows: list[Row], now: int, std: float | Reals) -> Finished | None:
        """Do what `receive` does."""
        fresh = [(link, row) for link, row in enumerate(rows) if row[0]]
        self.method.take({link: row[self.value_columns] for link, row in fresh})
        snapshots = {link: row[self._snapshot_columns] for link, row in fresh}
        is_due = self._snapshot.is_idle and self.due.item() <= now
        if not self._snapshot.take(snapshots, is_due, self.method, now):
            return None
        return self.conclude(np.ones(1, bool), now, std)


class FloatLinkKernel(LinkKernel):
    nodes_type = FloatNodes
    _nodes: FloatNodes

    @staticmethod
    def suits(subdomain: Subdomain, width: int, tuning: LinkTuning, faults: Faults) -> bool:
        is_exact = not (faults.loss.any() or faults.wake < 1 or faults.delay or faults.noise)
        is_short = len(subdomain.nodes) == 1 and len(subdomain.src) * width <= _MOST_NUMBERS
        return is_exact and is_short and isinstance(tuning, EdgeAdmmTuning)

    def round(self, std: float | Reals) -> Finished | None:
        nodes, exchange = self._nodes, self._exchange
        now = self._injector.round = self._injector.round + 1
        if now == 1:
            nodes.to_floats()
        exchange.outboxes[0][:] = nodes.rows(now)
        exchange.update()
        return nodes.take(exchange.tables[0].take(self._rows, 0).tolist(), now, std)
