"""All sensors send in one slot, and each node hears one sum. This takes full-duplex radios.

The weights depend on the whole network, so rank 0 hands them out with the gains.
"""

import numpy as np

from wsn_mpi.consensus.method import Shares
from wsn_mpi.fusion.scheme import Facts, Scheme, terms
from wsn_mpi.model.arrays import Complexes, Indices
from wsn_mpi.model.likelihood import LinearModel
from wsn_mpi.model.network import Network


class Superposed(Scheme):
    hop = "node"

    def fuse(self, orders: Facts, readings: Complexes, epochs: Indices) -> tuple[Complexes, Shares]:
        gains, weights, information = (
            orders[key][self._block.nodes] for key in ("gains", "weights", "information")
        )
        received = self._radio.send_together(gains[:, None] * readings, epochs)
        return received, terms(information, weights.conj()[:, None] * received)

    @staticmethod
    def model(network: Network, facts: Facts) -> LinearModel:
        from scipy.sparse import csr_array

        from wsn_mpi.model.structure import coupled_model

        links, heard = network.links, network.channel != 0
        channel = csr_array(
            (network.channel[heard], (links.dst[heard], links.src[heard])), (links.size, links.size)
        )
        return coupled_model(channel, network.sensor_variance, network.link_variance)

    @staticmethod
    def orders(model: LinearModel, gains: Complexes) -> Facts:
        weights, information = model.solve(gains)
        even = np.full(len(gains), information / len(gains))
        return {"gains": gains, "weights": weights, "information": even}

    @staticmethod
    def observations(
        network: Network, facts: Facts, readings: Complexes, received: Complexes
    ) -> Complexes:
        return received
