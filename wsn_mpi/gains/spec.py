"""The entry point to gain design: the settings of a design, and the table of constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.gains.constraints import Constraint, Energy, Phase
from wsn_mpi.gains.design import OPTIMIZERS, Design, Optimizer
from wsn_mpi.gains.plugin import MOST_SIZE, check_feasible, search_with
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import Problem
from wsn_mpi.gains.selection import Selection
from wsn_mpi.gains.switching import switch_off
from wsn_mpi.gains.target import least_energy, saturating_energy
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.model.likelihood import LinearModel, SeparableModel, Unsolvable

Spell: TypeAlias = Callable[[str], str]
"""Spells a setting's name in messages as the user wrote it: as a flag, or as a keyword."""

DEFAULT_LEVELS = 4


class ConstraintSpec(NamedTuple):
    """A row of the table `CONSTRAINTS`."""

    build: Callable[["DesignSpec", float], Constraint]
    """Makes the constraint for an energy budget."""
    options: tuple[str, ...] = ()
    """The settings that apply to this constraint and not to every other."""
    required: tuple[tuple[str, str], ...] = ()
    """The settings that must be given, each with words for what it is."""


CONSTRAINTS = {
    "energy": ConstraintSpec(lambda spec, energy: Energy(energy, spec.peak or math.inf), ("peak",)),
    "phase": ConstraintSpec(lambda spec, energy: Phase(energy)),
    "quantized": ConstraintSpec(
        lambda spec, energy: Quantized(energy, spec.phase_levels or DEFAULT_LEVELS),
        options=("phase_levels",),
    ),
    "selection": ConstraintSpec(
        lambda spec, energy: Selection.within(energy, spec.active or 0, spec.peak or math.inf),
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
        self.check_optimizer(model, warm=start is not None)
        if self.active is not None and self.active > sensors:
            raise InputError(
                f"{self.spell('active')} is {self.active:,}, but the network has "
                f"{counted(sensors, 'sensor')}; give {sensors:,} or fewer"
            )

        def attempt(energy: float) -> Design:
            problem = Problem(model, self.within(energy), start, seed)
            try:
                found = self.searcher.search(problem)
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
            design = attempt(self.energy or sensors)
        else:
            most = saturating_energy(model)
            if self.peak is not None:
                most = (self.active or sensors) * self.peak**2
            design = least_energy(attempt, self.target_variance, min(sensors, most), most)
        self._check_reached(design)
        return design

    def _check_reached(self, design: Design) -> None:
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
        if self.peak is not None and not optimizer.takes_peak:
            return f"does not apply with {self.spell('peak')}"
        if warm and not optimizer.takes_start:
            return f"does not apply with {self.spell('start')}"
        if model is None:
            return None
        if optimizer.needs_separable and not isinstance(model, SeparableModel):
            return "does not apply where a receiver may hear several sensors at once"
        if optimizer.most_size is not None and max(model.shape) > optimizer.most_size:
            return (
                f"works on dense matrices and takes at most {optimizer.most_size} sensors or "
                f"receivers, not {max(model.shape):,}"
            )
        return None
