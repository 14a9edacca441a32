"""Every node's own Kalman filter. They differ if the nodes have not agreed, or have split."""

from collections.abc import Iterable, Iterator

import numpy as np

from wsn_mpi.analysis.tracking.kalman import predicted
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import inverses
from wsn_mpi.node.estimators import EpochSums

Filtered = tuple[int, Complexes, Reals]
"""An epoch, and by node the estimate of θ or of the field's mean, and its variance; or NaN."""


class NodeFilters:
    """Takes evenly spaced epochs as they end, and keeps only the latest state. `noise` is Q."""

    def __init__(self, nodes: int, basis: WorkingBasis, noise: Reals) -> None:
        self._mean, self._noise, size = basis.mean, noise, len(noise)
        self._known = np.zeros((nodes, size, size + 2))  # Y, and beside it the parts of y
        self._known[..., :size] = basis.prior
        self._next, self._early = 0, dict[int, EpochSums]()

    def take(self, epochs: Indices, sums: Iterable[EpochSums]) -> Iterator[Filtered]:
        """Filter a batch. An epoch that has run before an earlier one waits for that."""
        for epoch, own in zip(epochs.tolist(), sums, strict=True):
            self._early[epoch] = own
            while self._next in self._early:
                yield self._step()

    def finish(self, epochs: int) -> Iterator[Filtered]:
        """Filter what is left of so many epochs. In one that did not run, nodes only predict."""
        while self._next < epochs:
            yield self._step()

    def _step(self) -> Filtered:
        epoch, known, size = self._next, self._known, len(self._noise)
        if sums := self._early.pop(epoch, None):
            known[..., :size] += sums.information
            known[..., size] += sums.vector.real
            known[..., size + 1] += sums.vector.imag
        weights = inverses(known[..., :size]) @ self._mean
        real, imaginary = np.einsum("nj,njk->kn", weights, known[..., size:])
        self._next, self._known = epoch + 1, predicted(known, self._noise)
        return epoch, real + 1j * imaginary, weights @ self._mean
