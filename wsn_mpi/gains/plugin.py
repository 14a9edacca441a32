"""Runs the user's own optimiser, and checks that the gains of any optimiser are feasible."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wsn_mpi.base.plugins import Plugin, running
from wsn_mpi.errors import InputError
from wsn_mpi.gains.constraints import Constraint, Energy, Phase
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.gains.selection import Selection
from wsn_mpi.model.arrays import Complexes, squared_norm

MOST_SIZE = 5000  # sensors or receivers, since a plug-in is given H as a dense array
_SLACK = 1e-6  # the relative error that a solver's tolerance or single precision may leave


class GainSpec(NamedTuple):
    """The argument `spec` of an optimiser plug-in: what its gains must satisfy.

    Attributes:
        constraint: `"energy"`, `"phase"`, `"quantized"` or `"selection"`.
        energy: The budget for Σ |a_i|². Under `phase` and `quantized`, every |a_i|² is energy / N.
        peak: The greatest |a_i|, or None.
        phase_levels: Under `quantized`, every phase is a multiple of 2π over this. Else None.
        active: Under `selection`, the most gains that may differ from 0. Else None.
        start: Gains of shape (N,) to start from, such as those of the epoch before, or None.
        rng: A NumPy generator that follows from the seed.

    Examples:
        >>> import numpy as np
        >>> import wsn_mpi
        >>> def matched(H, sensor_variance, link_variance, spec):
        ...     return np.exp(-1j * np.angle(H[0])) * np.sqrt(spec.energy / H.shape[1])
        >>> round(wsn_mpi.design_gains([[1, 1j, -1]], 1.0, 3.0, optimizer=matched).variance, 6)
        0.666667
    """

    constraint: str
    energy: float
    peak: float | None
    phase_levels: int | None
    active: int | None
    start: Complexes | None
    rng: np.random.Generator


def search_with(plugin: Plugin, constraint: str, problem: Problem) -> OptimizeResult:
    """Call the plug-in with copies of the model's arrays, and work out its gains' f ourselves."""
    model, limits = problem.model, problem.constraint
    peak = getattr(limits, "peak", np.inf)
    spec = GainSpec(
        constraint,
        float(limits.energy),
        peak if peak < np.inf else None,
        getattr(limits, "levels", None),
        getattr(limits, "active", None),
        None if problem.start is None else problem.start.copy(),
        np.random.default_rng(problem.seed),
    )
    given = model.matrix().copy(), model.sensor_variance.copy(), model.link_variance, spec
    with running(plugin, "as it designed the gains"):
        returned = plugin.code(*given, **plugin.keywords)
    try:
        gains = np.array(returned, np.complex128)
    except (TypeError, ValueError):
        gains = np.array(0j)
    if gains.shape != model.sensor_variance.shape:
        what = f"shape {gains.shape}" if gains.ndim else f"a {type(returned).__name__}"
        raise InputError(
            f"--optimizer {plugin.short} returned {what}; return an array of the "
            f"{model.shape[1]:,} sensors' gains"
        )
    if not gains.any():
        raise InputError(f"the gains of --optimizer {plugin.short} are all 0; let some sensor send")
    check_feasible(gains, limits, plugin.short)
    return OptimizeResult.best_of(model, _made_exact(gains, limits)[None])


@np.errstate(over="ignore")
def check_feasible(gains: Complexes, constraint: Constraint, optimizer: str) -> None:
    """Refuse gains that break the constraint, since they could seem to beat the proved bound."""
    for is_broken, what in _conditions(gains, constraint):
        if is_broken:
            raise InputError(
                f"the gains of --optimizer {optimizer} {what()}; keep to the limits in its spec"
            )


def _conditions(gains: Complexes, constraint: Constraint) -> list[tuple[bool, Callable[[], str]]]:
    if not np.isfinite(gains).all():
        return [(True, lambda: "are not all finite")]
    budget, spent, moduli = constraint.energy, float(squared_norm(gains)), abs(gains)
    found: list[tuple[bool, Callable[[], str]]] = [
        (
            spent > budget * (1 + _SLACK),
            lambda: f"spend {spent:.7g}, which is {spent / budget:.7g} times the energy budget",
        )
    ]
    if isinstance(constraint, Energy | Selection):
        peak, largest = constraint.peak, moduli.max()
        found.append(
            (largest > peak * (1 + _SLACK), lambda: f"reach {largest:.7g}, above the peak")
        )
    if isinstance(constraint, Selection):
        used = int(np.count_nonzero(gains))
        found.append((used > constraint.active, lambda: f"use {used:,} sensors, which is too many"))
    if isinstance(constraint, Phase):
        modulus = (budget / len(gains)) ** 0.5
        is_uneven = abs(moduli / modulus - 1).max() > _SLACK
        found.append((is_uneven, lambda: f"do not all have the modulus {modulus:.7g}"))
    if isinstance(constraint, Quantized):
        is_between = abs(gains - constraint.project(gains)).max() > 2 * _SLACK * modulus
        found.append((is_between, lambda: f"have phases between the {constraint.levels} levels"))
    return found


def _made_exact(gains: Complexes, constraint: Constraint) -> Complexes:
    """Remove an excess within the slack. Gains that spend less than the budget are left so."""
    if isinstance(constraint, Phase):
        return constraint.project(gains)
    over_budget = float(squared_norm(gains) / constraint.energy) ** 0.5
    excess = max(1.0, over_budget, float(abs(gains).max() / getattr(constraint, "peak", np.inf)))
    exact: Complexes = gains / excess
    return exact
