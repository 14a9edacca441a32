"""The passes of `--robust` at the nodes: each weights its own reading, and they agree again."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.field import FieldEnclosure
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import ordered_product
from wsn_mpi.model.fields.reweighting import Reweighting


class Agreement(NamedTuple):
    """Where the own nodes ended. The arrays have shape (nodes, epochs, p)."""

    outcome: Outcome
    coefficients: NDArray[Any]
    bounds: Reals

    @property
    def enclosures(self) -> list[tuple[Mask | slice, FieldEnclosure]]:
        return cast("list[tuple[Mask | slice, FieldEnclosure]]", self.outcome.enclosures)


class NodePasses(Reweighting):
    """A fit is each own node's coefficients. Every rank calls each method at the same time.

    Args:
        readings: Of the own nodes, as are the next two.
        regressors: In the working basis.
        variance: Of the readings.
        agree: Runs consensus on some epochs, with weights or without.
        means: Runs consensus on the means of columns.
        at_any_node: Returns the columns that some node of the network has flagged.
    """

    def __init__(
        self,
        readings: Complexes,
        regressors: Reals,
        variance: Reals,
        agree: Callable[[Indices, Reals | None], Agreement],
        means: Callable[[Reals], Reals],
        at_any_node: Callable[[Mask], Mask],
    ) -> None:
        self._readings, self._regressors = readings, regressors
        self._agree, self._means, self._at_any_node = agree, means, at_any_node
        plain = agree(np.arange(readings.shape[1]), None)
        self._enclosures, fitted = plain.enclosures, np.empty(readings.shape)
        for nodes, enclosure in self._enclosures:
            rows, batch = regressors[nodes], enclosure.batch
            halves = ordered_product(rows, enclosure.solution.covariance.swapaxes(0, 1))
            fitted[nodes] = _at_own_place(rows, halves)[:, batch.set_of_epoch]
        usual = regressors.shape[1] / batch.network_size
        super().__init__(plain.coefficients, variance, fitted, usual)

    def fit(self, epochs: Indices, weights: Reals) -> NDArray[Any]:
        return self._agree(epochs, weights).coefficients

    def residuals(self, epochs: Indices, fit: NDArray[Any]) -> NDArray[Any]:
        residuals: NDArray[Any] = self._readings[:, epochs] - _at_own_place(self._regressors, fit)
        return residuals

    def is_longer(self, epochs: Indices, step: NDArray[Any], limit: float) -> Mask:
        squares = np.empty(step.shape[:2])
        for nodes, enclosure in self._enclosures:
            batch, own = enclosure.batch, np.ascontiguousarray(step[nodes])
            matrix = enclosure.information.centre[batch.set_of_epoch[epochs]] + batch.basis.prior
            # Nodes that share their enclosures make the same step, which is measured once.
            own = own[:1] if (own == own[0]).all() else own
            squares[nodes] = [np.einsum("tj,tjk,tk->t", d.conj(), matrix, d).real for d in own]
        return self._at_any_node(squares > limit**2)

    def is_positive(self, terms: Reals) -> Mask:
        return self._at_any_node(self._means(terms) > 0)


def _at_own_place(regressors: Reals, coefficients: NDArray[Any]) -> NDArray[Any]:
    """Return bᵀ θ from (nodes, p) and (nodes, epochs, p), rounded alike on any number of ranks."""
    terms = (b[:, None] * coefficients[..., k] for k, b in enumerate(regressors.T))
    return sum(terms, np.zeros(1))
