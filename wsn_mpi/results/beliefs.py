"""Warnings that the nodes, or the design, believe something other than what is true."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Complexes, Reals, squared_modulus
from wsn_mpi.settings.compatibility import may_assume_actual
from wsn_mpi.settings.scenario import Scenario, given_in
from wsn_mpi.settings.sections import DesignSettings, RadioSettings, section

_MOST_OFF = 0.1


def differ(true: float, believed: float) -> bool:
    return abs(true - believed) > _MOST_OFF * min(true, believed)


def explain_belief(scenario: Scenario) -> str:
    """Return why the nodes' belief may be wrong, and the cure. A sweep's trials share it."""
    cure = "std is the true one"
    if scenario.assume == "ideal":
        taken = ["their channels for exact"] * section(RadioSettings, scenario).estimates_channels
        taken += ["their noise for independent"] * bool(scenario.noise_correlation)
        cause = f"they take {' and '.join(taken)}"
        if may_assume_actual(given_in(scenario)):
            fits = section(DesignSettings, scenario).spec().searcher.takes_imperfect
            cure = "--assume actual allows for that" + ", with --optimizer cyclic" * (not fits)
    elif scenario.signal_power is None:
        cause = "the readings' power is not their mean square, which the weights expect"
    else:
        cause = "the readings' power is not the --signal-power that the weights expect"
    return f"{cause}; {cure}"


def warn_of_belief(why: str, true: float, believed: float, notes: Notes, where: str = "") -> None:
    """`why` is from `explain_belief`. `where` names the epochs, if they are not the last."""
    if differ(true, believed):
        notes.warn(
            NoteKind.WRONG_BELIEF,
            f"the variance is {true:.3g}{where}, but the nodes believe {believed:.3g}, as {why}",
        )


def warn_of_power(
    scenario: Scenario,
    gains: Complexes,
    sensor_variance: Reals,
    notes: Notes,
    true_power: NDArray[Any] | float | None = None,
) -> None:
    """Warn if a wrong `signal_power` makes the sensors radiate far more or less than the budget."""
    if scenario.signal_power is None or scenario.budget != "radiated":
        return
    if SCHEMES[scenario.fusion].hop is None:
        return
    true_power = abs(scenario.theta) ** 2 if true_power is None else true_power
    true, planned = (
        float(np.sum(squared_modulus(gains) * (power + sensor_variance)))
        for power in (true_power, scenario.signal_power)
    )
    if differ(true, planned):
        notes.warn(
            NoteKind.WRONG_POWER,
            f"the sensors radiate {true:.3g} and not the {planned:.3g} that was planned, as the "
            "readings' power is not --signal-power; leave that out",
        )
