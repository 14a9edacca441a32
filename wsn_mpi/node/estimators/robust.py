"""`--robust` at the nodes: each weights its own reading by its residual, and they agree again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import ordered_product
from wsn_mpi.model.fields.reweighting import Reweighting
from wsn_mpi.node.estimators.linear import Agreement, Fused, Linear
from wsn_mpi.node.peers import Peers

_PASS_ERROR = 0.005  # in standard deviations: what the consensus of a reweighting pass proves


class Robust(Linear):
    def _weighted(self, fused: Fused, std: float, peers: Peers) -> tuple[Fused, Reals, Mask]:
        assert self._held is not None
        if (components := peers.components()) is not None:
            # A sensor that is dead, or cut off from its reading's holder, cannot send it a weight.
            senders = self._scheme.to_holders(components[:, None].astype(float))
            is_joined = senders == components[self._held.holder, None]
            fused = fused._replace(vector=np.where(is_joined, fused.vector, np.nan))
        weights, is_settled = np.ones(fused.readings.shape), np.ones(len(fused.sets), bool)
        if not len(solvable := np.flatnonzero(fused.is_fixed)):
            return fused, weights, is_settled

        def agree(epochs: Indices, weights: Reals | None) -> Agreement:
            enough = self._given.consensus.rule.tol / _PASS_ERROR
            found = self._agree(fused.among(solvable[epochs]), weights, std, peers, enough=enough)
            _require_proof(found.outcome, peers)
            return found

        own = fused.readings[:, solvable], self._regressors, self._given.local.sensor_variance
        try:
            passes = _Passes(*own, agree, peers)
            found = passes.minimum()
        except _UnprovedError:  # the status of the run says so
            return fused, weights, ~is_settled
        weights[:, solvable], is_settled[solvable] = (
            found.weights,
            found.is_settled & ~passes.has_lost_fit,
        )
        return fused, weights, is_settled


class _Passes(Reweighting):
    """A fit is each own node's coefficients. Every rank calls each method at the same time.

    Args:
        readings: Of the own nodes, as are the next two.
        regressors: In the working basis.
        variance: Of the readings.
        agree: Runs consensus on some epochs, with weights or without.
    """

    def __init__(
        self,
        readings: Complexes,
        regressors: Reals,
        variance: Reals,
        agree: Callable[[Indices, Reals | None], Agreement],
        peers: Peers,
    ) -> None:
        self._readings, self._regressors = readings, regressors
        self._agree, self._peers = agree, peers
        plain = agree(np.arange(readings.shape[1]), None)
        self._sums, self._batch, fitted = plain.sums(), plain.layout.batch, np.zeros(readings.shape)
        for nodes, sums in self._sums:
            halves = ordered_product(regressors[nodes], sums.covariance.swapaxes(0, 1))
            fitted[nodes] = _at_own_place(regressors[nodes], halves)[:, self._batch.set_of_epoch]
        self.has_lost_fit = np.zeros(readings.shape[1], bool)
        """After a loss, the epochs in which the weights left too little to fix θ."""
        usual = regressors.shape[1] / self._batch.network_size
        super().__init__(plain.coefficients, variance, np.nan_to_num(fitted), usual)

    def fit(self, epochs: Indices, weights: Reals) -> NDArray[Any]:
        fit = self._agree(epochs, weights).coefficients
        self.has_lost_fit[epochs] |= (np.isnan(fit) > np.isnan(self._plain[:, epochs])).any((0, 2))
        return fit

    def residuals(self, epochs: Indices, fit: NDArray[Any]) -> NDArray[Any]:
        residuals: NDArray[Any] = self._readings[:, epochs] - _at_own_place(self._regressors, fit)
        return residuals

    def is_longer(self, epochs: Indices, step: NDArray[Any], limit: float) -> Mask:
        batch, squares = self._batch, np.zeros(step.shape[:2])
        for nodes, sums in self._sums:
            matrix = sums.information[batch.set_of_epoch[epochs]] + batch.basis.prior
            own = np.ascontiguousarray(step[nodes])
            # Nodes that share their enclosures make the same step, which is measured once.
            own = own[:1] if (own == own[0]).all() else own
            squares[nodes] = [np.einsum("tj,tjk,tk->t", d.conj(), matrix, d).real for d in own]
        return self._peers.anywhere(squares > limit**2)

    def is_positive(self, terms: Reals) -> tuple[Mask, Mask]:
        rows = np.column_stack([np.ones(len(terms)), terms])
        outcome = self._peers.agree(
            InformationPair(rows, 0 * rows, RealLayout(terms.shape[1])), 1.0
        )
        _require_proof(outcome, self._peers)
        own = outcome.estimates.real > 0
        anywhere = self._peers.anywhere(own)
        return anywhere, anywhere[None] if self._peers.components() is None else own


class _UnprovedError(Exception):
    """The rounds of a pass ran out. All ranks see this at once."""


def _require_proof(outcome: Outcome, peers: Peers) -> None:
    if not peers.all_proved(outcome):
        raise _UnprovedError


def _at_own_place(regressors: Reals, coefficients: NDArray[Any]) -> NDArray[Any]:
    """Return bᵀ θ from (nodes, p) and (nodes, epochs, p), rounded alike on any number of ranks."""
    terms = (b[:, None] * coefficients[..., k] for k, b in enumerate(regressors.T))
    return sum(terms, np.zeros(1))
