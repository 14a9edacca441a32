"""Runs the user's own optimiser, and checks that the gains of any optimiser are feasible."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsn_mpi.base.plugins import Plugin, running
from wsn_mpi.errors import InputError
from wsn_mpi.gains.constraints import Constraint, Phase
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.gains.selection import Selection
from wsn_mpi.model.arrays import Complexes, Reals, squared_norm

MOST_SIZE = 5000  # sensors or receivers, since a plug-in is given H as a dense array
_SLACK = 1e-6  # the relative error that a solver's tolerance or single precision may leave


class GainSpec(NamedTuple):
    """The argument `spec` of an optimiser plug-in: what its gains must satisfy.

    Attributes:
        constraint: `"energy"`, `"phase"`, `"quantized"` or `"selection"`.
        energy: The budget for Σ |a_i|². Under `phase` and `quantized`, every |a_i|² is energy / N.
        peak: The greatest |a_i|, or None. It has shape (N,) if it differs between sensors.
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
    peak: float | Reals | None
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
        np.copy(peak) if np.ndim(peak) else peak if peak < np.inf else None,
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
    with np.errstate(over="ignore"):
        check_feasible(gains, limits, plugin.short)
    return OptimizeResult.best_of(model, _made_exact(gains, limits)[None])


def check_feasible(gains: Complexes, constraint: Constraint, optimizer: str) -> None:
    """Refuse gains that break the constraint, since they could seem to beat the proved bound."""
    if what := _breach(gains, constraint):
        raise InputError(
            f"the gains of --optimizer {optimizer} {what}; keep to the limits in its spec"
        )


def _breach(gains: Complexes, constraint: Constraint) -> str | None:
    moduli = abs(gains)
    budget, spent = constraint.energy, float(moduli.dot(moduli))
    least, largest = moduli.item(moduli.argmin()), moduli.item(moduli.argmax())  # or else a NaN
    if not largest < np.inf:
        return "are not all finite"
    if spent > budget * (1 + _SLACK):
        return f"spend {spent:.7g}, which is {spent / budget:.7g} times the energy budget"
    if isinstance(constraint, Phase):
        modulus = (budget / len(gains)) ** 0.5
        if max(largest - modulus, modulus - least) > _SLACK * modulus:
            return f"do not all have the modulus {modulus:.7g}"
    elif (is_over := moduli > getattr(constraint, "peak", np.inf) * (1 + _SLACK)).any():
        return f"reach {moduli[is_over].max():.7g}, above the peak"
    if isinstance(constraint, Selection) and (used := np.count_nonzero(gains)) > constraint.active:
        return f"use {used:,} sensors, which is too many"
    if isinstance(constraint, Quantized) and (
        abs(gains - constraint.project(gains)).max() > 2 * _SLACK * modulus
    ):
        return f"have phases between the {constraint.levels} levels"
    return None


def _made_exact(gains: Complexes, constraint: Constraint) -> Complexes:
    """Remove an excess within the slack. Gains that spend less than the budget are left so."""
    if isinstance(constraint, Phase):
        return constraint.project(gains)
    over_budget = float(squared_norm(gains) / constraint.energy) ** 0.5
    excess = max(1.0, over_budget, float((abs(gains) / getattr(constraint, "peak", np.inf)).max()))
    exact: Complexes = gains / excess
    return exact
