"""The best split of an energy budget over the sensors of a separable model.

f = Σ g p / (g p σ² + σ_n²) is concave in the powers p. Sensor i is a vessel with its bottom at
b_i = σ_n / √g_i and width b_i / σ_i², and the best p are the volumes below one common level.
"""

import math
from bisect import bisect_left

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.likelihood import SeparableModel


def waterfill(model: SeparableModel, energy: float, most: float = math.inf) -> Reals:
    """The best powers with Σ p ≤ energy and each p ≤ most. Some sensor must be heard."""
    heard, bottom, width = _vessels(model)
    power = np.zeros(len(model.channel))
    power[heard] = pour(bottom, width, energy, most)
    return power


def pour(bottom: Reals, width: Reals, volume: float, most: float) -> Reals:
    """The volume in each vessel, if none holds more than `most`."""

    def filled_to(level: float) -> Reals:
        return np.clip((level - bottom) * width, 0, most)

    # Depths are measured from the highest wet bottom: on weak links, level − bottom would cancel.
    levels = np.sort(bottom)
    highest = levels[bisect_left(levels, volume, key=lambda level: filled_to(level).sum()) - 1]
    held, wet = filled_to(highest), bottom <= highest
    held[wet] += _share(width[wet], volume - held.sum(), most - held[wet])
    return held


def _share(weight: Reals, total: float, room: Reals) -> Reals:
    """min(c · weight, room), with c such that they sum to `total`, or else all the room."""
    shares: Reals = weight * (total / weight.sum())
    if (shares <= room).all():
        return shares
    order = np.argsort(room / weight)
    weight_left = np.cumsum(weight[order][::-1])[::-1]
    total_left = total - np.concatenate([[0], np.cumsum(room[order][:-1])])
    # Too few or too many taken for full both give too low a factor.
    return np.minimum(weight * float((total_left / weight_left).max()), room)


def best_few(
    model: SeparableModel, energy: float, most: float, count: int
) -> tuple[list[Indices], float]:
    """Good choices of `count` sensors, and a bound on the f of any choice.

    At a price for energy, each sensor has a best profit f_i − price · p_i. The price of the budget
    plus the greatest profits is a bound. Bisection finds the price at which those spend the budget.
    """
    heard, bottom, width = _vessels(model)
    precision, count = 1 / model.sensor_variance[heard], min(count, len(heard))

    def market(level: float) -> tuple[Indices, float, float]:
        """The choice, its energy and the bound, at the price 1 / level²."""
        depth = np.maximum(level - bottom, 0)
        power = np.minimum(depth * width, most)
        profit = precision * (depth / level) ** 2
        if (full := power == most).any():
            profit[full] = precision[full] * most / (most + bottom[full] * width[full])
            profit[full] -= most / level**2
        rank = np.where(depth > 0, profit, -bottom)
        chosen = np.argpartition(rank, -count)[-count:]
        return heard[chosen], power[chosen].sum(), energy / level**2 + profit[chosen].sum()

    low, high = bottom.min(), 1e8 * (bottom + energy / width).max()
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (middle, high) if market(middle)[1] < energy else (low, middle)
    under, over = market(low), market(high)
    return [under[0], over[0]], min(under[2], over[2])


def _vessels(model: SeparableModel) -> tuple[Indices, Reals, Reals]:
    heard = np.flatnonzero(model.channel_power > 1e-200)  # weaker ones would overflow the widths
    bottom = np.sqrt(model.link_variance / model.channel_power[heard])
    return heard, bottom, bottom / model.sensor_variance[heard]
