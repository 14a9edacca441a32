"""Solves coupled models with a dense H, such as that of a fusion centre.

No matrix built here is larger than H, except one of up to 4 times its size when H has few rows.
The symbols are those of `likelihood` and `coupled`.

A stack of K models has an H of shape (K, M, N). One vector for each model, as `sensor_variance` is,
has the shape (K, 1, N), and S of them (K, S, N). Each C of a stack must be one that can be formed,
unless M > N. Each H must then have full rank.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import (
    EPSILON,
    Complexes,
    Indices,
    PerProblem,
    Reals,
    squared_modulus,
    squared_norm,
    sum_of_rows,
)
from wsn_mpi.model.coupled import CoupledModel, Inverse
from wsn_mpi.model.likelihood import SeparableModel

_MAX_CONDITION = 1e6  # forming a C with a larger condition number loses too many digits
_FEW_RECEIVERS = 8  # up to this M, C is built from stored outer products


@dataclass(frozen=True, eq=False)
class WhitenedModel:
    """A model with constant C, in coordinates where f = ‖W a‖² for W = C^(−1/2) H.

    Its weights are W a, and u = Wᴴ W a. W is (R, N), with R ≤ M. It is stored as Wᵀ
    (`transposed`) and conj(W) (`conjugated`), which multiply stacks of rows directly.
    """

    transposed: Complexes
    conjugated: Complexes
    sensor_variance: Reals
    link_variance: float

    @property
    def times(self) -> Callable[..., Complexes]:
        """The matrix product. `dot` starts sooner than `matmul`, and rounds alike unless R = 1."""
        if self.conjugated.ndim == 2:
            return np.ndarray.dot
        return np.matmul if self.conjugated.shape[1] > 1 else _dot_each

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        weights = self.times(gains, self.transposed)
        return weights, squared_norm(weights)

    def adjoint(self, weights: Complexes) -> Complexes:
        return self.times(weights, self.conjugated)

    def take(self, problems: Indices) -> "WhitenedModel":
        """Return the stack of these models of a stack."""
        return WhitenedModel(
            _transposed(_transposed(self.transposed).take(problems, 0)),
            self.conjugated.take(problems, 0),
            self.sensor_variance.take(problems, 0),
            self.link_variance,
        )


class DenseModel(CoupledModel[Complexes]):
    """A coupled model whose H is a NumPy array, (M, N)."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.channel.shape[-2], self.channel.shape[-1]

    @cached_property
    def channel_power(self) -> Reals:
        return sum_of_rows(squared_modulus(self.channel))

    @property
    def work(self) -> float:
        return self.shape[0] * self.shape[1] * max(10, min(self.shape))

    def matrix(self) -> Complexes:
        return self.channel

    def scaled(self, factor: Reals) -> "DenseModel":
        return DenseModel(self.channel * factor, self.sensor_variance, self.link_variance)

    def apply(self, gains: Complexes) -> Complexes:
        return gains @ self.channel.swapaxes(-1, -2)

    def adjoint(self, weights: Complexes) -> Complexes:
        return weights @ self._conjugated

    def at_constant_modulus(self, power: float) -> WhitenedModel:
        whitened = self.whitened(power * self.sensor_variance)
        return WhitenedModel(
            _transposed(whitened), whitened.conj(), self.sensor_variance, self.link_variance
        )

    def take(self, problems: Indices) -> "DenseModel":
        """Return the stack of these models of a stack, with what has been cached for them."""
        arrays = {n: a.take(problems, 0) for n, a in vars(self).items() if n != "link_variance"}
        taken = DenseModel(arrays["channel"], arrays["sensor_variance"], self.link_variance)
        vars(taken).update(arrays)
        return taken

    def can_form_covariance(self, strongest: PerProblem) -> PerProblem:
        """Return whether C is no larger than H, and well conditioned if its trace is this large."""
        receivers, sensors = self.shape
        return receivers <= sensors and strongest < _MAX_CONDITION * self.link_variance

    def whitened(self, load: Reals) -> Complexes:
        """Return W, (R, N), with Wᴴ W = Hᴴ C⁻¹ H: a row for each eigenvector from `_spectrum`."""
        eigenvectors, eigenvalues = self._spectrum(load)
        whitened: Complexes = (
            _transposed((eigenvectors / np.sqrt(eigenvalues)).conj()) @ self.channel
        )
        return whitened

    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        eigenvectors, eigenvalues = self._spectrum(load, padded=True)
        return lambda rows: (rows @ eigenvectors.conj() / eigenvalues) @ _transposed(eigenvectors)

    def top_eigenvalue(self, scale: Reals, load: Reals) -> PerProblem:
        """Return τ = ‖C^(−1/2) H diag(√scale)‖₂², enlarged to cover rounding errors."""
        scaled = self.channel * np.sqrt(scale)
        condition: PerProblem = 1.0
        if load.any():
            eigenvectors, eigenvalues = self._spectrum(load)
            scaled = _transposed((eigenvectors / np.sqrt(eigenvalues)).conj()) @ scaled
            is_whole = eigenvalues.shape[-1] == min(self.shape)
            condition = eigenvalues[..., 0] / (
                eigenvalues[..., -1] if is_whole else self.link_variance
            )
            if not self._can_form_covariance(load):
                condition = np.sqrt(condition)  # the SVD works on a square root of C
        else:
            scaled /= np.sqrt(self.link_variance)
        top = np.square(self._as_one(np.linalg.svd(scaled, compute_uv=False))[..., 0])
        return top * (1 + 8 * EPSILON * (condition + np.sqrt(sum(self.shape))))

    def envelope(self, count: int) -> Reals:
        moduli = np.abs(self.channel)
        largest = np.partition(moduli, -count)[..., -count:].sum(axis=-1)
        envelope: Reals = self._as_one(largest) @ moduli
        return envelope

    def _spectrum(self, load: Reals, *, padded: bool = False) -> tuple[Complexes, Reals]:
        """Return C's eigenvectors, (M, R), and eigenvalues, (R,), largest first.

        If C cannot be formed they come from the SVD of H diag(√load). Directions that receive only
        link noise are then left out, so R may be less than M. With `padded`, and in a stack, R is
        min(M, N) all the same, and the eigenvalues of those directions are infinite.
        """
        loaded = self.channel * load
        if self.can_form_covariance(0 if loaded.ndim > 2 else np.vdot(self.channel, loaded).real):
            eigenvalues, eigenvectors = np.linalg.eigh(loaded @ _transposed(self._conjugated))
            return eigenvectors[..., ::-1], self._as_one(
                eigenvalues[..., ::-1] + self.link_variance
            )
        eigenvectors, singular_values, _ = np.linalg.svd(
            self.channel * np.sqrt(load), full_matrices=False
        )
        significant = singular_values > 8 * EPSILON * singular_values[..., :1]  # above rounding
        eigenvalues = np.where(significant, singular_values**2 + self.link_variance, np.inf)
        if padded or loaded.ndim > 2 or significant.all():
            return eigenvectors, self._as_one(eigenvalues)
        return eigenvectors[:, significant], eigenvalues[significant]

    def _can_form_covariance(self, load: Reals) -> bool:
        """Return whether C can be formed for every row of `load`."""
        is_stack = self.channel.ndim > 2
        return bool(self.can_form_covariance(0 if is_stack else load.dot(self.channel_power).max()))

    def _as_one(self, array: Any) -> Any:
        """Give a stack's array, which has one item for each model, the axis of its rows."""
        return array[:, None] if self.channel.ndim > 2 else array

    def _solve_rows(self, load: Reals, signal: Complexes) -> Complexes:
        if not self._can_form_covariance(load):
            if load.ndim < 3:
                return super()._solve_rows(load, signal)
            rows = (np.s_[:, row : row + 1] for row in range(load.shape[1]))
            return np.concatenate([self.inverse(load[row])(signal[row]) for row in rows], axis=1)
        size = self.shape[0]
        if size <= _FEW_RECEIVERS:
            folded = (load @ self._outer_products).reshape(*signal.shape, size)
            covariance = (0.5 + 0.5j) * folded + (0.5 - 0.5j) * _transposed(folded)
        else:
            channel, conjugated = self._as_one(self.channel), self._as_one(self._conjugated)
            covariance = (channel * load[..., None, :]) @ _transposed(conjugated)
        noise = self.link_variance * np.eye(size, dtype=np.complex128)
        return np.asarray(np.linalg.solve(covariance + noise, signal[..., None])[..., 0], complex)

    @cached_property
    def _conjugated(self) -> Complexes:
        return self.channel.conj()

    @cached_property
    def _outer_products(self) -> Reals:
        """The matrices h_i h_iᴴ of H's columns as rows, (N, M²), so one product gives every C.

        Each is stored as the real matrix Re + Im, which takes half the space. Re is symmetric
        and Im antisymmetric, so a sum F of these unfolds to (F + Fᵀ) / 2 + j (F − Fᵀ) / 2.
        """
        columns, conjugated = _transposed(self.channel), _transposed(self._conjugated)
        outer = np.multiply(columns[..., None], conjugated[..., None, :], order="C")
        rows: Reals = (outer.real + outer.imag).reshape(*columns.shape[:-1], -1)
        return rows


Stackable: TypeAlias = SeparableModel | DenseModel
"""The models that may hold a stack."""


def _dot_each(rows: Complexes, matrices: Complexes, out: Complexes | None = None) -> Complexes:
    return np.stack(list(map(np.ndarray.dot, rows, matrices)), out=out)


def _transposed(matrices: Any) -> Any:
    return matrices.swapaxes(-1, -2)
