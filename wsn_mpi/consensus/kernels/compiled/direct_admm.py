"""`EdgeAdmm` for the commonest case under faults, with no message written inside a rank.

The case is one epoch of a scalar, whose messages arrive unchanged and on time or else not at all. A
receiver then works out the message 2 c y − z itself, from its neighbour's y and a copy of the
reverse link's z, which it keeps up to date. That reads memory in order, so it is twice as fast.
"""

import numpy as np

from wsn_mpi.consensus.kernels.compiled.jit import (
    Flags,
    Rows,
    Table,
    Vector,
    compiled,
    inlined,
    links_of,
    of_node,
    vector,
)
from wsn_mpi.consensus.kernels.compiled.wiring import Wiring
from wsn_mpi.consensus.methods.edge_admm import EdgeAdmm, EdgeAdmmTuning
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain

WIDTH = 3


class DirectAdmm(EdgeAdmm):
    """`send` returns the messages on the border links alone, and `receive` takes only those.

    Such a message is stored as the 2 c y of a further node whose z stays 0.
    """

    def __init__(
        self, tuning: EdgeAdmmTuning, subdomain: Subdomain, start: Reals, wiring: Wiring
    ) -> None:
        super().__init__(tuning, subdomain, np.ascontiguousarray(start))
        self._wiring, border = wiring, len(wiring.incoming)
        self._weights = np.ones(len(start)) * np.ravel(self._weight)
        self._both_z = np.zeros((len(subdomain.src), 2 * WIDTH))  # its own, and the copy
        self._z, self._fresh = self._both_z[:, :WIDTH], np.zeros(len(self._z) + border, bool)
        self._twice_cy = np.zeros((len(start) + border, WIDTH))

    def send(self, awake: Mask) -> Reals:
        np.multiply(self._cy, 2, out=self._twice_cy[: len(self._cy)])
        links = self._wiring.outgoing
        messages: Reals = self._twice_cy[self._subdomain.dst_row[links]] - self._z[links]
        return messages

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        wiring, self._fresh[: len(fresh)] = self._wiring, fresh
        self._twice_cy[len(self._cy) :] = messages
        _relax(
            *(wiring.starts, wiring.sender, wiring.reverse, self._fresh, trusted),
            *(vector(self._next_step()), vector(2 * self._tuning.rho), self._start, self._weights),
            *(self._twice_cy.ravel(), self._both_z.ravel(), self._y, self._cy),
        )


@inlined
def _relax_both(
    z: Vector, at: np.uint64, own: float, theirs: float, steps: tuple[float, float]
) -> float:
    """Update one number of a link's z, and of the copy. `own` and `theirs` are the ends' 2 c y."""
    back = at + np.uint64(WIDTH)
    forward, backward = z[at], z[back]
    z[back] = backward + steps[1] * (own - forward - backward)
    relaxed: float = forward + steps[0] * (theirs - backward - forward)
    z[at] = relaxed
    return relaxed


@compiled
def _relax(
    starts: Rows,
    sender: Rows,
    reverse: Rows,
    fresh: Flags,
    trusted: Flags,
    node_steps: Vector,
    cs: Vector,
    start: Table,
    weights: Vector,
    twice_cy: Vector,
    z: Vector,
    y: Table,
    cy: Table,
) -> None:
    """Sums stay in registers. Flags pick factors, as a branch on a loss is often mispredicted."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(WIDTH)
    steps, shares = np.zeros(2), np.array([0.0, 1.0])
    is_fresh, is_trusted = fresh.view(np.uint8), trusted.view(np.uint8)
    for node in range(len(y)):
        count = u = v = w = 0.0
        steps[1], c = of_node(node_steps, node), of_node(cs, node)
        own_u, own_v, own_w = 2 * cy[node, 0], 2 * cy[node, 1], 2 * cy[node, 2]
        for link in links_of(starts, node):
            at, theirs = link * (three + three), sender[link] * three
            both_steps = steps[is_fresh[link]], steps[is_fresh[reverse[link]]]
            zu = _relax_both(z, at, own_u, twice_cy[theirs], both_steps)
            zv = _relax_both(z, at + one, own_v, twice_cy[theirs + one], both_steps)
            zw = _relax_both(z, at + two, own_w, twice_cy[theirs + two], both_steps)
            share = shares[is_trusted[link]]
            count, u, v, w = count + share, u + zu * share, v + zv * share, w + zw * share
        for column, total in enumerate((u, v, w)):
            y[node, column] = (start[node, column] + total) / (weights[node] + c * count)
            cy[node, column] = c * y[node, column]
