"""The information pair for real numbers. It is that of `scalar`, at half the width."""

import numpy as np

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.scalar import HUGE, ScalarLayout
from wsn_mpi.model.arrays import Mask, Reals


class RealLayout(ScalarLayout):
    """A row holds the I, and then the real P of each epoch. Estimates are real arrays.

    >>> RealLayout(epochs=2).solve(np.array([2.0, 4, 6]))
    array([2., 3.])
    """

    parts, dtype = 1, np.float64

    @property
    def imaginary_columns(self) -> slice:
        return slice(0, 0)

    def enclose(self, maxima: Reals, only: Mask | None = None) -> Enclosure | None:
        sides = maxima.reshape(2, -1) if only is None else np.where(only, maxima.reshape(2, -1), 0)
        return Enclosure.between(*sides) if abs(sides).max() < HUGE else None
