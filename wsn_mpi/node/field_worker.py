"""One rank's share of a run in which the nodes agree on the sums J and r of a linear model."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.outcome import Outcome, Status
from wsn_mpi.consensus.state.field import Batch, FieldEnclosure, FieldLayout
from wsn_mpi.fusion.scheme import SeparateScheme, Terms
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import accurate_product, ordered_product
from wsn_mpi.model.fields.reweighting import MOST_PASSES, huber_weights, tukey_weights
from wsn_mpi.node.field_pairs import Holdings, field_pair
from wsn_mpi.node.messages import AgreedEpochs, EpochPlan, FieldReport, RankInput, RankReport
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours

# In standard deviations: a step that ends Huber's passes, one that ends Tukey's, and the error to
# which the consensus of each pass is proved.
_HUBER_STEP, _TUKEY_STEP, _PASS_ERROR = 0.05, 0.02, 0.005


class _Agreed(NamedTuple):
    """Where the own nodes ended. The arrays have shape (nodes, epochs, p)."""

    outcome: Outcome
    coefficients: NDArray[Any]
    bounds: Reals

    @property
    def enclosures(self) -> list[tuple[Mask | slice, FieldEnclosure]]:
        return cast("list[tuple[Mask | slice, FieldEnclosure]]", self.outcome.enclosures)


class FieldWorker(Worker):
    """Runs each batch as it comes, and under `robust` agrees on it several times."""

    def __init__(self, given: RankInput, communicator: Communicator) -> None:
        super().__init__(given, communicator)
        self._communicator, self._scheme = communicator, cast(SeparateScheme, self.sensors.scheme)
        self._batches: list[AgreedEpochs] = []

    def run_epochs(self, plan: EpochPlan) -> None:
        given, field, subdomain = self.given, plan.field, self.given.local.subdomain
        assert field is not None
        assert given.regressors is not None
        self._plan = field
        self._regressors, sizes = accurate_product(given.regressors, field.basis.transform)
        regressors, sizes = np.hsplit(
            self._scheme.to_holders(np.hstack([self._regressors, sizes])), 2
        )
        holder = subdomain.dst_row if self._scheme.hop else np.arange(len(subdomain.nodes))
        self._held = Holdings(regressors, sizes, holder, len(subdomain.nodes))
        for epochs in np.split(plan.epochs, field.batch_ends):
            self.consensus.loop = None
            readings = self.sensors.read(epochs)
            received, terms = self._scheme.terms(plan.broadcast, readings, epochs)
            self._keep(readings, received)
            weights, is_settled = None, np.ones(len(epochs), bool)
            if field.is_robust:
                weights, is_settled = self._reweighted(terms, readings, epochs)
            layout = self._layout(epochs, weights)
            self._last = self._agree_on(terms, layout, weights)
            self._record(self._last, layout, weights, is_settled)
            self.epochs_done += len(epochs)

    def finish(self) -> RankReport:
        last = self._last
        report = FieldReport(last.coefficients[:, -1], self._batches)
        return self._report(last.outcome)._replace(field=report)

    def _layout(self, epochs: Indices, weights: Reals | None, enough: float = 0) -> FieldLayout:
        """Return the layout of these epochs. With weights, no two of them share a J."""
        sets, set_of_epoch = self._plan.set_of_epoch[epochs], np.arange(len(epochs))
        if weights is None:
            sets, set_of_epoch = np.unique(sets, return_inverse=True)
        size, is_real = self.given.consensus.rule.network_size, self.given.local.is_real
        return FieldLayout(
            Batch(self._plan.basis, size, is_real, set_of_epoch, self._plan.is_fixed[sets], enough)
        )

    def _agree_on(self, terms: Terms, layout: FieldLayout, weights: Reals | None) -> _Agreed:
        """Run consensus. A node takes the centre of its enclosure, or else solves its own row."""
        self.consensus.loop = None
        held_weights = None if weights is None else self._scheme.to_holders(weights)
        outcome = self._agree(field_pair(self._held, terms, layout, held_weights), 1.0)
        shape = self._held.nodes, layout.epochs, layout.size
        dtype = float if layout.batch.is_real else complex
        found = _Agreed(outcome, np.empty(shape, dtype), np.full(shape, np.nan))
        has_none = np.ones(self._held.nodes, bool)
        for nodes, enclosure in found.enclosures:
            found.coefficients[nodes], found.bounds[nodes], _ = enclosure.solution
            has_none[nodes] = False
        found.coefficients[has_none] = layout.own_coefficients(outcome.state[has_none])
        return found

    def _record(
        self, found: _Agreed, layout: FieldLayout, weights: Reals | None, is_settled: Mask
    ) -> None:
        outcome, coefficients, bounds = found
        outcome.estimates[:] = layout.mean_of(coefficients)
        outcome.error_bound[:] = layout.mean_bound(coefficients, bounds)
        self._add_sums(outcome)
        users_bounds = self._plan.basis.users_bounds(coefficients, bounds).max(axis=0)
        agreed = AgreedEpochs(users_bounds, weights, is_settled)
        if len(rows := np.flatnonzero(self.given.subdomain.nodes == 0)):
            agreed = agreed._replace(coefficients=coefficients[rows[0]].copy())
            for nodes, enclosure in found.enclosures if self._plan.reports_sums else ():
                if isinstance(nodes, slice) or nodes[rows[0]]:
                    information = enclosure.information.centre[layout.batch.set_of_epoch]
                    agreed = agreed._replace(sums=(information, enclosure.vector.centre))
        self._batches.append(agreed)

    # Iteratively reweighted least squares; see `model.fields.reweighting`.

    def _reweighted(self, terms: Terms, readings: Complexes, epochs: Indices) -> tuple[Reals, Mask]:
        """Return the weight of each own reading, and the epochs in which the weights settled."""
        weights, is_settled = np.ones(readings.shape), np.ones(len(epochs), bool)
        solvable = np.flatnonzero(self._plan.is_fixed[self._plan.set_of_epoch[epochs]])
        if not len(solvable):
            return weights, is_settled

        def agree(columns: Indices, weights: Reals | None) -> _Agreed | None:
            enough = self.given.consensus.rule.tol / _PASS_ERROR
            layout = self._layout(epochs[columns], weights, enough)
            found = self._agree_on(terms._replace(vector=terms.vector[:, columns]), layout, weights)
            return found if found.outcome.status is Status.CONVERGED else None

        if (plain := agree(solvable, None)) is None:
            return weights, ~is_settled
        scale, coefficients = self._scale(plain), plain.coefficients
        for step in (_HUBER_STEP, _TUKEY_STEP):
            huber, moving = weights.copy(), np.arange(len(solvable))
            for _ in range(MOST_PASSES):
                columns, before = solvable[moving], coefficients[:, moving]
                fitted = sum(b[:, None] * before[..., k] for k, b in enumerate(self._regressors.T))
                distance = np.nan_to_num(abs(readings[:, columns] - fitted) / scale[:, moving])
                weights[:, columns] = (
                    huber_weights(distance)
                    if step == _HUBER_STEP
                    else tukey_weights(distance, huber[:, columns])
                )
                if (found := agree(columns, weights[:, columns])) is None:
                    is_settled[columns] = False
                    return weights, is_settled
                coefficients[:, moving] = found.coefficients
                moves = _in_stds(plain, found.coefficients - before, moving) > step
                if not len(moving := moving[self._at_any_node(moves)]):
                    break
        is_settled[solvable[moving]] = False
        return weights, is_settled

    def _scale(self, plain: _Agreed) -> Reals:
        """Return √(σ_i² + bᵀ J⁻¹ b), by own node and epoch."""
        variance = np.empty(plain.bounds.shape[:2])
        for nodes, enclosure in plain.enclosures:
            rows, covariance = self._regressors[nodes], enclosure.solution.covariance
            halves = ordered_product(rows, covariance.swapaxes(0, 1))
            by_set = sum((b[:, None] * halves[..., k] for k, b in enumerate(rows.T)), np.zeros(1))
            variance[nodes] = by_set[:, enclosure.batch.set_of_epoch]
        return np.sqrt(self.given.local.sensor_variance[:, None] + variance)

    def _at_any_node(self, flags: Mask) -> Mask:
        """Return the columns that some node of the network has flagged.

        Without faults all nodes hold the same enclosure, and so flag alike. With faults they may
        hold different ones, so the flags are flooded, reliably, as those that end consensus are.
        """
        subdomain, config = self.given.subdomain, self.given.consensus
        for _ in range(config.rule.diameter_bound if config.faults else 0):
            heard = send_to_neighbours(self._communicator, subdomain, flags) > 0
            flags = flags | subdomain.reduce(np.logical_or, heard)
        return np.asarray(flags[0])


def _in_stds(plain: _Agreed, steps: NDArray[Any], epochs: Indices) -> Reals:
    """Return √(δᴴ J δ) for each node's steps δ in these epochs of `plain`."""
    lengths = np.empty(steps.shape[:2])
    for nodes, enclosure in plain.enclosures:
        batch = enclosure.batch
        information = enclosure.information.centre[batch.set_of_epoch[epochs]] + batch.basis.prior
        # Nodes that share their enclosures make the same step, which is measured once.
        distinct, which = np.unique(steps[nodes].view(float), axis=0, return_inverse=True)
        squares = [
            np.einsum("tj,tjk,tk->t", d.conj(), information, d).real
            for d in distinct.view(steps.dtype)
        ]
        lengths[nodes] = np.sqrt(np.maximum(squares, 0))[which.ravel()]
    return lengths
