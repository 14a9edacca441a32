"""The `ImperfectModel` in which a receiver gets the sum of several sensors' signals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Integers, Reals, squared_modulus
from wsn_mpi.model.correlation import Correlation
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.imperfect import ImperfectModel, SeparateModel
from wsn_mpi.model.likelihood import LinearModel, SeparableModel
from wsn_mpi.model.structure import complex_weights, real_form

_MAX_CONDITION = 1e9  # of a C that is factored; f then errs by the square of 1e9 ε at most


@dataclass(frozen=True, eq=False)
class MixedModel(ImperfectModel):
    plain: CoupledModel[Any]
    receivers: Integers
    """The row of each entry."""

    def noise(self, gains: Complexes) -> Reals:
        """Return n, by receiver."""
        added = self.spread * squared_modulus(gains)[self.senders]
        return np.asarray(self.link_variance + np.bincount(self.receivers, added, self.shape[0]))

    def curvature(self, weights: Complexes) -> Reals:
        """Return, by sensor, the variance that a unit of its power adds to wᴴ y by its errors."""
        return self.by_sensor(self.spread * squared_modulus(weights)[self.receivers])

    def at(self, gains: Complexes) -> CoupledModel[Any]:
        return self._whitened(gains)[0]

    def weights(self, gains: Complexes, is_real: bool) -> tuple[Complexes, float]:
        """Return w and f, which for real readings are exact as in `real_form`."""
        model, scale = self._whitened(gains)
        if is_real:
            model, gains = real_form(model, gains)
        weights, information = (
            self._correlated(model, gains) if self.correlation else model.solve(gains)
        )
        return (complex_weights(weights) if is_real else weights) * scale, float(information)

    def _solve(self, gains: Complexes) -> tuple[Complexes, Any]:
        return self.weights(gains, is_real=False)

    def _whitened(self, gains: Complexes) -> tuple[CoupledModel[Any], Reals]:
        """Return the model whose rows are scaled to have the noise σ_n², and those scales."""
        scale = np.sqrt(self.link_variance / self.noise(gains))
        return replace(self.plain, channel=_entrywise(self.plain, scale[:, None])), scale

    def _correlated(self, model: CoupledModel[Any], gains: Complexes) -> tuple[Complexes, Any]:
        from scipy.linalg import cho_factor, cho_solve

        assert self.correlation is not None
        deviation, signal = np.sqrt(self.sensor_variance), model.apply(gains)
        paths, noise = _entrywise(model, (gains * deviation)[None]), model.link_variance
        strongest = model.channel_power @ squared_modulus(gains * deviation)
        is_tame = strongest * self.correlation.greatest < _MAX_CONDITION * noise
        if is_tame and len(signal) <= 2 * len(gains):
            covariance = paths @ np.ascontiguousarray((paths @ self._complex).conj().T)
            covariance[np.diag_indices(len(signal))] += noise
            weights = cho_solve(cho_factor(covariance, check_finite=False), signal)
        else:
            ones = np.ones(len(gains))
            weights = DenseModel(paths @ self.correlation.root, ones, noise).inverse(ones)(signal)
        # As in `CoupledModel.calibrate`, f is what these very weights achieve.
        heard = model.adjoint(weights) * gains.conj()
        variance = np.vdot(heard, self.correlation.times(self.sensor_variance, heard)).real
        variance += noise * np.vdot(weights, weights).real
        response = np.vdot(weights, signal)
        scale = response / (variance or 1)
        return weights * scale, (scale * response.conj()).real

    @cached_property
    def _complex(self) -> Complexes:
        assert self.correlation is not None
        return self.correlation.matrix.astype(np.complex128)


def _entrywise(model: CoupledModel[Any], factor: NDArray[Any]) -> Any:
    """Return H times a row or a column of factors, stored as H is."""
    if isinstance(model.channel, np.ndarray):
        return model.channel * factor
    return type(model.channel)(model.channel.multiply(factor))


def imperfect_model(
    plain: LinearModel,
    ends: tuple[Integers, Integers],
    channel: Complexes,
    error: Reals,
    sent_power: Reals,
    correlation: Correlation | None,
) -> ImperfectModel:
    """Add errors and correlation to a model. `ends` has each entry's sender and row of H."""
    entries = ends[0], channel, error, sent_power, correlation
    if isinstance(plain, SeparableModel):
        return SeparateModel(plain, *entries)
    assert isinstance(plain, CoupledModel)
    return MixedModel(plain, *entries, ends[1])
