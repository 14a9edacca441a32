"""The gains for a linear model, and the variances that they give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.limits import MOST_COVARIANCES
from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.field import Field
from wsn_mpi.deployment.knowledge import check_known
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import GainBroadcast, SetupData
from wsn_mpi.gains.constraints import Energy
from wsn_mpi.gains.design import DesignStatus
from wsn_mpi.gains.field import FieldProblem, design_field, design_with_uneven_errors, lower_bound
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.model.arrays import Complexes, Mask, Reals, squared_modulus
from wsn_mpi.model.fields.basis import WorkingBasis, first_dependent, stacked
from wsn_mpi.model.fields.regression import LEAST_INFORMATION, Regression, distinct_sets, inverses
from wsn_mpi.model.imperfect import SeparateModel
from wsn_mpi.model.likelihood import SeparableModel, ml_weights
from wsn_mpi.model.network import Network
from wsn_mpi.results.field import FieldSummary, FieldVariances
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.designed import Announcement, DesignFields, Holding, sensor_fields
from wsn_mpi.simulation.scalar_gains import note_unheard, plan_gains

Separate: TypeAlias = SeparableModel | SeparateModel

# Gains for a few places alone would leave the rest of the field unfixed. If the places' moments
# have a larger condition number than this, so much of the sensors' own is added.
_MOST_CONDITION, _SENSORS_SHARE = 100, 0.01
_MOST_LOSS = 2  # note when --predict more than doubles the variance of the field's mean


class _Optimum(NamedTuple):
    gains: Complexes
    history: Reals
    status: DesignStatus
    mean_bound: float
    """A lower bound on the variance of the field's mean, for any gains."""
    variances: FieldVariances | None


@dataclass(frozen=True, eq=False)
class FieldGains:
    """The `Gains` for a vector θ, and the working basis that goes with them."""

    settings: DesignSettings
    network: Network
    setup: SetupData
    field: Field
    model: Separate
    optimum: _Optimum
    basis: WorkingBasis
    regression: Regression
    """In the working basis."""
    state_scale: float = 1

    @property
    def values(self) -> Complexes:
        return self.optimum.gains

    @property
    def status(self) -> DesignStatus:
        return self.optimum.status

    def redesigned(self, network: Network, setup: SetupData) -> FieldGains:
        model, designed = _model_and_optimum(
            self.settings, network, setup, self.field, Notes(), self.values
        )
        return replace(self, network=network, setup=setup, model=model, optimum=designed)

    def information(self, gains: Complexes | None = None) -> Reals:
        """Return each sensor's f at these gains, or by default at the designed ones."""
        return self.model.information(self.values if gains is None else gains)

    def announce(self, present: Mask) -> Announcement:
        """The std is that of a constant. Only the judge of a plug-in uses it, as its unit."""
        std = np.array([max(self.information().sum(), LEAST_INFORMATION) ** -0.5])
        holding = self.holding(present)
        return Announcement(GainBroadcast(self.values), std, holding, [])

    def holding(self, present: Mask) -> Holding:
        information = self.information()[:, None]
        first, sets = distinct_sets(heard := present & (information > 0))
        check_covariances(len(first), len(sets), len(self.field.names))
        matrices = self.regression.information(heard[:, first] * information)
        return Holding(sets, heard[:, first], inverses(matrices))

    def variance(self, weights: NDArray[Any], gains: Complexes | None = None) -> float:
        return self._variances([self.information(gains)], weights)[0]

    def central(
        self, observations: Complexes, weights: NDArray[Any]
    ) -> tuple[complex | None, float]:
        model, regression = self.model.at(self.values), self.regression
        path = model.channel * self.values
        own, information = ml_weights(path, model.sensor_variance, model.link_variance)
        matrix = regression.information((weights * information)[:, None])
        if np.isnan(covariance := inverses(matrix)[0]).any():
            return None, math.inf
        terms = weights * own.conj() * np.nan_to_num(observations)
        mean = complex(self.basis.mean @ covariance @ (terms @ regression.regressors))
        variance = self.variance(weights)
        return complex(mean.real) if self.network.is_real else mean, variance

    def fields(self, weights: NDArray[Any] | None = None) -> DesignFields:
        network, gains, field = self.network, self.values, self.field
        weights = self.network.reporting if weights is None else weights
        unit_gains = self.information(np.ones_like(gains))
        informations = self.information(), unit_gains, 1 / network.sensor_variance
        designed, unit, floor = self._variances(informations, weights)
        kernel: dict[str, float] | None = field.kernel._asdict() if field.kernel else None
        variances, summary = self.optimum.variances, {"names": list(field.names), "kernel": kernel}
        has_hop, spec = SCHEMES[self.settings.fusion].hop, _spec(self.settings, network)
        spent = squared_modulus(gains if spec.scale is None or not has_hop else gains * spec.scale)
        fields = {
            "variance": designed,
            "variance_assumed": designed,
            "variance_unit_gains": unit,
            "variance_bound": max(self.optimum.mean_bound, floor * (1 - 1e-13)),
            "variance_floor": floor,
            "variance_lossless": None,
            "energy": float(spent.sum()) + spec.pilot_energy(len(gains)) * bool(has_hop),
            "design_history": self.optimum.history,
            "field": cast(FieldSummary, {**summary, **variances}) if variances else None,
        }
        sends = network.reporting & bool(has_hop)
        return cast(DesignFields, fields | sensor_fields(network, gains, sends))

    def moments(self) -> tuple[Reals, float]:
        """Return the mean of b bᵀ over the places that matter, and the variance left out there."""
        return _moments(self.field, self.basis, self.regression.regressors)

    def bounds_in(self, model: Separate) -> tuple[float, float]:
        """Return lower bounds on the variances of the mean and of the field, in another model."""
        found = _design(self.settings, self.network, model, self.field)
        assert found.variances is not None
        return found.mean_bound, found.variances["variance_bound"]

    def _variances(self, informations: Sequence[Reals], weights: NDArray[Any]) -> list[float]:
        matrices = self.regression.information(np.column_stack(informations) * weights[:, None])
        variances = inverses(matrices) @ self.basis.mean @ self.basis.mean
        found: list[float] = np.nan_to_num(variances, nan=np.inf, posinf=np.inf).tolist()
        return found


def plan_field_gains(
    settings: DesignSettings, network: Network, setup: SetupData, notes: Notes, field: Field
) -> FieldGains:
    """Minimise the constant's variance, or the field's mean variance."""
    (model, designed), reports = (
        _model_and_optimum(settings, network, setup, field, notes),
        network.reporting,
    )
    information = model.information(designed.gains) * reports
    basis, regressors = WorkingBasis.of(field.regressors, field.prior, information)
    regression = Regression(regressors, basis.prior)
    gains = FieldGains(settings, network, setup, field, model, designed, basis, regression)
    if field.places and not field.settings.is_constant and SCHEMES[settings.fusion].hop:
        for_all = _design(settings, network, model, replace(field, places=None))
        _note_neglected_mean(gains, for_all.gains, reports, notes)
    return gains


def check_covariances(count: int, epochs: int, size: int) -> None:
    """Refuse so many covariances of `size` coefficients, or so many epochs of them."""
    if max(count * size**2, epochs * size) > MOST_COVARIANCES:
        raise InputError(
            f"{epochs:,} epochs with {size} coefficients pass the limit of "
            f"{MOST_COVARIANCES:,} numbers in their covariances; take fewer of either"
        )


def _model_and_optimum(
    settings: DesignSettings,
    network: Network,
    setup: SetupData,
    field: Field,
    notes: Notes,
    start: Complexes | None = None,
) -> tuple[Separate, _Optimum]:
    model = cast(Separate, SCHEMES[settings.fusion].assumed_model(network, setup))
    if field.settings.is_constant:
        design = plan_gains(settings, network, setup, notes, start).design
        found = design.gains, design.history, design.status, design.variance_bound
        return model, _Optimum(*found, None)
    if SCHEMES[settings.fusion].hop is None:
        plan_gains(settings, network, setup, notes)  # for its note on the options it ignores
    check_known(network.assumed().channel, network.knowledge)
    note_unheard(model, network.reporting, notes)
    designed = _design(settings, network, model, field)
    if designed.status is DesignStatus.MAX_ITERATIONS:
        notes.add(
            NoteKind.DESIGN_LIMIT, "the design was still improving when it ran out of iterations"
        )
    return model, designed


def _note_neglected_mean(
    gains: FieldGains, for_all: Complexes, reports: Mask, notes: Notes
) -> None:
    """Note if the field's mean is much less accurate than with the gains for the whole field."""
    both = np.column_stack([gains.information(), gains.information(for_all)])
    covariance = inverses(gains.regression.information(both * reports[:, None]))
    designed, other = covariance @ gains.basis.mean @ gains.basis.mean
    if designed > _MOST_LOSS * other:
        notes.add(
            NoteKind.DESIGN_LIMIT,
            "the gains serve the places of --predict, so the field's mean has "
            f"{(designed / other) ** 0.5:.1f} times the std that it would have; for the mean "
            "or the map, leave --predict out",
        )


def _spec(settings: DesignSettings, network: Network) -> DesignSpec:
    return settings.spec(network.sent_power, network.peak)


def _design(settings: DesignSettings, network: Network, model: Separate, field: Field) -> _Optimum:
    reports, spec = network.reporting.astype(float), _spec(settings, network)
    scaled, scale = spec.problem(model, spec.budget(len(reports))), spec.scale
    scale = np.ones(1) if scale is None else scale
    has_hop = SCHEMES[settings.fusion].hop is not None
    gains = scaled.equal_gains() / scale if has_hop else np.ones(len(reports), np.complex128)
    information = model.information(gains) * reports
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

    floor, history = variance(1 / network.sensor_variance), [variance(information)]
    bound, mean_bound, status = floor, 0.0, DesignStatus.CONVERGED
    if has_hop:
        own, budget = cast(Separate, scaled.model), cast(Energy, scaled.constraint)
        upper = own if isinstance(own, SeparableModel) else cast(SeparableModel, own.relaxed())
        problem = FieldProblem(upper, regressors, basis.prior, moments)
        if isinstance(own, SeparableModel):
            best = design_field(problem, budget)
        else:
            best = design_with_uneven_errors(problem, own.at, budget)
        for_mean = replace(problem, moments=np.outer(basis.mean, basis.mean))
        bound, mean_bound = best.bound, lower_bound(for_mean, budget, best.power)
        if settings.optimizer != "none":
            gains, history = (np.sqrt(best.power) / scale).astype(np.complex128), best.history
            status = status if best.converged else DesignStatus.MAX_ITERATIONS
    variances: FieldVariances = {
        "variance": history[-1] + left_out,
        "variance_unit_gains": variance(model.information(np.ones_like(gains))) + left_out,
        "variance_bound": bound + left_out,
        "variance_floor": floor + left_out,
    }
    return _Optimum(gains, np.array(history) + left_out, status, mean_bound, variances)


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
