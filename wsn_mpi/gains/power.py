"""The `power` optimiser, which follows Table 1 of the paper.

It alternates power-method-like steps for the gains a with Gram-Schmidt for the paper's auxiliary
vector ỹ, (M,), whose best value is −w. It is kept as the paper has it, dense matrices included,
as a reference for the other optimisers.
"""

import numpy as np

from wsn_mpi.gains.ascent import ROUNDING_TOLERANCE
from wsn_mpi.gains.constraints import Constraint, equal_gains
from wsn_mpi.gains.search import OptimizeResult, Problem
from wsn_mpi.model.arrays import Complexes, squared_modulus
from wsn_mpi.model.draws import Purpose, complex_normal
from wsn_mpi.model.likelihood import LinearModel

_MOST_ITERATIONS = 1000
_INNER_STEPS = 50
_INNER_TOLERANCE = 1e-10
_SEED_MODULUS = 1e-7  # times the largest modulus; replaces a start's zeros, which cannot grow


def search(problem: Problem) -> OptimizeResult:
    """Alternate steps 1 and 2 until f stops rising. A given start replaces steps 0 and 1."""
    model, constraint, channel = problem.model, problem.constraint, problem.model.matrix()
    if problem.start is None:
        auxiliary = complex_normal(problem.seed, Purpose.DESIGN, np.arange(len(channel)))
        gains = gain_step(model, constraint, equal_gains(model, constraint), auxiliary)
    else:
        seed = _SEED_MODULUS * abs(problem.start).max()
        gains = constraint.project(np.where(problem.start == 0, seed, problem.start))
    history = [float(model.solve(gains)[1])]
    for _ in range(_MOST_ITERATIONS):
        stepped = gain_step(model, constraint, gains, auxiliary_step(model, channel * gains))
        reached = float(model.solve(stepped)[1])
        if not reached > history[-1] * (1 + ROUNDING_TOLERANCE):
            return OptimizeResult(gains, history)
        gains = stepped
        history.append(reached)
    return OptimizeResult(gains, history, converged=False)


def gain_step(
    model: LinearModel, constraint: Constraint, gains: Complexes, auxiliary: Complexes
) -> Complexes:
    """Do step 1: repeat a ← the projection of the first N entries of (λI − Q)(a, 1).

    With u = Hᴴ ỹ, the matrix Q is (N + 1, N + 1), and λ is at least its largest eigenvalue:

        Q = ⎡ diag(σ² |u|²)  u ⎤
            ⎣ uᴴ             0 ⎦
    """
    u = model.adjoint(auxiliary)
    diagonal = model.sensor_variance * squared_modulus(u)
    shift = diagonal.max() + np.linalg.norm(u)  # above λ_max(Q), by Weyl's inequality
    for _ in range(_INNER_STEPS):
        before, gains = gains, constraint.project((shift - diagonal) * gains - u)
        if np.linalg.norm(gains - before) <= _INNER_TOLERANCE * np.linalg.norm(gains):
            break
    return gains


def auxiliary_step(model: LinearModel, paths: Complexes) -> Complexes:
    """Do step 2: return ỹ such that (1, ỹ) is orthogonal to all rows of R but the first.

    Those rows of the paper's matrix R are [H a, C], (M, M + 1), so H a + C ỹ = 0.
    `paths` is H D, (M, N).
    """
    covariance = (paths * model.sensor_variance) @ paths.conj().T
    covariance += model.link_variance * np.eye(len(paths))
    rows = np.column_stack([paths.sum(axis=1), covariance])
    # QR is a stable form of Gram-Schmidt. Its last column is orthogonal to all the rows.
    orthogonal = np.linalg.qr(rows.conj().T, mode="complete")[0][:, -1]
    auxiliary: Complexes = orthogonal[1:] / orthogonal[0]
    return auxiliary
