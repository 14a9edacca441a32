"""One Newton step on the powers of a field's sensors. The symbols are `field`'s.

At the optimum, every sensor that is neither off nor at the cap has the same water level

    1 / r_i = level,    r_i = √(−∂F/∂p_i) = √(c_i k_i) / (p_i + k_i)

Newton's method is applied to 1 / r_i, not to the gradient, since that is linear in a sensor's own
power. Choose coordinates in which J = I and M = diag(λ), and let v_i be b_i / σ_i in them. With
h_i = 1 − s_i, the step u_i = Δp_i / (p_i + k_i) of the free sensors solves

    u_i + Σ_j K_ij h_j u_j / c_i = level · r_i − 1,    K_ij = (v_iᵀ v_j) (v_iᵀ diag(λ) v_j)

and the budget sets the level. Without K this is water-filling. K has a rank of at most
p (p + 1) / 2, so no larger system need be solved, however many sensors there are. Damping adds a
multiple of the diagonal, K_ii h_i / c_i = h_i ‖v_i‖², as Marquardt's does.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from wsn_mpi.gains.waterfill import among, capped_waterfill
from wsn_mpi.model.arrays import Indices, Reals


class Point(NamedTuple):
    """Powers, and what follows from them."""

    power: Reals
    share: Reals  # s, (N,)
    whitener: Reals  # R with R J Rᵀ = I
    covariance: Reals  # J⁻¹
    variance: float  # F
    worth: Reals  # c, (N,)


class Sensors(NamedTuple):
    """The N sensors that can add to J, and their budget."""

    regressors: Reals  # b_i / σ_i as columns, (p, N)
    knee: Reals  # k, (N,)
    prior: Reals
    moments: Reals
    energy: float
    cap: float | Reals  # on each power; finite

    @property
    def target(self) -> float:
        """The energy to spend, such that rounding cannot carry a sum of powers over the budget."""
        return self.energy * (1 - 1e-13)

    def at(self, power: Reals) -> Point:
        """Return the point with these powers. Raise `LinAlgError` if its J is singular."""
        share = power / (power + self.knee)
        information = (self.regressors * share) @ self.regressors.T + self.prior
        whitener = np.linalg.inv(np.linalg.cholesky(information))
        covariance = whitener.T @ whitener
        spread = covariance @ self.regressors
        worth = (spread * (self.moments @ spread)).sum(axis=0)
        variance = float(np.vdot(covariance, self.moments))
        return Point(power, share, whitener, covariance, variance, worth)


def first_damping(sensors: Sensors, point: Point) -> float:
    """Return the damping to start with.

    On weak links K dwarfs the rest of the system and is singular, so a full step would be wild.
    """
    size, count = sensors.regressors.shape
    diagonal = (point.whitener @ sensors.regressors) ** 2 @ (1 - point.share)
    return count / size if diagonal.sum() > 30 * size else 0.0


def newton_step(sensors: Sensors, point: Point, damping: float) -> tuple[Point | None, float]:
    """Return the next point, or None if the step needs more damping, and its water level."""
    old, worth, cap, target = point.power, point.worth, sensors.cap, sensors.target
    spectrum, rotation = np.linalg.eigh(point.whitener @ sensors.moments @ point.whitener.T)
    spectrum = np.maximum(spectrum, 1e-16 * spectrum[-1])
    vectors = (rotation.T @ point.whitener) @ sensors.regressors
    width = old + sensors.knee
    headroom = sensors.knee / width
    rate = np.sqrt(worth * headroom / width)
    diagonal = headroom * (vectors * vectors).sum(axis=0)

    # The diagonal of the system alone predicts which sensors will be off, or at the cap.
    slope = width * rate / (1 + (1 + damping) * diagonal)
    threshold = 1 / rate - old / slope
    weight = old * (1.001 - old / cap)  # a sensor at the cap says little about the level
    level = float(weight.sum() / (weight @ rate))
    if damping:
        power = capped_waterfill(threshold, slope, target, cap)
    else:
        power = np.minimum(np.maximum((level - threshold) * slope, 0), cap)
    free = ((power > 0) & (power < cap)).nonzero()[0]

    # In the unknowns z_i = h_i u_i / scale_i, the system is symmetric with I in place of u_i.
    scale = np.sqrt(headroom / (worth * (1 + damping * diagonal)))
    share_per_power = headroom / width
    while len(free):
        power[free] = old[free]
        moved = (vectors * ((power - old) * share_per_power)) @ vectors.T
        columns, free_scale = vectors.take(free, axis=1), scale[free]
        pull = ((moved * spectrum) @ columns * columns).sum(axis=0)
        sides = np.array([worth * rate, worth * (level * rate - 1)]).take(free, axis=1)
        sides[1] -= pull
        steps = _solve(columns, free_scale, spectrum, sides * free_scale)
        steps *= free_scale / share_per_power[free]
        per_level, at_level = steps.sum(axis=1)
        rise = (target - power.sum() - at_level) / per_level
        wanted = old[free] + steps[1] + rise * steps[0]
        level += rise
        power[free] = allowed = np.minimum(np.maximum(wanted, 0), among(cap, free))
        if not (excess := (allowed - wanted).sum()):
            break
        # Fix only the side that overshoots more, so that the rest can still meet the budget.
        free = free[wanted > 0 if excess > 0 else wanted < among(cap, free)]
    if (spent := power.sum()) > sensors.energy:
        power *= target / spent
    try:
        return sensors.at(power), level
    except np.linalg.LinAlgError:
        return None, level


def _solve(vectors: Reals, scale: Reals, spectrum: Reals, sides: Reals) -> Reals:
    """Return each row of `sides` times (I + diag(scale) K diag(scale))⁻¹."""
    first, second, multiplicity = _pairs(len(spectrum))
    scaled = vectors * scale
    if len(scale) <= 1.5 * len(first):
        system = (scaled.T @ scaled) * ((vectors.T * spectrum) @ vectors)
        system.ravel()[:: len(system) + 1] += 1
        return np.asarray(np.linalg.solve(system, sides.T).T, float)
    # Woodbury's identity: K_ij sums (λ_a + λ_b) v_ia v_ib v_ja v_jb over a ≤ b, halved if a = b.
    products = vectors.take(first, axis=0)
    products *= scaled.take(second, axis=0)
    system = products @ products.T
    system.ravel()[:: len(system) + 1] += multiplicity / (spectrum[first] + spectrum[second])
    return sides - np.linalg.solve(system, products @ sides.T).T @ products


@cache
def _pairs(size: int) -> tuple[Indices, Indices, Reals]:
    """Return the index pairs a ≤ b, and 2 where a = b or else 1."""
    first, second = np.triu_indices(size)
    return first, second, np.where(first == second, 2.0, 1.0)
