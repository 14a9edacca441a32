"""The gains for a linear model, and the variances that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.field import Field
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.gains.constraints import Energy, equal_gains
from wsn_mpi.gains.design import DesignStatus
from wsn_mpi.gains.field import FieldProblem, design_field, lower_bound
from wsn_mpi.model.arrays import Complexes, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.basis import WorkingBasis, first_dependent, stacked
from wsn_mpi.model.fields.regression import Regression, inverses
from wsn_mpi.model.likelihood import SeparableModel, ml_weights
from wsn_mpi.model.network import Network
from wsn_mpi.results.field import FieldSummary, FieldVariances
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.gain_plan import DesignFields, note_unheard, plan_gains

# Gains for a few places alone would leave the rest of the field unfixed. If the places' moments
# have a larger condition number than this, so much of the sensors' own is added.
_MOST_CONDITION, _SENSORS_SHARE = 100, 0.01
_MOST_LOSS = 2  # of the variance of the field's mean to that without --predict


class _Designed(NamedTuple):
    gains: Complexes
    history: Reals
    status: DesignStatus
    mean_bound: float
    """A lower bound on the variance of the field's mean, for any gains."""
    variances: FieldVariances | None


@dataclass(frozen=True, eq=False)
class FieldGains:
    """The gains, and the working basis that goes with them."""

    model: SeparableModel
    designed: _Designed
    basis: WorkingBasis
    regression: Regression
    """In the working basis."""

    def information(self, gains: Complexes | None = None) -> Reals:
        """Return each sensor's f at these gains, or by default at the designed ones."""
        return _information(self.model, self.designed.gains if gains is None else gains)

    def fields(self, weights: Reals) -> DesignFields:
        """Describe the field's mean in an epoch whose readings have these weights, 0 for none."""
        model, gains, mean = self.model, self.designed.gains, self.basis.mean
        informations = (
            self.information(),
            self.information(np.ones_like(gains)),
            1 / model.sensor_variance,
        )
        covariances = inverses(
            self.regression.information(np.column_stack(informations) * weights[:, None])
        )
        designed, unit, floor = np.nan_to_num(
            covariances @ mean @ mean, nan=np.inf, posinf=np.inf
        ).tolist()
        return {
            "variance": designed,
            "variance_unit_gains": unit,
            "variance_bound": max(self.designed.mean_bound, floor * (1 - 1e-13)),
            "variance_floor": floor,
            "variance_lossless": None,
            "energy": float(squared_modulus(gains).sum()),
            "gains": gains,
            "sensor_variance": model.sensor_variance,
            "design_history": self.designed.history,
        }

    def summary(self, field: Field) -> FieldSummary | None:
        """Return what a design alone knows of the key `field`."""
        if (variances := self.designed.variances) is None:
            return None
        kernel: dict[str, float] | None = field.kernel._asdict() if field.kernel else None
        return cast(FieldSummary, {"names": list(field.names), "kernel": kernel, **variances})


def plan_field_gains(
    settings: DesignSettings, network: Network, setup: SetupData, field: Field, notes: list[str]
) -> FieldGains:
    """Design the gains: for a constant as ever, and for a field to minimise its mean variance."""
    model = SCHEMES[settings.fusion].model(network.in_use(), setup)
    assert isinstance(model, SeparableModel)
    reports = np.ones(network.graph.size, bool) if network.reports is None else network.reports
    if field.settings.is_constant:
        design = plan_gains(settings, network, setup, notes).design
        designed = _Designed(
            design.gains, design.history, design.status, design.variance_bound, None
        )
    else:
        if SCHEMES[settings.fusion].hop is None:
            plan_gains(settings, network, setup, notes)  # for its note on the options it ignores
        note_unheard(model, reports, notes)
        designed = _design(settings, model, field, reports.astype(float))
        if designed.status is DesignStatus.MAX_ITERATIONS:
            notes.append("the design was still improving when it ran out of iterations")
    information = _information(model, designed.gains) * reports
    basis, regressors = WorkingBasis.of(field.regressors, field.prior, information)
    gains = FieldGains(model, designed, basis, Regression(regressors, basis.prior))
    if field.places and not field.settings.is_constant and SCHEMES[settings.fusion].hop:
        for_all = _design(settings, model, replace(field, places=None), reports.astype(float))
        _note_neglected_mean(gains, for_all.gains, reports, notes)
    return gains


def _note_neglected_mean(
    gains: FieldGains, for_all: Complexes, reports: Mask, notes: list[str]
) -> None:
    """Note if the field's mean is much less accurate than with the gains for the whole field."""
    both = np.column_stack([gains.information(), gains.information(for_all)])
    covariance = inverses(gains.regression.information(both * reports[:, None]))
    designed, other = covariance @ gains.basis.mean @ gains.basis.mean
    if designed > _MOST_LOSS * other:
        notes.append(
            "the gains serve the places of --predict, so the field's mean has "
            f"{(designed / other) ** 0.5:.1f} times the std that it would have; for the mean "
            "or the map, leave --predict out"
        )


def _design(
    settings: DesignSettings, model: SeparableModel, field: Field, reports: Reals
) -> _Designed:
    budget = Energy(settings.energy or len(reports), settings.peak or math.inf)
    has_hop = SCHEMES[settings.fusion].hop is not None
    gains = equal_gains(model, budget) if has_hop else np.ones(len(reports), np.complex128)
    information = _information(model, gains) * reports
    is_heard = np.sign(information)
    if first_dependent(stacked(field.regressors, field.prior, is_heard)) is not None:
        raise InputError(
            f"only {counted(int(is_heard.sum()), 'sensor')} can be heard, and they cannot "
            f"fix {len(field.names)} coefficients; give the links channels other than 0, or use "
            "--fusion direct"
        )
    basis, regressors = WorkingBasis.of(field.regressors, field.prior, information)
    moments, left_out = _moments(field, basis, regressors)

    def variance(information: Reals) -> float:
        matrix = Regression(regressors, basis.prior).information((information * reports)[:, None])
        return float(np.vdot(np.linalg.inv(matrix[0]), moments))

    floor, history = variance(1 / model.sensor_variance), [variance(information)]
    bound, mean_bound, status = floor, 0.0, DesignStatus.CONVERGED
    if has_hop:
        problem = FieldProblem(model, regressors, basis.prior, moments)
        best = design_field(problem, budget)
        for_mean = FieldProblem(model, regressors, basis.prior, np.outer(basis.mean, basis.mean))
        bound, mean_bound = best.bound, lower_bound(for_mean, budget, best.power)
        if settings.optimizer != "none":
            gains, history = np.sqrt(best.power).astype(np.complex128), best.history
            status = status if best.converged else DesignStatus.MAX_ITERATIONS
    variances: FieldVariances = {
        "variance": history[-1] + left_out,
        "variance_unit_gains": variance(_information(model, np.ones_like(gains))) + left_out,
        "variance_bound": bound + left_out,
        "variance_floor": floor + left_out,
    }
    return _Designed(gains, np.array(history) + left_out, status, mean_bound, variances)


def _moments(field: Field, basis: WorkingBasis, regressors: Reals) -> tuple[Reals, float]:
    """Return the mean of b bᵀ over the places that matter, and the variance left out there."""
    own = regressors.T @ regressors / len(regressors)
    if field.places is None:
        return own, float(field.left_out.mean())
    rows = basis.regressors_at(field.places.regressors)
    moments = rows.T @ rows / len(rows)
    from scipy.linalg import eigvalsh

    spectrum = eigvalsh(moments, own + 1e-12 * np.trace(own) * np.eye(len(own)))
    if spectrum[0] * _MOST_CONDITION <= spectrum[-1]:
        moments = moments + _SENSORS_SHARE * own
    return moments, float(field.places.left_out.mean())


def _information(model: SeparableModel, gains: Complexes) -> Reals:
    return ml_weights(model.channel * gains, model.sensor_variance, model.link_variance)[1]
