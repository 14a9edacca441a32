"""Push-sum with running sums, which also works over one-way links.

A node splits its state q equally between itself and the d nodes that it can send to:

    σ ← σ + q / (d + 1),    q ← q / (d + 1)          then send the running sum σ
    q ← q + Σ_j (σ_j now − σ_j when last received)   over the messages that arrive

So the next message to arrive also delivers whatever the lost ones carried.
"""

from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.methods.mixing import degree_spectrum, rounded
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.subdomain import Subdomain


@dataclass(frozen=True)
class PushSumTuning(LinkTuning):
    def method(self, subdomain: Subdomain, start: Reals, links: LinkConfig) -> "PushSum":
        return PushSum(subdomain, start, links.can_send)


class PushSum:
    """The `LinkMethod`. `_sent` is σ by node, and `_received` the neighbours' σ by link."""

    def __init__(self, subdomain: Subdomain, start: Reals, can_send: Mask) -> None:
        self._subdomain, self._can_send = subdomain, can_send[:, None].astype(np.float64)
        self._out_degree = subdomain.sum(self._can_send)
        self._state, self._sent = start.copy(), np.zeros(start.shape)
        self._received = np.zeros((len(subdomain.src), start.shape[1]))

    def send(self, awake: Mask) -> Reals:
        sent = self._sent + awake[:, None] * self._state / (self._out_degree + 1)
        # Subtract what σ really grew by after rounding, or the network's sum would drift.
        self._state -= self._out_degree * (sent - self._sent)
        self._sent = sent
        return self._sent.repeat(self._subdomain.degree, axis=0)

    def receive(self, fresh: Mask, messages: Reals, trusted: Mask) -> None:
        received = np.where(fresh[:, None], messages, self._received)
        self._state += self._subdomain.sum(received - self._received)
        self._received = received

    def inflows(self) -> Reals:
        return -2 * self._can_send * self._sent[self._subdomain.dst_row]

    def state(self) -> Reals:
        return self._state


def tune_push_sum(
    graph: Graph, rho: None, relax: None, delivery_rate: float, bits: None
) -> PushSumTuning:
    """Predict the decay as if every link worked both ways. The method has no parameter."""
    low, high = degree_spectrum(graph, self_weight=1)
    return PushSumTuning(graph.by_node(rounded(delivery_rate * np.minimum(low, 2 - high))))
