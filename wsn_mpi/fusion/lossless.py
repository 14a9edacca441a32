"""Every received copy of a reading is used, with messages between neighbours only.

All copies of z_i share its noise, so their ML weights share one denominator,

    s_i = σ_n² + σ_i² |a_i|² g_i,    where g_i = Σ_k |h_ki|².

Sensor i learns g_i from its neighbours and sends them s_i. Node k then takes

    I_k = Σ_i |h_ki a_i|² / s_i,    P_k = Σ_i conj(h_ki a_i) y_ki / s_i.

With errors in the channels, each copy has its own noise n_ki, which depends on the gain. Receivers
then send |h_ki|² / n_ki, whose sum is G_i, and the denominator is n_ki (1 + σ_i² |a_i|² G_i).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.fusion.radio import Radio
from wsn_mpi.fusion.scheme import GainBroadcast, SeparateScheme, SetupData, Terms
from wsn_mpi.model.arrays import Complexes, Indices, Reals, product, squared_modulus
from wsn_mpi.model.likelihood import SeparableModel

if TYPE_CHECKING:
    from wsn_mpi.model.network import Network


class Lossless(SeparateScheme):
    def __init__(self, radio: Radio) -> None:
        super().__init__(radio)
        outgoing_power = radio.send_back(squared_modulus(self._local.channel))
        self._power = self._subdomain.reduce(np.add, outgoing_power)  # g_i
        self._src_degree = radio.send(self._subdomain.degree).astype(np.int64)  # for g_i's rounding

    def terms(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, Terms]:
        local, subdomain, gains = self._local, self._subdomain, broadcast.gains
        own_gains = gains[subdomain.nodes]
        src_gains = gains[subdomain.src]
        own_noise = local.sensor_variance * squared_modulus(own_gains)
        if local.errors is None:
            denominator = self._radio.send(local.link_variance + own_noise * self._power)
        else:
            noise = local.noise(src_gains)
            heard = self._radio.send_back(squared_modulus(local.channel) / noise)
            denominator = noise * self._radio.send(1 + own_noise * subdomain.reduce(np.add, heard))
        received = self._radio.transmit_apart(own_gains[:, None] * readings, epochs)
        path = product(local.channel, src_gains)
        return received, Terms(
            squared_modulus(path) / denominator,
            (path.conj() / denominator)[:, None] * received,
            self._roundings + self._src_degree,
        )

    @staticmethod
    def model(network: Network, setup: SetupData) -> SeparableModel:
        """All copies of a reading together are as good as one copy over a channel of √g_i."""
        channel = _combined_channel(network).astype(np.complex128)
        return SeparableModel(channel, network.sensor_variance, network.effective_link_variance)

    @staticmethod
    def observations(
        network: Network, setup: SetupData, readings: Complexes, received: Complexes
    ) -> Complexes:
        """Combine each reading's copies at maximum ratio: Σ_k conj(h_ki) y_ki / √g_i."""
        channel, combined = _combined_channel(network), np.zeros_like(readings)
        np.add.at(combined, network.links.src, network.channel.conj() * received)
        return combined / np.where(channel > 0, channel, 1)


def _combined_channel(network: Network) -> Reals:
    return np.sqrt(np.bincount(network.links.src, squared_modulus(network.channel)))
