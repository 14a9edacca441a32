"""From the ranks' reports to the estimates in a result, with a central estimate as a check."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EstimateSums, RankReport
from wsn_mpi.results.result import Part
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings
from wsn_mpi.simulation.plugin_ending import describe_ending
from wsn_mpi.transport.partition import Partition, join

_Number = TypeVar("_Number", float, complex)

_DIVERGED = 1e6  # times the network's sums of I and P; no node of a converging run holds so much


class EstimateFields(TypedDict):
    """The fields of a result that follow from the ranks' reports."""

    status: Status
    rounds: int
    messages: int
    bytes: int
    messages_lost: int
    survivors: int
    parts: tuple[Part, ...] | None
    part: Indices | None
    alive: Mask | None
    estimate: complex | None
    error_bound: float | None
    central_estimate: complex
    max_deviation: float | None
    readings: Complexes
    estimates: Complexes
    received: Complexes
    epoch_estimates: Complexes
    epoch_error_bound: Reals
    epoch_readings: Complexes | None
    epoch_received: Complexes | None
    history_nodes: Indices
    history_rounds: Indices
    history_estimates: Complexes
    history_information: Reals
    history_bound: Reals
    history_bytes: Indices


class Outline(NamedTuple):
    """What rank 0 knows of a run without the reports. `network` is that of its last epoch."""

    fusion: str
    network: Network
    setup: SetupData
    epochs: int
    order: Indices
    """The epochs that the nodes agreed on, as they ran."""
    keeps_all: bool
    central_estimates: Callable[[Complexes], Sequence[tuple[complex | None, float]]]
    """From the last epoch's observations to each component's estimate and variance."""
    components: Indices | None = None
    weight_error: Reals | None = None
    """See `EpochRecord`."""
    least_variance: float = 0
    state_scale: float = 1
    """The size of I in the history, summed over the network."""
    unused: Mask | None = None
    """See `EpochRecord`."""


def conclude(
    run: Outline,
    partition: Partition,
    reports: Sequence[RankReport],
    settings: ConsensusSettings,
    faults: FaultSettings,
    notes: list[str],
) -> EstimateFields:
    """Join the reports, and note why consensus failed if it did.

    `partition` gives each rank's nodes, and its links of the analog hop.
    """
    components = run.components
    is_reported = np.ones(partition.graph.size, bool) if components is None else components == 0
    # The rank of the first reported node has the status, the rounds and the bounds' history.
    witness = reports[partition.owner[is_reported.argmax()]]
    if faults.survive or faults.asynchronous:  # the ranks have run different numbers of rounds
        aligned = partial(
            History.aligned, rounds=witness.history.rounds, is_asynchronous=faults.asynchronous
        )
        reports = [report._replace(history=aligned(report.history)) for report in reports]
    scheme = SCHEMES[run.fusion]
    readings = partition.join_nodes([report.readings for report in reports])
    received = readings[:0]
    if scheme.hop:
        places = partition.links if scheme.hop == "link" else partition.nodes
        received = join([report.received for report in reports], places)
    observations = scheme.observations(run.network, run.setup, readings[:, -1], received[:, -1])
    centrals = run.central_estimates(observations)
    central, variance = centrals[0]
    if central is None:  # dead ranks took all readings of the last epoch
        central = complex(np.nan)

    estimates = partition.join_nodes([report.estimates for report in reports])
    means, bounds = mean_and_bound([report.sums for report in reports])
    if run.weight_error is not None and run.weight_error.any():
        relative, absolute = run.weight_error[run.order].T
        bounds = bounds + relative * (abs(means) + bounds) + absolute
    recorded = [report.history.nodes for report in reports]
    history_nodes = np.sort(np.concatenate(recorded))
    rows = [np.searchsorted(history_nodes, nodes) for nodes in recorded]
    states = join([report.history.states for report in reports], rows)

    status, scale = witness.status, max(abs(central), variance**0.5)
    if isinstance(settings.consensus, Plugin):
        least_std = run.least_variance**0.5
        notes += describe_ending(settings, faults, witness, scale, least_std)
    elif status is not Status.CONVERGED:
        sums = np.array([1, scale, scale]) * run.state_scale
        final_states = abs(states[is_reported[history_nodes], -1])
        if faults.bits and not (final_states < _DIVERGED * sums).all():
            status = Status.DIVERGED
            notes.append(
                f"--bits {faults.bits} is too coarse for this method; "
                "give more, or leave --consensus, --rho and --relax alone"
            )
        else:
            notes.append(_why_unconverged(settings, faults, witness, central, scale))

    parts = None
    if components is not None and len(centrals) > 1:
        node_bounds = partition.join_nodes([report.error_bounds for report in reports])
        names = run.network.layout.names
        parts = tuple(
            describe_part(np.flatnonzero(components == label), names, estimates, node_bounds, *each)
            for label, each in enumerate(centrals)
        )

    def by_epoch(rows: NDArray[Any]) -> NDArray[Any]:
        """Insert a row of NaN for each epoch that held no information."""
        spread = np.full((run.epochs, *rows.shape[1:]), np.nan, rows.dtype)
        spread[run.order] = rows
        return spread

    has_all_epochs = run.keeps_all and run.epochs > 1
    return {
        "status": Status.PARTITIONED if parts else status,
        "rounds": witness.costs.rounds,
        "messages": sum(report.costs.messages for report in reports),
        "bytes": sum(report.costs.bytes for report in reports),
        "messages_lost": sum(report.costs.messages_lost for report in reports),
        "survivors": len(is_reported) if components is None else int(np.sum(components >= 0)),
        "parts": parts,
        "part": components,
        "alive": None if components is None else components >= 0,
        "estimate": _if_finite(complex(means[-1])),
        "error_bound": _if_finite(float(bounds[-1])),
        "central_estimate": central,
        "max_deviation": _if_finite(float(abs(estimates[is_reported] - central).max())),
        "readings": readings[:, -1],
        "estimates": estimates,
        "received": received[:, -1],
        "epoch_estimates": by_epoch(means),
        "epoch_error_bound": by_epoch(bounds),
        "epoch_readings": by_epoch(readings.T) if has_all_epochs else None,
        "epoch_received": by_epoch(received.T) if has_all_epochs else None,
        "history_nodes": history_nodes,
        "history_rounds": witness.history.rounds,
        "history_estimates": ScalarLayout().solve(states)[..., 0].T,
        "history_information": states[..., 0].T,
        "history_bound": witness.history.bounds,
        "history_bytes": np.sum([report.history.bytes for report in reports], axis=0),
    }


def mean_and_bound(by_rank: Sequence[Sequence[EstimateSums]]) -> tuple[Complexes, Reals]:
    """Return, by epoch, the nodes' mean estimate and a bound that holds for all. NaN for none."""
    reference, offsets, nodes, bound = (
        np.array([np.concatenate([getattr(sums, name) for sums in rank]) for rank in by_rank])
        for name in EstimateSums._fields
    )
    base = reference[nodes.argmax(axis=0), np.arange(nodes.shape[1])]
    with np.errstate(all="ignore"):
        total = np.where(nodes > 0, (reference - base) * nodes + offsets, 0).sum(axis=0)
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
    (mean,), (bound,) = mean_and_bound([[sums]])
    return {
        "nodes": len(nodes),
        "node_ids": [names[node] for node in nodes],
        "estimate": _if_finite(complex(mean)),
        "error_bound": _if_finite(float(bound)),
        "central_estimate": central,
        "variance": _if_finite(variance),
    }


def _if_finite(number: _Number) -> _Number | None:
    return number if math.isfinite(abs(number)) else None


def _why_unconverged(
    settings: ConsensusSettings,
    faults: FaultSettings,
    report: RankReport,
    central: complex,
    scale: float,
) -> str:
    """Return the note for a run whose rounds ran out. `results.warnings` reuses its cure."""
    rounds, bounds = report.history.rounds, report.history.bounds
    if settings.tol == 0:
        return f"--tol 0 is never met, so all {rounds[-1]:,} rounds ran"
    # A bound is all rounding if it no longer falls, or if the true error is far below it.
    is_stuck = bounds[-1] > min(
        bounds[len(bounds) // 2] / 2, 1e3 * abs(report.estimates[0] - central)
    )
    if settings.consensus == "tree" and np.isfinite(bounds[-1]):
        cure = "the tree's bound is at the level of rounding, so raise --tol"
    elif faults.message_noise:
        cure = "noise on the messages sets a floor that falls only slowly, so raise --tol"
    elif faults.patience:
        cure = "raise --max-rounds, or --patience if live neighbours are often given up"
    elif is_stuck and bounds[-1] < 1e-6 * scale:
        cure = "the bound has stopped falling, at the level of rounding, so raise --tol"
    elif settings.rho != "auto" or settings.relax != "auto":
        cure = "raise --max-rounds, or leave --rho and --relax at auto"
    elif settings.consensus in ("metropolis", "gossip"):
        cure = "raise --max-rounds, or use --consensus chebyshev"
    else:
        cure = "raise --max-rounds"
    return f"--tol {settings.tol:g} was not proved by round {rounds[-1]:,}; {cure}"
