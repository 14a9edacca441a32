"""The information pair for a vector θ, where I is a matrix J and P a vector r.

A mean weighted by matrices can leave the box of the nodes' own estimates, and a node's own matrix
is singular at first. So a row begins with a 1 in the place of a scalar I, and the mean of every
other entry is enclosed as in `scalar`. Times the number of nodes, these are the sums, from which
`interval_solve` encloses the solution.

After a loss, the nodes do not know how many are left. The lowest node of each connected component
then begins with the whole network's size, and the others with 0, which gives the same sums.

To the consensus loop, the "estimate" of an epoch is the field's mean over the sensors.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.interval_solve import Interval, Solution, interval_solve
from wsn_mpi.consensus.state.pair import StateLayout
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.model.arrays import EPSILON, Complexes, Indices, Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis, ordered_product
from wsn_mpi.model.fields.regression import LEAST_INFORMATION, MOST_CONDITION, fixes

_MOST_DOUBT = 0.01  # as a share of J
_WELL_CONDITIONED = 10  # beyond this condition number of J, the tolerance grows in proportion


class Batch(NamedTuple):
    """What all nodes know of some epochs that share their messages."""

    basis: WorkingBasis
    network_size: int
    is_real: bool
    set_of_epoch: Indices
    """Epochs in which the same sensors read are one *set*, and share a J."""
    is_fixed: Mask
    """By set, whether the readings fix the field. If not, only a filter can use the sums."""
    enough: float = 0
    """Unless 0, stop a reweighting pass at an error of tol / `enough` standard deviations."""
    is_last: bool = True
    """A result has the history of the last batch alone, so the others' are left empty."""
    tol_of_part: float | None = None
    """After a loss, the tolerance. The nodes must then also prove which sets still fix θ."""

    @property
    def is_part(self) -> bool:
        return self.tol_of_part is not None


class Sums(NamedTuple):
    """What some nodes take the network's sums to be."""

    information: Reals
    """J without the prior, by set."""
    vector: NDArray[Any]
    """r, by epoch."""
    covariance: Reals
    """By set; NaN for one that does not fix θ."""


class FieldEnclosure(Enclosure):
    """An enclosure of the field's mean, with the sums and the coefficients that it follows from."""

    information: Interval
    """J without the prior, by set."""
    vector: Interval
    solution: Solution
    batch: Batch

    @property
    def sums(self) -> Sums:
        """They are 0 for a set that was neither solved nor enclosed closely enough to filter."""
        (matrix, doubt), batch = self.information, self.batch
        is_close = _largest_row_sum(doubt) <= _MOST_DOUBT * _largest_row_sum(abs(matrix))
        is_known = batch.is_fixed | is_close
        vector = self.vector.centre * is_known[batch.set_of_epoch, None]
        return Sums(matrix * is_known[:, None, None], vector, self.solution.covariance)

    def precision(self, std: Any, most_scale: float = np.inf) -> float:
        """Return the relative error of the coefficients, in the worst epoch.

        As for a scalar, the scale is the larger of their norm and that of their standard
        deviations, but at most `most_scale` standard deviations. `std` is not needed.
        """
        batch, (coefficients, bounds, covariance) = self.batch, self.solution
        sets, matrix = batch.set_of_epoch, abs(self.information.centre + batch.basis.prior)
        size, vector = _largest_row_sum(matrix), self.vector
        condition = np.maximum(size * _largest_row_sum(abs(covariance)) / _WELL_CONDITIONED, 1)
        radius, all_stds = _norm(bounds), np.sqrt(np.einsum("sjj->s", covariance))
        scale = condition[sets] * np.maximum(_norm(coefficients) - radius, all_stds[sets])
        # This bounds the error of any linear function of θ, in its own standard deviations.
        in_stds = np.sqrt(np.einsum("tj,tjk,tk->t", bounds, matrix[sets], bounds))
        solved = np.maximum(radius / scale, in_stds / most_scale)
        if batch.enough:
            solved = np.minimum(solved, in_stds * batch.enough)
        if batch.is_fixed.all():
            return float(solved.max())
        doubt, size = _largest_row_sum(self.information.radius), size.clip(min=LEAST_INFORMATION)
        if batch.is_part:  # small weights can leave a J far below the prior, which still fixes θ
            size = _largest_row_sum(abs(self.information.centre)).clip(min=LEAST_INFORMATION)
        # To show that a part does not fix θ, J must be known as exactly as `fixes` looks at it.
        needed = max(MOST_CONDITION * (batch.tol_of_part or 0), 1)
        unsolved = np.maximum(
            (doubt * needed / size)[sets],
            _norm(vector.radius) / np.maximum(_norm(vector.centre), np.sqrt(size)[sets]),
        )
        return float(np.where(batch.is_fixed[sets], solved, unsolved).max())

    def only(self, epochs: Mask) -> FieldEnclosure:
        return self  # `enclose` has given the other epochs no solution


class FieldLayout(StateLayout):
    """A row holds 1, the upper triangle of each set's J, and then each epoch's r.

    The entries of r are real, or have their real and imaginary parts side by side.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, self.size, self.parts = batch, len(batch.basis.mean), 1 if batch.is_real else 2
        self.triangle = np.triu_indices(self.size)
        self.epochs = len(batch.set_of_epoch)
        self.informations = self.epochs if batch.is_part else 1
        self.first_vector = 1 + len(batch.is_fixed) * len(self.triangle[0])
        self.width = self.first_vector + self.epochs * self.size * self.parts
        self._means = RealLayout(self.width - 1)
        self.extremes_width = self._means.extremes_width
        self._recorded: tuple[Reals, Reals] | None = None

    @property
    def scale_groups(self) -> Sequence[int]:
        return 0, 1, self.first_vector

    @property
    def last_epoch_columns(self) -> Indices:
        if not self.batch.is_last:
            return np.zeros(1, np.int64)
        entries = len(self.triangle[0])
        matrix = 1 + self.batch.set_of_epoch[-1] * entries + np.arange(entries)
        return np.concatenate(
            [[0], matrix, np.arange(self.width - self.size * self.parts, self.width)]
        )

    def as_scalar_pair(self, rows: Reals) -> Reals:
        """Return (1, Re, Im) of each node's own estimate, or 0 if it has none."""
        if not self.batch.is_last:
            return np.zeros((len(rows), 3))
        # Each row costs an inversion, and in a round of a tree only a few change.
        before, pairs = self._recorded or (np.nan, np.zeros((len(rows), 3)))
        pairs, is_new = pairs.copy(), (rows != before).any(axis=1)
        last = self.batch._replace(
            set_of_epoch=np.zeros(1, np.int64),
            is_fixed=self.batch.is_fixed[self.batch.set_of_epoch[-1:]],
        )
        means = FieldLayout(last).solve(rows[is_new])[:, 0]
        found = np.column_stack([np.isfinite(means), means.real, means.imag])
        pairs[is_new] = np.where(np.isfinite(found), found, 0)
        self._recorded = rows, pairs
        return pairs

    def solve(self, rows: Reals) -> Complexes:
        return self.mean_of(self.own_coefficients(rows))

    def mean_of(self, coefficients: NDArray[Any]) -> Complexes:
        return ordered_product(coefficients, self.batch.basis.mean).astype(np.complex128)

    def mean_bound(self, coefficients: NDArray[Any], bounds: Reals) -> Reals:
        """Bound the error of `mean_of`, given bounds on those of the coefficients."""
        basis = self.batch.basis
        rounding = basis.mean_rounding + 2 * (self.size + 2) * EPSILON * abs(basis.mean)
        from_rounding = ordered_product(abs(coefficients) + bounds, rounding)
        bound: Reals = ordered_product(bounds, abs(basis.mean)) + from_rounding
        return bound

    def own_coefficients(self, rows: Reals) -> NDArray[Any]:
        """Solve each node's own row: (nodes, width) to (nodes, epochs, p). NaN for no solution."""
        return self._solved(self.own_sums(rows))

    @np.errstate(all="ignore")
    def own_sums(self, rows: Reals) -> Sums:
        """Return the sums that one row stands for, or those of each of several."""
        batch, weight = self.batch, np.where(rows[..., :1] > 0, rows[..., :1], np.nan)
        information, vector = self._unpacked(rows[..., 1:] * (batch.network_size / weight))
        inverse = _inverses_or_nan(matrix := information + batch.basis.prior)
        condition = _largest_row_sum(abs(matrix)) * _largest_row_sum(abs(inverse))
        inverse[~(batch.is_fixed & (condition < self.size * MOST_CONDITION))] = np.nan
        return Sums(information, vector, inverse)

    def compared(self, rows: Reals, std: float | Reals) -> Complexes:
        """Return the coefficients, whose variance is about 1, or else r; NaN for no reading."""
        sums = self.own_sums(rows)
        coefficients = self._solved(sums)
        found = np.where(np.isnan(coefficients), sums.vector, coefficients)
        has_none = ~sums.information[:, self.batch.set_of_epoch].any(axis=(2, 3))
        found[has_none] = np.nan
        return np.asarray(std * found.reshape(len(rows), -1), np.complex128)

    def sizes(self, compared: Complexes) -> Reals:
        return _norm(compared.reshape(len(compared), -1, self.size)).repeat(self.size, axis=1)

    def has_information(self, rows: Reals) -> Mask:
        if not self.batch.is_part:
            return self._means.has_information(rows)
        triangles = rows[:, 1 : self.first_vector].reshape(len(rows), len(self.batch.is_fixed), -1)
        return np.asarray(triangles.any(axis=2))[:, self.batch.set_of_epoch]

    def extremes(self, rows: Reals, rounding: Reals) -> Reals:
        return self._means.extremes(rows, rounding)

    def enclose(self, maxima: Reals, only: Mask | None = None) -> FieldEnclosure | None:
        if (means := self._means.enclose(maxima)) is None:
            return None
        batch, basis = self.batch, self.batch.basis
        sums = batch.network_size * means.centre
        radii = batch.network_size * means.radius * (1 + 4 * EPSILON) + EPSILON * abs(sums)
        information, vector = map(Interval, self._unpacked(sums), self._unpacked(radii))
        vector = vector._replace(radius=abs(vector.radius))
        if only is not None:  # where no node of a part began with a reading, the sums are 0
            for array in information:
                array[batch.set_of_epoch[~only]] = 0
            for array in vector:
                array[~only] = 0
        whole = information.centre + basis.prior
        radius = information.radius + basis.prior_rounding + EPSILON * abs(whole)
        if batch.is_part:
            scale = _scale_beside_prior(information.centre, basis.prior)
            is_fixed = fixes(whole * scale, doubt=2 * _largest_row_sum(radius * scale))
            batch = batch._replace(is_fixed=batch.is_fixed & is_fixed)
        solution = interval_solve(
            Interval(whole, radius), vector, batch.set_of_epoch, batch.is_fixed
        )
        if solution is None:
            return None
        bound = self.mean_bound(solution.coefficients, solution.bounds)
        found = FieldEnclosure(self.mean_of(solution.coefficients), bound * (1 + 1j), bound)
        found.information, found.vector = information, vector
        found.solution, found.batch = solution, batch
        return found

    @np.errstate(all="ignore")
    def _solved(self, sums: Sums) -> NDArray[Any]:
        (_, vector, inverse), sets = sums, self.batch.set_of_epoch
        columns = (inverse[..., k][:, sets] * vector[..., k, None] for k in range(self.size))
        coefficients: NDArray[Any] = sum(columns, np.zeros_like(vector))
        return coefficients

    def _unpacked(self, entries: Reals) -> tuple[Reals, NDArray[Any]]:
        """From rows without their 1, return each set's J and each epoch's r."""
        leading, size, split = entries.shape[:-1], self.size, self.first_vector - 1
        triangles = entries[..., :split].reshape(
            *leading, len(self.batch.is_fixed), len(self.triangle[0])
        )
        matrix = np.empty((*triangles.shape[:-1], size, size))
        matrix[..., *self.triangle] = matrix[..., *self.triangle[::-1]] = triangles
        vector = np.ascontiguousarray(entries[..., split:]).view(
            float if self.parts == 1 else complex
        )
        return matrix, vector.reshape(*leading, self.epochs, size)


def _scale_beside_prior(information: Reals, prior: Reals) -> Reals:
    """Return factors for each J plus prior, so that small weights do not make it look singular.

    Weights shrink J but not the prior. So the coefficients that have none are scaled up again.
    """
    is_free = ~prior.any(axis=1)
    if is_free.all():
        return np.ones(1)
    size = _largest_row_sum(abs(information)).clip(LEAST_INFORMATION, 1)
    factor = np.where(is_free, size[:, None] ** -0.5, 1)
    return factor[:, :, None] * factor[:, None, :]


def _inverses_or_nan(matrices: Reals) -> Reals:
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    inverse = np.full(matrices.shape, np.nan)
    try:
        inverse[is_regular] = np.linalg.inv(matrices[is_regular])
    except np.linalg.LinAlgError:
        # On several threads, OpenBLAS rounds differently in `inv`, which may find a pivot of 0.
        for index in np.argwhere(is_regular):
            with suppress(np.linalg.LinAlgError):
                inverse[tuple(index)] = np.linalg.inv(matrices[tuple(index)])
    return inverse


def _largest_row_sum(matrices: Reals) -> Reals:
    largest: Reals = matrices.sum(axis=-1).max(axis=-1)
    return largest


def _norm(rows: NDArray[Any]) -> Reals:
    norms: Reals = np.linalg.norm(rows, axis=-1)
    return norms
