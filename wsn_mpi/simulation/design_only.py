"""`wsn-mpi design`: the gains alone, with no readings and no consensus. It needs no MPI."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.centre import Receiver, deploy_centre, redrawn
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, Deployment, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.gains.design import Design
from wsn_mpi.gains.spec import DesignSpec
from wsn_mpi.gains.stack import DesignStack, covers, described, search_stack
from wsn_mpi.model.likelihood import SeparableModel, variance_floor
from wsn_mpi.results.beliefs import explain_belief, warn_of_belief
from wsn_mpi.results.record import note_fields
from wsn_mpi.results.result import DesignResult
from wsn_mpi.settings.centre import Centre
from wsn_mpi.settings.parameters import has_plugin, ready_to_run
from wsn_mpi.settings.scenario import Scenario, note_outage
from wsn_mpi.settings.sections import DesignSettings, section
from wsn_mpi.simulation.coordinator import local_network
from wsn_mpi.simulation.designed import DesignFields, Gains
from wsn_mpi.simulation.scalar_gains import (
    design_fields,
    design_with_notes,
    note_idle_phases,
    plan_gains,
)
from wsn_mpi.transport.communicator import SingleProcess
from wsn_mpi.transport.partition import Partition

if TYPE_CHECKING:
    from wsn_mpi.model.mismatch import Signal

_WHY_SEPARABLE = "as no receiver hears two sensors"
_ENTRIES_AT_ONCE = 2**17  # channels in a stack; each takes some hundreds of bytes as it is designed
_FEWEST_AT_ONCE = 8  # larger problems gain nothing from a stack


class CentreDesigns(NamedTuple):
    """The designs for one fusion centre with each of several seeds."""

    stack: DesignStack
    nodes: int
    seconds: dict[str, float]
    """For the whole stack: "design" is the search alone, and "total" includes draws and bounds."""
    warnings: list[list[str]]
    """Each design's own."""


def design_only(scenario: Scenario, centre: Centre | None) -> DesignResult:
    """Design the gains for a fusion centre, or else those that a run on the network would use."""
    started, uses_all = time.perf_counter(), not has_plugin([scenario.consensus])
    methods = ready_to_run({"optimizer": scenario.optimizer}, scenario.param, uses_all=uses_all)
    settings = section(DesignSettings, scenario)._replace(optimizer=methods["optimizer"])
    notes, regressors, prior = Notes(), None, None
    note_outage(scenario, notes)
    describe: Callable[[], DesignFields]
    if centre:
        receiver = deploy_centre(centre, scenario, notes)
        given, spec = _centre_arrays(receiver), _spec(settings, receiver)
        ready, edges, antennas = time.perf_counter(), None, receiver.channel.shape[0]
        design = design_with_notes(settings, spec, receiver.model, _WHY_SEPARABLE, notes)
        status, describe = design.status, partial(_centre_fields, receiver, spec, design)
    else:
        scenario, network, _, field, *_ = deployed = deploy(scenario, DEFAULT_SENSORS, notes)
        whole = local_network(network, Partition(network.links, [np.arange(network.graph.size)]), 0)
        setup = SCHEMES[scenario.fusion](Radio(whole, SingleProcess(), scenario.seed)).setup
        named = {**network.arrays(), **setup._asdict()}
        given = {name: array for name, array in named.items() if isinstance(array, np.ndarray)}
        ready, edges, antennas = time.perf_counter(), network.layout.graph.edges, None
        gains: Gains
        if field.settings.is_constant:
            gains = plan_gains(settings, network, setup, notes)
        else:
            from wsn_mpi.simulation.field_gains import plan_field_gains

            gains = plan_field_gains(settings, network, setup, notes, field)
            regressors, prior = field.regressors, np.diag(field.prior)
        status, describe = gains.status, partial(_network_fields, deployed, gains)

    designed = time.perf_counter()
    fields = describe()
    warn_of_belief(explain_belief(scenario), fields["variance"], fields["variance_assumed"], notes)
    ended = time.perf_counter()
    return DesignResult(
        scenario=scenario,
        centre=centre,
        **note_fields(notes),
        nodes=len(fields["gains"]),
        edges=edges,
        antennas=antennas,
        status=status,
        regressors=regressors,
        prior_precision=prior,
        link_variance=scenario.link_variance,
        given=given,
        seconds={
            "setup": ready - started,
            "design": designed - ready,
            "bound": ended - designed,
            "total": ended - started,
        },
        **fields,
    )


def _network_fields(deployed: Deployment, gains: Gains) -> DesignFields:
    if not deployed.is_mismatched:
        return gains.fields()
    from wsn_mpi.simulation.truth import Truth

    # A design has no readings, so they have the power that it expects.
    epoch = None if deployed.series or deployed.scenario.signal_power is not None else 0
    return Truth(deployed, gains).revised(gains.fields(), deployed.network.reporting, epoch)


def _spec(settings: DesignSettings, receiver: Receiver) -> DesignSpec:
    return settings.spec(receiver.signal_power + receiver.sensor_variance, receiver.peak)


def _signal(receiver: Receiver) -> Signal:
    from wsn_mpi.simulation.truth import simulated_signal

    theta = np.full((1, 1), receiver.signal_power**0.5)
    return simulated_signal(theta, np.atleast_2d(receiver.sensor_variance))


def _centre_fields(receiver: Receiver, spec: DesignSpec, design: Design) -> DesignFields:
    fields, gains = design_fields(design, spec, receiver), design.gains
    if mismatch := receiver.mismatch:
        from wsn_mpi.simulation.truth import true_bound

        signal, least = _signal(receiver), fields["variance_floor"] * (1 - 1e-13)
        fields["variance"], fields["variance_unit_gains"] = (
            mismatch.variance(each[None], signal).item() for each in (gains, np.ones_like(gains))
        )
        energy = spec.spent(design.energy, len(gains))
        fields["variance_bound"] = true_bound(mismatch, signal, spec, energy, gains, least)
    return fields


def most_at_once(scenario: Scenario, centre: Centre) -> int:
    """Return the number of seeds to give `design_many`, or 0 if each must be designed alone."""
    try:
        return _stackable(scenario, centre, Notes())[1]
    except InputError:  # `design_only` will report it
        return 0


def design_many(
    scenario: Scenario, centre: Centre, seeds: NDArray[np.uint64], notes: Notes
) -> CentreDesigns | None:
    """Do what `design_only` does with each seed, or return None if the settings are not covered."""
    started, settings = time.perf_counter(), section(DesignSettings, scenario)
    if (first := _stackable(scenario, centre, notes)[0]) is None:
        return None
    receiver, sensors = redrawn(first, centre, scenario, seeds), len(first.names)
    if isinstance(receiver.model, SeparableModel):
        note_idle_phases(settings, _WHY_SEPARABLE, notes)
    ready, spec = time.perf_counter(), _spec(settings, receiver)
    problem = spec.problem(receiver.model, spec.budget(sensors))
    found = search_stack(settings.optimizer, problem, seeds)
    designed, stack = time.perf_counter(), described(problem, found)
    stack = stack._replace(
        energy=stack.energy + spec.pilot_energy(sensors),
        variance_floor=variance_floor(receiver.sensor_variance).ravel(),
    )
    warnings: list[list[str]] = [[]] * len(seeds)
    if receiver.mismatch:
        from wsn_mpi.simulation.truth import true_stack

        if not (true := true_stack(stack, receiver.mismatch, _signal(receiver), spec)):
            return None
        stack, why = true, explain_belief(scenario)
        for at, pair in enumerate(zip(true.variance, true.variance_assumed, strict=True)):
            warn_of_belief(why, *pair, own := Notes())
            warnings[at] = own.warnings
    seconds = {"design": designed - ready, "total": time.perf_counter() - started}
    return CentreDesigns(stack, sensors, seconds, warnings)


def _stackable(scenario: Scenario, centre: Centre, notes: Notes) -> tuple[Receiver | None, int]:
    """Return the scenario's own centre, and how many such fit a stack; or else None and 0."""
    receiver = deploy_centre(centre, scenario, notes)
    count = _ENTRIES_AT_ONCE // (receiver.channel.shape[0] * receiver.channel.shape[1])
    spec, model = _spec(section(DesignSettings, scenario), receiver), receiver.model
    is_drawn_apart = isinstance(model, SeparableModel) and not centre.channel
    if receiver.correlation or (receiver.knowledge and not is_drawn_apart):
        return None, 0
    if count >= _FEWEST_AT_ONCE and not scenario.param and covers(model, spec):
        return receiver, count
    return None, 0


def _centre_arrays(receiver: Receiver) -> dict[str, NDArray[Any]]:
    """Return the arrays under which `run.npz` stores a centre with a dense or a sparse matrix."""
    known = receiver.knowledge._asdict() if receiver.knowledge else {}
    matrices = {"channel": receiver.channel} | {f"channel_{n}": x for n, x in known.items()}
    arrays: dict[str, NDArray[Any]] = {"node_ids": np.array(receiver.names)}
    for name, matrix in matrices.items():
        if isinstance(matrix, np.ndarray):
            arrays[name] = matrix
        else:
            entries = matrix.tocoo()
            arrays |= {
                "link_src": entries.col,
                "link_dst": entries.row,
                f"link_{name}": entries.data,
            }
    return arrays
