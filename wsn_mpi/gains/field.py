"""Splits an energy budget over the sensors that estimate a field, and proves it best.

Sensor i has the regressors b_i, the power p_i = |a_i|², and the information

    f_i = s_i / σ_i²,    s_i = p_i / (p_i + k_i),    k_i = σ_n² / (g_i σ_i²)

so it delivers the share s_i of its precision, and half of it at the knee k_i. With the prior
precision Λ and the moments M of the places to be predicted, the mean variance

    F = tr(J⁻¹ M),    J = Λ + Σ f_i b_i b_iᵀ

is convex in the powers. The worth of sensor i is c_i = −∂F/∂s_i = b_iᵀ J⁻¹ M J⁻¹ b_i / σ_i².

The search starts from equal powers. It takes a few steps of the paper's alternation,
p_i ∝ s_i √(c_i k_i), and then the Newton steps of `field_step`, damped until they lower F.

The bound: for any matrix X and number t, tr((J⁻¹ − t X)ᵀ J (J⁻¹ − t X) M) ≥ 0, which expands to

    F ≥ 2 t tr(X M) − t² (tr(Xᵀ Λ X M) + Σ c_i s_i),    c_i = b_iᵀ X M Xᵀ b_i / σ_i²

Water-filling gives the greatest Σ c_i s_i of any feasible powers, S. With the best t, they all have

    F ≥ tr(X M)² / (tr(Xᵀ Λ X M) + S)

X is the computed J⁻¹ of some powers, and need not be accurate. At the optimum the bound equals F.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wsn_mpi.gains.constraints import Energy
from wsn_mpi.gains.field_step import Point, Sensors, first_damping, newton_step
from wsn_mpi.gains.selection import most_energy
from wsn_mpi.gains.waterfill import among, capped_waterfill, most_linear, split_capped
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.likelihood import SeparableModel

_AIM, _CONVERGED = 5e-9, 1e-6  # gaps between F and its bound, as fractions
_ALTERNATIONS, _MOST_STEPS = 2, 200
_EPSILON = math.ulp(1.0)


@dataclass(frozen=True, eq=False)
class FieldProblem:
    """The sensors of a field. J must be nonsingular when every sensor that is heard sends."""

    model: SeparableModel
    regressors: Reals  # (N, p)
    prior: Reals  # Λ, (p, p)
    moments: Reals  # M, (p, p)


class FieldDesign(NamedTuple):
    """The designed powers, and how far from the best they can be."""

    power: Reals  # (N,), exactly 0 for a sensor that is off
    history: list[float]  # F at the start and after each iteration
    bound: float  # no feasible powers have a lower F
    converged: bool  # F is within 1e-6 of the bound


def design_field(problem: FieldProblem, budget: Energy) -> FieldDesign:
    """Return the powers that minimise F. M must be positive definite."""
    useful, sensors = _useful_sensors(problem, budget)
    count = len(useful)
    if most_energy(count, among(budget.peak, useful)) <= sensors.energy or count == 1:
        best = sensors.at(np.full(count, sensors.cap))
        history, bound = [best.variance], _proved_bound(sensors, best, None)
    else:
        best, history, bound = _search(sensors)
    power = np.zeros(len(problem.regressors))
    power[useful] = best.power
    return FieldDesign(power, history, bound, best.variance <= bound * (1 + _CONVERGED))


def lower_bound(problem: FieldProblem, budget: Energy, power: Reals) -> float:
    """Return a lower bound on F over all feasible powers, from any powers whose J is nonsingular.

    The better these powers are, the closer it is. M may be singular.
    """
    useful, sensors = _useful_sensors(problem, budget)
    return _proved_bound(sensors, sensors.at(power[useful]), None)


def design_with_uneven_errors(
    problem: FieldProblem, at: Callable[[Complexes], SeparableModel], budget: Energy
) -> FieldDesign:
    """Do what `design_field` does for a `SeparateModel`, given its `at` and its relaxed problem.

    Each design is for the model `at` the gains before. That has the same F and slopes there, and no
    lower F elsewhere. The true F is convex, so it lies above that tangent, which gives the bound.
    """
    relaxed, history = design_field(problem, budget), list[float]()
    power, bound = relaxed.power, relaxed.bound
    for _ in range(_MOST_STEPS):
        local = replace(problem, model=at(np.sqrt(power) + 0j))
        useful, sensors = _useful_sensors(local, budget)
        point = sensors.at(power[useful])
        rate = point.worth * sensors.knee / (point.power + sensors.knee) ** 2
        gap = most_linear(rate, sensors.energy, sensors.cap) - float(rate @ point.power)
        bound = max(bound, (point.variance - gap) * (1 - 1e-12))
        if history and point.variance >= history[-1] * (1 - 1e-14):
            break
        best, history = power, [*history, point.variance]
        power = design_field(local, budget).power
    return FieldDesign(best, history, bound, len(history) < _MOST_STEPS)


def _useful_sensors(problem: FieldProblem, budget: Energy) -> tuple[Indices, Sensors]:
    """Return the indices of the sensors that can add to J, and those sensors."""
    model = problem.model
    heard = model.channel_power > 1e-200  # as in `waterfill`
    useful = (heard & (np.abs(problem.regressors) > 1e-100).any(axis=1)).nonzero()[0]
    variance = model.sensor_variance[useful]
    return useful, Sensors(
        regressors=problem.regressors.T.take(useful, axis=1) / np.sqrt(variance),
        knee=model.link_variance / (model.channel_power[useful] * variance),
        prior=problem.prior,
        moments=problem.moments,
        energy=budget.energy,
        cap=np.minimum(among(budget.peak, useful) ** 2, budget.energy),
    )


def _search(sensors: Sensors) -> tuple[Point, list[float], float]:
    """Return the best point, the history of F and the bound, for an energy budget that binds."""
    count = len(sensors.knee)
    best = sensors.at(split_capped(np.ones(count), sensors.target, np.full(count, sensors.cap)))
    history = [best.variance]
    for _ in range(_ALTERNATIONS):
        if (turned := sensors.at(_alternate(sensors, best))).variance < best.variance:
            best = turned
            history.append(best.variance)

    damping = first_damping(sensors, best)
    witness, witness_level, floor = best, None, -math.inf
    for _ in range(_MOST_STEPS):
        trial, level = newton_step(sensors, best, damping)
        if trial is not None:
            # Near the optimum, rounding hides the fall of F. A rejected step still gives a bound.
            known_level = None if damping else level
            gain = _most_worth(sensors, trial.worth, known_level) - float(trial.worth @ trial.share)
            if trial.variance - gain > floor:
                witness, witness_level, floor = trial, known_level, trial.variance - gain
        if trial is not None and trial.variance <= best.variance:
            best, damping = trial, damping / 8
            history.append(best.variance)
        else:
            damping = 10 * damping or 0.1
        if best.variance <= floor * (1 + _AIM) or damping > 1e9 * count:
            break
    return best, history, _proved_bound(sensors, witness, witness_level)


def _alternate(sensors: Sensors, point: Point) -> Reals:
    """Return the powers after one step of the paper's alternation."""
    weight = point.share * np.sqrt(point.worth * sensors.knee)
    power: Reals = weight * (sensors.target / weight.sum())
    if (power <= sensors.cap).all():
        return power
    return split_capped(weight, sensors.target, np.full(len(weight), sensors.cap))


def _most_worth(sensors: Sensors, worth: Reals, level: float | None) -> float:
    """Return S, or if a water level is given, a quicker upper bound on S.

    For any price μ = 1 / level² of energy, S ≤ μ E + Σ max over p_i of (c_i s_i − μ p_i).
    """
    knee, energy, cap = sensors.knee, sensors.energy, sensors.cap
    slope = np.sqrt(worth * knee)
    if level is None:
        power, unspent = np.zeros(len(knee)), 0.0
        if (wanted := slope > 0).any():
            power[wanted] = capped_waterfill(
                knee[wanted] / slope[wanted], slope[wanted], energy, among(cap, wanted.nonzero()[0])
            )
    else:
        power = np.minimum(np.maximum(level * slope - knee, 0), cap)
        unspent = (energy - power.sum()) / level**2
    return float(worth @ (power / (power + knee)) + unspent)


def _proved_bound(sensors: Sensors, point: Point, level: float | None) -> float:
    """Return the module's bound for X = `point.covariance`, with every term rounded against it.

    A sum of n products is off by at most n ε times the same sum of their magnitudes.
    """
    size, count = sensors.regressors.shape
    inverse, moments, error = point.covariance, sensors.moments, (size + 2) * _EPSILON
    inverse_size, moments_size = np.abs(inverse), np.abs(moments)

    spread = inverse.T @ sensors.regressors
    slack = (error * inverse_size.T) @ np.abs(sensors.regressors)
    worth = spread * (moments @ spread) + 4 * slack * (moments_size @ (np.abs(spread) + slack))
    spent = _most_worth(sensors, np.maximum(worth.sum(axis=0), 0), level)
    spent += np.vdot(sensors.prior @ inverse, inverse @ moments)
    spent += (
        size * error * np.vdot(np.abs(sensors.prior) @ inverse_size, inverse_size @ moments_size)
    )
    trace = np.vdot(inverse, moments) - size * error * np.vdot(inverse_size, moments_size)
    if trace <= 0 or spent <= 0:
        return 0.0
    return float(trace * (trace / spent) * (1 - 4 * (count + 8) * _EPSILON))
