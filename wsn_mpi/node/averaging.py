"""Consensus on the user's own numbers: from values and weights to information pairs, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.consensus.outcome import Outcome, Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import EPSILON, Reals
from wsn_mpi.node.contribution import Contribution

_ROUNDINGS = 3  # in a pair: the conversion of the value, the weight's, and their product
_UNDERFLOW = 1e-300  # added to every bound, since relative bounds on rounding fail below about this
_LEAST_SCALE = 1e-280


@dataclass(frozen=True, eq=False)
class Mean:
    """What `Node.average`, `Node.estimate` and `average` return.

    Attributes:
        value: The weighted mean, in the shape of a node's own value: a float, a complex number or
            an array. Once it is proved, all ranks have the same, to the last bit. An entry for
            which no rank has a reading is NaN.
        error_bound: Proved: every entry is within this distance of the exact mean. None if the
            rounds ran out before any proof, and under a plug-in.
        error_bounds: The same for each entry, in the shape of `value`; NaN for none.
        std: From `Node.estimate`, the standard deviation that the readings' noise causes, in the
            shape of `value`; infinite where no rank has a reading. Otherwise None.
        rounds: The number of consensus rounds.
        status: `converged`, unless `value` is not known to be within the tolerance.

    Examples:
        >>> import networkx as nx
        >>> import wsn_mpi
        >>> mean = wsn_mpi.average(nx.path_graph(3), [1, 2, 6])
        >>> abs(mean.value - 3) <= mean.error_bound < 1e-8, str(mean.status)
        (True, 'converged')
    """

    value: Any
    error_bound: float | None
    error_bounds: Any = field(repr=False)
    std: Any
    rounds: int
    status: Status


class Totals(NamedTuple):
    """Sums over all nodes, with one entry or with one for each of the values' entries."""

    weight: Reals
    size: Reals
    """Of the weights times the values' moduli; with one entry, times their largest modulus."""


def own_totals(own: Contribution, *, by_entry: bool) -> Totals:
    """Return these nodes' share of the totals."""
    moduli = abs(own.values) if by_entry else abs(own.values).max(1, keepdims=True, initial=0)
    weights = np.broadcast_to(own.weights, moduli.shape) if by_entry else own.weights
    return Totals(weights.sum(axis=0), (weights * moduli).sum(axis=0))


def check_has_weight(totals: Totals) -> None:
    """Refuse an average of nothing."""
    if not totals.weight.all():
        where = f" at entry {totals.weight.argmin()}, counting row by row" * (
            len(totals.weight) > 1
        )
        raise InputError(f"all weights are 0{where}; give at least one that is positive")


def agree_on_mean(
    runner: ConsensusRunner | None, own: Contribution, totals: Totals, *, is_estimate: bool
) -> Mean:
    """Run consensus, which all ranks must do together. A network of one node has no `runner`."""
    entries, is_known = own.values.shape[1], totals.weight > 0
    total = np.where(is_known, totals.weight, 1)
    std = total**-0.5
    scale = std if is_estimate else max(float((totals.size / total).max(initial=0)), _LEAST_SCALE)
    status, rounds = Status.CONVERGED, 0
    if runner and entries and is_known.any():
        outcome = runner.agree(_pair(own, total, is_known), _as_number_if_one(scale))
        status, rounds, (value, bounds) = outcome.status, outcome.costs.rounds, _common(outcome)
    else:
        value, bounds = own.values[0].copy(), EPSILON * abs(own.values[0])
    value = value if own.values.dtype.kind == "c" else value.real
    bound = float(bounds.max(initial=0)) + _UNDERFLOW
    if not is_known.all():
        value, bounds = np.where(is_known, value, np.nan), np.where(is_known, bounds, np.nan)
        std = np.where(is_known, std, np.inf)

    def shaped(flat: Any) -> Any:
        return flat.reshape(own.shape) if own.shape else flat.item()

    return Mean(
        shaped(value),
        bound if math.isfinite(bound) else None,
        shaped(bounds + _UNDERFLOW),
        shaped(std if len(std) == entries else std.repeat(entries)) if is_estimate else None,
        rounds,
        status,
    )


def _as_number_if_one(scale: float | Reals) -> float | Reals:
    return scale.item() if isinstance(scale, np.ndarray) and scale.size == 1 else scale


def _pair(own: Contribution, total: Reals, is_known: Any) -> InformationPair:
    """Scale the weights by a power of two, which is exact, so that they sum to about 1.

    An entry that no node has gets the value 0 at every node, so that it does not hold up the proof.
    """
    weights, entries = np.ldexp(own.weights, -np.frexp(total)[1]), own.values.shape[1]
    vector = weights * own.values
    is_complex = own.values.dtype.kind == "c" or entries == 1  # which has a faster kernel
    columns = vector.astype(np.complex128, copy=False).view(np.float64) if is_complex else vector
    rows = np.concatenate([weights + ~is_known, columns], axis=1)
    layout = (ScalarLayout if is_complex else RealLayout)(entries, len(total))
    return InformationPair(rows, abs(rows) * (_ROUNDINGS * EPSILON), layout)


def _common(outcome: Outcome) -> tuple[Any, Reals]:
    """Return the estimate and bounds of the own node that is furthest from a proof."""
    worst = outcome.error_bound.max(axis=1).argmax() if len(outcome.estimates) > 1 else 0
    return outcome.estimates[worst], outcome.error_bound[worst]
