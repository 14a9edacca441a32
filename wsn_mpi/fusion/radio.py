"""What a block's sensors know, and the ways in which they can reach their neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.network import Network
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.partition import Partition
from wsn_mpi.transport.world import World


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
        return self._swap(self.site.block, by_node)

    def reply(self, by_link: Reals) -> Reals:
        """Each node says a number of its own back along each link."""
        return self._swap(self.site.block.replies(), by_link)

    def send_apart(self, signals: Complexes) -> Complexes:
        """The analog hop, a slot for each sender: y_ki = h_ki · signal_i + n_ki."""
        block = self.site.block
        noise = channels.link_noise(self.site.link_variance, self.seed, block.src, block.dst)
        return self._faded(signals) + noise

    def send_together(self, signals: Complexes) -> Complexes:
        """The analog hop in one slot: y_k = Σ_i h_ki · signal_i + n_k."""
        block = self.site.block
        noise = channels.link_noise(self.site.link_variance, self.seed, block.nodes)
        return block.reduce(np.add, self._faded(signals)) + noise

    def _faded(self, signals: Complexes) -> Complexes:
        return self.site.channel * self.tell(signals).view(np.complex128)

    def _swap(self, block: Block, values: NDArray[Any]) -> Reals:
        """A complex number travels as two reals."""
        columns = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        with self.world.exchange(block, len(columns)) as exchange:
            exchange.outbox[:] = np.column_stack(columns)
            return exchange.swap().ravel()
