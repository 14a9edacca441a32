"""The gains for one state of a network's channels, and the variances that they give."""

from typing import NamedTuple, TypedDict

import numpy as np

from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.scheme import SetupData, WeightSolver
from wsn_mpi.gains.bounds import bound_from_moduli
from wsn_mpi.gains.constraints import Phase
from wsn_mpi.gains.design import Design, DesignStatus
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.likelihood import LinearModel, SeparableModel, variance, variance_floor
from wsn_mpi.model.network import Network
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import DesignSettings

_IGNORED_WITHOUT_HOP = ("constraint", "energy", "peak", "target_variance", "optimizer")


class DesignFields(TypedDict):
    """The fields of a result that describe its gains."""

    variance: float
    variance_unit_gains: float
    variance_bound: float
    variance_floor: float
    variance_lossless: float | None
    energy: float
    gains: Complexes
    sensor_variance: Reals
    design_history: Reals


def design_fields(model: LinearModel, design: Design) -> DesignFields:
    """Describe a design for all of a model's sensors. This proves the bound, which takes time."""
    return {
        "variance": design.variance,
        "variance_unit_gains": design.variance_unit_gains,
        "variance_bound": design.variance_bound,
        "variance_floor": design.variance_floor,
        "variance_lossless": None,
        "energy": design.energy,
        "gains": design.gains,
        "sensor_variance": model.sensor_variance,
        "design_history": design.history,
    }


class GainPlan(NamedTuple):
    """A network's gains, with all that they were designed from."""

    settings: DesignSettings
    network: Network
    setup: SetupData
    model: LinearModel
    design: Design

    def weight_solver(self, gains: Complexes) -> WeightSolver:
        """Return the solver of the ML weights for these gains on this network."""
        return SCHEMES[self.settings.fusion].weight_solver(self.model, gains, self.network.is_real)

    def fields(self, present: Mask | None = None) -> DesignFields:
        """Describe the gains for an epoch in which the sensors in `present` have a reading.

        By default, those are the sensors that have a reading in any epoch.
        """
        settings, network, design = self.settings, self.network, self.design
        budget = settings.energy or (
            design.energy if settings.target_variance else network.graph.size
        )
        constraint = settings.spec().within(budget)
        present = network.reports if present is None else present
        fields = design_fields(self.model, design)
        if SCHEMES[settings.fusion].hop is not None:
            lossless = Lossless.model(network.in_use(), SetupData())
            best = constraint.optimum(lossless)
            fields["variance_lossless"] = variance(
                lossless, best if present is None else best * present
            )
        if present is None:
            return fields

        def variance_at(gains: Complexes) -> float:
            information = self.weight_solver(gains)(present)[1]
            return 1 / information if information else np.inf

        floor, bound = variance_floor(network.sensor_variance[present]), design.variance_bound
        if network.is_real and isinstance(self.model, CoupledModel):
            # The design's own bound is for complex readings, and real ones may do better.
            bound = 1 / bound_from_moduli(self.model, constraint)
        fields["variance"] = variance_at(design.gains)
        fields["variance_unit_gains"] = variance_at(np.ones_like(design.gains))
        fields["variance_floor"] = floor
        fields["variance_bound"] = max(bound, floor * (1 - 1e-13))
        return fields


def plan_gains(
    settings: DesignSettings,
    network: Network,
    setup: SetupData,
    notes: list[str],
    start: Complexes | None = None,
) -> GainPlan:
    """Design a network's gains. An optimiser that takes a warm start begins at `start`."""
    scheme = SCHEMES[settings.fusion]
    model = scheme.model(network.in_use(), setup)
    if scheme.hop is None:
        return GainPlan(settings, network, setup, model, _unit_gains(settings, model, notes))
    if not model.channel_power.any():
        which = "channel" if setup.keeper is None else "channel to a keeper"
        raise InputError(
            f"no reading is heard, as every {which} is 0; give the links channels other than 0"
        )
    start = start if settings.spec().searcher.takes_start else None
    why_separable = f"under --fusion {settings.fusion}"
    design = design_with_notes(settings, model, why_separable, notes, start, network.reports)
    return GainPlan(settings, network, setup, model, design)


def design_with_notes(
    settings: DesignSettings,
    model: LinearModel,
    why_separable: str,
    notes: list[str],
    start: Complexes | None = None,
    reports: Mask | None = None,
) -> Design:
    """Design a model's gains, and note what limits the design.

    `why_separable` completes the note that phases do not matter. `reports` marks the sensors that
    have readings, if not all do.
    """
    design = settings.spec().design(model, start, settings.seed)
    is_separable = isinstance(model, SeparableModel)
    if is_separable and settings.constraint in ("phase", "quantized"):
        notes.append(
            f"phases do not change the variance {why_separable}, so this design is no better than "
            "equal gains; they matter under --fusion superposed, and here --constraint energy helps"
        )
    if design.status is DesignStatus.MAX_ITERATIONS:
        cure = "; --optimizer waterfill gives the optimum" if is_separable else ""
        notes.append(
            f"--optimizer {settings.optimizer} was still improving when it ran out of "
            f"iterations{cure}"
        )
    note_unheard(model, reports, notes)
    return design


def note_unheard(model: LinearModel, reports: Mask | None, notes: list[str]) -> None:
    if unheard := int(np.sum(model.channel_power == 0, where=True if reports is None else reports)):
        notes.append(f"nobody hears {counted(unheard, 'sensor')}, whose readings go unused")


def _unit_gains(settings: DesignSettings, model: LinearModel, notes: list[str]) -> Design:
    """Stand in for the design under a scheme with no analog hop, where gains have no effect."""
    floor, sensors = variance_floor(model.sensor_variance), model.shape[1]
    if settings.target_variance is not None and settings.target_variance < floor:
        raise InputError(
            f"--target-variance {settings.target_variance:g} cannot be reached: the floor is "
            f"{floor * (1 + 1e-5):.6g}; ask for that or more"
        )
    ignored = [n for n in _IGNORED_WITHOUT_HOP if getattr(settings, n) != getattr(Scenario, n)]
    if ignored:
        scheme = "superposed" if settings.constraint in ("phase", "quantized") else "lossless"
        notes.append(
            f"--fusion {settings.fusion} has no gains to design, so it ignores "
            f"{', '.join(map(flag, ignored))}; --fusion {scheme} has"
        )
    unit = OptimizeResult.best_of(model, np.ones((1, sensors), dtype=np.complex128))
    return Design(Problem(model, Phase(sensors)), unit)
