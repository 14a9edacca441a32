"""A large sparse H, as when neighbours all send at once. Nothing here is dense."""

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

_MOST_ENTRIES = 20_000_000  # of C
_WIDEST_BAND = 1200  # of C, in the mean; its factor ends in a dense block of about that size
_MOST_BAND_ENTRIES = 50_000_000
_EASY_CONDITION = 2000  # below this, conjugate gradients are done before a factorisation is
_RESIDUAL = 1e-14
_MOST_STEPS = 5000
_SLACKS = (1e-10, 1e-7, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


class SparseModel(CoupledModel["sparse.csr_array[np.complex128]"]):
    @property
    def shape(self) -> tuple[int, int]:
        return self.channel.shape

    @cached_property
    def channel_power(self) -> Reals:
        return _times(self._powers.T, np.ones(self.shape[0]))

    @cached_property
    def work(self) -> float:
        factor = self._factor(1 / (1e-300 + self.channel_power), np.ones(self.shape[0]))
        return 1000 * self.channel.nnz + _sum_of_squares(np.diff(factor.L.indptr))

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
        if (reused or not is_easy) and self.can_factor:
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

        def holds(top: float) -> bool:
            try:
                factor = self._factor(top * load - scale, top * self.link_variance - rounding)
            except RuntimeError:  # singular
                return False
            is_symmetric = (factor.perm_r == factor.perm_c).all()
            return bool(is_symmetric and (factor.U.diagonal().real > 0).all())

        tops = [1 + slack for slack in _SLACKS]
        return [*tops, np.inf][bisect_left(tops, True, key=holds)]

    def envelope(self, count: int) -> Reals:
        moduli: Any = abs(self.channel)
        loudest = moduli.max(axis=1).toarray().ravel()
        heard = np.minimum(_times(moduli, np.ones(self.shape[1])), count * loudest)
        return _times(moduli.T, heard)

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
    def can_factor(self) -> bool:
        """Judged before any memory is taken. A hub fills C, and a well-mixed graph its factor."""
        if _sum_of_squares(np.diff(self._adjoint.indptr)) > _MOST_ENTRIES:
            return False
        pattern = self._powers @ self._powers.T + sparse.eye_array(self.shape[0], format="csr")
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        earliest = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        band = float(np.mean(place - earliest))
        return band <= _WIDEST_BAND and band * len(place) <= _MOST_BAND_ENTRIES

    @cached_property
    def _adjoint(self) -> sparse.csr_array[np.complex128]:
        return sparse.csr_array(self.channel.conj().T)

    @cached_property
    def _powers(self) -> sparse.csr_array[Any]:
        return abs(self.channel).power(2)


def _times(matrix: Any, rows: NDArray[Any]) -> NDArray[Any]:
    """The matrix times a vector, or times each row of a stack."""
    return np.asarray(matrix @ rows.T).T


def _sum_of_squares(counts: NDArray[Any]) -> float:
    return float(np.square(counts, dtype=np.float64).sum())
