"""Warnings: the ways in which a run's result may mislead, each with its cause and its cure.

They follow from what a result claims, so a folder that was saved without them gets them too.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.likelihood import variance_floor
from wsn_mpi.results.record import Part
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import ConsensusSettings, method_in, section

MOST_BOUND = 0.1  # times the standard deviation; a larger error would matter beside the noise
_ROUNDING = 1e-12  # times the estimate; more rounds would hardly lower so small a bound
# The central estimate has rounding errors too. They stay far below these shares of it and of std.
_CENTRAL_ROUNDING, _CENTRAL_SHARE = 1e-9, 0.01
_SPARE_MORE = "spare more nodes, or use a simpler field"
_MOST_LOST = 100  # times the variance that the gains were designed for


class Shortfall(NamedTuple):
    """What to do about a run whose rounds ran out."""

    cure: str
    is_rounding: bool = False
    """Whether the bound is at the level of rounding, so that more rounds would not help."""


class Claims(NamedTuple):
    """The attributes of a result that its warnings follow from."""

    scenario: Scenario
    status: Status
    epochs: int
    diameter_bound: int
    variance: float
    variance_offsets: float | None
    error_bound: float | None
    central_estimate: complex
    max_deviation: float | None
    coefficients: NDArray[Any] | None
    readings: Complexes
    sensor_variance: Reals
    design_history: Reals
    part: Indices | None
    parts: tuple[Part, ...] | None
    lost_ranks: tuple[int, ...]
    lost_nodes: tuple[str, ...]
    epoch_times: NDArray[np.str_] | None
    epoch_variance: Reals | None
    epoch_error_bound: Reals
    epoch_coefficient_std: Reals | None
    epoch_coefficient_bound: Reals | None
    history_rounds: Indices
    history_bound: Reals

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Claims":
        return cls._make(map(values.get, cls._fields))


def warn_of(
    result: Claims, shortfall: Shortfall | None, whole_variance: float | None, notes: Notes
) -> None:
    """Add the warnings, and a note if the run missed `std_tol` by too little to warn.

    `whole_variance` is what no loss would have left, if the design's history does not tell.
    """
    warn_of_deaths(result.lost_ranks, result.lost_nodes, notes)
    _warn_of_lost_information(result, whole_variance, notes)
    _warn_of_failed_check(result, notes)
    if not method_in(result.scenario).proves:  # its run has told what was measured
        return
    ratio, where = _bound_over_std(result)
    share = section(ConsensusSettings, result.scenario).std_share
    cure = _cure(result, shortfall)
    if whole_variance and not shortfall and result.variance > _MOST_LOST * whole_variance:
        cure = f"the readings that are left barely fix the field, so {_SPARE_MORE}"
    if ratio == math.inf:
        notes.warn(
            NoteKind.LOOSE_BOUND,
            f"no bound on the error was proved{where}, so the estimate may be far from the ML "
            f"estimate; {cure}",
        )
    elif ratio > MOST_BOUND:
        notes.warn(
            NoteKind.LOOSE_BOUND,
            f"the proved error bound is {ratio:.3g} times the standard deviation{where}, so the "
            f"estimate may be further off than std says; {cure}",
        )
    elif ratio > share > 0 and result.status is Status.CONVERGED:
        notes.add(
            NoteKind.LOOSE_BOUND,
            f"proved {ratio:.2g} of the standard deviation{where}, and not {share:g}; {cure}",
        )


def warn_of_deaths(ranks: Sequence[int], nodes: Sequence[str], notes: Notes) -> None:
    if ranks:
        notes.warn(
            NoteKind.DEAD_RANKS,
            f"rank{'s' * (len(ranks) > 1)} {listed(ranks)} died with node{'s' * (len(nodes) > 1)} "
            f"{listed(nodes)}, so later estimates use only the readings that the nodes left hold; "
            "run again for those of the whole network",
        )


def warn_of_unfixed(is_last_lost: bool, others: Sequence[Part], size: int, notes: Notes) -> None:
    """Warn if the reported nodes, or other parts, cannot fix `size` coefficients in the end."""
    kind, coefficients = NoteKind.LOST_INFORMATION, counted(size, "coefficient")
    if is_last_lost:
        held = "no reading" if size == 1 else "too few readings"
        aim = f" to fix {coefficients}" * (size > 1)
        notes.warn(
            kind, f"the nodes left hold {held} of the last epoch{aim}, so see the earlier ones"
        )
    if size > 1 and (small := [part["node_ids"][0] for part in others if part["variance"] is None]):
        which = (
            f"part with node {small[0]} holds"
            if not small[1:]
            else f"parts with nodes {listed(small)} hold"
        )
        notes.warn(
            kind,
            f"the {which} too few readings to fix {coefficients}, so there is no estimate there; "
            "use that of another part, or a simpler field",
        )


def _bound_over_std(result: Claims) -> tuple[float, str]:
    """Return the largest error bound over std of any epoch or component, and words for which.

    The ratio is infinite if no bound was proved there.
    """
    variances = result.variance if result.epoch_variance is None else result.epoch_variance
    is_heard = np.broadcast_to(np.isfinite(variances), result.epochs)
    with np.errstate(all="ignore"):
        ratios = result.epoch_error_bound / np.sqrt(variances)
        if result.epoch_coefficient_bound is not None and result.epoch_coefficient_std is not None:
            ratios = (result.epoch_coefficient_bound / result.epoch_coefficient_std).max(axis=1)
    ratios = np.nan_to_num(ratios, nan=np.inf)
    ratios = np.where(is_heard, np.where(ratios < 1e300, ratios, np.inf), 0)
    epoch = int(ratios.argmax())
    name = epoch if result.epoch_times is None else result.epoch_times[epoch]
    found = [(float(ratios[epoch]), f" in epoch {name}" if result.epochs > 1 else "")]
    for part in result.parts or ():
        if part["variance"]:
            bound = math.inf if part["error_bound"] is None else part["error_bound"]
            where = f" in the part with node {part['node_ids'][0]}"
            found.append((bound / math.sqrt(part["variance"]), where))
    return max(found, key=lambda pair: pair[0])


def _cure(result: Claims, shortfall: Shortfall | None) -> str:
    """Return words for what kept the bound from falling further, and what to do about it."""
    scenario, proved = result.scenario, result.history_bound[-1]
    if result.status is Status.DIVERGED:
        return "the method diverged, so give more --bits"
    if scenario.message_noise:
        return "noise on the messages keeps the bound up, so lower --message-noise"
    if shortfall and not shortfall.is_rounding:
        return shortfall.cure
    if not shortfall:
        if (result.error_bound or 0) > 2 * proved:
            return (
                "the links are too strong to solve for the weights more exactly, so raise "
                "--link-noise or use --fusion lossless"
            )
        if not 0 < section(ConsensusSettings, scenario).std_share <= MOST_BOUND:
            return "--tol is relative to the estimate, so lower it, or add --std-tol 0.01"
        last_chance = result.history_rounds[-1] + 2 * result.diameter_bound + 2
        is_above_rounding = proved > _ROUNDING * np.abs(result.central_estimate)
        if is_above_rounding and last_chance >= (scenario.max_rounds or math.inf):
            return "the rounds ran out, so raise --max-rounds"
    cure = "subtract a constant from the readings" if scenario.readings else "lower --theta"
    return f"rounding allows no better for a value so large beside its noise, so {cure}"


def _warn_of_lost_information(result: Claims, whole_variance: float | None, notes: Notes) -> None:
    """Warn if crashes, cuts or deaths have left the nodes with almost no information."""
    if result.part is None or not result.part.any():
        return
    size = 1 if result.coefficients is None else len(result.coefficients)
    warn_of_unfixed(result.variance == math.inf, (result.parts or ())[1:], size, notes)
    if result.variance == math.inf:
        return
    # Compare with this epoch's readings alone, so that a gap is not blamed on a crash.
    floor = variance_floor(result.sensor_variance[~np.isnan(result.readings)])
    of_noise = result.variance - (result.variance_offsets or 0)
    if (ratio := of_noise / (whole_variance or max(result.design_history[-1], floor))) > _MOST_LOST:
        cure = _SPARE_MORE if size > 1 else "spare a node that holds a reading"
        notes.warn(
            NoteKind.LOST_INFORMATION,
            f"the nodes left hold almost none of the information, and their variance is "
            f"{ratio:.3g} times the whole network's; {cure}",
        )


def _warn_of_failed_check(result: Claims, notes: Notes) -> None:
    """Warn if the nodes' proved estimate is not the one that rank 0 computes centrally.

    The two differ only if a fusion scheme's pairs do not fit its model, as a new scheme's may not.
    """
    bound, deviation = result.error_bound, result.max_deviation
    rounding = (
        _CENTRAL_ROUNDING * np.abs(result.central_estimate) + _CENTRAL_SHARE * result.variance**0.5
    )
    if bound is not None and deviation is not None and deviation > bound + rounding:
        notes.warn(
            NoteKind.CENTRAL_MISMATCH,
            f"the nodes' estimate is {deviation:.2g} from the central one, though their bound is "
            f"{bound:.2g}, so trust neither; this is a fault in --fusion {result.scenario.fusion}, "
            "so use another scheme",
        )
