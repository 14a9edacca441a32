"""The end of a run whose rank 0 has died: the lowest survivor concludes from the reports alone."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wsn_mpi.consensus.outcome import Status
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.node.messages import RankReport
from wsn_mpi.results.partial import PartialResult
from wsn_mpi.results.result import Part
from wsn_mpi.results.warnings import MOST_BOUND, NO_LAST_READING, deaths_warning
from wsn_mpi.simulation.components import LEAST_INFORMATION, NO_READING_LEFT
from wsn_mpi.simulation.conclusion import describe_part, mean_and_bound
from wsn_mpi.simulation.losses import reported_share, survivor_of


class Handover(NamedTuple):
    """The little that rank 0 tells all others beforehand."""

    names: tuple[str, ...]
    nodes_by_rank: list[Indices]
    epochs: int
    times: list[str] | None
    """None for simulated readings."""
    is_real: bool
    has_offsets: bool
    warnings: list[str]
    inputs: tuple[Path, ...]


def conclude_without_root(handover: Handover, reports: Sequence[RankReport]) -> PartialResult:
    """Describe the component that rank 0 would have, and all others in `parts`."""
    names, batches = handover.names, survivor_of(reports[0]).batches
    parts, lost = _parts(handover, reports), sorted(batches[-1].lost)
    witness = names.index(parts[0]["node_ids"][0])
    own = next(r for r in reports if witness in handover.nodes_by_rank[survivor_of(r).rank])
    row = int(np.argmax(handover.nodes_by_rank[survivor_of(own).rank] == witness))
    labels = [int(batch.components[row]) for batch in survivor_of(own).batches]

    estimates = np.full(handover.epochs, np.nan, complex)
    bounds, variances = np.full((2, handover.epochs), np.nan)
    order = np.concatenate([batch.epochs for batch in batches])
    shares = [reported_share(report, labels).sums for report in reports]
    estimates[order], bounds[order] = mean_and_bound(shares)
    variances[order] = np.concatenate([_variances(reports, *each) for each in enumerate(labels)])
    if np.isnan(variances).all() and np.isnan(estimates).all():
        raise InputError(NO_READING_LEFT)

    is_lost = np.zeros(len(names), bool)
    is_lost[np.concatenate([handover.nodes_by_rank[rank] for rank in lost])] = True
    lost_nodes = tuple(names[node] for node in np.flatnonzero(is_lost))
    warnings = [
        *handover.warnings,
        deaths_warning(lost, lost_nodes),
        "rank 0 alone knew the network and the design, so this is only what the nodes agreed on, "
        "with no checks, track or predictions; run again for the whole result",
    ]
    if parts[0]["variance"] is None:
        warnings.append(NO_LAST_READING)
    if not (bounds <= MOST_BOUND * np.sqrt(variances))[np.isfinite(variances)].all():
        warnings.append(
            "not every epoch's error was proved small beside its standard deviation, so see "
            "epoch_error_bound; raise --max-rounds, or lower --tol"
        )
    last, variance = order[-1], None if handover.has_offsets else parts[0]["variance"]
    if handover.has_offsets:
        parts = [part | {"variance": None} for part in parts]
    return PartialResult(
        status=Status.PARTITIONED if parts[1:] else reported_share(own, labels).status,
        estimate=parts[0]["estimate"],
        std=variance and math.sqrt(variance),
        error_bound=parts[0]["error_bound"],
        is_real=handover.is_real,
        time=handover.times[last] if handover.times else None,
        nodes=len(names),
        ranks=len(handover.nodes_by_rank),
        epochs=handover.epochs,
        rounds=own.costs.rounds,
        survivors=len(names) - len(lost_nodes),
        surviving_nodes=tuple(names[node] for node in np.flatnonzero(~is_lost)),
        lost_ranks=tuple(lost),
        lost_nodes=lost_nodes,
        parts=tuple(parts) if parts[1:] else None,
        notes=(),
        warnings=warnings,
        epoch_times=handover.times,
        epoch_estimates=estimates.tolist(),
        epoch_error_bound=bounds.tolist(),
        epoch_variance=None if handover.has_offsets else variances.tolist(),
        _inputs=handover.inputs,
    )


def _parts(handover: Handover, reports: Sequence[RankReport]) -> list[Part]:
    """Return the components: the largest first, but those that hold no reading last."""
    names = handover.names
    labels, bounds = np.full(len(names), -1), np.full(len(names), np.nan)
    estimates = np.full(len(names), np.nan, complex)
    for report in reports:
        nodes = handover.nodes_by_rank[survivor_of(report).rank]
        labels[nodes] = survivor_of(report).batches[-1].components
        estimates[nodes], bounds[nodes] = report.estimates, report.error_bounds
    parts = []
    for label in np.unique(labels[labels >= 0]).tolist():
        nodes, variance = np.flatnonzero(labels == label), _variances(reports, -1, label)[-1]
        parts.append(describe_part(nodes, names, estimates, bounds, None, float(variance)))
    return sorted(parts, key=lambda part: (part["variance"] is None, -part["nodes"]))


def _variances(reports: Sequence[RankReport], batch: int, label: int) -> Reals:
    """Return 1 / Σ I over a component's nodes, by epoch of a batch; NaN for no information.

    A rank that died after the batch took its share of that sum with it. The variance is then known
    only if the network was still whole.
    """
    by_rank = [survivor_of(report).batches[batch] for report in reports]
    if (lost := by_rank[0].lost) != survivor_of(reports[0]).batches[-1].lost:
        return by_rank[0].std ** 2 * (np.nan if lost else 1)
    total = np.zeros(len(by_rank[0].epochs))
    for sums in (each.sums[label] for each in by_rank if label in each.sums):
        total += sums.information
    return 1 / np.where(total > LEAST_INFORMATION, total, np.nan)
