"""No analog hop: each node puts its own reading into consensus.

    I_i = 1 / σ_i²,    P_i = z_i / σ_i²

The variance is then the floor, which no other scheme can beat.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.fusion.scheme import TERM_ROUNDINGS, GainBroadcast, SeparateScheme, SetupData, Terms
from wsn_mpi.model.arrays import Complexes, Indices
from wsn_mpi.model.likelihood import SeparableModel

if TYPE_CHECKING:
    from wsn_mpi.model.network import Network


class Direct(SeparateScheme):
    hop = None
    needs_every_node = False

    def terms(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, Terms]:
        information = 1 / self._local.sensor_variance
        return readings[:0], Terms(information, information[:, None] * readings, TERM_ROUNDINGS)

    @staticmethod
    def model(network: Network, setup: SetupData) -> SeparableModel:
        perfect = np.ones(network.graph.size, dtype=np.complex128)
        return SeparableModel(perfect, network.sensor_variance, 0.0)

    @staticmethod
    def observations(
        network: Network, setup: SetupData, readings: Complexes, received: Complexes
    ) -> Complexes:
        return readings
