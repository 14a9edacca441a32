"""How gaps in the readings change the error that estimated channels leave in the nodes' sums.

Each sensor's error lasts, so their sum changes whenever the sensors do, though θ has not moved.
Short gaps make it scatter, by the share of the information that they take. A long gap makes it
jump, at its start and at its end.
"""

import numpy as np

from wsn_mpi.analysis.estimates import ErrorChanges
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.fields.regression import MOST_CONDITION, pseudo_inverses
from wsn_mpi.model.mismatch import Errors
from wsn_mpi.simulation.truth import Truth

_CHANCE = 0.01  # that a sensor which misses readings at random has a gap that counts as long
_MOST_LONG = 2  # for each sensor; the jumps count as independent, so many could hide a drift of θ
_MARGIN = 2  # a network has few lasting errors, whose squares may well be twice their mean
# So that both can be inverted: the least share, in any direction, of J and of a jump's variance.
_LEAST_INFORMATION, _LEAST_SHARE = 1e-7, 1e-4


def changes_by_gaps(truth: Truth, heard: Mask, information: Reals, at_once: int) -> ErrorChanges:
    """`heard` is by sensor and epoch, and `information` is each epoch's J.

    To limit the memory, the errors are worked out for `at_once` epochs at a time.
    """
    shares, jumps = np.zeros((2, len(information))), np.zeros(information.shape)
    epochs = np.flatnonzero(heard.any(axis=0))
    of_all = truth.errors(heard.max(axis=1, keepdims=True), None).information
    active = ~_in_long_gap(heard[:, epochs])
    is_new = np.append(True, (active[:, 1:] != active[:, :-1]).any(axis=0))
    starts, of_active = np.flatnonzero(is_new), []
    for part in np.split(starts, range(at_once, len(starts), at_once)):
        before, after = active[:, np.maximum(part - 1, 0)], active[:, part]
        sets = before, after, before & after
        old, new, both = (truth.errors(sensors, epochs[part]) for sensors in sets)
        jumps[epochs[part]] = _jump(old, new, both, of_all[0])
        of_active.append(new.information)
    jumps[epochs[0]] = 0
    by_epoch = pseudo_inverses(np.concatenate(of_active))[np.cumsum(is_new) - 1]
    for share, inverse in zip(shares, (pseudo_inverses(of_all), by_epoch), strict=True):
        kept = np.linalg.eigvals(inverse @ information[epochs]).real.min(axis=1)
        share[epochs] = _MARGIN * (1 - kept).clip(0, 1)
    return ErrorChanges(shares[0], shares[1], jumps[1:] if len(starts) > 1 else None)


def _in_long_gap(heard: Mask) -> Mask:
    """Mark each sensor's longest gaps, unless the rate of its other gaps explains them."""
    (size, count), marks = heard.shape, np.zeros(heard.shape, bool)
    sensors, edges = np.nonzero(np.diff(heard, prepend=True, append=True))
    sensors, starts, lengths = sensors[::2], edges[::2], edges[1::2] - edges[::2]
    rank = np.arange(len(sensors)) - np.searchsorted(sensors, sensors)
    longest = np.lexsort((-lengths, sensors))[rank < _MOST_LONG]
    sensors, starts, lengths = sensors[longest], starts[longest], lengths[longest]
    readings, rest = heard.sum(axis=1), count - np.bincount(sensors, lengths, size)
    rate = ((rest - readings + 1) / (rest + 2))[sensors]
    for gap in np.flatnonzero(readings[sensors] * rate**lengths < _CHANCE).tolist():
        marks[sensors[gap], starts[gap] : starts[gap] + lengths[gap]] = True
    return marks


def _jump(old: Errors, new: Errors, both: Errors, of_all: Reals) -> Reals:
    """Return the covariance of the change in the lasting error, from one set of sensors to another.

    `both` is for the sensors in both sets, and `of_all` is the J of all sensors.
    """
    spectrum, axes = np.linalg.eigh(of_all)
    white = axes / np.sqrt(spectrum.clip(min=spectrum[-1] / MOST_CONDITION))
    least = _LEAST_INFORMATION * np.eye(len(white))
    of_old, of_new = (
        np.linalg.inv(white.T @ each.information @ white + least) @ white.T for each in (old, new)
    )
    # Where the weights depend on the whole set, `both` is only near what the two sets share.
    shared = of_old @ both.lasting @ of_new.swapaxes(1, 2)
    change = of_old @ old.lasting @ of_old.swapaxes(1, 2) - shared - shared.swapaxes(1, 2)
    spectrum, axes = np.linalg.eigh(change + of_new @ new.lasting @ of_new.swapaxes(1, 2))
    spectrum, axes = np.maximum(spectrum, _LEAST_SHARE * spectrum[:, -1:].clip(min=0)), white @ axes
    return np.asarray(axes * spectrum[:, None] @ axes.swapaxes(1, 2))
