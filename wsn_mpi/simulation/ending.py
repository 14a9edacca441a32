"""How consensus ended, and what to do if it failed."""

import math
from typing import Protocol

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.plugins import short_name
from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.model.arrays import Reals
from wsn_mpi.results.warnings import MOST_BOUND, Shortfall
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import FaultSettings, method_in, section

_ROUNDING = 1e-12  # times the estimate
_DIVERGED = 1e6  # times the network's sums of I and P; no node of a converging run holds so much


class Ended(Protocol):
    """Of the `history`, only the rounds and the bounds are read."""

    @property
    def status(self) -> Status: ...
    @property
    def history(self) -> History: ...
    @property
    def distance(self) -> float: ...


def describe_ending(
    scenario: Scenario,
    report: Ended,
    states: Reals,
    deviation: float | None,
    scale: float,
    std: float,
    notes: Notes,
) -> tuple[Status, Shortfall | None]:
    """Return the status, and why the rounds did not prove the tolerance if they ran out.

    Args:
        report: That of the first reported node's rank.
        states: The recorded nodes' last pairs, as shares of the network's information.
        deviation: The furthest node's distance from the ML estimate, if all have one.
        scale: The larger of that estimate's modulus and its standard deviation.
        std: The least standard deviation of any epoch.
    """
    if not method_in(scenario).proves:
        _describe_plugin(scenario, report, scale, std, notes)
        return report.status, None
    if report.status is Status.CONVERGED:
        return report.status, None
    if scenario.bits and not (abs(states) < _DIVERGED * np.array([1, scale, scale])).all():
        notes.add(
            NoteKind.NOT_CONVERGED,
            f"--bits {scenario.bits} is too coarse for this method; "
            "give more, or leave --consensus, --rho and --relax alone",
        )
        return Status.DIVERGED, None
    rounds, shortfall = report.history.rounds[-1], _shortfall(scenario, report, deviation, scale)
    text = f"--tol {scenario.tol:g} was not proved by round {rounds:,}; {shortfall.cure}"
    if not scenario.tol:
        text = f"--tol 0 is never met, so all {rounds:,} rounds ran"
    notes.add(NoteKind.NOT_CONVERGED, text)
    return report.status, shortfall


def _shortfall(
    scenario: Scenario, report: Ended, deviation: float | None, scale: float
) -> Shortfall:
    bounds, method = report.history.bounds, method_spec(scenario.consensus)
    # A bound is all rounding if it no longer falls, or if the true error is far below it.
    far_above = math.inf if deviation is None else 1e3 * deviation
    is_stuck = bounds[-1] > min(bounds[len(bounds) // 2] / 2, far_above)
    if not scenario.tol:
        return Shortfall("raise --max-rounds")
    if method.is_exact and np.isfinite(bounds[-1]):
        return Shortfall("the tree's bound is at the level of rounding, so raise --tol", True)
    if scenario.message_noise:
        return Shortfall(
            "noise on the messages sets a floor that falls only slowly, so raise --tol"
        )
    if scenario.patience:
        return Shortfall("raise --max-rounds, or --patience if live neighbours are often given up")
    if is_stuck and bounds[-1] < 1e-6 * scale:
        cure = "the bound has stopped falling, at the level of rounding, so raise --tol"
        return Shortfall(cure, True)
    if scenario.rho != "auto" or scenario.relax != "auto":
        return Shortfall("raise --max-rounds, or leave --rho and --relax at auto")
    return Shortfall("raise --max-rounds" + ", or use --consensus chebyshev" * method.is_slow)


def _describe_plugin(
    scenario: Scenario, report: Ended, scale: float, std: float, notes: Notes
) -> None:
    """Tell what the simulator measured, and warn if the estimate may mislead."""
    name, distance, row = (
        short_name(scenario.consensus),
        report.distance,
        method_spec(scenario.consensus),
    )
    active = section(FaultSettings, scenario).active
    unfit = " and ".join(flag(each) for each in active if each not in row.faults)
    if unfit:  # a built-in method
        remark = f"{name} proves nothing under {unfit}, and may fail, so the simulator ends its run"
        cure = diverged_cure = f"it cannot tolerate {unfit}, so use admm"
        why_none = "as it has no positive information"
    else:
        remark = (
            f"{name} has no stopping test, so the simulator ends its run; "
            "a built-in method's rounds and bytes also include those of its proof"
        )
        cure = _cure(active)
        diverged_cure = "take smaller steps, or return None while a node has no estimate"
        why_none = "as its state() is None, or has no positive information"
    if distance / scale < _ROUNDING:
        cure = "that is the level of rounding, so raise --tol"
    found = f"a node is {distance:.2g} from the ML estimate"
    found = found if distance < math.inf else f"a node has no estimate, {why_none}"

    warning = ""
    if report.status is Status.DIVERGED:
        warning = (
            f"diverged: a node's state{'' if unfit else '()'} is not finite, or has grown a "
            f"billionfold; {diverged_cure}"
        )
    elif report.status is Status.WRONG_VALUE:
        warning = f"settled on a wrong value: {found}; {cure}"
    elif report.status is Status.MAX_ROUNDS and scenario.tol:
        warning = f"was not within --tol when the rounds ran out: {found}; raise --max-rounds"
        if distance > MOST_BOUND * std:  # it may never settle, and so never be judged wrong
            warning += f" if the error is still falling, or else {cure}"
    elif distance > MOST_BOUND * std:
        if not unfit or scenario.tol:
            cure = "lower --tol" if scenario.tol else "raise --max-rounds"
        warning = f"may be further off than std says: {found}; {cure}"
    notes.add(NoteKind.PLUGIN, remark)
    if warning:
        notes.warn(NoteKind.NOT_CONVERGED, f"{name} {warning}")


def _cure(faults: list[str]) -> str:
    if faults:
        return f"if it is right without {' and '.join(map(flag, faults))}, it cannot stand that"
    return (
        "check that all nodes move and that a round keeps the sum of their values; if it pauses on "
        "purpose, let state() return None meanwhile"
    )
