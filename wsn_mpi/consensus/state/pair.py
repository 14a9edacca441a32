"""The information pair that each node holds, and the interface to its contents.

A node holds information I and an information vector P. The ML estimate solves (Σ I) θ = Σ P, with
the sums over all nodes. Consensus only averages rows of real numbers; everything that depends on
what θ is goes through a `StateLayout`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals


class StateLayout(ABC):
    """How the pairs of several epochs are packed into one row, solved, and enclosed."""

    epochs: int
    width: int
    """The number of columns in a row."""
    informations: int
    """The number of I in a row: 1 if all epochs share it, and otherwise `epochs`."""
    extremes_width: int
    """The number of columns that `extremes` returns. It must be at least `width`."""

    # Packing

    @property
    @abstractmethod
    def scale_groups(self) -> Sequence[int]:
        """The first column of each run of columns whose values are of similar size."""

    @property
    @abstractmethod
    def last_epoch_columns(self) -> Indices:
        """The columns that hold the last epoch's pair, which the history records."""

    def as_scalar_pair(self, rows: Reals) -> Reals:
        """Reduce rows of the `last_epoch_columns` to what the history keeps: I, Re P and Im P."""
        return rows

    # Solving

    @abstractmethod
    def solve(self, rows: Reals) -> Complexes:
        """Return the estimates that the rows give: (..., width) to (..., epochs). NaN for none."""

    def compared(self, rows: Reals, std: float | Reals) -> Complexes:
        """Return all that a plug-in's nodes must get right, scaled to a noise of `std`."""
        return self.solve(rows)

    def sizes(self, compared: Complexes) -> Reals:
        """Return what the error in each of those numbers is relative to."""
        return np.abs(compared)

    @abstractmethod
    def has_information(self, rows: Reals) -> Mask:
        """Return which I are not zero: (nodes, width) to (nodes, informations)."""

    # Enclosing

    @abstractmethod
    def extremes(self, rows: Reals, rounding: Reals) -> Reals:
        """Return each node's share of a snapshot: (nodes, width) to (nodes, extremes_width).

        The column-wise maxima over all nodes must be enough for `enclose`.
        """

    @abstractmethod
    def enclose(self, maxima: Reals, only: Mask | None = None) -> Enclosure | None:
        """Return the enclosure that the maxima of `extremes` prove, or None if they prove none.

        Epochs outside the mask `only` are ignored, and get an enclosure of the point 0.
        """


class JoinableLayout(StateLayout):
    """A layout whose rows can be rearranged after they are packed, as a fusion scheme's are."""

    @property
    @abstractmethod
    def imaginary_columns(self) -> slice:
        """The columns that are zero if θ is real."""

    @abstractmethod
    def joined(self, later: Sequence[Self]) -> tuple[Self, Indices]:
        """Return a layout for these epochs and the later ones, in which each has its own I.

        Also return, for each of its columns, the column to take from the old rows side by side.
        """


class InformationPair(NamedTuple):
    """The pairs (I, P) of some nodes, or of some links, with a row for each."""

    values: Reals
    """Shape (rows, layout.width)."""
    rounding: Reals
    """The same shape: a bound on how far each value is from that of exact arithmetic."""
    layout: StateLayout

    @classmethod
    def concatenate(cls, pairs: Sequence[InformationPair]) -> InformationPair:
        """Put the epochs of all the pairs into one row for each node, with an I for each epoch."""
        first, *later = (cast(JoinableLayout, pair.layout) for pair in pairs)
        layout, columns = first.joined(later)
        values = np.hstack([pair.values for pair in pairs]).take(columns, 1)
        rounding = np.hstack([pair.rounding for pair in pairs]).take(columns, 1)
        return cls(values, rounding, layout)

    def with_information_per_epoch(self) -> InformationPair:
        """Give each epoch its own I. If one rank needs that, all do, as their rows must match."""
        return self.concatenate([self])

    def real(self) -> InformationPair:
        """Drop the imaginary parts, which hold only noise if θ is known to be real."""
        values, rounding = self.values.copy(), self.rounding.copy()
        imaginary = cast(JoinableLayout, self.layout).imaginary_columns
        values[:, imaginary] = rounding[:, imaginary] = 0
        return InformationPair(values, rounding, self.layout)
