"""The least energy that reaches a variance."""

import math
from collections.abc import Callable

from wsn_mpi.gains.design import Design
from wsn_mpi.model.likelihood import LinearModel

_SATURATING_SNR = 1e12
_PRECISION = 1e-11  # of the energy, relative
_LEAST_ENERGY, _MOST_ENERGY = 1e-60, 1e60


def saturating_energy(model: LinearModel) -> float:
    """With this, link noise is all but nothing even for the faintest sensor."""
    signal = model.channel_power * model.sensor_variance
    energy = len(signal) * _SATURATING_SNR * model.link_variance / float(signal[signal > 0].min())
    return min(max(energy, _LEAST_ENERGY), _MOST_ENERGY)


def least_energy(
    attempt: Callable[[float], Design], target: float, guess: float, most: float
) -> Design:
    """The cheapest design that reaches the target, or if none does, the most accurate."""
    from scipy.optimize import brentq

    misses: dict[float, float] = {}
    best: tuple[tuple[float, float], Design] | None = None

    def miss(log_energy: float) -> float:
        nonlocal best
        if log_energy not in misses:
            design = attempt(math.exp(log_energy))
            misses[log_energy] = math.log(design.variance / target)
            merit = max(design.variance, target), log_energy
            if best is None or merit < best[0]:
                best = merit, design
        return misses[log_energy]

    # Ever longer strides, until the target lies between two attempts or the range ends.
    here = math.log(guess)
    falls_short = miss(here) > 0
    end, stride = (math.log(most), 1.0) if falls_short else (math.log(_LEAST_ENERGY), -1.0)
    while here != end:
        there = end if abs(stride) >= abs(end - here) else here + stride
        if (miss(there) > 0) != falls_short:
            brentq(miss, here, there, xtol=_PRECISION, disp=False)
            break
        here, stride = there, 2 * stride
    assert best is not None
    return best[1]
