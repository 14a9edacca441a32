"""The entry point to gain design: the settings of a design, and the table of constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.gains.constraints import Constraint, Energy, Phase
from wsn_mpi.gains.design import OPTIMIZERS, Design, Optimizer, least_variance
from wsn_mpi.gains.plugin import MOST_SIZE, check_feasible, search_with
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import Problem, is_plain, is_separate
from wsn_mpi.gains.selection import Selection, most_energy
from wsn_mpi.gains.switching import switch_off
from wsn_mpi.gains.target import least_energy, saturating_energy
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.model.likelihood import LinearModel, Unsolvable

Spell: TypeAlias = Callable[[str], str]
"""Spells a setting's name in messages as the user wrote it: as a flag, or as a keyword."""

DEFAULT_LEVELS = 4
_NOT_PLAIN = "is for the paper's model, which cannot stand for these errors or correlations"


def split_energy(
    energy: float | None, pilot_share: float | None, sensors: int
) -> tuple[float, float]:
    """Return the energy for the readings, and that for the pilots. By default they sum to N."""
    total, share = energy or sensors, pilot_share or 0
    return total * (1 - share), total * share


class ConstraintSpec(NamedTuple):
    """A row of the table `CONSTRAINTS`."""

    build: Callable[["DesignSpec", float], Constraint]
    """Makes the constraint for an energy budget."""
    options: tuple[str, ...] = ()
    """The settings that apply to this constraint and not to every other."""
    required: tuple[tuple[str, str], ...] = ()
    """The settings that must be given, each with words for what it is."""


CONSTRAINTS = {
    "energy": ConstraintSpec(lambda spec, energy: Energy(energy, spec.peak_in(energy)), ("peak",)),
    "phase": ConstraintSpec(lambda spec, energy: Phase(energy)),
    "quantized": ConstraintSpec(
        lambda spec, energy: Quantized(energy, spec.phase_levels or DEFAULT_LEVELS),
        options=("phase_levels",),
    ),
    "selection": ConstraintSpec(
        lambda spec, energy: Selection.within(energy, spec.active or 0, spec.peak_in(energy)),
        options=("peak", "active"),
        required=(("active", "the number of sensors that may send"),),
    ),
}


@dataclass(frozen=True, kw_only=True)
class DesignSpec:
    """The settings of a gain design. `settings.compatibility.check_design` checks their mix."""

    spell: Spell
    constraint: str
    optimizer: str
    energy: float | None = None
    peak: float | None = None
    phase_levels: int | None = None
    active: int | None = None
    target_variance: float | None = None
    pilot_share: float | None = None
    sent_power: Reals | None = None
    """If given, the budget limits Σ |a_i|² times this. It has the shape of `sensor_variance`."""
    own_peak: Reals | None = None
    """By sensor, with infinity for none. `peak` applies as well."""

    @property
    def has_peak(self) -> bool:
        return self.peak is not None or self.own_peak is not None

    @property
    def _has_free_moduli(self) -> bool:
        return "peak" in CONSTRAINTS[self.constraint].options

    @cached_property
    def scale(self) -> Reals | None:
        """Gains times this spend ‖a‖², so every optimiser serves either budget."""
        if (power := self.sent_power) is None:
            return None
        if not self._has_free_moduli:
            power = np.broadcast_to(power.mean(axis=-1, keepdims=True), power.shape)
        return np.sqrt(power)

    def budget(self, sensors: int) -> float:
        """Return the energy for the readings, which is what any pilots leave."""
        return split_energy(self.energy, self.pilot_share, sensors)[0]

    def spent(self, energy: float, sensors: int) -> float:
        """Return the budget that a design of this energy was made for."""
        return energy if self.target_variance else self.budget(sensors)

    def pilot_energy(self, sensors: int) -> float:
        return split_energy(self.energy, self.pilot_share, sensors)[1]

    def peak_in(self, energy: float) -> float | Reals:
        """Return the limit on the moduli of the scaled gains."""
        peak = self.peak or math.inf
        if not self.has_peak or (self.own_peak is None and self.scale is None):
            return peak
        own = peak if self.own_peak is None else np.minimum(self.own_peak, peak)
        return np.minimum(own * (1 if self.scale is None else self.scale), 2 * math.sqrt(energy))

    def problem(
        self, model: LinearModel, energy: float, start: Complexes | None = None, seed: int = 0
    ) -> Problem:
        if (scale := self.scale) is not None:
            model, start = model.scaled(1 / scale), None if start is None else start * scale
        return Problem(model, self.within(energy), start, seed, scale)

    def bound(self, model: LinearModel, energy: float, guide: Complexes, is_real: bool) -> float:
        """Return a proved lower bound on the variance in any model, whatever the gains `guide`."""
        problem = self.problem(model, energy, guide)
        assert problem.start is not None
        return least_variance(problem, problem.start, is_real)

    @property
    def searcher(self) -> Optimizer:
        """The optimiser's row of the table, or a row for a plug-in."""
        if not isinstance(self.optimizer, Plugin):
            return OPTIMIZERS[self.optimizer]
        search = partial(search_with, self.optimizer, self.constraint)
        return Optimizer(search, takes_start=True, most_size=MOST_SIZE)

    def check_optimizer(self, model: LinearModel | None, *, warm: bool) -> None:
        """Refuse an optimiser that cannot serve these settings, this model, or a warm start."""
        if objection := self._objection(self.searcher, model, warm):
            fitting = [n for n, o in OPTIMIZERS.items() if not self._objection(o, model, warm)]
            if objection == _NOT_PLAIN and self.spell is not str:  # `design_gains` has no such flag
                fitting[-1] += f", or add {self.spell('assume')} ideal"
            raise InputError(
                f"{self.spell('optimizer')} {self.optimizer} {objection}; "
                f"use {' or '.join(fitting)}",
                kind=ErrorKind.NO_DESIGN,
            )

    def within(self, energy: float) -> Constraint:
        """Return the constraint for this energy budget."""
        return CONSTRAINTS[self.constraint].build(self, energy)

    def design(self, model: LinearModel, start: Complexes | None = None, seed: int = 0) -> Design:
        """Design the gains for a model, beginning at `start` if it is given."""
        sensors = model.shape[1]
        self.check_optimizer(self.problem(model, sensors).searched(), warm=start is not None)
        if self.active is not None and self.active > sensors:
            raise InputError(
                f"{self.spell('active')} is {self.active:,}, but the network has "
                f"{counted(sensors, 'sensor')}; give {sensors:,} or fewer"
            )

        def attempt(energy: float) -> Design:
            problem = self.problem(model, energy, start, seed)
            searched = problem.searched()
            try:
                found = self.searcher.search(
                    problem if searched is problem.model else replace(problem, model=searched)
                )
                if isinstance(self.optimizer, Plugin):  # checked already, and not ours to improve
                    return Design(problem, found)
                check_feasible(found.gains, problem.constraint, self.optimizer)
                return Design(problem, switch_off(problem, found))
            except Unsolvable:
                raise InputError(
                    f"at an energy of {energy:.3g} the links are too strong to solve for the ML "
                    "weights of a network so large and well mixed; lower the energy"
                ) from None

        if self.target_variance is None:
            design = attempt(self.budget(sensors))
        else:
            most = saturating_energy(self.problem(model, sensors).model)
            if self.has_peak and self._has_free_moduli:
                most = most_energy(self.active or sensors, self.peak_in(most))
            design = least_energy(attempt, self.target_variance, min(sensors, most), most)
        self._check_reached(design)
        return design

    def _check_reached(self, design: Design) -> None:
        least = math.inf if self.own_peak is None else self.own_peak.min()
        if not self._has_free_moduli and (modulus := abs(design.gains[0])) > least * (1 + 1e-12):
            raise InputError(
                f"{self.spell('constraint')} {self.constraint} gives every gain the modulus "
                f"{modulus:.4g}, above a sensor's peak of {least:g}; lower the energy, or use "
                f"{self.spell('constraint')} energy"
            )
        if design.variance == math.inf:
            raise InputError(
                f"the gains of {self.spell('optimizer')} {self.optimizer} cancel at every "
                "receiver; use cyclic"
            )
        if self.target_variance is not None and design.variance > self.target_variance:
            raise InputError(
                f"{self.spell('target_variance')} {self.target_variance:g} cannot be reached: with "
                f"all the energy that helps, the least variance found is "
                f"{design.variance * (1 + 1e-5):.6g}; ask for that or more"
            )

    def _objection(self, optimizer: Optimizer, model: LinearModel | None, warm: bool) -> str | None:
        if self.constraint not in (optimizer.constraints or CONSTRAINTS):
            return f"does not apply to {self.spell('constraint')} {self.constraint}"
        if self.has_peak and self._has_free_moduli and not optimizer.takes_peak:
            return f"does not apply with {self.spell('peak') if self.peak else 'a column peak'}"
        if warm and not optimizer.takes_start:
            return f"does not apply with {self.spell('start')}"
        if model is None:
            return None
        if optimizer.needs_separable and not is_separate(model):
            return "does not apply where a receiver may hear several sensors at once"
        if not (optimizer.takes_imperfect or is_plain(model)):
            return _NOT_PLAIN
        if optimizer.most_size is not None and max(model.shape) > optimizer.most_size:
            return (
                f"works on dense matrices and takes at most {optimizer.most_size} sensors or "
                f"receivers, not {max(model.shape):,}"
            )
        return None
