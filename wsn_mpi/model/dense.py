"""Solves coupled models with a dense H, such as that of a fusion centre.

No matrix built here is larger than H, except one of up to 4 times its size when H has few rows.
The symbols are those of `likelihood` and `coupled`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Reals, squared_modulus, squared_norm
from wsn_mpi.model.coupled import CoupledModel, Inverse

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

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        weights = gains.dot(self.transposed)
        return weights, squared_norm(weights)

    def adjoint(self, weights: Complexes) -> Complexes:
        u: Complexes = weights.dot(self.conjugated)
        return u


class DenseModel(CoupledModel[Complexes]):
    """A coupled model whose H is a NumPy array, (M, N)."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.channel), self.channel.shape[1]

    @cached_property
    def channel_power(self) -> Reals:
        power: Reals = squared_modulus(self.channel).sum(axis=0)
        return power

    @property
    def work(self) -> float:
        return self.channel.size * max(10, min(self.shape))

    def matrix(self) -> Complexes:
        return self.channel

    def apply(self, gains: Complexes) -> Complexes:
        return gains @ self.channel.T

    def adjoint(self, weights: Complexes) -> Complexes:
        return weights @ self._conjugated

    def at_constant_modulus(self, power: float) -> WhitenedModel:
        whitened = self.whitened(power * self.sensor_variance)
        return WhitenedModel(whitened.T, whitened.conj(), self.sensor_variance, self.link_variance)

    def whitened(self, load: Reals) -> Complexes:
        """Return W, (R, N), with Wᴴ W = Hᴴ C⁻¹ H: a row for each eigenvector from `_spectrum`."""
        eigenvectors, eigenvalues = self._spectrum(load)
        whitened: Complexes = (eigenvectors / np.sqrt(eigenvalues)).conj().T @ self.channel
        return whitened

    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        eigenvectors, eigenvalues = self._spectrum(load)
        return lambda rows: (rows @ eigenvectors.conj() / eigenvalues) @ eigenvectors.T

    def top_eigenvalue(self, scale: Reals, load: Reals) -> float:
        """Return τ = ‖C^(−1/2) H diag(√scale)‖₂², enlarged to cover rounding errors."""
        scaled, condition = self.channel * np.sqrt(scale), 1.0
        if load.any():
            eigenvectors, eigenvalues = self._spectrum(load)
            scaled = (eigenvectors / np.sqrt(eigenvalues)).conj().T @ scaled
            least = eigenvalues[-1] if len(eigenvalues) == min(self.shape) else self.link_variance
            condition = eigenvalues[0] / least
            if not self._can_form_covariance(load):
                condition = np.sqrt(condition)  # the SVD works on a square root of C
        else:
            scaled /= np.sqrt(self.link_variance)
        top = float(np.linalg.norm(scaled, 2)) ** 2
        return top * float(1 + 8 * EPSILON * (condition + np.sqrt(sum(self.shape))))

    def envelope(self, count: int) -> Reals:
        moduli = np.abs(self.channel)
        envelope: Reals = np.partition(moduli, -count)[:, -count:].sum(axis=1) @ moduli
        return envelope

    def _spectrum(self, load: Reals) -> tuple[Complexes, Reals]:
        """Return C's eigenvectors, (M, R), and eigenvalues, (R,), largest first.

        If C cannot be formed they come from the SVD of H diag(√load). Directions that
        receive only link noise are then left out, so R may be less than M.
        """
        if self._can_form_covariance(load):
            eigenvalues, eigenvectors = np.linalg.eigh((self.channel * load) @ self._conjugated.T)
            return eigenvectors[:, ::-1], eigenvalues[::-1] + self.link_variance
        eigenvectors, singular_values, _ = np.linalg.svd(
            self.channel * np.sqrt(load), full_matrices=False
        )
        significant = singular_values > 8 * EPSILON * singular_values[0]  # above rounding error
        return eigenvectors[:, significant], singular_values[significant] ** 2 + self.link_variance

    def _can_form_covariance(self, load: Reals) -> bool:
        """Return whether C is no larger than H, and well conditioned for every row of `load`."""
        receivers, sensors = self.shape
        strongest = load.dot(self.channel_power).max()
        return bool(receivers <= sensors and strongest < _MAX_CONDITION * self.link_variance)

    def _solve_rows(self, load: Reals, signal: Complexes) -> Complexes:
        if not self._can_form_covariance(load):
            return super()._solve_rows(load, signal)
        size = len(self.channel)
        if size <= _FEW_RECEIVERS:
            folded = (load @ self._outer_products).reshape(*signal.shape, size)
            covariance = (0.5 + 0.5j) * folded + (0.5 - 0.5j) * folded.swapaxes(-1, -2)
        else:
            covariance = (self.channel * load[..., None, :]) @ self._conjugated.T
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
        outer = np.multiply(self.channel.T[:, :, None], self._conjugated.T[:, None, :], order="C")
        rows: Reals = (outer.real + outer.imag).reshape(len(outer), -1)
        return rows
