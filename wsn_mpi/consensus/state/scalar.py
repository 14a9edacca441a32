"""The information pair for a scalar θ, where I is a real number and P a complex one.

The ML estimate is θ̂ = Σ P_i / Σ I_i, which can be written as

    θ̂ = Σ λ_i (P_i / I_i),    λ_i = I_i / Σ I_j.

If every I_i is positive, this is a convex combination of the nodes' own ratios. So its real part
lies between the least and the greatest of theirs, and likewise its imaginary part. Those four
extremes make the enclosure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.pair import InformationPair, JoinableLayout
from wsn_mpi.model.arrays import EPSILON, Complexes, Indices, Mask, Reals

HUGE = 1e200  # no estimate is so large, and below it nothing here can overflow


class ScalarLayout(JoinableLayout):
    """A row holds the I, and then Re P and Im P of each epoch in turn.

    >>> ScalarLayout(epochs=2).solve(np.array([2.0, 4, 0, 6, -2]))
    array([2.+0.j, 3.-1.j])
    """

    parts = 2
    """The columns of one P."""
    dtype: type[np.generic] = np.complex128

    def __init__(self, epochs: int = 1, informations: int = 1) -> None:
        self.epochs, self.informations = epochs, informations
        self.width, self.extremes_width = (
            informations + self.parts * epochs,
            2 * self.parts * epochs,
        )

    @property
    def scale_groups(self) -> Sequence[int]:
        return 0, self.informations

    @property
    def last_epoch_columns(self) -> Indices:
        return np.array([self.informations - 1, *range(self.width - self.parts, self.width)])

    @property
    def imaginary_columns(self) -> slice:
        return slice(self.informations + 1, None, 2)

    def joined(self, later: Sequence[Self]) -> tuple[Self, Indices]:
        informations, vectors, first = [], [], 0
        for layout in (self, *later):
            informations.append(first + np.arange(layout.epochs) % layout.informations)
            vectors.append(first + np.arange(layout.informations, layout.width))
            first += layout.width
        epochs = sum(map(len, informations))
        return type(self)(epochs, epochs), np.concatenate(informations + vectors)

    def solve(self, rows: Reals) -> Complexes:
        information, vector = self._split(rows)
        with np.errstate(all="ignore"):
            ratios = vector / np.where(information > 0, information, np.nan)
        estimates: Any = np.ascontiguousarray(ratios).view(self.dtype)
        return cast(Complexes, estimates)

    def has_information(self, rows: Reals) -> Mask:
        return rows[:, : self.informations] > 0

    def extremes(self, rows: Reals, rounding: Reals) -> Reals:
        """Return upper bounds on the parts of P / I, and then on their negatives.

        A node whose I may not be positive, or that holds a NaN, gives infinity.
        """
        information, vector = self._split(rows)
        information_error, vector_error = self._split(rounding)
        information = np.where(information > 2 * information_error, information, np.nan)
        ratio, margin = _ratio(vector, vector_error, information, information_error)
        extremes, half = np.empty((len(rows), self.extremes_width)), self.extremes_width // 2
        np.add(margin, ratio, extremes[:, :half])
        np.subtract(margin, ratio, extremes[:, half:])
        extremes[np.isnan(extremes)] = np.inf
        return extremes

    def enclose(self, maxima: Reals, only: Mask | None = None) -> Enclosure | None:
        if only is not None:
            maxima = np.where(np.tile(only.repeat(2), 2), maxima, 0)
        if self.epochs == 1:
            right, top, minus_left, minus_bottom = maxima.tolist()
            if abs(right) + abs(top) + abs(minus_left) + abs(minus_bottom) < HUGE:
                return Enclosure.between(complex(right, top), complex(minus_left, minus_bottom))
        elif np.abs(maxima).max() < HUGE:
            return Enclosure.between(*maxima.view(np.complex128).reshape(2, -1))
        return None

    def _split(self, rows: Reals) -> tuple[Reals, Reals]:
        """Return the columns of I and of P, in shapes that broadcast against each other."""
        information, vector = rows[..., : self.informations], rows[..., self.informations :]
        return information.repeat(self.parts, -1) if self.informations > 1 else information, vector


def scalar_pair(information: Reals, vector: Complexes, roundings: Indices | int) -> InformationPair:
    """Pack I and P into rows.

    Args:
        information: I, of shape (rows,) or (rows, epochs).
        vector: P, of shape (rows, epochs). NaN means no reading, and gives the pair (0, 0).
        roundings: A bound on the relative error of I and P, in units of ε: one, or one per row.
    """
    information = information.reshape(len(vector), -1)
    if (is_absent := np.isnan(vector)).any():
        information, vector = information * ~is_absent, np.where(is_absent, 0, vector)
    moduli = np.column_stack([information, abs(vector).repeat(2, axis=1)])
    return InformationPair(
        np.column_stack([information, vector.view(np.float64)]),
        EPSILON * np.reshape(roundings, (-1, 1)) * moduli,
        ScalarLayout(vector.shape[1], information.shape[1]),
    )


def float_extremes(row: list[float], rounding: list[float]) -> list[float]:
    """`ScalarLayout.extremes` for one node with a single I, in plain floats."""
    if not row[0] > 2 * rounding[0]:
        return [math.inf] * (2 * len(row) - 2)
    upper, minus_lower = [], []
    for column in range(1, len(row)):
        ratio, margin = _ratio(row[column], rounding[column], row[0], rounding[0])
        upper.append(margin + ratio if margin < math.inf else math.inf)
        minus_lower.append(margin - ratio if margin < math.inf else math.inf)
    return upper + minus_lower


def _ratio(part: Any, part_error: Any, information: Any, information_error: Any) -> tuple[Any, Any]:
    """Return r = p / I for a part p of P, and the bound (δp + |r| δI) / (I − δI) + 2ε |r|."""
    ratio = part / information
    size = abs(ratio)
    margin = size * information_error  # in place from here on, which a long row needs
    margin += part_error
    margin /= information - information_error
    size *= 2 * EPSILON
    margin += size
    return ratio, margin
