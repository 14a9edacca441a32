"""The built-in link methods, with their loops over links compiled."""

import numpy as np

from wsn_mpi.consensus.kernels.compiled.direct_admm import WIDTH, DirectAdmm
from wsn_mpi.consensus.kernels.compiled.jit import (
    Flags,
    Rows,
    Table,
    Vector,
    compiled,
    link_starts,
    links_of,
    of_node,
    vector,
)
from wsn_mpi.consensus.kernels.compiled.wiring import Wiring
from wsn_mpi.consensus.link_method import LinkConfig, LinkMethod, LinkTuning
from wsn_mpi.consensus.methods.edge_admm import EdgeAdmm, EdgeAdmmTuning
from wsn_mpi.consensus.methods.push_sum import PushSum, PushSumTuning
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain


def compiled_method(
    tuning: LinkTuning, subdomain: Subdomain, start: Reals, links: LinkConfig, wiring: Wiring | None
) -> LinkMethod:
    """Start the method. One that has no compiled form runs as it is.

    Give `wiring` only if each message arrives unchanged and on time, or not at all.
    """
    if type(tuning) is EdgeAdmmTuning and wiring and start.shape[1] == WIDTH:
        return DirectAdmm(tuning, subdomain, start, wiring)
    if type(tuning) is EdgeAdmmTuning:
        return _EdgeAdmm(tuning, subdomain, start)
    if type(tuning) is PushSumTuning:
        return _PushSum(subdomain, start, links.can_send)
    return tuning.method(subdomain, start, links)


class _EdgeAdmm(EdgeAdmm):
    def __init__(self, tuning: EdgeAdmmTuning, subdomain: Subdomain, start: Reals) -> None:
        super().__init__(tuning, subdomain, np.ascontiguousarray(start))
        self._starts, self._sent = link_starts(subdomain.degree), super().send(np.zeros(0, bool))
        self._weights = np.ones(len(start)) * np.ravel(self._weight)

    def send(self, awake: Mask) -> Reals:
        return self._sent

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        _relax(
            *(self._starts, fresh, trusted, np.ascontiguousarray(messages)),
            *(vector(self._next_step()), vector(2 * self._tuning.rho), self._start, self._weights),
            *(self._z, self._y, self._cy, self._sent),
        )


class _PushSum(PushSum):
    def __init__(self, subdomain: Subdomain, start: Reals, can_send: Mask) -> None:
        super().__init__(subdomain, start, can_send)
        self._starts, self._sums = link_starts(subdomain.degree), np.empty(start.shape)

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        _sum_news(self._starts, fresh, np.ascontiguousarray(messages), self._received, self._sums)
        self._state += self._sums


@compiled
def _relax(
    starts: Rows,
    fresh: Flags,
    trusted: Flags,
    messages: Table,
    steps: Vector,
    cs: Vector,
    start: Table,
    weights: Vector,
    z: Table,
    y: Table,
    cy: Table,
    sent: Table,
) -> None:
    """Update z and y, and write the next messages while the node's links are in the cache.

    Flags act as factors, since a branch on a random loss is often mispredicted.
    """
    for node in range(len(y)):
        count, y[node], step, c = 0, 0, of_node(steps, node), of_node(cs, node)
        for link in links_of(starts, node):
            its_step, share = step * fresh[link], np.float64(trusted[link])
            count += trusted[link]
            for at in range(z.shape[1]):
                z[link, at] += its_step * (messages[link, at] - z[link, at])
                y[node, at] += z[link, at] * share
        for at in range(z.shape[1]):
            y[node, at] = (start[node, at] + y[node, at]) / (weights[node] + c * count)
            cy[node, at] = c * y[node, at]
        for link in links_of(starts, node):
            for at in range(z.shape[1]):
                sent[link, at] = 2 * cy[node, at] - z[link, at]


@compiled
def _sum_news(starts: Rows, fresh: Flags, messages: Table, received: Table, sums: Table) -> None:
    """Sum what the neighbours' running sums have grown by, and remember them."""
    sums[:] = 0
    for node in range(len(sums)):
        for link in links_of(starts, node):
            for column in range(sums.shape[1]):
                latest = messages[link, column] if fresh[link] else received[link, column]
                sums[node, column] += latest - received[link, column]
                received[link, column] = latest
