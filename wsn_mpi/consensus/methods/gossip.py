"""Randomised pairwise averaging: in each round some pairs of neighbours take their mean.

Every link draws a random priority, and is used if that is the highest at both of its ends. So no
node is in two pairs, and the link between i and j is used with the chance 1 / (d_i + d_j − 1). The
draws follow from a shared seed, so a node that knows its neighbours' links needs no message to find
its partner. Ranks still exchange every node's value in each round, but only the pairs'
messages count.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, repeat
from typing import Self

import numpy as np

from wsn_mpi.consensus.method import ByNode, Method, Tuning
from wsn_mpi.consensus.methods.metropolis import PLAIN_ROUND
from wsn_mpi.consensus.methods.mixing import rounded
from wsn_mpi.model.arrays import Indices, Mask
from wsn_mpi.model.draws import Purpose, Seed, bits, mixed, own_keys
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.spectrum import laplacian_spectrum

_DRAWN_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class GossipTuning(Tuning):
    known: Graph
    """The links into the own nodes and into their neighbours."""
    own: Indices
    """The places in `known` of the links into the own nodes."""

    def method(self, degree: ByNode) -> Method:
        return Method(repeat(PLAIN_ROUND), step=0.5)

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        graph = self.known
        is_known = np.isin(graph.dst, np.append(nodes, graph.src[links]))
        known = Graph(graph.size, graph.src[is_known], graph.dst[is_known])
        own = known.find(graph.src[links], graph.dst[links])
        return replace(super().restricted(nodes, links), known=known, own=own)

    def links_in_use(self, seed: Seed, stream: int) -> Iterator[Mask]:
        src, dst = self.known.src, self.known.dst
        _, first, receiver = np.unique(dst, return_index=True, return_inverse=True)
        key, *ends = own_keys(seed, np.minimum(src, dst), np.maximum(src, dst))
        one, other = receiver[self.own], receiver[self.known.find(dst[self.own], src[self.own])]
        at_once = min(64, 1 + _DRAWN_AT_ONCE // len(src))
        by_link = bits(key, Purpose.GOSSIP, stream, *ends)
        for start in count(1, at_once):
            rounds = np.arange(start, start + at_once)[:, None]
            priority = mixed(by_link, rounds)
            highest = np.maximum.reduceat(priority, first, axis=1)
            yield from priority[:, self.own] == np.maximum(highest[:, one], highest[:, other])


def tune_gossip(graph: Graph, rho: None, relax: None) -> GossipTuning:
    """Predict the rate. The method has no parameter.

    A round multiplies the values by a projection W, whose mean is 1 − L / 2 if L has the links'
    chances for weights. So the mean squared error shrinks at least by 1 − λ / 2 in a round, where λ
    is the least positive eigenvalue of L, and the slowest mode's mean shrinks by just that factor.
    """
    chances = 1 / (graph.degree[graph.src] + graph.degree[graph.dst] - 1)
    low = laplacian_spectrum(graph, chances, np.ones(graph.size))[0]
    rate = 1 - rounded(1 - np.sqrt(np.maximum(1 - low / 2, 0)))
    return GossipTuning(graph.by_node(rate), graph, np.arange(len(graph.src)))
