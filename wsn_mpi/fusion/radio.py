"""What a block's sensors know, and the ways in which they can reach their neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.network import Network
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.partition import Partition
from wsn_mpi.transport.world import World, tell


@dataclass(frozen=True, eq=False)
class Site:
    """All that a rank knows of the network: its sensors' noise, and the channels into them."""

    block: Block
    """With the self links, if there are any."""
    sensor_variance: Reals
    channel: Complexes
    link_variance: float

    @classmethod
    def cut(cls, network: Network, partition: Partition, rank: int) -> Site:
        """`partition` is one of `network.links`."""
        return cls(
            partition.block(rank),
            network.sensor_variance[partition.nodes[rank]],
            network.channel[partition.links[rank]],
            network.link_variance,
        )


@dataclass(frozen=True, eq=False)
class Radio:
    """Each method is one real exchange of messages. `seed` stands for nature."""

    site: Site
    world: World
    seed: int

    def tell(self, by_node: NDArray[Any]) -> Reals:
        """Each node says one number to all its neighbours. Returns what came in on each link."""
        return tell(self.world, self.site.block, by_node[:, None])[:, 0]

    def reply(self, by_link: Reals) -> Reals:
        """Each node says a number of its own back along each link."""
        return tell(self.world, self.site.block.replies(), by_link[:, None])[:, 0]

    def send_apart(self, signals: Complexes, epochs: Indices) -> Complexes:
        """The analog hop, a slot for each sender: y_ki = h_ki · signal_i + n_ki."""
        site, block = self.site, self.site.block
        noise = channels.link_noise(site.link_variance, self.seed, epochs, block.src, block.dst)
        return self._faded(signals) + noise

    def send_together(self, signals: Complexes, epochs: Indices) -> Complexes:
        """The analog hop in one slot: y_k = Σ_i h_ki · signal_i + n_k."""
        site, block = self.site, self.site.block
        noise = channels.link_noise(site.link_variance, self.seed, epochs, block.nodes)
        return block.reduce(np.add, self._faded(signals)) + noise

    def _faded(self, signals: Complexes) -> Complexes:
        sent = tell(self.world, self.site.block, signals.view(np.float64))
        return self.site.channel[:, None] * sent.view(np.complex128)
