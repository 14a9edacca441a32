"""The true errors of a design that was made for the assumed model. No node reads any of this."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.gains.bounds import information_bound
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.model.arrays import Complexes, Indices, PerProblem, Reals, squared_modulus
from wsn_mpi.model.fields.regression import Regression, inverses
from wsn_mpi.model.likelihood import SeparableModel
from wsn_mpi.model.mismatch import Errors, Mismatch, Signal
from wsn_mpi.model.network import Network
from wsn_mpi.simulation.designed import DesignFields, Gains

if TYPE_CHECKING:
    from wsn_mpi.gains.stack import DesignStack
    from wsn_mpi.simulation.field_gains import FieldGains


def mismatch_of(fusion: str, network: Network, setup: SetupData) -> Mismatch:
    assumed, true = (
        SCHEMES[fusion].imperfect_model(each.in_use(), setup)
        for each in (network.assumed(), network.expected())
    )
    return Mismatch(assumed, true, network.is_real)


class Truth:
    """Beside the gains for one state of the channels. Weights are as in `Gains`."""

    def __init__(self, deployed: Deployment, gains: Gains) -> None:
        self._deployed, self._gains = deployed, gains
        self._mismatch = mismatch_of(deployed.scenario.fusion, gains.network, gains.setup)

    def errors(
        self, weights: NDArray[Any], epochs: Indices | None, values: Complexes | None = None
    ) -> Errors:
        """Return those of these epochs, or with None those for the signal that is expected."""
        gains, signal = self._gains, self._signal(weights, epochs)
        values = gains.values if values is None else values
        return self._mismatch.errors(values, weights.T, signal, gains.regression.regressors)

    def variance(
        self, weights: NDArray[Any], epoch: int | None, values: Complexes | None = None
    ) -> float:
        """Return E|θ̂ − θ|² in one epoch, or that of a field's mean; infinity if θ is not fixed."""
        gains, epochs = self._gains, None if epoch is None else np.array([epoch])
        if self._deployed.field.settings.is_scalar and (weights == 1).all():  # as in an ensemble
            values = gains.values if values is None else values
            signal = self._signal(weights[:, None], epochs)
            return self._mismatch.variance(values[None], signal).item()
        errors = self.errors(weights[:, None], epochs, values)
        variance = errors.covariance(gains.basis.prior)[0] @ gains.basis.mean @ gains.basis.mean
        return float(np.nan_to_num(variance, nan=np.inf, posinf=np.inf))

    def revised(
        self, fields: DesignFields, weights: NDArray[Any], epoch: int | None
    ) -> DesignFields:
        """Put the true variances in place of those that the nodes believe."""
        gains, ones = self._gains, np.ones_like(self._gains.values)
        revised = fields.copy()
        revised["variance"] = self.variance(weights, epoch)
        revised["variance_unit_gains"] = self.variance(weights, epoch, ones)
        signal = self._signal(weights[:, None], None if epoch is None else np.array([epoch]))
        if fields["field"]:
            return self._of_field(revised, signal, weights)
        spec = gains.settings.spec(gains.network.sent_power, gains.network.peak)
        revised["variance_bound"] = fields["variance_floor"] * (1 - 1e-13)
        if SCHEMES[gains.settings.fusion].hop:
            energy = spec.spent(fields["energy"], len(ones))
            least = revised["variance_bound"]
            revised["variance_bound"] = true_bound(
                self._mismatch, signal, spec, energy, gains.values, least
            )
        return revised

    def _of_field(
        self, fields: DesignFields, signal: Signal, weights: NDArray[Any]
    ) -> DesignFields:
        gains, true, summary = cast("FieldGains", self._gains), self._mismatch.true, fields["field"]
        assert summary is not None
        reports, prior = gains.network.reporting, gains.basis.prior
        (moments, left_out), summary = gains.moments(), summary.copy()
        epochs = None if self._deployed.series else np.zeros(1, np.int64)

        def over_places(covariance: Reals) -> float:
            return float(np.vdot(covariance, moments)) + left_out

        summary["variance"], summary["variance_unit_gains"] = (
            over_places(self.errors(reports[:, None], epochs, values).covariance(prior))
            for values in (gains.values, np.ones_like(gains.values))
        )
        if true.correlation:
            of_all, of_epoch = (
                _floor(gains.regression, true.correlation.covariance(true.sensor_variance), each)
                for each in (reports, weights > 0)
            )
            mean = gains.basis.mean
            summary["variance_floor"] = over_places(of_all)
            fields["variance_floor"] = float(np.nan_to_num(mean @ of_epoch @ mean, nan=np.inf))
        if self._mismatch.is_biased:  # nothing is proved of weights that shrink the estimate
            fields["variance_bound"] = summary["variance_bound"] = 0
        elif true.correlation:
            summary["variance_bound"] = summary["variance_floor"] * (1 - 1e-9)
            fields["variance_bound"] = fields["variance_floor"] * (1 - 1e-9)
        else:
            usual = self._signal(reports[:, None], epochs)
            summary["variance_bound"] = gains.bounds_in(_with_power(self._mismatch, usual))[1]
            mean_bound = gains.bounds_in(_with_power(self._mismatch, signal))[0]
            fields["variance_bound"] = max(mean_bound, fields["variance_floor"] * (1 - 1e-13))
        fields["field"] = summary
        return fields

    def _signal(self, weights: NDArray[Any], epochs: Indices | None) -> Signal:
        """Logged readings are known. Their θ is not, so a fit to the readings stands for it."""
        deployed, network = self._deployed, self._deployed.network
        nodes, variance = np.arange(network.graph.size), network.sensor_variance
        if epochs is None:
            return Signal(np.sqrt(np.atleast_2d(network.signal_power)), network.sent_power[None])
        if (sent := deployed.readings(nodes, epochs)) is None:
            return simulated_signal(np.reshape(deployed.truth(nodes), (1, -1)), variance[None])
        fit = self._gains.regression.fit(sent, weights / variance[:, None])
        value = np.nan_to_num(sent - np.nan_to_num(fit.residuals))
        power = np.where(np.isnan(sent), network.sent_power[:, None], squared_modulus(sent))
        return Signal(value.T, power.T)


def simulated_signal(theta: NDArray[Any], sensor_variance: Reals) -> Signal:
    return Signal(theta, squared_modulus(theta) + sensor_variance)


def true_bound(
    mismatch: Mismatch,
    signal: Signal,
    spec: DesignSpec,
    energy: float,
    gains: Complexes,
    least: PerProblem,
) -> PerProblem:
    """Return a lower bound on a scalar's true variance, for any gains and any weights.

    `least` is one that is known already. A bias may lower the error, but not below 1 / (f + 1 / S).
    """
    model, bound = _with_power(mismatch, signal), np.inf
    if gains.ndim > 1:
        assert isinstance(model, SeparableModel)
        problem = spec.problem(model.stacked(len(gains)), energy)
        bound = 1 / information_bound(problem.model, problem.constraint, gains)
    elif model.channel_power.any():
        bound = spec.bound(model, energy, gains, mismatch.is_real)
    bound = np.maximum(bound, least)
    if mismatch.is_biased:
        power = squared_modulus(signal.value).max()
        bound = 1 / (1 / bound + 1 / power) if power else 0 * least
    return bound if gains.ndim > 1 else float(bound)


def true_stack(
    designs: DesignStack, mismatch: Mismatch, signal: Signal, spec: DesignSpec
) -> DesignStack | None:
    """Do what `Truth.revised` does, for a stack. None unless the true models are separable."""
    gains, least = designs.gains, designs.variance_floor * (1 - 1e-13)
    if not isinstance(_with_power(mismatch, signal), SeparableModel):
        return None
    with np.errstate(all="ignore"):  # what is not usual may hold anything
        return designs._replace(
            variance=mismatch.variance(gains, signal),
            variance_unit_gains=mismatch.variance(np.ones_like(gains), signal),
            variance_bound=true_bound(
                mismatch, signal, spec, spec.budget(gains.shape[1]), gains, least
            ),
        )


def _with_power(mismatch: Mismatch, signal: Signal) -> Any:
    return replace(mismatch.true, sent_power=signal.power.ravel()).simplest()


def _floor(regression: Regression, covariance: Reals, present: NDArray[Any]) -> Reals:
    """Return the covariance of generalised least squares on these sensors' readings."""
    rows = regression.regressors[present]
    weighted = np.linalg.solve(covariance[np.ix_(present, present)], rows)
    floor: Reals = inverses((rows.T @ weighted + regression.prior)[None])[0]
    return floor
