"""Consensus on the user's own numbers: from values and weights to information pairs, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.averaging.contribution import Contribution
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import EPSILON, Reals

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
        status: `converged`, unless `value` is not known to be within the tolerance. Or
            `partitioned`, if dead ranks have split the network: `value` is then the mean over this
            rank's part.
        lost_ranks: Under `survive`, the ranks that have died, whose values are left out.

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
    lost_ranks: tuple[int, ...] = ()


class Totals(NamedTuple):
    """Sums over nodes: floats, or arrays with one sum for each of the values' entries."""

    weight: Any
    size: Any
    """Of the weights times the values' moduli; as a float, times each node's largest modulus."""


def own_totals(own: Contribution, *, by_entry: bool) -> Totals:
    """Return these nodes' share of the totals."""
    if by_entry:
        weights = np.broadcast_to(own.weights, own.values.shape)
        return Totals(weights.sum(axis=0), (weights * abs(own.values)).sum(axis=0))
    by_node = own.weights.ravel().tolist()
    return Totals(sum(by_node), sum(map(mul, by_node, own.largest)))


def check_has_weight(totals: Totals) -> None:
    """Refuse an average of nothing."""
    if isinstance(totals.weight, float) and totals.weight:
        return
    if not np.all(totals.weight):
        entry = f" at entry {np.argmin(totals.weight)}, counting row by row"
        where = entry if np.ndim(totals.weight) else ""
        raise InputError(f"all weights are 0{where}; give at least one that is positive")


def agree_on_mean(
    runner: ConsensusRunner | None, own: Contribution, totals: Totals, *, is_estimate: bool
) -> Mean:
    """Run consensus, which all ranks must do together. A network of one node has no `runner`.

    The weights are scaled by a power of two, which is exact, so that they sum to about 1.
    """
    if not (isinstance(totals.weight, float) and totals.weight):
        return _agree_by_entry(runner, own, totals, is_estimate)
    std, size = totals.weight**-0.5, totals.size / totals.weight
    weights = own.weights * 2.0 ** -math.frexp(totals.weight)[1]
    mean = _agree(runner, own, weights, std if is_estimate else size)
    return (
        replace(mean, std=_shaped(np.full(own.values.shape[1], std), own)) if is_estimate else mean
    )


def _agree_by_entry(
    runner: ConsensusRunner | None, own: Contribution, totals: Totals, is_estimate: bool
) -> Mean:
    """An entry that no node has is given the weight 1 and the value 0, and is NaN in the end."""
    is_absent = np.broadcast_to(totals.weight == 0, own.values.shape[1])
    total = totals.weight + is_absent
    std, size = total**-0.5, float((totals.size / total).max(initial=0))
    weights = np.ldexp(own.weights, -np.frexp(total)[1]) + is_absent
    mean = _agree(None if is_absent.all() else runner, own, weights, std if is_estimate else size)
    if is_absent.any():
        value, bounds = (
            _shaped(np.where(is_absent, np.nan, np.ravel(each)), own)
            for each in (mean.value, mean.error_bounds)
        )
        mean = replace(mean, value=value, error_bounds=bounds)
    return (
        replace(mean, std=_shaped(np.where(is_absent, np.inf, std), own)) if is_estimate else mean
    )


def _agree(runner: ConsensusRunner | None, own: Contribution, weights: Reals, scale: Any) -> Mean:
    """Return the mean with no `std`. The tolerance is relative to the larger of it and `scale`."""
    entries, is_complex = own.values.shape[1], own.values.dtype.kind == "c"
    if runner and entries:
        vector, layout = weights * own.values, ScalarLayout if is_complex else RealLayout
        rows = np.concatenate([weights, vector.view(np.float64)], axis=1)
        rounding = abs(rows)
        rounding *= _ROUNDINGS * EPSILON
        start = InformationPair(rows, rounding, layout(entries, weights.shape[1]))
        scale = max(scale, _LEAST_SCALE) if isinstance(scale, float) else scale
        status, estimates, all_bounds, _, costs, *_ = runner.agree(start, scale)
        # Of several nodes, report the one that is furthest from a proof.
        node = all_bounds.max(axis=1).argmax() if len(estimates) > 1 else 0
        rounds, value, bounds = costs.rounds, estimates[node], all_bounds[node] + _UNDERFLOW
    else:
        status, rounds, value = Status.CONVERGED, 0, own.values[0].copy()
        bounds = EPSILON * abs(value)
    bound = float(np.maximum.reduce(bounds, initial=0))
    proved = bound if math.isfinite(bound) else None
    return Mean(_shaped(value, own), proved, _shaped(bounds, own), None, rounds, status)


def _shaped(flat: NDArray[Any], own: Contribution) -> Any:
    return flat.reshape(own.shape) if own.shape else flat.item()
