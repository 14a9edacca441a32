"""The end of a run whose rank 0 has died: the lowest survivor concludes from the reports alone."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.fields.basis import WorkingBasis
from wsn_mpi.model.fields.regression import LEAST_INFORMATION, inverses, variances_at
from wsn_mpi.node.messages import RankReport
from wsn_mpi.results.formats import plain
from wsn_mpi.results.partial import PartialResult
from wsn_mpi.results.record import Part, note_fields
from wsn_mpi.results.warnings import MOST_BOUND, warn_of_deaths, warn_of_unfixed
from wsn_mpi.simulation.components import too_few_left
from wsn_mpi.simulation.shares import Agreed, agreed_by, by_epoch, describe_part


class Handover(NamedTuple):
    """The little that rank 0 tells all others beforehand."""

    names: tuple[str, ...]
    nodes_by_rank: list[Indices]
    epochs: int
    times: list[str] | None
    """None for simulated readings."""
    is_real: bool
    has_offsets: bool
    basis: WorkingBasis
    coefficients: tuple[str, ...] | None
    """Their names, for a field."""
    warnings: list[Note]
    inputs: tuple[Path, ...]


def succeed(
    handover: Handover, deliver: Callable[[PartialResult], Any], reports: Sequence[RankReport]
) -> Any:
    return deliver(_conclude(handover, reports))


def _conclude(handover: Handover, reports: Sequence[RankReport]) -> PartialResult:
    """Describe the component that rank 0 would have, and all others in `parts`."""
    names, batches, size = handover.names, reports[0].batches, len(handover.basis.mean)
    parts, lost = _parts(handover, reports), sorted(batches[-1].lost)
    witness = names.index(parts[0]["node_ids"][0])
    own = next(report for report in reports if witness in handover.nodes_by_rank[report.rank])
    row = int(np.argmax(handover.nodes_by_rank[own.rank] == witness))
    labels = [int(batch.components[row]) for batch in own.batches]

    agreed = agreed_by(reports, own, labels, handover.epochs)
    by_batch = [_covariances(handover, reports, *each) for each in enumerate(labels)]
    covariance = by_epoch(np.concatenate(by_batch), agreed.order, handover.epochs)
    estimates, bounds = agreed.means, agreed.bounds
    variances = variances_at(handover.basis.mean[None], covariance)[:, 0]
    if np.isnan(variances).all() and np.isnan(estimates).all():
        raise too_few_left(size)

    is_lost = np.zeros(len(names), bool)
    is_lost[np.concatenate([handover.nodes_by_rank[rank] for rank in lost])] = True
    lost_nodes = tuple(names[node] for node in np.flatnonzero(is_lost))
    notes = Notes(handover.warnings)
    warn_of_deaths(lost, lost_nodes, notes)
    notes.warn(
        NoteKind.DEAD_RANKS,
        "rank 0 alone knew the network and the design, so this is only what the nodes agreed on, "
        "with no checks, track or predictions; run again for the whole result",
    )
    warn_of_unfixed(parts[0]["variance"] is None, parts[1:], size, notes)
    if not (bounds <= MOST_BOUND * np.sqrt(variances))[variances > 0].all():
        notes.warn(
            NoteKind.LOOSE_BOUND,
            "not every epoch's error was proved small beside its standard deviation, so see "
            "epoch_error_bound; raise --max-rounds, or lower --tol",
        )
    last, variance = agreed.order[-1], None if handover.has_offsets else parts[0]["variance"]
    if handover.has_offsets:
        parts = [part | {"variance": None} for part in parts]
    return PartialResult(
        status=Status.PARTITIONED if parts[1:] else own.status,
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
        **note_fields(notes),
        **_of_field(handover, agreed, covariance[last]),
        epoch_times=handover.times,
        epoch_estimates=estimates.tolist(),
        epoch_error_bound=bounds.tolist(),
        epoch_variance=None if handover.has_offsets else variances.tolist(),
        _inputs=handover.inputs,
    )


def _of_field(handover: Handover, agreed: Agreed, covariance: Reals) -> dict[str, Any]:
    if (
        not handover.coefficients
        or agreed.coefficients is None
        or agreed.coefficient_bounds is None
    ):
        return {}
    basis, last = handover.basis, agreed.order[-1]
    coefficients = basis.users_coefficients(agreed.coefficients).tolist()
    std = np.sqrt(variances_at(basis.transform, covariance[None])[0])
    field = {
        "names": list(handover.coefficients),
        "coefficients": coefficients[last],
        "std": None if handover.has_offsets else std.tolist(),
        "error_bound": agreed.coefficient_bounds[last].tolist(),
    }
    return {"field": plain(field), "epoch_coefficients": coefficients}


def _parts(handover: Handover, reports: Sequence[RankReport]) -> list[Part]:
    """Return the components: the largest first, but those that do not fix θ last."""
    names = handover.names
    labels, bounds = np.full(len(names), -1), np.full(len(names), np.nan)
    estimates = np.full(len(names), np.nan, complex)
    for report in reports:
        nodes = handover.nodes_by_rank[report.rank]
        labels[nodes] = report.batches[-1].components
        estimates[nodes], bounds[nodes] = report.estimates, report.error_bounds
    parts = []
    for label in np.unique(labels[labels >= 0]).tolist():
        covariance = _covariances(handover, reports, -1, label)[-1:]
        variance = float(variances_at(handover.basis.mean[None], covariance)[0, 0])
        nodes = np.flatnonzero(labels == label)
        parts.append(describe_part(nodes, names, estimates, bounds, None, variance))
    return sorted(parts, key=lambda part: (part["variance"] is None, -part["nodes"]))


def _covariances(handover: Handover, reports: Sequence[RankReport], at: int, label: int) -> Reals:
    """Return a component's covariance for each epoch of a batch; NaN if it is not known.

    The nodes have agreed on a vector's J. A scalar's I is summed here, but a rank that died after
    the batch took its share with it. The variance is then known only if the network was whole.
    """
    batch, size = reports[0].batches[at], len(handover.basis.mean)
    shares = [r.batches[at].shares[label] for r in reports if label in r.batches[at].shares]
    if field := shares[0].field:
        information = field.sums[0] if field.sums else np.zeros((len(batch.epochs), size, size))
        return inverses(information + handover.basis.prior)
    if batch.lost != reports[0].batches[-1].lost:
        return batch.std[:, None, None] ** 2 * (np.nan if batch.lost else 1)
    total = sum((s.information for s in shares if s.information is not None), 0 * batch.std)
    return 1 / np.where(total > LEAST_INFORMATION, total, np.nan)[:, None, None]
