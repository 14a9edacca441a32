"""Table 1 of the paper: Gram-Schmidt for the auxiliary vector, power-like steps for the gains.

It is kept as the paper has it, dense matrices included, as the reference to compare with.
"""

from collections.abc import Iterator

import numpy as np

from wsn_mpi.gains.constraints import Constraint, equal_gains
from wsn_mpi.model.arrays import Complexes, squared_modulus
from wsn_mpi.model.draws import Purpose, complex_normal
from wsn_mpi.model.likelihood import LinearModel

_INNER_STEPS = 50
_INNER_TOLERANCE = 1e-10


def iterate(model: LinearModel, constraint: Constraint, seed: int) -> Iterator[Complexes]:
    """The gains after each pass through steps 1 and 2."""
    channel = model.matrix()
    gains = equal_gains(model, constraint)
    auxiliary = complex_normal(seed, Purpose.DESIGN, np.arange(len(channel)))
    while True:
        gains = gain_step(model, constraint, gains, auxiliary)
        yield gains
        auxiliary = auxiliary_step(model, channel * gains)


def gain_step(
    model: LinearModel, constraint: Constraint, gains: Complexes, auxiliary: Complexes
) -> Complexes:
    """Step 1: repeat a ← the projection of the first N rows of (λI − Q)(a, 1).

    With u = Hᴴ ỹ, Q is diag(σ² |u|²) bordered by u.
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
    """Step 2: ỹ such that (1, ỹ) is orthogonal to all rows of R but the first. `paths` is H D."""
    covariance = (paths * model.sensor_variance) @ paths.conj().T
    covariance += model.link_variance * np.eye(len(paths))
    rows = np.column_stack([paths.sum(axis=1), covariance])
    # QR is Gram-Schmidt in a stable form; its last column is what the rows leave unspanned.
    orthogonal = np.linalg.qr(rows.conj().T, mode="complete")[0][:, -1]
    auxiliary: Complexes = orthogonal[1:] / orthogonal[0]
    return auxiliary
