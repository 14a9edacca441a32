"""The paper's scheme: only a sensor's best-informed neighbour, its keeper, uses its reading.

Selection depends on the gains and the gains on the selection, so it is made once, at unit gains.
"""

import numpy as np

from wsn_mpi.consensus.method import Shares
from wsn_mpi.fusion.scheme import Facts, Site, Tell
from wsn_mpi.model.arrays import EPSILON, Complexes, Indices
from wsn_mpi.model.likelihood import SeparableModel, weigh
from wsn_mpi.model.network import Network

_TIE = 1e-14  # relative; equal terms summed in another order must still tie
_TERM_ROUNDINGS = 16  # at most this many ε in one conj(w) y, from h, a and y as stored


class Select:
    def __init__(self, site: Site, tell: Tell) -> None:
        self._site, block = site, site.block
        self._src_variance = tell(site.sensor_variance)
        _, by_link = weigh(site.channel, self._src_variance, site.link_variance)
        information = block.reduce(np.add, by_link)

        offered = tell(information)
        is_best = offered >= (1 - _TIE) * block.reduce(np.maximum, offered)[block.dst_row]
        keeper = block.reduce(np.minimum, np.where(is_best, block.src, np.iinfo(np.int64).max))

        self._kept = tell(keeper) == block.dst
        self.facts: Facts = {"information_value": information, "keeper": keeper}

    def shares(self, gains: Complexes, received: Complexes) -> Shares:
        site, block = self._site, self._site.block
        path = np.where(self._kept, site.channel * gains[block.src], 0)
        weights, information = weigh(path, self._src_variance, site.link_variance)
        state = weights.conj() * received
        values = block.reduce(np.add, np.column_stack([information, state.real, state.imag]))
        sizes = block.reduce(np.add, np.column_stack([information, abs(state), abs(state)]))
        return Shares(values, EPSILON * (block.degree[:, None] + _TERM_ROUNDINGS) * sizes)

    @staticmethod
    def model(network: Network, facts: Facts) -> SeparableModel:
        channel = network.channel[_kept_links(network, facts)]
        return SeparableModel(channel, network.sensor_variance, network.link_variance)

    @staticmethod
    def observations(network: Network, facts: Facts, received: Complexes) -> Complexes:
        return received[_kept_links(network, facts)]


def _kept_links(network: Network, facts: Facts) -> Indices:
    return network.graph.find(np.arange(network.graph.size), facts["keeper"])
