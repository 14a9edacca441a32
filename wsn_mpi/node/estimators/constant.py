"""The paper's estimator: all sensors read one θ, and a node's row is the pair (I, P)."""

from collections.abc import Iterator, Sequence

import numpy as np

from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.node.estimators import EpochSums, Reached
from wsn_mpi.node.messages import EpochPlan, EstimateSums, RankInput, Share
from wsn_mpi.node.peers import Peers
from wsn_mpi.node.sensors import Sensors


class Constant:
    """`Linear` would give the same estimate from one regressor of ones, but in more rounds."""

    def __init__(self, given: RankInput) -> None:
        self._is_real, self._ranks_may_die = given.local.is_real, given.ranks_may_die

    def fuse(
        self, sensors: Sensors, plan: EpochPlan, batch: slice, readings: Complexes
    ) -> tuple[Complexes, InformationPair]:
        received, pair = sensors.scheme.fuse(plan.broadcast, readings, plan.epochs[batch])
        if plan.has_gaps:
            pair = pair.with_information_per_epoch()
        return received, pair.real() if self._is_real else pair

    def join(self, parts: Sequence[InformationPair]) -> InformationPair:
        return InformationPair.concatenate(parts)

    def estimate(self, fused: InformationPair, std: Reals, peers: Peers, is_last: bool) -> Reached:
        outcome = peers.agree(fused, std if len(std) > 1 else float(std[0]))
        if self._is_real:  # noise on the messages may have left an imaginary part
            outcome.estimates.imag = 0

        def share(nodes: Mask, in_full: bool) -> Share:
            sums = EstimateSums.of(outcome.estimates, outcome.error_bound, nodes)
            if not self._ranks_may_die:  # rank 0 knows the information from its plan
                return Share(sums)
            return Share(sums, fused.values[nodes, : fused.layout.informations].sum(axis=0))

        def own_sums(components: Indices) -> Iterator[EpochSums]:
            """A node gives its own estimate the variance of its component's ML estimate."""
            for epoch, estimates in enumerate(outcome.estimates.T):
                if epoch < fused.layout.informations:
                    totals = np.bincount(1 + components, fused.values[:, epoch])[1 + components]
                is_known = np.isfinite(estimates)
                vector = totals * np.where(is_known, estimates, 0)
                yield EpochSums((totals * is_known)[:, None, None], vector[:, None])

        return Reached(outcome, share, own_sums)
