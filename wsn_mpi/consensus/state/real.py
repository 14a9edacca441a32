"""The information pair for real numbers. It is that of `scalar`, at half the width."""

import numpy as np

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.scalar import HUGE, ScalarLayout
from wsn_mpi.model.arrays import Mask, Reals

_FEW = 8  # so many epochs are enclosed faster in plain floats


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
        if self.epochs <= _FEW:
            sides = maxima.tolist()
            if not sum(map(abs, sides)) < HUGE:
                return None
            boxes = [*map(Enclosure.between, sides[: self.epochs], sides[self.epochs :])]
            return Enclosure(*np.array(boxes).T) if boxes[1:] else boxes[0]
        if not abs(maxima).max() < HUGE:
            return None
        return Enclosure.between(maxima[: self.epochs], maxima[self.epochs :])
