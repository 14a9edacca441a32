"""Warnings: the ways in which a run's result may mislead, each with its cause and its cure.

They are worked out from the result alone, so a folder that was saved without them gets them too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.base.wording import listed
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.model.likelihood import variance_floor
from wsn_mpi.results.result import Result
from wsn_mpi.settings.sections import ConsensusSettings, section

MOST_BOUND = 0.1  # times the standard deviation; a larger error would matter beside the noise
_ROUNDING = 1e-12  # times the estimate; more rounds would hardly lower so small a bound
# The central estimate has rounding errors too. They stay far below these shares of it and of std.
_CENTRAL_ROUNDING, _CENTRAL_SHARE = 1e-9, 0.01
_MOST_LOST = 100  # times the variance that the gains were designed for
NO_LAST_READING = "the nodes left hold no reading of the last epoch, so see the earlier ones"


def with_warnings(result: Result) -> Result:
    """Add the warnings to a result, and a note if it missed `std_tol` by too little to warn."""
    ratio, where = _bound_over_std(result)
    share = section(ConsensusSettings, result.scenario).std_share
    notes = result.notes
    deaths = [deaths_warning(result.lost_ranks, result.lost_nodes)] if result.lost_ranks else []
    warnings = [*result.warnings, *deaths, *_information_lost(result), *_check_failed(result)]
    # A plug-in proves nothing, and its run has already told what was measured instead.
    if isinstance(result.scenario.consensus, Plugin):
        return replace(result, warnings=warnings)
    if ratio == math.inf:
        warnings.append(
            f"no bound on the error was proved{where}, so the estimate may be far from the ML "
            f"estimate; {_cure(result)}"
        )
    elif ratio > MOST_BOUND:
        warnings.append(
            f"the proved error bound is {ratio:.3g} times the standard deviation{where}, so the "
            f"estimate may be further off than std says; {_cure(result)}"
        )
    elif ratio > share > 0 and result.status is Status.CONVERGED:
        notes += (
            f"proved {ratio:.2g} of the standard deviation{where}, and not {share:g}; "
            f"{_cure(result)}",
        )
    return replace(result, notes=notes, warnings=warnings)


def deaths_warning(ranks: Sequence[int], nodes: Sequence[str]) -> str:
    return (
        f"rank{'s' * (len(ranks) > 1)} {listed(ranks)} died with node{'s' * (len(nodes) > 1)} "
        f"{listed(nodes)}, so later estimates use only the readings that the nodes left hold; "
        "run again for those of the whole network"
    )


def _bound_over_std(result: Result) -> tuple[float, str]:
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


def _cure(result: Result) -> str:
    """Return words for what kept the bound from falling further, and what to do about it."""
    scenario, proved = result.scenario, result.history_bound[-1]
    why_unconverged = next((note for note in result.notes if note.startswith("--tol ")), None)
    if result.status is Status.DIVERGED:
        return "the method diverged, so give more --bits"
    if scenario.message_noise:
        return "noise on the messages keeps the bound up, so lower --message-noise"
    if why_unconverged and "level of rounding" not in why_unconverged:
        return why_unconverged.rpartition("; ")[2] if scenario.tol else "raise --max-rounds"
    if not why_unconverged:
        if (result.error_bound or 0) > 2 * proved:
            return (
                "the links are too strong to solve for the weights more exactly, so raise "
                "--link-noise or use --fusion lossless"
            )
        if not 0 < section(ConsensusSettings, scenario).std_share <= MOST_BOUND:
            return "--tol is relative to the estimate, so lower it, or add --std-tol 0.01"
        last_chance = result.history_rounds[-1] + 2 * result.diameter_bound + 2
        is_above_rounding = proved > _ROUNDING * abs(result.central_estimate)
        if is_above_rounding and last_chance >= (scenario.max_rounds or math.inf):
            return "the rounds ran out, so raise --max-rounds"
    cure = "subtract a constant from the readings" if scenario.readings else "lower --theta"
    return f"rounding allows no better for a value so large beside its noise, so {cure}"


def _information_lost(result: Result) -> Iterator[str]:
    """Yield a warning if crashes or cuts have left the nodes with almost no information."""
    if result.part is None or not result.part.any():
        return
    if result.variance == math.inf:
        yield NO_LAST_READING
        return
    # Compare with this epoch's readings alone, so that a gap is not blamed on a crash.
    floor = variance_floor(result.sensor_variance[~np.isnan(result.readings)])
    of_noise = result.variance - (result.variance_offsets or 0)
    if (ratio := of_noise / max(result.design_history[-1], floor)) > _MOST_LOST:
        yield (
            f"the nodes left hold almost none of the information, and their variance is "
            f"{ratio:.3g} times the whole network's; spare a node that holds a reading"
        )


def _check_failed(result: Result) -> Iterator[str]:
    """Yield a warning if the nodes' proved estimate is not the one that rank 0 computes centrally.

    The two differ only if a fusion scheme's pairs do not fit its model, as a new scheme's may not.
    """
    bound, deviation = result.error_bound, result.max_deviation
    rounding = _CENTRAL_ROUNDING * abs(result.central_estimate) + _CENTRAL_SHARE * result.std
    if bound is not None and deviation is not None and deviation > bound + rounding:
        yield (
            f"the nodes' estimate is {deviation:.2g} from the central one, though their bound is "
            f"{bound:.2g}, so trust neither; this is a fault in --fusion {result.scenario.fusion}, "
            "so use another scheme"
        )
