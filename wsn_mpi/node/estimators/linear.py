"""The estimator of a vector θ: the nodes agree on the sums J and r, and each solves J θ = r."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.field import Batch, FieldEnclosure, FieldLayout, Sums
from wsn_mpi.fusion.scheme import SeparateScheme, Terms
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import accurate_product
from wsn_mpi.node.estimators import EpochSums, Reached
from wsn_mpi.node.estimators.rows import HeldTerms, field_pair
from wsn_mpi.node.messages import EpochPlan, EstimateSums, FieldShare, RankInput, Share
from wsn_mpi.node.peers import Peers
from wsn_mpi.node.sensors import Sensors

_MOST_NEGATIVE = 1e-3  # times its greatest eigenvalue: consensus leaves a singular J so inexact


class Fused(NamedTuple):
    """Some epochs, which lie along the last axis of each array. The first three are `Terms`."""

    information: Reals
    """It has a single column if the epochs share their channels."""
    vector: Complexes
    roundings: Indices | int
    readings: Complexes
    sets: Indices
    is_fixed: Mask

    def among(self, epochs: Indices) -> Fused:
        information = self.information[:, epochs if self.information.shape[1] > 1 else [0]]
        by_epoch = self.readings[:, epochs], self.sets[epochs], self.is_fixed[epochs]
        return Fused(information, self.vector[:, epochs], self.roundings, *by_epoch)


class Agreement(NamedTuple):
    """Where the own nodes ended after one consensus. The arrays have shape (nodes, epochs, p)."""

    outcome: Outcome
    layout: FieldLayout
    coefficients: NDArray[Any]
    bounds: Reals

    def sums(self) -> list[tuple[Mask, Sums]]:
        """Return the sums that were agreed on, each after the nodes that hold them."""
        outcome, nodes = self.outcome, np.arange(len(self.bounds))
        if outcome.enclosures is None:  # under a plug-in, each node has only its own row
            return [(nodes == node, self.layout.own_sums(outcome.state[node])) for node in nodes]
        held = cast("list[tuple[Mask | slice, FieldEnclosure]]", outcome.enclosures)
        return [(np.isin(nodes, nodes[which]), enclosure.sums) for which, enclosure in held]

    def own_sums(self, components: Indices) -> Iterator[EpochSums]:
        """Yield the sums that a node's coefficients solve: its enclosure's, or else its own."""
        information, vector, _ = self.layout.own_sums(self.outcome.state)
        for nodes, enclosure in self.outcome.enclosures or ():
            information[nodes], vector[nodes], _ = cast(FieldEnclosure, enclosure).sums
        # A method with negative weights may leave a J that no readings could give.
        information[~np.isfinite(information).all(axis=(2, 3))] = 0
        spectrum = np.linalg.eigvalsh(information)
        is_usable = spectrum[..., 0] > -_MOST_NEGATIVE * spectrum[..., -1]
        for epoch, which in enumerate(self.layout.batch.set_of_epoch.tolist()):
            takes = is_usable[:, which, None]
            yield EpochSums(
                information[:, which] * takes[..., None], np.where(takes, vector[:, epoch], 0)
            )


class Linear:
    def __init__(self, given: RankInput) -> None:
        self._given = given
        self._held: HeldTerms | None = None

    def fuse(
        self, sensors: Sensors, plan: EpochPlan, batch: slice, readings: Complexes
    ) -> tuple[Complexes, Fused]:
        assert plan.field is not None
        self._scheme, self._plan = cast(SeparateScheme, sensors.scheme), plan.field
        self._held = self._held or self._share_regressors()
        received, terms = self._scheme.terms(plan.broadcast, readings, plan.epochs[batch])
        by_epoch = readings, plan.field.sets[batch], plan.field.is_fixed[batch]
        return received, Fused(terms.information[:, None], terms.vector, terms.roundings, *by_epoch)

    def join(self, parts: Sequence[Fused]) -> Fused:
        def joined(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(part, name) for part in parts], axis=-1)

        by_epoch = (name for name in Fused._fields if name != "roundings")
        return parts[0]._replace(**{name: joined(name) for name in by_epoch})

    def estimate(self, fused: Fused, std: Reals, peers: Peers, is_last: bool) -> Reached:
        scale = float(std.min())
        with peers.in_steps():
            fused, weights, is_settled = self._weighted(fused, scale, peers)
            found = self._agree(fused, weights, scale, peers, is_last=is_last)
        outcome, layout, coefficients, bounds = found
        outcome.estimates[:] = layout.mean_of(coefficients)
        outcome.error_bound[:] = layout.mean_bound(coefficients, bounds)
        return Reached(
            outcome,
            partial(self._share, found, is_settled),
            found.own_sums,
            coefficients[:, -1],
            weights,
        )

    def _weighted(self, fused: Fused, std: float, peers: Peers) -> tuple[Fused, Reals | None, Mask]:
        """Return the readings that count, any weights, and the epochs in which those settled."""
        return fused, None, np.ones(len(fused.sets), bool)

    def _share_regressors(self) -> HeldTerms:
        """Send each sensor's regressors to the holders of its readings. No design changes them."""
        scheme, subdomain = self._scheme, self._given.local.subdomain
        working = accurate_product(self._given.regressors, self._plan.basis.transform)
        self._regressors = working[0]
        heard = np.nan_to_num(scheme.to_holders(np.hstack(working)))  # NaN came from a dead rank
        holder = subdomain.dst_row if scheme.hop else np.arange(len(subdomain.nodes))
        regressors, sizes = np.hsplit(heard, 2)
        return HeldTerms(regressors, sizes, holder, len(subdomain.nodes))

    def _agree(
        self,
        fused: Fused,
        weights: Reals | None,
        std: float,
        peers: Peers,
        *,
        enough: float = 0,
        is_last: bool = False,
    ) -> Agreement:
        """Run consensus. A node takes the centre of its enclosure, or else solves its own row."""
        assert self._held is not None
        given, rule, components = self._given, self._given.consensus.rule, peers.components()
        first = sets = np.arange(len(fused.sets))  # with weights, no two epochs share a J
        if weights is None:
            _, first, sets = np.unique(fused.sets, return_index=True, return_inverse=True)
        batch = Batch(
            self._plan.basis,
            rule.network_size,
            given.local.is_real,
            sets,
            fused.is_fixed[first],
            enough,
            is_last,
            None if components is None else rule.tol,
        )
        layout = FieldLayout(batch)
        # The rows' first entries must sum to the whole network's size, in every component.
        units = (
            1 if components is None else (components == given.subdomain.nodes) * batch.network_size
        )
        held_weights = None if weights is None else np.nan_to_num(self._scheme.to_holders(weights))
        pair = field_pair(self._held, Terms(*fused[:3]), layout, held_weights, units)
        outcome = peers.agree(pair, std)

        shape = self._held.nodes, layout.epochs, layout.size
        coefficients = np.empty(shape, float if batch.is_real else complex)
        bounds, has_none = np.full(shape, np.nan), np.ones(self._held.nodes, bool)
        for nodes, enclosure in outcome.enclosures or ():
            coefficients[nodes], bounds[nodes], _ = cast(FieldEnclosure, enclosure).solution
            has_none[nodes] = False
        coefficients[has_none] = layout.own_coefficients(outcome.state[has_none])
        return Agreement(outcome, layout, coefficients, bounds)

    def _share(self, found: Agreement, is_settled: Mask, nodes: Mask, in_full: bool) -> Share:
        outcome, layout, coefficients, bounds = found
        users_bounds = self._plan.basis.users_bounds(coefficients, bounds)[nodes].max(axis=0)
        field = FieldShare(users_bounds, is_settled)
        if in_full:
            row = np.flatnonzero(nodes)[self._given.subdomain.nodes[nodes].argmin()]
            field = field._replace(coefficients=coefficients[row].copy())
            for holders, sums in found.sums() if self._plan.reports_sums else ():
                if holders[row]:
                    by_epoch = sums.information[layout.batch.set_of_epoch], sums.vector
                    field = field._replace(sums=by_epoch)
        return Share(EstimateSums.of(outcome.estimates, outcome.error_bound, nodes), field=field)
