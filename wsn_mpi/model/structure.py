"""Picks the cheapest model for a channel matrix: separable, dense or sparse.

The choice depends on the matrix's size and non-zero entries, not on how it is stored.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Integers, Reals
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.likelihood import LinearModel, SeparableModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Complexes | csr_array[np.complex128]"

# A coupled H is treated as dense if any of these holds.
_THIN = 16  # it has at most this many rows, or columns
_SMALL = 80 * 80  # it has at most this many entries
_MAX_DENSITY = 0.2  # more than this fraction of its entries are non-zero


class Entries(NamedTuple):
    """The entries of a matrix H, (M, N), or of a stack, whose sensors are then numbered in turn."""

    like: Matrix
    places: tuple[Integers, ...]
    values: Complexes

    @classmethod
    def of(cls, channel: Matrix, *, only_heard: bool = True) -> Entries:
        if isinstance(channel, np.ndarray):
            places = np.nonzero(channel if only_heard else np.ones(channel.shape, bool))
            return cls(channel, places, channel[places])
        found = channel.tocoo()
        return cls(channel, (found.row, found.col), found.data)

    @property
    def rows(self) -> Integers:
        return self.places[-2]

    @property
    def senders(self) -> Integers:
        *stack, _, columns = self.places
        return columns + stack[0] * self.like.shape[-1] if stack else columns

    def matrix(self, values: NDArray[Any]) -> Any:
        """Return the matrix with other values in the same places, stored alike."""
        if not isinstance(self.like, np.ndarray):
            return type(self.like)((values, (self.rows, self.senders)), self.like.shape)
        matrix = np.zeros(self.like.shape, values.dtype)
        matrix[self.places] = values
        return matrix


def model_of(channel: Matrix, sensor_variance: Reals, link_variance: float) -> LinearModel:
    """Return the cheapest model for H, (M, N). A sparse H must hold no explicit zeros.

    If no row has two non-zero entries the model is separable, and its weights then have an entry
    for each sensor, not for each row of H.
    """
    matrix: Any = channel  # dense and sparse arrays both support the operations below
    if _count_nonzero(channel) <= channel.shape[0] and (matrix != 0).sum(axis=1).max() == 1:
        return orthogonal_model(channel, sensor_variance, link_variance)
    return coupled_model(channel, sensor_variance, link_variance)


def orthogonal_model(
    channel: Matrix, sensor_variance: Reals, link_variance: float
) -> SeparableModel:
    """Return the model in which each entry of `channel`, (..., M, N), is a reception of its own.

    Separate receptions of one sensor are equivalent to one with the sum of their powers.
    """
    moduli: Any = abs(channel)
    combined = np.sqrt((moduli**2).sum(axis=moduli.ndim - 2)).astype(np.complex128)
    return SeparableModel(combined, sensor_variance, link_variance)


def coupled_model(
    channel: Matrix, sensor_variance: Reals, link_variance: float
) -> CoupledModel[Any]:
    """Return a dense or sparse model, whose weights have an entry for each row of H, (M, N)."""
    size = channel.shape[0] * channel.shape[1]
    if (
        min(channel.shape) <= _THIN
        or size <= _SMALL
        or _count_nonzero(channel) > _MAX_DENSITY * size
    ):
        dense = channel if isinstance(channel, np.ndarray) else channel.toarray()
        return DenseModel(dense, sensor_variance, link_variance)

    from scipy.sparse import csr_array

    from wsn_mpi.model.sparse import SparseModel

    return SparseModel(csr_array(channel), sensor_variance, link_variance)


def real_form(model: LinearModel, gains: Complexes) -> tuple[CoupledModel[Any], Complexes]:
    """Return the model for real readings, with the gains folded into it, and unit gains.

    The real and the imaginary part of each reception count as two real observations.
    """
    from scipy.sparse import csr_array, diags_array, vstack

    assert isinstance(model, CoupledModel)
    paths = csr_array(model.channel) @ diags_array(gains)
    parts: Any = csr_array(vstack([paths.real, paths.imag]), dtype=np.complex128)
    parts.eliminate_zeros()
    return coupled_model(parts, model.sensor_variance, model.link_variance), np.ones_like(gains)


def complex_weights(stacked: Complexes) -> Complexes:
    """Return the complex weights from those of `real_form`."""
    real, imag = stacked.real.reshape(2, -1)
    joined: Complexes = real + 1j * imag
    return joined


def _count_nonzero(channel: Matrix) -> int:
    return int(np.count_nonzero(channel)) if isinstance(channel, np.ndarray) else channel.nnz
