"""Searches for the least energy budget whose design reaches a target variance."""

import math
from collections.abc import Callable

from wsn_mpi.gains.design import Design
from wsn_mpi.model.likelihood import LinearModel

_SATURATING_SNR = 1e12
_PRECISION = 1e-11  # the relative precision of the energy that is found
_MIN_ENERGY, _MAX_ENERGY = 1e-60, 1e60


def saturating_energy(model: LinearModel) -> float:
    """Return a budget at which link noise is negligible, even for the weakest sensor."""
    signal = model.channel_power * model.sensor_variance
    energy = len(signal) * _SATURATING_SNR * model.link_variance / float(signal[signal > 0].min())
    return min(max(energy, _MIN_ENERGY), _MAX_ENERGY)


def least_energy(
    attempt: Callable[[float], Design], target: float, guess: float, most: float
) -> Design:
    """Return the design of least energy that reaches `target`, or else the most accurate tried.

    `attempt` makes the design for a budget. The search starts at the budget `guess`, goes no
    higher than `most`, and finds the root of log(variance / target) as a function of log E.
    """
    from scipy.optimize import brentq

    log_ratios: dict[float, float] = {}
    best: tuple[tuple[float, float], Design] | None = None

    def log_ratio(log_energy: float) -> float:
        nonlocal best
        if log_energy not in log_ratios:
            design = attempt(math.exp(log_energy))
            log_ratios[log_energy] = math.log(design.variance / target)
            merit = max(design.variance, target), log_energy
            if best is None or merit < best[0]:
                best = merit, design
        return log_ratios[log_energy]

    # Double the step until the target lies between two attempts, or the range ends.
    here = math.log(guess)
    falls_short = log_ratio(here) > 0
    end, step = (math.log(most), 1.0) if falls_short else (math.log(_MIN_ENERGY), -1.0)
    while here != end:
        there = end if abs(step) >= abs(end - here) else here + step
        if (log_ratio(there) > 0) != falls_short:
            brentq(log_ratio, here, there, xtol=_PRECISION, disp=False)
            break
        here, step = there, 2 * step
    assert best is not None
    return best[1]
