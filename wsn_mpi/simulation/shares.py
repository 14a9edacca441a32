"""Joins the ranks' shares of one connected component into what its nodes agreed on."""

import cmath
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.node.messages import EstimateSums, RankReport
from wsn_mpi.results.record import Part

_Number = TypeVar("_Number", float, complex)


class Agreed(NamedTuple):
    """By epoch, with NaN for one that did not run. The last four are for a vector θ."""

    order: Indices
    """The epochs as they ran."""
    means: Complexes
    """The nodes' mean estimate."""
    bounds: Reals
    """A bound that holds for all of them."""
    coefficients: NDArray[Any] | None = None
    coefficient_bounds: Reals | None = None
    sums: tuple[Reals, NDArray[Any]] | None = None
    """J without the prior, and r; 0 where they were not agreed on."""
    unsettled: Indices | None = None
    """The epochs whose reweighting came to no end."""


def agreed_by(
    reports: Sequence[RankReport], witness: RankReport, labels: Sequence[int], epochs: int
) -> Agreed:
    """Follow the component that has this label in each batch, and some of `witness`'s nodes."""
    by_batch = [
        [
            r.batches[at].shares[label]
            for r in reports
            if r.batches and label in r.batches[at].shares
        ]
        for at, label in enumerate(labels)
    ]
    order = np.concatenate([batch.epochs for batch in witness.batches])

    def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        return by_epoch(np.concatenate(parts), order, epochs)

    found = (mean_and_bound([share.estimates for share in shares]) for shares in by_batch)
    means, bounds = map(joined, zip(*found, strict=True))
    shares = (batch.shares[label] for batch, label in zip(witness.batches, labels, strict=True))
    if not (own := [share.field for share in shares if share.field]):
        return Agreed(order, means, bounds)

    coefficients = joined([field.coefficients for field in own if field.coefficients is not None])
    largest = [np.max([s.field.bounds for s in each if s.field], axis=0) for each in by_batch]
    sums, size = None, coefficients.shape[1]
    for batch, field in zip(witness.batches, own, strict=True):
        if field.sums:
            sums = sums or (np.zeros((epochs, size, size)), np.zeros_like(coefficients))
            sums[0][batch.epochs], sums[1][batch.epochs] = map(np.nan_to_num, field.sums)
    unsettled = order[~np.concatenate([field.is_settled for field in own])]
    return Agreed(order, means, bounds, coefficients, joined(largest), sums, unsettled)


def by_epoch(rows: NDArray[Any], order: Indices, epochs: int) -> NDArray[Any]:
    """Put the rows at their epochs, with a row of NaN for each epoch that did not run."""
    spread = np.full((epochs, *rows.shape[1:]), np.nan, rows.dtype)
    spread[order] = rows
    return spread


def mean_and_bound(by_rank: Sequence[EstimateSums]) -> tuple[Complexes, Reals]:
    """Return, by epoch, the nodes' mean estimate and a bound that holds for all. NaN for none."""
    reference, differences, nodes, bound = map(np.array, zip(*by_rank, strict=True))
    base = reference[nodes.argmax(axis=0), np.arange(nodes.shape[1])]
    with np.errstate(all="ignore"):
        total = np.where(nodes > 0, (reference - base) * nodes + differences, 0).sum(axis=0)
        return base + total / nodes.sum(axis=0), bound.max(axis=0)


def describe_part(
    nodes: Indices,
    names: tuple[str, ...],
    estimates: Complexes,
    bounds: Reals,
    central: complex | None,
    variance: float,
) -> Part:
    sums = EstimateSums.of(estimates[nodes, None], bounds[nodes, None], np.ones(len(nodes), bool))
    (mean,), (bound,) = mean_and_bound([sums])
    if not cmath.isfinite(variance):  # a plug-in's nodes solve whatever rounding has left them
        mean = bound = np.nan
    return {
        "nodes": len(nodes),
        "node_ids": [names[node] for node in nodes],
        "estimate": if_finite(complex(mean)),
        "error_bound": if_finite(float(bound)),
        "central_estimate": central,
        "variance": if_finite(variance),
    }


def if_finite(number: _Number) -> _Number | None:
    return number if cmath.isfinite(number) else None
