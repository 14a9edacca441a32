"""Splits an energy budget over the sensors of a separable model, by water-filling.

With the channel powers g_i and the transmit powers p_i = |a_i|²,

    f = Σ f_i,    f_i = g_i p_i / (g_i p_i σ_i² + σ_n²)

is concave in p. At the optimum, every sensor with 0 < p_i < max_power has the same derivative
df_i/dp_i = 1 / level², the Lagrange multiplier of the budget. That gives

    p_i = clip((level − b_i) · slope_i, 0, max_power),    b_i = σ_n / √g_i,    slope_i = b_i / σ_i²

Sensor i gets power once the water level passes its threshold b_i. The budget sets the level.
"""

import math

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.likelihood import SeparableModel

LEAST_POWER = 1e-200  # a weaker channel would overflow the slopes


def is_capped(cap: float | Reals) -> bool:
    """Whether there is a limit: one for all sensors, or a finite one for each."""
    return isinstance(cap, np.ndarray) or cap < math.inf


def among(cap: float | Reals, sensors: Indices) -> float | Reals:
    return cap[sensors] if isinstance(cap, np.ndarray) else cap


def waterfill(model: SeparableModel, energy: float, max_power: float | Reals = math.inf) -> Reals:
    """Return the best powers p, (..., N), with Σ p ≤ energy and each p_i ≤ max_power.

    At least one sensor must have a channel that is not zero.
    """
    return capped_waterfill(*_thresholds(model), energy, max_power)


def capped_waterfill(threshold: Reals, slope: Reals, total: float, cap: float | Reals) -> Reals:
    """Return clip((level − threshold) · slope, 0, cap) at the level where it sums to `total`.

    If the caps sum to less than `total`, every entry is at its cap. With no cap, there may be a
    row for each of several problems.
    """

    def filled_to(level: Reals) -> Reals:
        amounts = np.maximum((level - threshold) * slope, 0)
        return np.minimum(amounts, cap) if is_capped(cap) else amounts

    # Fill to the highest threshold below the level, then split what is left. Solving for the
    # level itself would lose digits in level − threshold on weak links.
    levels, count = np.sort(threshold).ravel(), threshold.shape[-1]
    place = np.arange(0, len(levels), count).reshape(*threshold.shape[:-1], 1)
    while half := count // 2:  # a bisection that takes the same steps in every row
        place += half * (filled_to(levels[place + half]).sum(axis=-1, keepdims=True) < total)
        count -= half
    amounts, is_active = filled_to(levels[place]), threshold <= levels[place]
    left = total - amounts.sum(axis=-1, keepdims=True)
    amounts += split_capped(slope * is_active, left, cap - amounts)
    return amounts


def most_linear(rate: Reals, total: float, cap: float | Reals) -> float:
    """Return the greatest Σ rate_i p_i with Σ p ≤ `total` and 0 ≤ p_i ≤ `cap`.

    >>> most_linear(np.array([1.0, 3, 2]), total=3, cap=2)
    8.0
    """
    order = np.argsort(-rate)
    room = np.minimum(np.broadcast_to(cap, rate.shape), total)[order]
    return float(rate[order] @ np.clip(total - (np.cumsum(room) - room), 0, room))


def split_capped(weight: Reals, total: float | Reals, room: Reals) -> Reals:
    """Return min(c · weight, room), with c such that the sum is `total`, or else all of `room`."""
    amounts: Reals = weight * (total / weight.sum(axis=-1, keepdims=True))
    if (amounts <= room).all():
        return amounts
    used = np.flatnonzero(weight)
    order = used[np.argsort(room[used] / weight[used])]
    weight_left = np.cumsum(weight[order][::-1])[::-1]
    total_left = total - np.concatenate([[0], np.cumsum(room[order][:-1])])
    # Entry k is the c that results if the first k are capped. A wrong k gives too low a c.
    return np.minimum(weight * float((total_left / weight_left).max()), room)


def select_by_duality(
    model: SeparableModel, energy: float, max_power: float | Reals, count: int
) -> tuple[list[Indices], float]:
    """Return two good subsets of `count` sensors, as indices, and a bound on any subset's f.

    For a multiplier μ ≥ 0, let the surplus of sensor i be s_i = max over p of f_i(p) − μ p. Any
    feasible powers have Σ p_i ≤ E, so

        f ≤ μ E + Σ (f_i − μ p_i) ≤ μ E + the sum of the `count` largest s_i

    Bisection finds the μ at which those sensors spend the budget. The subsets are the choices
    just below and just above that μ.
    """
    heard = np.flatnonzero(model.channel_power > LEAST_POWER)
    threshold, slope = (each[heard] for each in _thresholds(model))
    precision, count = 1 / model.sensor_variance[heard], min(count, len(heard))
    max_power = among(max_power, heard)

    def dual(level: float) -> tuple[Indices, float, float]:
        """Return the chosen sensors, the energy that they use and the bound, for μ = 1 / level²."""
        depth = np.maximum(level - threshold, 0)
        power = np.minimum(depth * slope, max_power)
        surplus = precision * (depth / level) ** 2
        if (full := power == max_power).any():
            cap = power[full]
            surplus[full] = precision[full] * cap / (cap + threshold[full] * slope[full])
            surplus[full] -= cap / level**2
        score = np.where(depth > 0, surplus, -threshold)
        chosen = np.argpartition(score, -count)[-count:]
        return heard[chosen], power[chosen].sum(), energy / level**2 + surplus[chosen].sum()

    low, high = threshold.min(), 1e8 * (threshold + energy / slope).max()
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (middle, high) if dual(middle)[1] < energy else (low, middle)
    under, over = dual(low), dual(high)
    return [under[0], over[0]], min(under[2], over[2])


def _thresholds(model: SeparableModel) -> tuple[Reals, Reals]:
    """Return b_i and slope_i. Both are 0 for a sensor with no usable channel."""
    usable = np.where(model.channel_power > LEAST_POWER, model.channel_power, np.inf)
    threshold = np.sqrt(model.link_variance / usable)
    return threshold, threshold / model.sensor_variance
