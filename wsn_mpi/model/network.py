"""A network as it is given, and the same with every number filled in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    power: Reals | None = None
    """As measured, where the phase was not."""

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
            None if self.power is None else self.power[links],
        )


@dataclass(frozen=True, eq=False)
class Network:
    """A connected layout, a channel for each of `links`, and the noise."""

    layout: Layout
    links: Graph
    """Those of the analog hop: the layout's, and any self links."""
    channel: Complexes
    sensor_variance: Reals
    link_variance: float
    is_real: bool = False
    """Whether the readings are."""
    reports: Mask | None = None
    """The nodes that ever have a reading, if some may not."""

    @property
    def felt_link_variance(self) -> float:
        """A real reading is disturbed by only the half of the noise that is in phase with it."""
        return self.link_variance / 2 if self.is_real else self.link_variance

    def in_use(self) -> Network:
        """With no channel from a node that never sends, so that none of the energy goes to it."""
        if self.reports is None:
            return self
        return replace(self, channel=self.channel * self.reports[self.links.src])

    @property
    def graph(self) -> Graph:
        """Who exchanges consensus messages."""
        return self.layout.graph

    def with_self_links(self, gain: float) -> Network:
        links = self.graph.with_loops()
        return replace(self, links=links, channel=_padded(self.channel, links, gain))

    def arrays(self) -> dict[str, Any]:
        """As results name them. Some may be None."""
        delivery = self.layout.delivery
        return {
            "node_ids": np.array(self.layout.names),
            "positions": self.layout.positions,
            "link_src": self.links.src,
            "link_dst": self.links.dst,
            "link_channel": self.channel,
            "link_delivery": None if delivery is None else _padded(delivery, self.links, 1),
        }


def _padded(by_link: NDArray[Any], links: Graph, on_self_links: float) -> NDArray[Any]:
    padded = np.full(len(links.src), on_self_links, dtype=by_link.dtype)
    padded[links.src != links.dst] = by_link
    return padded
