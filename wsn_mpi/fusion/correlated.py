"""The weights for correlated sensor noise, where each reception holds one reading.

The nodes work out each reading's terms I_i and P_i as for independent noise. Rank 0 hands out the
factors m_i of `Correlation.multipliers`, and the total information f. Node k of N then takes

    I_k = f / N,    P_k = Σ m_i P_i, over the readings that it holds.
"""

import numpy as np

from wsn_mpi.fusion.weight_error import WIDE_EPSILON, WeightError
from wsn_mpi.model.arrays import EPSILON, Complexes, Mask, Reals
from wsn_mpi.model.imperfect import SeparateModel


def multipliers_and_information(
    model: SeparateModel, gains: Complexes, present: Mask
) -> tuple[Complexes, float]:
    information = model.information(gains) * present
    multipliers = model.multipliers(information)
    return multipliers + 0j, float(multipliers @ information)


def weight_error(
    model: SeparateModel, gains: Complexes, multipliers: Reals, total: float, is_real: bool
) -> WeightError:
    """Bound the rounding as `weight_error` does, for the observations P_i / I_i.

    Their covariance K is at least the diagonal matrix with the least eigenvalue's share of σ_i².
    """
    assert model.correlation is not None
    if not total:
        return WeightError(0, 0, 0, 0)
    information, least = model.information(gains), model.correlation.least
    heard = np.flatnonzero(multipliers * information)
    own, variance = information[heard], model.sensor_variance[heard].astype(np.longdouble)
    x, deviation = multipliers[heard] * own.astype(np.longdouble), np.sqrt(variance)
    others = model.correlation.matrix[np.ix_(heard, heard)] - np.eye(len(heard))
    residual = abs(1 - x / own - deviation * (others @ (deviation * x)))
    # Each I_i is itself rounded, by about as much as the sum over the sensor's receptions.
    own_error = (32 + 4 * np.bincount(model.senders).max()) * EPSILON
    residual += own_error * abs(x) / own
    residual += (4 * EPSILON + len(x) * WIDE_EPSILON) * (
        1 + deviation * (others @ abs(deviation * x))
    )
    lower = np.maximum(1 / own - variance, 0) + least * variance
    return WeightError(
        float((abs(x.sum() - total) + own_error * abs(x).sum()) / total),
        float(np.sqrt(np.sum(residual**2 / lower))) / total,
        len(model.senders) * (2 if is_real else 1) * bool(model.link_variance),
        own_error * float(np.sqrt(np.sum(1 / lower))),
        model.link_variance,
        least,
    )
