"""The cheapest model that a channel matrix allows, however it is stored."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.likelihood import LinearModel, SeparableModel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Complexes | csr_array[np.complex128]"

_THIN = 16  # rows or columns
_SMALL = 80 * 80  # entries
_MOST_DENSITY = 0.2


def model_of(channel: Matrix, sensor_variance: Reals, link_variance: float) -> LinearModel:
    """A sparse matrix must hold no explicit zeros."""
    either: Any = channel  # both kinds have what is used here
    if _entries(channel) <= channel.shape[0] and (either != 0).sum(axis=1).max() == 1:
        # Copies of one reading combine into a single one, over the sum of their powers.
        combined = np.sqrt((abs(either) ** 2).sum(axis=0)).astype(np.complex128)
        return SeparableModel(combined, sensor_variance, link_variance)
    return coupled_model(channel, sensor_variance, link_variance)


def coupled_model(channel: Matrix, sensor_variance: Reals, link_variance: float) -> LinearModel:
    """A model whose weights are those of H's own rows."""
    size = channel.shape[0] * channel.shape[1]
    if min(channel.shape) <= _THIN or size <= _SMALL or _entries(channel) > _MOST_DENSITY * size:
        dense = channel if isinstance(channel, np.ndarray) else channel.toarray()
        return DenseModel(dense, sensor_variance, link_variance)

    from scipy.sparse import csr_array

    from wsn_mpi.model.sparse import SparseModel

    return SparseModel(csr_array(channel), sensor_variance, link_variance)


def _entries(channel: Matrix) -> int:
    return int(np.count_nonzero(channel)) if isinstance(channel, np.ndarray) else channel.nnz
