"""Designs gains whose phases are quantised to a few levels.

The moduli are equal, so C is constant and f = aᴴ B a, with B = Hᴴ C⁻¹ H and u = B a. The
alternation stalls at once here, because the term B_ii a_i of u_i holds each sensor at its current
level. So the continuous design is rounded, and then improved by a local search without that term.
Changing a_i alone by δ, to another level, changes f by

    2 Re(conj(δ) (u_i − B_ii a_i))
"""

import math
from dataclasses import dataclass

import numpy as np

from wsn_mpi.gains.constraints import Phase
from wsn_mpi.gains.search import OptimizeResult, SearchLimits
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus
from wsn_mpi.model.dense import WhitenedModel
from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.likelihood import AlternationModel

_PROBES = 32  # the solves spent on estimating the diagonal of B for a sparse H
_MIN_RISE = 1e-13  # a move that gains less than this fraction of f is not made


@dataclass(frozen=True)
class Quantized(Phase):
    """Equal moduli, and phases that are multiples of 2π / levels."""

    levels: int

    def project(self, gains: Complexes) -> Complexes:
        step = 2 * math.pi / self.levels
        phases = step * (np.rint(np.angle(gains) / step) % self.levels)
        projected: Complexes = math.sqrt(self.energy / gains.shape[-1]) * np.exp(1j * phases)
        return projected

    def round(
        self,
        fixed_model: AlternationModel,
        continuous: Complexes,
        others: Complexes,
        limits: SearchLimits,
    ) -> OptimizeResult:
        """Round candidates to the levels, improve each by local search, and return the best.

        The candidates are the `continuous` design, (N,), rotated by several fractions of a
        level, and the rows of `others`, (S, N).
        """
        rotations = np.exp(2j * math.pi / self.levels * np.arange(limits.starts) / limits.starts)
        gains = self.project(np.concatenate([rotations[:, None] * continuous, others]))
        weights, information = fixed_model.solve(gains)
        history, diagonal = [float(information.max())], _form_diagonal(fixed_model, gains.shape[1])

        # Sensors move together if the rise that each would give alone is at least `threshold`
        # times the largest. Joint moves can lower f, so a failure raises the candidate's
        # threshold. At 1 only the best move is tried, and above 1 the candidate is finished.
        threshold = np.zeros(len(gains))
        for _ in range(limits.iterations):
            from_others = fixed_model.adjoint(weights) - diagonal * gains
            best_level = self.project(from_others)
            rise = ((best_level - gains).conj() * from_others).real
            moves = rise >= np.minimum(threshold, 1)[:, None] * rise.max(axis=1, keepdims=True)
            moves &= (rise > _MIN_RISE * information[:, None]) & (threshold <= 1)[:, None]
            if not moves.any():
                break
            tried = np.where(moves, best_level, gains)
            tried_weights, reached = fixed_model.solve(tried)
            rose = reached > information
            gains[rose], weights[rose] = tried[rose], tried_weights[rose]
            information[rose] = reached[rose]
            threshold = np.where(rose, np.maximum(threshold - 0.125, 0), threshold + 0.25)
            threshold[(threshold > 1) & (moves.sum(axis=1) > 1) & (threshold < 1.25)] = 1
            if information.max() > history[-1]:
                history.append(float(information.max()))
        return OptimizeResult(gains[information.argmax()], history, converged=not moves.any())


def _form_diagonal(fixed_model: AlternationModel, sensors: int) -> Reals:
    """Return the diagonal of B = Hᴴ C⁻¹ H, (N,).

    For a sparse H it is estimated, by applying B to random groups of sensors. An error can only
    make the search less effective, since each move is checked against the true f.
    """
    if isinstance(fixed_model, WhitenedModel):
        exact: Reals = squared_modulus(fixed_model.conjugated).sum(axis=0)
        return exact
    indices, diagonal = np.arange(sensors), np.zeros(sensors)
    groups = (_PROBES * uniform(0, Purpose.DESIGN, indices)).astype(np.int64)
    for group in range(_PROBES):
        members = groups == group
        diagonal[members] = fixed_model.adjoint(fixed_model.solve(members + 0j)[0]).real[members]
    return diagonal
