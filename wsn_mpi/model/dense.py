"""A dense H, as at a fusion centre. No matrix here is larger than H itself, or 4 times a thin H."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Complexes, Reals, squared_modulus, squared_norm
from wsn_mpi.model.coupled import CoupledModel, Inverse

_MOST_CONDITION = 1e6  # of C; past this, forming it would lose too many digits
_FEW_RECEIVERS = 8


@dataclass(frozen=True, eq=False)
class Whitened:
    """The model with a constant C, in coordinates where f = ‖W a‖² for W = C^(−1/2) H."""

    transposed: Complexes
    conjugated: Complexes
    sensor_variance: Reals
    link_variance: float

    def solve(self, gains: Complexes) -> tuple[Complexes, Reals]:
        weights = gains.dot(self.transposed)
        return weights, squared_norm(weights)

    def adjoint(self, weights: Complexes) -> Complexes:
        pull: Complexes = weights.dot(self.conjugated)
        return pull


class DenseModel(CoupledModel[Complexes]):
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

    def frozen(self, power: float) -> Whitened:
        whitened = self.whitened(power * self.sensor_variance)
        return Whitened(whitened.T, whitened.conj(), self.sensor_variance, self.link_variance)

    def whitened(self, load: Reals) -> Complexes:
        """W with Wᴴ W = Hᴴ C⁻¹ H. Its rows follow C's eigenvectors, strongest first."""
        directions, powers = self._spectrum(load)
        whitened: Complexes = (directions / np.sqrt(powers)).conj().T @ self.channel
        return whitened

    def inverse(self, load: Reals, *, reused: bool = False) -> Inverse:
        directions, powers = self._spectrum(load)
        return lambda rows: (rows @ directions.conj() / powers) @ directions.T

    def top_eigenvalue(self, scale: Reals, load: Reals) -> float:
        scaled, condition = self.channel * np.sqrt(scale), 1.0
        if load.any():
            directions, powers = self._spectrum(load)
            scaled = (directions / np.sqrt(powers)).conj().T @ scaled
            least = powers[-1] if len(powers) == min(self.shape) else self.link_variance
            condition = powers[0] / least
            if not self._is_benign(load):
                condition = np.sqrt(condition)  # C was never formed
        else:
            scaled /= np.sqrt(self.link_variance)
        top = float(np.linalg.norm(scaled, 2)) ** 2
        return top * float(1 + 8 * EPSILON * (condition + np.sqrt(sum(self.shape))))

    def envelope(self, count: int) -> Reals:
        moduli = np.abs(self.channel)
        envelope: Reals = np.partition(moduli, -count)[:, -count:].sum(axis=1) @ moduli
        return envelope

    def _spectrum(self, load: Reals) -> tuple[Complexes, Reals]:
        """C's eigenvectors and eigenvalues, greatest first. Some that hear nothing are left out."""
        if self._is_benign(load):
            powers, directions = np.linalg.eigh((self.channel * load) @ self._conjugated.T)
            return directions[:, ::-1], powers[::-1] + self.link_variance
        directions, sizes, _ = np.linalg.svd(self.channel * np.sqrt(load), full_matrices=False)
        real = sizes > 8 * EPSILON * sizes[0]  # the others are rounding
        return directions[:, real], sizes[real] ** 2 + self.link_variance

    def _is_benign(self, load: Reals) -> bool:
        """Whether C is small and well conditioned."""
        receivers, sensors = self.shape
        strongest = load.dot(self.channel_power).max()
        return bool(receivers <= sensors and strongest < _MOST_CONDITION * self.link_variance)

    def _whiten_each(self, load: Reals, signal: Complexes) -> Complexes:
        if not self._is_benign(load):
            return super()._whiten_each(load, signal)
        size = len(self.channel)
        if size <= _FEW_RECEIVERS:
            folded = (load @ self._outer).reshape(*signal.shape, size)
            covariance = (0.5 + 0.5j) * folded + (0.5 - 0.5j) * folded.swapaxes(-1, -2)
        else:
            covariance = (self.channel * load[..., None, :]) @ self._conjugated.T
        noise = self.link_variance * np.eye(size, dtype=np.complex128)
        return np.asarray(np.linalg.solve(covariance + noise, signal[..., None])[..., 0], complex)

    @cached_property
    def _conjugated(self) -> Complexes:
        return self.channel.conj()

    @cached_property
    def _outer(self) -> Reals:
        """A row a sensor, so that one product gives C for every load.

        The row is Re + Im of h_i h_iᴴ. Symmetry tells the two apart again, and it is half as long.
        """
        outer = np.multiply(self.channel.T[:, :, None], self._conjugated.T[:, None, :], order="C")
        rows: Reals = (outer.real + outer.imag).reshape(len(outer), -1)
        return rows
