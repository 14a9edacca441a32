"""The paper's scheme: each reading is used by one neighbour only, the sensor's *keeper*.

The keeper is the neighbour whose receptions hold the most information. That depends on the gains,
and the gains depend on the keepers, so the keepers are chosen once, at unit gains. With
b = h_ki a_i and the sums over the sensors i that node k keeps,

    I_k = Σ |b|² / (σ_n² + σ_i² |b|²),    P_k = Σ conj(b) y_ki / (σ_n² + σ_i² |b|²).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.fusion.radio import Radio
from wsn_mpi.fusion.scheme import GainBroadcast, SeparateScheme, SetupData, Terms, used_links
from wsn_mpi.model.arrays import Complexes, Indices, Reals, product
from wsn_mpi.model.likelihood import SeparableModel, ml_weights

if TYPE_CHECKING:
    from wsn_mpi.model.network import Network

_TIE = 1e-14  # relative; equal terms summed in another order must still tie


class Select(SeparateScheme):
    needs_every_node = False

    def __init__(self, radio: Radio) -> None:
        super().__init__(radio)
        subdomain, src_variance = self._subdomain, radio.send(self._local.sensor_variance)

        # Each sensor picks its best neighbour, the lowest-numbered in a tie, and announces it.
        offered, information = self._offers(src_variance)
        is_best = offered >= (1 - _TIE) * subdomain.reduce(np.maximum, offered).repeat(
            subdomain.degree
        )
        candidates = np.where(is_best, subdomain.src, np.iinfo(np.int32).max)
        keeper = subdomain.reduce(np.minimum, candidates).astype(np.int64)
        self._kept = np.flatnonzero(radio.send(keeper) == subdomain.dst)
        self._kept_variance = src_variance[self._kept]
        self.setup = SetupData(information, keeper)

    def _offers(self, src_variance: Reals) -> tuple[Reals, Reals | None]:
        """Return how good a keeper each link's sender would be, and any information values.

        The paper's rule takes estimated channels for exact.
        """
        local = self._local
        channel = local.errors.estimate if local.errors else local.channel
        terms = ml_weights(channel, src_variance, local.link_variance)[1]
        information = self._subdomain.reduce(np.add, terms)
        return self._radio.send(information), information

    def terms(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, Terms]:
        local, subdomain, gains = self._local, self._subdomain, broadcast.gains
        received = self._radio.transmit_apart(gains[subdomain.nodes, None] * readings, epochs)
        kept, information, vector = self._kept, np.zeros(len(received)), np.zeros_like(received)
        src_gains = gains[subdomain.src[kept]]
        path, noise = product(local.channel[kept], src_gains), local.noise(src_gains, kept)
        weights, information[kept] = ml_weights(path, self._kept_variance, noise)
        vector[kept] = product(weights.conj()[:, None], received[kept])
        return received, Terms(information, vector, self._roundings)

    @staticmethod
    def model(network: Network, setup: SetupData) -> SeparableModel:
        channel = network.channel[used_links(network, setup)]
        return SeparableModel(channel, network.sensor_variance, network.effective_link_variance)

    @staticmethod
    def observations(
        network: Network, setup: SetupData, readings: Complexes, received: Complexes
    ) -> Complexes:
        return received[used_links(network, setup)]
