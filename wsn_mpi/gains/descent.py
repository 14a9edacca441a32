"""Improves the weights of a sparse model by L-BFGS, under an energy budget alone.

The alternation solves with C in every step, which takes a hundred products with H. This takes two.
Let W hold R vectors of weights, t_i = ‖(Hᴴ W)_i‖² and κ = σ_n² ‖W‖² / E. Minimising the cost J of
`constraints` over the gains, and over the scale of W, leaves

    −J = Σ t_i ρ_i,    ρ_i = 1 / (σ_i² t_i + κ)

With R = 1 its maximum is the greatest f. With a greater R it is the convex relaxation of `bounds`,
which has few local optima or none, and whose solution is a good start for the design.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from wsn_mpi.gains.constraints import Constraint, Energy
from wsn_mpi.gains.lbfgs import minimise
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus
from wsn_mpi.model.coupled import CoupledModel
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.draws import Purpose, complex_normal

if TYPE_CHECKING:  # importing it imports SciPy
    from wsn_mpi.model.sparse import SparseModel

_RANK = 4
_MOST_SPREAD = 10
_FOR_STARTS, _FOR_DESIGN = (100, 1e-9), (400, 1e-7)  # the most steps, and the tolerance
_BOUND_STEPS, _BOUND_WORK = (300, 3000), 500_000  # the range of steps, and steps × receivers
_MOST_STARTS, _STARTS_WORK = 8, 2000  # starts, and starts × sensors


def suits(model: object, constraint: Constraint) -> TypeGuard[SparseModel]:
    """Whether the descent applies, and is likely to beat the alternation."""
    if not isinstance(model, CoupledModel) or isinstance(model, DenseModel):
        return False
    if not isinstance(constraint, Energy) or constraint.has_peak:
        return False
    return _has_small_spread(abs(model.channel.data)) and _has_small_spread(model.sensor_variance)


def _has_small_spread(sizes: Reals) -> bool:
    """Whether 90% of `sizes` lie within a factor of 10, as the moduli of Rayleigh channels do."""
    low, high = np.quantile(sizes, [0.05, 0.95])
    return bool(high <= _MOST_SPREAD * low)


def best_start(model: SparseModel, energy: float, seed: int) -> Complexes:
    """Return the best gains, (1, N), reached from random mixes of the relaxed solution's rows."""
    count = max(1, min(_MOST_STARTS, _STARTS_WORK // model.shape[1]))
    relaxed = _descend(model, energy, _random(seed, 0, _RANK, model.shape[0]), *_FOR_STARTS)[0]
    mixes = _random(seed, 1, count, _RANK) @ relaxed
    found = (_descend(model, energy, mix[None], *_FOR_DESIGN) for mix in mixes)
    return Energy(energy).gain_step(model, min(found, key=lambda each: each[1])[0])


def relaxed_weights(model: SparseModel, energy: float) -> tuple[Complexes, float]:
    """Return weights, (R, M), that nearly solve the relaxation, and their relaxed f."""
    steps = int(np.clip(_BOUND_WORK // model.shape[0], *_BOUND_STEPS))
    weights, cost = _descend(model, energy, _random(0, 0, _RANK, model.shape[0]), steps, 1e-14)
    return weights, float((1 / model.sensor_variance).sum() / (1 + np.exp(cost)))


def _random(seed: int, key: int, rows: int, columns: int) -> Complexes:
    return complex_normal(seed, Purpose.DESIGN, key, np.arange(rows)[:, None], np.arange(columns))


def _descend(
    model: SparseModel, energy: float, start: Complexes, steps: int, tolerance: float
) -> tuple[Complexes, float]:
    """Return better weights than `start`, (R, M), and log((Σ σ_i⁻² − f) / f) for their f."""
    variance, noise = model.sensor_variance, model.link_variance / energy
    # Dividing by the root of C's diagonal, for equal gains, evens out the curvature.
    scale = 1 / np.sqrt(model.diagonal(variance * (energy / len(variance))))[:, None]

    def terms(point: Reals) -> tuple[Complexes, Complexes, Reals, float, Reals]:
        weights = point.view(np.complex128).reshape(len(scale), -1) * scale
        u, kappa = model.adjoint(weights.T), noise * float(np.vdot(weights, weights).real)
        t = squared_modulus(u).sum(axis=0)
        return weights, u, t, kappa, 1 / (variance * t + kappa)

    def cost(point: Reals) -> tuple[float, Reals]:
        """Return log(lost / kept), which is accurate however little information is either."""
        weights, u, t, kappa, rho = terms(point)
        kept, lost, squared = t @ rho, kappa * (rho / variance).sum(), rho * rho
        slope = model.apply(u * (kappa * squared)).T - noise * (t @ squared) * weights
        slope *= scale * (-2 / kept - 2 / lost)
        return np.log(lost / kept), slope.ravel().view(np.float64)

    point = (start.T / scale).ravel().view(np.float64)
    point, least = minimise(cost, point / np.linalg.norm(point), steps, tolerance)
    weights, _, t, _, rho = terms(point)
    return weights.T * np.sqrt(t @ rho**2 / energy), least  # so that a = ρ u has the energy E
