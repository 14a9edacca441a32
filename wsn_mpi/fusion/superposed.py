"""All sensors send in one time slot, so each node receives one sum. This needs full-duplex radios.

The ML weights w and the total information f depend on the whole network, so rank 0 solves for them
and broadcasts them with the gains. Each of the N nodes then takes

    I_k = f / N,    P_k = conj(w_k) y_k.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.scalar import scalar_pair
from wsn_mpi.fusion.scheme import GainBroadcast, Scheme, SetupData, WeightSolver, central_broadcast
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.likelihood import LinearModel

if TYPE_CHECKING:
    from wsn_mpi.fusion.weight_error import WeightError
    from wsn_mpi.model.network import Network

_ROUNDINGS = 2  # in ε, of one complex product; `weight_errors` covers the weights themselves


class Superposed(Scheme):
    hop = "node"

    def fuse(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, InformationPair]:
        nodes, (gains, central) = self._subdomain.nodes, broadcast
        assert central is not None
        received = self._radio.transmit_together(gains[nodes, None] * readings, epochs)
        information, weights = central.shares(len(nodes), epochs), central.in_epochs(nodes, epochs)
        return received, scalar_pair(information, weights.conj() * received, _ROUNDINGS)

    @staticmethod
    def model(network: Network, setup: SetupData) -> LinearModel:
        from scipy.sparse import csr_array

        from wsn_mpi.model.structure import coupled_model

        links, heard = network.links, network.channel != 0
        channel = csr_array(
            (network.channel[heard], (links.dst[heard], links.src[heard])), (links.size, links.size)
        )
        return coupled_model(channel, network.sensor_variance, network.effective_link_variance)

    @staticmethod
    def observations(
        network: Network, setup: SetupData, readings: Complexes, received: Complexes
    ) -> Complexes:
        return received

    @staticmethod
    def weight_solver(model: LinearModel, gains: Complexes, is_real: bool) -> WeightSolver:
        from wsn_mpi.model.mixed import MixedModel
        from wsn_mpi.model.structure import complex_weights, real_form

        if isinstance(mixed := model, MixedModel):
            return lambda present: mixed.weights(gains * present, is_real)
        if is_real:
            model, gains = real_form(model, gains)

        def solve(present: Mask) -> tuple[Complexes, float]:
            weights, information = model.solve(gains * present)
            return complex_weights(weights) if is_real else weights, float(information)

        return solve

    @classmethod
    def broadcast(
        cls, model: LinearModel, gains: Complexes, is_real: bool, present: Mask
    ) -> tuple[GainBroadcast, Reals]:
        return central_broadcast(gains, cls.weight_solver(model, gains, is_real), present)

    @staticmethod
    def weight_errors(
        model: LinearModel, broadcast: GainBroadcast, is_real: bool, present: Mask
    ) -> list[WeightError]:
        from wsn_mpi.fusion.weight_error import WeightError
        from wsn_mpi.model.coupled import CoupledModel
        from wsn_mpi.model.mixed import MixedModel
        from wsn_mpi.model.structure import complex_weights, real_form

        (gains, central), mixed = broadcast, model if isinstance(model, MixedModel) else None
        plain = mixed.plain if mixed else model
        assert central is not None
        assert isinstance(plain, CoupledModel)
        solved, solved_gains = real_form(plain, gains) if is_real else (plain, gains)

        def precondition(sending: Mask, vector: Complexes) -> Complexes:
            inverse = solved.inverse(abs(solved_gains * sending) ** 2 * solved.sensor_variance)
            if is_real:
                return complex_weights(inverse(np.concatenate([vector.real, vector.imag]) + 0j))
            return inverse(vector)

        sets = present.T[np.unique(central.set_of_epoch, return_index=True)[1]]
        errors = [
            WeightError.of(plain, gains * on, w, f, partial(precondition, on), is_real, mixed)
            for on, w, f in zip(sets, central.weights.T, central.information, strict=True)
        ]
        return [errors[index] for index in central.set_of_epoch]
