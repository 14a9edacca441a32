"""Words for how a plug-in's run ended, from what the simulator measured."""

import math

from wsn_mpi.base.plugins import short_name
from wsn_mpi.base.wording import WarningText
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.node.messages import RankReport
from wsn_mpi.results.warnings import MOST_BOUND
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings

_ROUNDING = 1e-12  # times the estimate


def describe_ending(
    settings: ConsensusSettings, faults: FaultSettings, report: RankReport, scale: float, std: float
) -> list[str]:
    """Return a note, and a `WarningText` if the estimate may mislead.

    `scale` is the size of the ML estimate, and `std` the least standard deviation of any epoch.
    """
    name, distance = short_name(settings.consensus), report.distance
    found = (
        f"a node is {distance:.2g} from the ML estimate"
        if distance < math.inf
        else "a node has no estimate, as its state() is None, or has no positive information"
    )
    if report.status is Status.DIVERGED:
        warning = (
            f"{name} diverged: a node's state() is not finite, or has grown a billionfold; "
            "take smaller steps, or return None while a node has no estimate"
        )
    elif report.status is Status.WRONG_VALUE:
        warning = f"{name} settled on a wrong value: {found}; {_cure(faults, distance / scale)}"
    elif report.status is Status.MAX_ROUNDS and settings.tol:
        cure = "raise --max-rounds"
        if distance > MOST_BOUND * std:  # it may never settle, and so never be judged wrong
            cure += f" if the error is still falling, or else {_cure(faults, distance / scale)}"
        warning = f"{name} was not within --tol when the rounds ran out: {found}; {cure}"
    elif distance > MOST_BOUND * std:
        cure = "lower --tol" if settings.tol else "raise --max-rounds"
        warning = f"{name} may be further off than std says: {found}; {cure}"
    else:
        warning = ""
    note = (
        f"{name} has no stopping test, so the simulator ends its run; "
        "a built-in method's rounds and bytes also include those of its proof"
    )
    return [note, WarningText(warning)] if warning else [note]


def _cure(faults: FaultSettings, relative_error: float) -> str:
    if relative_error < _ROUNDING:
        return "that is the level of rounding, so raise --tol"
    if faults.active:
        return (
            f"if it is right without {' and '.join(map(flag, faults.active))}, it cannot stand that"
        )
    return (
        "check that all nodes move and that a round keeps the sum of their values; if it pauses on "
        "purpose, let state() return None meanwhile"
    )
