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
        if only is not None:
            maxima = np.where(np.tile(only, 2), maxima, 0)
        if not np.maximum.reduce(abs(maxima)) < HUGE:
            return None
        if self.epochs == 1:
            return Enclosure.between(*maxima.tolist())
        return Enclosure.between(maxima[: self.epochs], maxima[self.epochs :])
