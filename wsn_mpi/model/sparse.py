"""Solves coupled models with a large sparse H, as under `superposed` fusion.

It solves with C by conjugate gradients (CG) or a sparse factorisation, and forms no dense matrix
unless `matrix` is called. The symbols are those of `likelihood` and `coupled`.
"""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from wsn_mpi.model.arrays import EPSILON, Complexes, Reals
from wsn_mpi.model.coupled import CoupledModel, Inverse
from wsn_mpi.model.likelihood import Unsolvable

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

# C is factored only within these three limits.
_MAX_ENTRIES = 20_000_000  # non-zero entries of C
_MAX_BANDWIDTH = 1200  # mean over C's rows; the factor ends in a dense block of about this size
_MAX_BAND_ENTRIES = 50_000_000  # that bandwidth times M

_EASY_CONDITION = 2000  # CG is faster than factoring if C's diagonal is below this times σ_n²
_CG_TOLERANCE = 1e-14  # relative residual
_MAX_CG_STEPS = 5000
# `top_eigenvalue` tries τ = 1 + slack for these slacks.
_SLACKS = (1e-10, 1e-7, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


class SparseModel(CoupledModel["sparse.csr_array[np.complex128]"]):
    """A coupled model whose H is a SciPy CSR array, (M, N)."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.channel.shape

    @cached_property
    def channel_power(self) -> Reals:
        return _times(self._squared_moduli.T, np.ones(self.shape[0]))

    @cached_property
    def work(self) -> float:
        factor = self._factor(1 / (1e-300 + self.channel_power), np.ones(self.shape[0]))
        return 1000 * self.channel.nnz + _sum_of_squares(np.diff(factor.L.indptr))

    def matrix(self) -> Complexes:
        return self.channel.toarray()

    def scaled(self, factor: Reals) -> SparseModel:
        channel = sparse.csr_array(self.channel @ sparse.diags_array(factor))
        return SparseModel(channel, self.sensor_variance, self.link_variance)

    def apply(self, gains: Complexes) -> Complexes:
        return _times(self.channel, gains)

    def adjoint(self, weights: Complexes) -> Complexes:
        return _times(self._adjoint, weights)

    def diagonal(self, load: Reals) -> Reals:
        """Return the diagonal of C for this load: (N,) → (M,)."""
        noise: Reals = _times(self._squared_moduli, load)
        return noise + self.link_variance

    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        """Return a function that applies C⁻¹ for this load, (N,).

        A well-conditioned C is solved by CG with a diagonal preconditioner, or by a factor if
        it is `reused`. Otherwise a factor is the preconditioner, and CG only refines its
        solution. If CG has no factor and does not converge, the function raises `Unsolvable`.
        """
        size, diagonal = self.shape[0], self.diagonal(load)
        is_easy = diagonal.max() < _EASY_CONDITION * self.link_variance
        factor = None
        if (reused or not is_easy) and self.can_factor:
            # The shift keeps the pivots clear of rounding where C is all but singular.
            factor = self._factor(load, self.link_variance + 1e-13 * diagonal)
            if is_easy:
                return lambda rows: factor.solve(rows.T).T

        def multiply(row: Complexes) -> Complexes:
            return self.apply(load * self.adjoint(row)) + self.link_variance * row

        covariance, preconditioner = (
            LinearOperator((size, size), action, dtype=np.complex128)
            for action in (multiply, factor.solve if factor else lambda row: row / diagonal)
        )

        def solve(row: Complexes) -> Complexes:
            steps = _MAX_CG_STEPS if factor is None else 50
            solution, unfinished = cg(
                covariance, row, rtol=_CG_TOLERANCE, maxiter=steps, M=preconditioner
            )
            if unfinished and factor is None:
                raise Unsolvable
            return solution

        return lambda rows: np.apply_along_axis(solve, -1, rows)

    def top_eigenvalue(self, scale: Reals, load: Reals) -> float:
        """Return the least τ in a fixed list with H diag(scale) Hᴴ ⪯ τ C, or else infinity.

        The list covers 1 < τ ≤ 2, since callers choose `scale` to put τ near 1. An iterative
        eigensolver approaches τ from below, and so proves nothing. Instead τ C − H diag(scale) Hᴴ
        is factored: it is positive definite if all the pivots are diagonal and positive.
        """
        diagonal = self.diagonal(load + scale)
        rounding = 64 * EPSILON * np.sqrt(len(diagonal)) * diagonal

        def holds(tau: float) -> bool:
            try:
                factor = self._factor(tau * load - scale, tau * self.link_variance - rounding)
            except RuntimeError:  # singular
                return False
            is_symmetric = (factor.perm_r == factor.perm_c).all()
            return bool(is_symmetric and (factor.U.diagonal().real > 0).all())

        candidates = [1 + slack for slack in _SLACKS]
        return [*candidates, np.inf][bisect_left(candidates, True, key=holds)]

    def envelope(self, count: int) -> Reals:
        moduli: Any = abs(self.channel)
        row_max = moduli.max(axis=1).toarray().ravel()
        row_sum = np.minimum(_times(moduli, np.ones(self.shape[1])), count * row_max)
        return _times(moduli.T, row_sum)

    def _factor(self, load: Reals, diagonal: Reals) -> SuperLU[np.complex128]:
        """Factor H diag(load) Hᴴ + diag(diagonal), pivoting on the diagonal wherever possible."""
        product = self.channel @ sparse.diags_array(load) @ self._adjoint
        return splu(
            sparse.csc_array(product + sparse.diags_array(diagonal)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    @cached_property
    def can_factor(self) -> bool:
        """Whether a factor of C fits in memory, judged from the pattern of H before factoring.

        A hub (a sensor with many receivers) makes C itself dense. A well-mixed graph makes
        the factor dense, which shows in C's bandwidth after reverse Cuthill-McKee ordering.
        """
        if _sum_of_squares(np.diff(self._adjoint.indptr)) > _MAX_ENTRIES:
            return False
        pattern = self._squared_moduli @ self._squared_moduli.T + sparse.eye_array(
            self.shape[0], format="csr"
        )
        position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        earliest = np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
        bandwidth = float(np.mean(position - earliest))
        return bandwidth <= _MAX_BANDWIDTH and bandwidth * len(position) <= _MAX_BAND_ENTRIES

    @cached_property
    def _adjoint(self) -> sparse.csr_array[np.complex128]:
        return sparse.csr_array(self.channel.conj().T)

    @cached_property
    def _squared_moduli(self) -> sparse.csr_array[Any]:
        return abs(self.channel).power(2)


def _times(matrix: Any, rows: NDArray[Any]) -> NDArray[Any]:
    """Multiply the matrix by a vector, or by each row of a stack."""
    return np.asarray(matrix @ rows.T).T


def _sum_of_squares(counts: NDArray[Any]) -> float:
    return float(np.square(counts, dtype=np.float64).sum())
