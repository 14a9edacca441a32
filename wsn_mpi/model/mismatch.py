"""The true error of an estimate whose weights come from an assumed model.

Whatever the weights w are, the nodes' sum is

    wᴴ y = Σ_i (ρ_i + ξ_i) z_i + link noise,    ρ_i = Σ_r conj(w_r) ĥ_ri a_i

with the true ĥ. The channels' errors make ξ_i, of the variance λ_i = Σ_r |w_r|² ε_ri p_i. The nodes
divide by f, which is Σ ρ_i for the ĥ that they assume. If that is another ĥ, they have a bias.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Integers, Mask, Reals, product, squared_modulus
from wsn_mpi.model.fields.regression import Regression, distinct_sets, inverses
from wsn_mpi.model.imperfect import ImperfectModel, SeparateModel
from wsn_mpi.model.mixed import MixedModel


class Signal(NamedTuple):
    """What the sensors truly send. Both broadcast against (epochs, sensors)."""

    value: NDArray[Any]
    """A reading without its noise."""
    power: Reals
    """E|z|²; or |z|², if the reading is known."""


class Response(NamedTuple):
    """What each sensor adds to wᴴ y. The arrays have the shape (epochs, sensors)."""

    believed: NDArray[Any]
    """ρ in the assumed model."""
    shift: NDArray[Any]
    """The true ρ less that."""
    spread: Reals
    """λ."""
    noise: Reals
    """Its share of the link noise's variance."""


class Errors(NamedTuple):
    """The nodes' J without the prior, and the covariance of r − J θ in three parts; (T, p, p)."""

    information: Reals
    fresh: Reals
    """From noise, which is new in each epoch."""
    lasting: Reals
    """From the channels' errors, which last as the channels do."""
    bias: Reals

    @property
    def total(self) -> Reals:
        return self.fresh + self.lasting + self.bias

    def covariance(self, prior: Reals) -> Reals:
        """Return that of the nodes' θ̂ about θ; NaN for an epoch that does not fix it."""
        believed = inverses(self.information + prior)
        return np.asarray(believed @ (self.total + prior) @ believed)


class Mismatch(NamedTuple):
    """Two models with the same entries."""

    assumed: ImperfectModel
    true: ImperfectModel
    is_real: bool = False

    @property
    def is_biased(self) -> bool:
        return bool((self.true.channel != self.assumed.channel).any())

    def variance(self, gains: Complexes, signal: Signal) -> Reals:
        """Return E|θ̂ − θ|² for a scalar θ that all sensors read.

        `gains` has a row for each network that the models hold, and the result an entry.
        """
        whole = self._response(gains.ravel(), np.ones((1, gains.size), bool))
        response = Response._make(each.reshape(gains.shape) for each in whole)
        variance = self.true.sensor_variance.reshape(gains.shape)
        errors = self._errors(response, signal, variance, np.ones((1, 1)), None)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = (errors.total / errors.information**2)[:, 0, 0]
        return np.where(errors.information[:, 0, 0] > 0, ratio, np.inf)

    def errors(
        self, gains: Complexes, weights: NDArray[Any], signal: Signal, regressors: Reals
    ) -> Errors:
        """Return the errors in each epoch. `weights`, (epochs, sensors), is 0 for no reading.

        A fraction counts as so much of a reading, as it does in the nodes' own covariance.
        """
        response = self._response(gains, weights > 0)
        return self._errors(response, signal, self.true.sensor_variance, weights, regressors)

    def _response(self, gains: Complexes, present: Mask) -> Response:
        model = self.assumed
        if isinstance(model, SeparateModel) and not model.correlation:
            return self._of_weights(gains, model.entry_weights(gains))
        first, sets = distinct_sets(present.T)
        by_set = [self._of_set(gains, present[epoch]) for epoch in first]
        return Response._make(np.concatenate(each)[sets] for each in zip(*by_set, strict=True))

    def _of_set(self, gains: Complexes, present: Mask) -> Response:
        model = self.assumed
        if isinstance(model, SeparateModel):
            multipliers = model.multipliers(model.information(gains) * present)
            return self._of_weights(gains, model.entry_weights(gains) * multipliers[model.senders])
        assert isinstance(model, MixedModel)
        weights, _ = model.weights(gains * present, self.is_real)
        response = self._of_weights(gains, weights[model.receivers])
        noise = model.link_variance * squared_modulus(weights).sum() / max(present.sum(), 1)
        return response._replace(noise=noise * present[None])

    def _of_weights(self, gains: Complexes, by_entry: Complexes) -> Response:
        assumed, true = self.assumed, self.true
        senders: Integers = assumed.senders
        taken = product(by_entry.conj(), gains[senders])
        believed, shift = (
            assumed.by_sensor(product(taken, channel))[None]
            for channel in (assumed.channel, true.channel - assumed.channel)
        )
        return Response(
            believed.real if self.is_real else believed,
            shift.real if self.is_real else shift,
            assumed.by_sensor(squared_modulus(taken) * true.error)[None],
            assumed.by_sensor(squared_modulus(by_entry))[None] * assumed.link_variance,
        )

    def _errors(
        self,
        response: Response,
        signal: Signal,
        variance: Reals,
        weights: NDArray[Any],
        regressors: Reals | None,
    ) -> Errors:
        """Without regressors the sums are along the last axis, and so the same in any batch."""
        believed, shift, spread, noise = response
        gain, of_noise = believed + shift, np.minimum(variance, signal.power)
        fresh, lasting = noise + spread * of_noise, spread * (signal.power - of_noise)
        correlation = self.true.correlation
        if not correlation:
            fresh = fresh + squared_modulus(gain) * variance
        terms = [each * weights for each in (believed.real, fresh, lasting)]
        moved = product(shift * weights, signal.value)
        if regressors is None:
            sums = [each.sum(axis=-1)[:, None, None] for each in terms]
            bias, regressors = moved.sum(axis=-1)[:, None], np.ones((1, 1))
        else:
            regression = Regression(regressors, np.zeros(1))
            sums, bias = [regression.information(each.T) for each in terms], moved @ regressors
        if correlation:
            rows = (gain * np.sqrt(weights)).conj()[:, None] * regressors.T
            heard = correlation.times(variance.ravel(), rows)
            sums[1] = sums[1] + (rows.conj() @ heard.swapaxes(1, 2)).real
        information, fresh, lasting = np.broadcast_arrays(*sums)
        return Errors(information, fresh, lasting, (bias[:, :, None] * bias[:, None].conj()).real)
