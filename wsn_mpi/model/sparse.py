"""A large sparse H, as when neighbours all send at once. Nothing here is dense."""

from __future__ import annotations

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

_MOST_ENTRIES = 20_000_000  # of C, and of the band around its factor
_EASY_CONDITION = 2000  # below this, conjugate gradients are done before a factorisation is
_RESIDUAL = 1e-14
_MOST_STEPS = 5000
_SLACKS = (1e-10, 1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1)


class SparseModel(CoupledModel["sparse.csr_array[np.complex128]"]):
    @property
    def shape(self) -> tuple[int, int]:
        return self.channel.shape

    @cached_property
    def channel_power(self) -> Reals:
        return _times(self._powers.T, np.ones(self.shape[0]))

    @property
    def work(self) -> int:
        return 10 * self.channel.nnz

    @property
    def can_prove(self) -> bool:
        return self._can_factor

    def matrix(self) -> Complexes:
        return self.channel.toarray()

    def apply(self, gains: Complexes) -> Complexes:
        return _times(self.channel, gains)

    def adjoint(self, weights: Complexes) -> Complexes:
        return _times(self._adjoint, weights)

    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        """Conjugate gradients, which with a factor of C as preconditioner only refine."""
        size = self.shape[0]
        diagonal = _times(self._powers, load) + self.link_variance
        is_easy = diagonal.max() < _EASY_CONDITION * self.link_variance
        factor = None
        if (reused or not is_easy) and self._can_factor:
            # The shift keeps the pivots clear of rounding where C is all but singular.
            factor = self._factor(load, self.link_variance + 1e-13 * diagonal)
            if is_easy:
                return lambda rows: factor.solve(rows.T).T

        def multiply(row: Complexes) -> Complexes:
            return self.apply(load * self.adjoint(row)) + self.link_variance * row

        covariance, guess = (
            LinearOperator((size, size), action, dtype=np.complex128)
            for action in (multiply, factor.solve if factor else lambda row: row / diagonal)
        )

        def solve(row: Complexes) -> Complexes:
            steps = _MOST_STEPS if factor is None else 50
            solution, unfinished = cg(covariance, row, rtol=_RESIDUAL, maxiter=steps, M=guess)
            if unfinished and factor is None:
                raise Unsolvable
            return solution

        return lambda rows: np.apply_along_axis(solve, -1, rows)

    def top_eigenvalue(self, scale: Reals, load: Reals) -> float:
        """Tries values just above 1, where callers' scales put it.

        An iterative eigensolver only approaches from below. Positive pivots are a proof.
        """
        size = _times(self._powers, load + scale) + self.link_variance
        rounding = 64 * EPSILON * np.sqrt(len(size)) * size
        for top in 1 + np.array(_SLACKS):
            try:
                factor = self._factor(top * load - scale, top * self.link_variance - rounding)
            except RuntimeError:  # singular
                continue
            if (factor.perm_r == factor.perm_c).all() and (factor.U.diagonal().real > 0).all():
                return float(top)
        return np.inf

    def envelope(self) -> Reals:
        moduli = abs(self.channel)
        return _times(moduli.T, _times(moduli, np.ones(self.shape[1])))

    def _factor(self, load: Reals, diagonal: Reals) -> SuperLU[np.complex128]:
        """H diag(load) Hᴴ + diag(diagonal), with every pivot from the diagonal if it can be."""
        product = self.channel @ sparse.diags_array(load) @ self._adjoint
        return splu(
            sparse.csc_array(product + sparse.diags_array(diagonal)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    @cached_property
    def _can_factor(self) -> bool:
        """Judged before any memory is taken. A hub fills C, and a well-mixed graph its factor."""
        if np.square(np.diff(self._adjoint.indptr), dtype=np.float64).sum() > _MOST_ENTRIES:
            return False
        pattern = self._powers @ self._powers.T + sparse.eye_array(self.shape[0], format="csr")
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        earliest = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        return bool(np.sum(place - earliest) <= _MOST_ENTRIES)

    @cached_property
    def _adjoint(self) -> sparse.csr_array[np.complex128]:
        return sparse.csr_array(self.channel.conj().T)

    @cached_property
    def _powers(self) -> sparse.csr_array[Any]:
        return abs(self.channel).power(2)


def _times(matrix: Any, rows: NDArray[Any]) -> NDArray[Any]:
    """The matrix times a vector, or times each row of a stack."""
    return np.asarray(matrix @ rows.T).T
