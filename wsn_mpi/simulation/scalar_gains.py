"""The gains for a scalar θ, and the variances that they give."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted
from wsn_mpi.deployment.knowledge import check_known
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.scheme import SetupData, WeightSolver
from wsn_mpi.gains.constraints import Phase
from wsn_mpi.gains.design import Design, DesignStatus
from wsn_mpi.gains.search import OptimizeResult, Problem, is_separate
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import LEAST_INFORMATION, Regression
from wsn_mpi.model.likelihood import LinearModel, SeparableModel, variance, variance_floor
from wsn_mpi.model.network import Network
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.designed import (
    Announcement,
    DesignFields,
    Holding,
    SensorSet,
    sensor_fields,
)

if TYPE_CHECKING:
    from wsn_mpi.gains.stack import DesignStack

_IGNORED_WITHOUT_HOP = ("constraint", "energy", "peak", "target_variance", "optimizer")


def design_fields(
    design: Design, spec: DesignSpec, sensors: SensorSet, sends: Mask | bool = True
) -> DesignFields:
    """Describe a design for all the sensors. This proves the bound, which takes time."""
    fields = {
        "variance": design.variance,
        "variance_assumed": design.variance,
        "variance_unit_gains": design.variance_unit_gains,
        "variance_bound": design.variance_bound,
        "variance_floor": floor_of(sensors, np.ones(len(design.gains), bool)),
        "variance_lossless": None,
        "energy": design.energy + spec.pilot_energy(len(design.gains)) * bool(np.any(sends)),
        "design_history": design.history,
        "field": None,
    }
    return cast(DesignFields, fields | sensor_fields(sensors, design.gains, sends))


def floor_of(sensors: SensorSet, present: Mask) -> float:
    if sensors.correlation:
        return sensors.correlation.floor(sensors.sensor_variance, present)
    return float(variance_floor(sensors.sensor_variance[present]))


@dataclass(frozen=True, eq=False)
class ScalarGains:
    """The `Gains` for the paper's θ, with all that they were designed from."""

    settings: DesignSettings
    network: Network
    setup: SetupData
    model: LinearModel
    design: Design

    @property
    def values(self) -> Complexes:
        return self.design.gains

    @property
    def status(self) -> DesignStatus:
        return self.design.status

    @property
    def basis(self) -> WorkingBasis:
        return WorkingBasis.constant()

    @property
    def regression(self) -> Regression:
        return Regression(np.ones((self.network.graph.size, 1)), np.zeros((1, 1)))

    @property
    def state_scale(self) -> float:
        return 1 / self.design.variance

    def redesigned(self, network: Network, setup: SetupData) -> "ScalarGains":
        """A later design starts from these gains, and would only repeat the first one's notes."""
        return plan_gains(self.settings, network, setup, Notes(), self.values)

    def announce(self, present: Mask) -> Announcement:
        scheme, is_real = SCHEMES[self.settings.fusion], self.network.is_real
        broadcast, information = scheme.broadcast(self.model, self.values, is_real, present)
        errors = scheme.weight_errors(self.model, broadcast, is_real, present)
        if errors and (known := self.network.assumed().channel) is not self.network.channel:
            unknown = abs(self.network.channel - known) @ abs(self.values)[self.network.links.src]
            errors = [error.with_unknown_paths(float(unknown)) for error in errors]
        std = np.maximum(information, LEAST_INFORMATION) ** -0.5
        return Announcement(broadcast, std, _holding(present, information), errors)

    def holding(self, present: Mask) -> Holding:
        arguments = self.model, self.values, self.network.is_real, present
        return _holding(present, SCHEMES[self.settings.fusion].broadcast(*arguments)[1])

    def variance(self, weights: Mask, gains: Complexes | None = None) -> float:
        information = (self._own_solver if gains is None else self._solver(gains))(weights)[1]
        return 1 / information if information else np.inf

    def central(self, observations: Complexes, weights: Mask) -> tuple[complex | None, float]:
        ml_weights, information = self._own_solver(weights)
        if not information:
            return None, np.inf
        estimate = complex(np.sum(ml_weights.conj() * np.nan_to_num(observations)) / information)
        return complex(estimate.real) if self.network.is_real else estimate, 1 / information

    def fields(self, weights: Mask | None = None) -> DesignFields:
        settings, network, design = self.settings, self.network, self.design
        spec, has_hop = (
            settings.spec(network.sent_power, network.peak),
            SCHEMES[settings.fusion].hop,
        )
        budget = spec.spent(design.energy, network.graph.size)
        present = network.reports if weights is None else weights
        fields = design_fields(design, spec, network, network.reporting & bool(has_hop))
        if has_hop and not network.is_imperfect:
            problem = spec.problem(Lossless.model(network.in_use(), SetupData()), budget)
            best = problem.constraint.optimum(cast(SeparableModel, problem.model))
            fields["variance_lossless"] = variance(
                problem.model, best if present is None else best * present
            )
        if present is None:
            return fields
        floor, bound = floor_of(network, present), design.variance_bound
        if network.is_real and not is_separate(self.model):
            # The design's own bound is for complex readings, and real ones may do better.
            bound = spec.bound(self.model, budget, design.gains, is_real=True)
        fields["variance"] = fields["variance_assumed"] = self.variance(present)
        fields["variance_unit_gains"] = self.variance(present, gains=np.ones_like(design.gains))
        fields["variance_floor"] = floor
        fields["variance_bound"] = max(bound, floor * (1 - 1e-13))
        return fields

    @cached_property
    def _own_solver(self) -> WeightSolver:
        return self._solver(self.values)

    def _solver(self, gains: Complexes) -> WeightSolver:
        return SCHEMES[self.settings.fusion].weight_solver(self.model, gains, self.network.is_real)


def _holding(present: Mask, information: Reals) -> Holding:
    is_fixed = information > LEAST_INFORMATION
    variance = 1 / np.where(is_fixed, information, np.nan)
    return Holding(np.arange(len(variance)), present & is_fixed, variance[:, None, None])


def plan_gains(
    settings: DesignSettings,
    network: Network,
    setup: SetupData,
    notes: Notes,
    start: Complexes | None = None,
) -> ScalarGains:
    """Design a network's gains. An optimiser that takes a warm start begins at `start`."""
    scheme = SCHEMES[settings.fusion]
    model = scheme.assumed_model(network, setup)
    if scheme.hop is None:
        return ScalarGains(settings, network, setup, model, _unit_gains(settings, model, notes))
    check_known(network.assumed().channel, network.knowledge)
    if not model.channel_power.any():
        which = "channel" if setup.keeper is None else "channel to a keeper"
        raise InputError(
            f"no reading is heard, as every {which} is 0; give the links channels other than 0"
        )
    start = start if settings.spec().searcher.takes_start else None
    why_separable = f"under --fusion {settings.fusion}"
    spec = settings.spec(network.sent_power, network.peak)
    design = design_with_notes(settings, spec, model, why_separable, notes, start, network.reports)
    return ScalarGains(settings, network, setup, model, design)


def design_with_notes(
    settings: DesignSettings,
    spec: DesignSpec,
    model: LinearModel,
    why_separable: str,
    notes: Notes,
    start: Complexes | None = None,
    reports: Mask | None = None,
) -> Design:
    """Design a model's gains, and note what limits the design.

    `why_separable` completes the note that phases do not matter. `reports` marks the sensors that
    have readings, if not all do.
    """
    design = spec.design(model, start, settings.seed)
    is_separable = isinstance(model, SeparableModel)
    if is_separate(model):
        note_idle_phases(settings, why_separable, notes)
    if design.status is DesignStatus.MAX_ITERATIONS:
        cure = "; --optimizer waterfill gives the optimum" if is_separable else ""
        notes.add(
            NoteKind.DESIGN_LIMIT,
            f"--optimizer {settings.optimizer} was still improving when it ran out of "
            f"iterations{cure}",
        )
    note_unheard(model, reports, notes)
    return design


def design_stack(
    settings: DesignSettings,
    spec: DesignSpec,
    model: SeparableModel,
    seeds: NDArray[np.uint64],
    notes: Notes,
) -> "DesignStack | None":
    """Design a stack of networks' models as `plan_gains` would each. None if not covered."""
    from wsn_mpi.gains import stack  # which a plain run does not need

    if not stack.covers(model, spec):
        return None
    sensors = model.shape[1]
    optimizer, problem = spec.optimizer, spec.problem(model, spec.budget(sensors))
    if SCHEMES[settings.fusion].hop is None:
        optimizer, problem, spec = (
            "none",
            Problem(model, Phase(sensors)),
            replace(spec, pilot_share=0),
        )
        _note_ignored(settings, notes)
    else:
        note_idle_phases(settings, f"under --fusion {settings.fusion}", notes)
    designs = stack.described(problem, stack.search_stack(optimizer, problem, seeds))
    return designs._replace(energy=designs.energy + spec.pilot_energy(sensors))


def note_idle_phases(settings: DesignSettings, why_separable: str, notes: Notes) -> None:
    if settings.constraint in ("phase", "quantized"):
        notes.add(
            NoteKind.IDLE_OPTION,
            f"phases do not change the variance {why_separable}, so this design is no better than "
            "equal gains; they matter only where signals add up, as under --fusion superposed, "
            "and here --constraint energy helps",
        )


def note_unheard(model: LinearModel, reports: Mask | None, notes: Notes) -> None:
    if unheard := int(np.sum(model.channel_power == 0, where=True if reports is None else reports)):
        notes.add(
            NoteKind.UNHEARD_SENSORS,
            f"nobody hears {counted(unheard, 'sensor')}, whose readings go unused",
        )


def _unit_gains(settings: DesignSettings, model: LinearModel, notes: Notes) -> Design:
    """Stand in for the design under a scheme with no analog hop, where gains have no effect."""
    sensors = model.shape[1]
    unit = OptimizeResult.best_of(model, np.ones((1, sensors), dtype=np.complex128))
    floor = 1 / unit.information
    if settings.target_variance is not None and settings.target_variance < floor:
        raise InputError(
            f"--target-variance {settings.target_variance:g} cannot be reached: the floor is "
            f"{floor * (1 + 1e-5):.6g}; ask for that or more"
        )
    _note_ignored(settings, notes)
    return Design(Problem(model, Phase(sensors)), unit)


def _note_ignored(settings: DesignSettings, notes: Notes) -> None:
    ignored = [n for n in _IGNORED_WITHOUT_HOP if getattr(settings, n) != getattr(Scenario, n)]
    if ignored:
        scheme = "superposed" if settings.constraint in ("phase", "quantized") else "lossless"
        notes.add(
            NoteKind.IDLE_OPTION,
            f"--fusion {settings.fusion} has no gains to design, so it ignores "
            f"{', '.join(map(flag, ignored))}; --fusion {scheme} has",
        )
