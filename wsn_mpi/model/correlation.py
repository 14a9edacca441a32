"""Sensor noise that is correlated between sensors: V = diag(σ) R diag(σ)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import EPSILON, Mask, Reals


@dataclass(frozen=True, eq=False)
class Correlation:
    """The matrix R, (N, N), with proved bounds on its eigenvalues."""

    matrix: NDArray[Any]
    least: float
    greatest: float

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> Correlation | None:
        """Return None unless R is positive definite by more than rounding could hide."""
        least, greatest = np.linalg.eigvalsh(matrix)[[0, -1]].tolist()
        margin = 8 * len(matrix) * EPSILON * greatest
        return cls(matrix, least - margin, greatest + margin) if least > 2 * margin else None

    @cached_property
    def root(self) -> NDArray[Any]:
        """L, with L Lᴴ = R."""
        return np.linalg.cholesky(self.matrix)

    def covariance(self, variance: Reals) -> NDArray[Any]:
        deviation = np.sqrt(variance)
        covariance: NDArray[Any] = deviation[:, None] * self.matrix * deviation
        return covariance

    def times(self, variance: Reals, vector: NDArray[Any]) -> NDArray[Any]:
        """Return V times a vector, or times each row of a stack."""
        scaled, matrix = np.sqrt(variance) * vector, self.matrix.T
        if scaled.dtype.kind == "c" and matrix.dtype.kind != "c":  # NumPy would convert all of R
            return np.asarray(
                np.sqrt(variance) * (scaled.real @ matrix + 1j * (scaled.imag @ matrix))
            )
        return np.asarray(np.sqrt(variance) * (scaled @ matrix))

    def multipliers(self, information: Reals, variance: Reals) -> NDArray[Any]:
        """Return the factors m_i that turn the weights for independent noise into the ML weights.

        Sensor i is observed with the information I_i, which is 1 / σ_i² at most and may be 0. The
        observations' covariance K is V with 1 / I_i on its diagonal. Then K⁻¹ 1 = m I, and the
        total information is Σ m_i I_i.
        """
        from scipy.linalg import cho_factor, cho_solve

        multipliers = np.zeros(len(information), self.matrix.dtype)
        if not len(heard := np.flatnonzero(information)):
            return multipliers
        root = np.sqrt(information[heard])
        share = root * np.sqrt(variance[heard])
        system = self.matrix.take(heard, 0).take(heard, 1)  # becomes K, scaled to a unit diagonal
        system *= share
        system *= share[:, None]
        np.fill_diagonal(system, 1)
        # LAPACK takes the transpose without a copy, and so solves for the conjugate.
        factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        multipliers[heard] = cho_solve(factor, root, check_finite=False).conj() / root
        return multipliers

    def floor(self, variance: Reals, present: Mask | bool = True) -> float:
        """Return 1 / (1ᵀ V⁻¹ 1) for these sensors, the variance with noiseless links."""
        information = present / variance
        total = float((self.multipliers(information, variance) @ information).real)
        return 1 / total if total else np.inf
