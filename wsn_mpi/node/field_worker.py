"""One rank's share of a run in which the nodes agree on the sums J and r of a linear model."""

from __future__ import annotations

from typing import cast

import numpy as np

from wsn_mpi.consensus.outcome import Outcome, Status
from wsn_mpi.consensus.state.field import Batch, FieldLayout
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.fusion.scheme import SeparateScheme, Terms
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import accurate_product
from wsn_mpi.node.field_pairs import Holdings, field_pair
from wsn_mpi.node.field_passes import Agreement, NodePasses
from wsn_mpi.node.messages import AgreedEpochs, EpochPlan, FieldReport, RankInput, RankReport
from wsn_mpi.node.worker import Worker
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours

_PASS_ERROR = 0.005  # in standard deviations: what the consensus of a reweighting pass proves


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
            layout = self._layout(epochs, weights, is_last=epochs[-1] == plan.epochs[-1])
            self._last = self._agree_on(terms, layout, weights)
            self._record(self._last, layout, weights, is_settled)
            self.epochs_done += len(epochs)

    def finish(self) -> RankReport:
        last = self._last
        report = FieldReport(last.coefficients[:, -1], self._batches)
        return self._report(last.outcome)._replace(field=report)

    def _layout(
        self, epochs: Indices, weights: Reals | None, enough: float = 0, *, is_last: bool = False
    ) -> FieldLayout:
        """Return the layout of these epochs. With weights, no two of them share a J."""
        sets, set_of_epoch = self._plan.set_of_epoch[epochs], np.arange(len(epochs))
        if weights is None:
            sets, set_of_epoch = np.unique(sets, return_inverse=True)
        size, is_real = self.given.consensus.rule.network_size, self.given.local.is_real
        basis, is_fixed = self._plan.basis, self._plan.is_fixed[sets]
        return FieldLayout(Batch(basis, size, is_real, set_of_epoch, is_fixed, enough, is_last))

    def _agree_on(self, terms: Terms, layout: FieldLayout, weights: Reals | None) -> Agreement:
        """Run consensus. A node takes the centre of its enclosure, or else solves its own row."""
        self.consensus.loop = None
        held_weights = None if weights is None else self._scheme.to_holders(weights)
        outcome = self._agree(field_pair(self._held, terms, layout, held_weights), 1.0)
        shape = self._held.nodes, layout.epochs, layout.size
        dtype = float if layout.batch.is_real else complex
        found = Agreement(outcome, np.empty(shape, dtype), np.full(shape, np.nan))
        has_none = np.ones(self._held.nodes, bool)
        for nodes, enclosure in found.enclosures:
            found.coefficients[nodes], found.bounds[nodes], _ = enclosure.solution
            has_none[nodes] = False
        found.coefficients[has_none] = layout.own_coefficients(outcome.state[has_none])
        return found

    def _record(
        self, found: Agreement, layout: FieldLayout, weights: Reals | None, is_settled: Mask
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

    def _reweighted(self, terms: Terms, readings: Complexes, epochs: Indices) -> tuple[Reals, Mask]:
        """Return the weight of each own reading, and the epochs in which the weights settled."""
        weights, is_settled = np.ones(readings.shape), np.ones(len(epochs), bool)
        solvable = np.flatnonzero(self._plan.is_fixed[self._plan.set_of_epoch[epochs]])
        if not len(solvable):
            return weights, is_settled

        def agree(among: Indices, weights: Reals | None) -> Agreement:
            columns, enough = solvable[among], self.given.consensus.rule.tol / _PASS_ERROR
            layout = self._layout(epochs[columns], weights, enough)
            found = self._agree_on(terms._replace(vector=terms.vector[:, columns]), layout, weights)
            _require_proof(found.outcome)
            return found

        own = readings[:, solvable], self._regressors, self.given.local.sensor_variance
        try:
            found = NodePasses(*own, agree, self._means, self._at_any_node).minimum()
        except _UnprovedError:  # the status of the run says so
            return weights, ~is_settled
        weights[:, solvable], is_settled[solvable] = found.weights, found.is_settled
        return weights, is_settled

    def _means(self, terms: Reals) -> Reals:
        """Return each own node's estimate of the columns' means over the network."""
        rows = np.column_stack([np.ones(len(terms)), terms])
        self.consensus.loop = None
        outcome = self._agree(InformationPair(rows, 0 * rows, RealLayout(terms.shape[1])), 1.0)
        _require_proof(outcome)
        return outcome.estimates.real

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


class _UnprovedError(Exception):
    """The rounds of a pass ran out. All ranks see this at once."""


def _require_proof(outcome: Outcome) -> None:
    if outcome.status is not Status.CONVERGED:
        raise _UnprovedError
