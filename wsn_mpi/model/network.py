"""A network as it is given, and the same with every number filled in."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.model.graph import Graph


@dataclass(frozen=True, eq=False)
class Layout:
    """Named nodes and their links, with whatever a file or a topology says about them."""

    names: tuple[str, ...]
    graph: Graph
    positions: Reals | None = None
    channel: Complexes | None = None
    delivery: Reals | None = None

    def restricted(self, keep: Mask) -> Layout:
        """The nodes in `keep` and the links between them, in the same order."""
        index = np.cumsum(keep) - 1
        links = keep[self.graph.src] & keep[self.graph.dst]
        return Layout(
            tuple(compress(self.names, keep)),
            Graph(int(keep.sum()), index[self.graph.src[links]], index[self.graph.dst[links]]),
            None if self.positions is None else self.positions[keep],
            None if self.channel is None else self.channel[links],
            None if self.delivery is None else self.delivery[links],
        )


@dataclass(frozen=True, eq=False)
class Network:
    """A connected layout, a channel for each directed link, and the noise."""

    layout: Layout
    channel: Complexes
    sensor_variance: Reals
    link_variance: float

    @property
    def graph(self) -> Graph:
        return self.layout.graph

    @property
    def variance_floor(self) -> float:
        """1 / Σ σ_i⁻², the variance with noiseless links. No gains can beat it."""
        return float(1 / np.sum(1 / self.sensor_variance))
