"""The summary of a result that the command prints."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wsn_mpi.base.plugins import Plugin, short_name
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.results.formats import with_uncertainty
from wsn_mpi.results.model_summary import check_lines, field_lines, track_lines
from wsn_mpi.results.record import Designed, DesignRecord, RunRecord
from wsn_mpi.results.schemes import has_gains
from wsn_mpi.settings.sections import FaultSettings, method_in, section

_OPTIMAL_WITHIN = 1e-8
ENDINGS = {
    Status.CONVERGED: "converged in",
    Status.MAX_ROUNDS: "NOT CONVERGED after",
    Status.PARTITIONED: "PARTITIONED, and ended after",
    Status.DIVERGED: "DIVERGED, and ended after",
    Status.WRONG_VALUE: "SETTLED ON A WRONG VALUE, and ended after",
}
_MOST_PARTS_SHOWN = 8


def summarise(result: RunRecord | DesignRecord) -> str:
    return in_sections(sections_of(result))


def sections_of(result: RunRecord | DesignRecord) -> dict[str, list[str]]:
    """Return the summary's lines by section title. A section that does not apply has none."""
    if not isinstance(result, RunRecord):
        return {
            "network": [_network(result)],
            "field": field_lines(result),
            "gains": [_gains(result)],
            "variance": _variances(result) + _variance_scope(result),
            "time": [_time(result)],
        }
    sections = {
        "network": [_network(result)],
        "estimate": [_estimate(result)],
        "field": field_lines(result),
        "track": track_lines(result),
        "check": check_lines(result),
        "gains": [_gains(result)] if _has_energy_limits(result) else [],
        "variance": []
        if _lost_last_epoch(result)
        else _variances(result) + _variance_scope(result),
        "fading": _fading(result),
        "faults": _faults(result),
        "consensus": _consensus(result),
    }
    for name, value in result._added_keys().items():
        sections[name] = [*sections.get(name, ()), _shown(value)]
    return sections | {"time": [_time(result)]}


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(each)}" for name, each in value.items())
    if isinstance(value, list):
        return listed([_shown(each) for each in value]) or "none"
    return "none" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def in_sections(sections: dict[str, list[str]]) -> str:
    """Lay out sections as text, with each title to the left of its first line."""
    return "".join(
        f"{'' if place else title:<10} {line}\n"
        for title, lines in sections.items()
        for place, line in enumerate(lines)
    )


def _lost_last_epoch(result: RunRecord) -> bool:
    return bool(result.lost_ranks) and result.variance == math.inf


def _network(result: RunRecord | DesignRecord) -> str:
    scenario, sensors = result.scenario, counted(result.nodes, "sensor")
    if not isinstance(result, RunRecord) and result.centre:
        origin = (
            Path(result.centre.channel).name if result.centre.channel else scenario.channel_model
        )
        centre = "an orthogonal centre" if result.centre.orthogonal else "a centre"
        return f"{sensors}, {centre} with {counted(result.antennas or 0, 'antenna')} ({origin})"
    file = scenario.links or (None if scenario.topology or scenario.graph else scenario.positions)
    origin = Path(str(file)).name if file else scenario.topology or "given graph"
    network = (
        f"{sensors}, {counted(result.edges or 0, 'link')} ({origin}), {scenario.fusion} fusion"
    )
    if not isinstance(result, RunRecord):
        return network
    where = "in one process" if result.ranks == 1 else f"on {result.ranks} ranks"
    return f"{network}, {where}" + (f" of {len(result.hosts)} hosts" if result.hosts[1:] else "")


def _has_energy_limits(result: Designed) -> bool:
    """Whether the energy spent, or the sensors that spend it, may differ from the plain budget."""
    scenario = result.scenario
    asked = scenario.target_variance or _has_peak(result) or scenario.active
    return bool(asked or scenario.budget == "radiated") and has_gains(result)


def _has_peak(result: Designed) -> bool:
    return bool(result.scenario.peak) or result.sensor_peak is not None


def _gains(result: Designed) -> str:
    moduli, sending = abs(result.gains), int(result.sending.sum())
    share, counts = result.scenario.pilot_share, ""
    if result.scenario.budget == "radiated":
        counts = f" radiated, {share * result.energy:.6g} of it as pilots" if share else " radiated"
    return (
        f"energy {result.energy:.6g}{counts}, largest modulus {moduli.max():.4g}, "
        f"{sending:,} of {counted(result.nodes, 'sensor')} sending"
    )


def _estimate(result: RunRecord) -> str:
    if result.estimate is None:
        if result.variance < math.inf:
            return "none yet"
        if _lost_last_epoch(result):
            held = "too few readings" if result.field else "no reading"
            return f"none, as the nodes left hold {held} of the last epoch"
        return "none, as no epoch fixes the field alone"
    what = "the field's mean, " if result.field else ""
    if result.time is not None:
        value = result.estimate.real if result.is_real else result.estimate
        when = f"at {result.time}; {counted(result.epochs, 'epoch')} in all"
        return f"{with_uncertainty(value, result.std)}  ({what}{when})"
    theta = result.scenario.theta if result.variance else 0j  # centred regressors have the mean 0
    truth = f"{theta.real:.15g}" + (f"{theta.imag:+.15g}j" if theta.imag else "")
    which = f"; last of {result.epochs:,} epochs" if result.epochs > 1 else ""
    return f"{with_uncertainty(result.estimate, result.std)}  ({what}true value {truth}{which})"


class Variances(NamedTuple):
    unit_gains: float
    designed: float
    bound: float
    floor: float


def shown_variances(result: Designed) -> Variances:
    """Return the variances that the gains were designed for: the estimate's, or a field's."""
    if field := result.field:
        return Variances(
            field["variance_unit_gains"],
            field["variance"],
            field["variance_bound"],
            field["variance_floor"],
        )
    return Variances(
        result.variance_unit_gains, result.variance, result.variance_bound, result.variance_floor
    )


def _variances(result: Designed) -> list[str]:
    scenario, shown = result.scenario, shown_variances(result)
    rows = _of_design(result, shown) if has_gains(result) else []
    if not rows and (scenario.assume == "actual" or result.sensor_covariance is None):
        return [f"{shown.designed:#.4g}  the floor, with no analog hop: optimal"]
    rows = rows or [(shown.designed, "with weights for independent noise")]
    rows.append((shown.floor, "floor: the best with noiseless links"))
    if not math.isclose(result.variance_assumed, result.variance, rel_tol=1e-3):
        of_mean = f" of the field's mean, where it is {result.variance:.4g}" * bool(result.field)
        rows.append((result.variance_assumed, f"what the nodes believe{of_mean}"))
    width = max(len(f"{number:#.4g}") for number, _ in rows)
    return [f"{number:<#{width}.4g}  {meaning}" for number, meaning in rows]


def _of_design(result: Designed, shown: Variances) -> list[tuple[float, str]]:
    scenario = result.scenario
    optimizer = short_name(scenario.optimizer)
    optimizer = "field's" if result.field and optimizer != "none" else optimizer
    design = "equal gains" if optimizer == "none" else f"{optimizer} design"
    is_plain = not _has_energy_limits(result) and scenario.energy in (None, result.nodes)
    limits = f"the {scenario.constraint} constraint" + (
        " and the peak" if _has_peak(result) else ""
    )
    rows = [
        (shown.unit_gains, "with unit gains" + ("" if is_plain else ", unconstrained")),
    ]
    if lacks_readings(result) or not shown.bound:
        rows.append((shown.designed, f"with the {design}"))
    else:
        rows.append((shown.designed, f"with the {design}: {_quality(result)}"))
        rows.append((shown.bound, f"bound: no gains do better under {limits}"))
    if result.variance_lossless is not None and scenario.fusion != "lossless":
        rows.append((result.variance_lossless, "with --fusion lossless on the same network"))
    return rows


def _quality(result: Designed) -> str:
    shown = shown_variances(result)
    excess = shown.designed / shown.bound - 1
    if excess < _OPTIMAL_WITHIN:
        quality = "optimal"
    elif excess < 10:
        quality = f"within {_percent(excess)} of optimal"
    else:
        quality = f"up to {_rounded_up(1 + excess):.2g} times the optimum"
    return quality + (" for that energy" if result.scenario.target_variance else "")


def lacks_readings(result: Designed) -> bool:
    """Whether the variance rests on fewer readings than the gains and their bound assume."""
    return not result.field and bool(_variance_scope(result))


def _variance_scope(result: Designed) -> list[str]:
    """Return a line that says which readings the variances are for, unless it is all of them."""
    if result.field:
        places = "the places to predict" if result.scenario.predict else "the sensors' places"
        scope = [f"for the field, as a mean over {places}, when every sensor reads"]
        return scope + ["these are for the whole network, before its losses"] * _has_losses(result)
    if not isinstance(result, RunRecord) or not has_gains(result):
        return []
    if result.scenario.robust:
        return ["these are for the weights that the readings got; the gains serve all epochs"]
    if _has_losses(result):
        return ["these are for the nodes left; the gains were designed for all"]
    counts, read = result.epoch_sensors, int(np.isfinite(result.readings).sum())
    # The second test is for logs in which no epoch has every sensor.
    of_noise = result.variance - (result.variance_offsets or 0)
    is_short = (counts is not None and read < counts.max()) or (
        read < result.nodes and of_noise > result.design_history[-1] * (1 + _OPTIMAL_WITHIN)
    )
    if is_short:
        return [
            f"these are for that epoch's {counted(read, 'reading')}; the gains serve all epochs"
        ]
    return []


def _has_losses(result: Designed) -> bool:
    if not isinstance(result, RunRecord):
        return False
    return bool(result.parts) or result.survivors not in (None, result.nodes)


def _fading(result: RunRecord) -> list[str]:
    if not result.fading:
        return []
    redesigned, first = result.fading["variance"], result.fading["variance_first_gains"]
    return [
        f"mean variance {redesigned:#.4g} with new gains each epoch, {first:#.4g} with the first"
    ]


def _faults(result: RunRecord) -> list[str]:
    if not section(FaultSettings, result.scenario).active:
        return []
    words = [f"{result.bytes:,} bytes sent"]
    if result.messages_lost:
        words.append(f"{result.messages_lost / result.messages:.0%} of the messages lost")
    if result.lost_ranks:
        words.append(f"{counted(len(result.lost_ranks), 'rank')} died")
    if result.survivors != result.nodes:
        words.append(f"{result.survivors:,} of {result.nodes:,} nodes left")
    if result.parts:
        words.append(f"in {len(result.parts):,} parts; the other lines are about the first")
    return [", ".join(words), *part_lines(result.parts or (), result.is_real)]


def part_lines(parts: Sequence[Mapping[str, Any]], is_real: bool) -> list[str]:
    lines = []
    for part in parts[:_MOST_PARTS_SHOWN]:
        found = "no estimate"
        if (estimate := part["estimate"]) is not None:
            std = (part["variance"] or 0) ** 0.5
            value = estimate.real if is_real else estimate
            found = with_uncertainty(value, std) if std else f"{value:.10g}"
        lines.append(f"{found} from {counted(part['nodes'], 'node')} ({listed(part['node_ids'])})")
    return lines


def _consensus(result: RunRecord) -> list[str]:
    ending = ENDINGS[result.status]
    is_plugin = isinstance(result.scenario.consensus, Plugin)
    shown = (name for name in result.tuning if is_plugin or name in ("rho", "relax"))
    tuning = "".join(f", {name} {result.tuning[name]:g}" for name in shown)
    cost = f"{counted(result.rounds, 'round')}, {result.messages:,} messages"
    if not method_in(result.scenario).proves:
        proof = "not proved: the simulator, which knows the ML estimate, ended the run"
    elif _lost_last_epoch(result):
        proof = "the earlier epochs have their own proved bounds"
    elif result.error_bound is None and result.status is Status.CONVERGED:
        proof = f"proved: the nodes agree on each epoch's sums to {result.scenario.tol:g}"
    else:
        proof = proof_line(result.error_bound)
    if result.max_deviation is not None:
        proof += f" (measured: {result.max_deviation:.2g})"
    return [f"{ending} {cost} ({short_name(result.scenario.consensus)}{tuning})", proof]


def proof_line(bound: float | None) -> str:
    if bound is None:
        return "no bound on the error was proved"
    return f"proved: every node is within {_rounded_up(bound):.2g} of the ML estimate"


def _time(result: Designed) -> str:
    steps = ", ".join(
        f"{step} {took:.3f}" for step, took in result.seconds.items() if step != "total"
    )
    return f"{result.seconds['total']:.3f} s ({steps})"


def _percent(fraction: float) -> str:
    percent = _rounded_up(100 * fraction)
    return f"{percent:,.0f}%" if percent >= 10 else f"{percent:.2g}%"


def _rounded_up(bound: float) -> float:
    """Round up to two digits, since a bound that is rounded down might no longer hold."""
    if not bound:
        return 0
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.ceil(bound / unit) * unit
