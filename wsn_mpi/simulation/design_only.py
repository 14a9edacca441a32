"""`wsn-mpi design`: the gains alone, with no readings and no consensus. It needs no MPI."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.centre import deploy_centre, redrawn
from wsn_mpi.deployment.deploy import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.gains.stack import DesignStack, covers, described, search_stack
from wsn_mpi.model.dense import Stackable
from wsn_mpi.model.likelihood import SeparableModel
from wsn_mpi.model.structure import Matrix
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

_WHY_SEPARABLE = "as no receiver hears two sensors"
_ENTRIES_AT_ONCE = 2**17  # channels in a stack; each takes some hundreds of bytes as it is designed
_FEWEST_AT_ONCE = 8  # larger problems gain nothing from a stack


class CentreDesigns(NamedTuple):
    """The designs for one fusion centre with each of several seeds."""

    stack: DesignStack
    nodes: int
    seconds: dict[str, float]
    """For the whole stack: "design" is the search alone, and "total" includes draws and bounds."""


def design_only(scenario: Scenario, centre: Centre | None) -> DesignResult:
    """Design the gains for a fusion centre, or else those that a run on the network would use."""
    started, uses_all = time.perf_counter(), not has_plugin([scenario.consensus])
    methods = ready_to_run({"optimizer": scenario.optimizer}, scenario.param, uses_all=uses_all)
    settings = section(DesignSettings, scenario)._replace(optimizer=methods["optimizer"])
    notes, regressors, prior = Notes(), None, None
    note_outage(scenario, notes)
    describe: Callable[[], DesignFields]
    if centre:
        names, channel, model = deploy_centre(centre, scenario, notes)
        given = {"node_ids": np.array(names), **_matrix_arrays(channel)}
        ready, edges, antennas = time.perf_counter(), None, channel.shape[0]
        design = design_with_notes(settings, model, _WHY_SEPARABLE, notes)
        status, describe = design.status, partial(design_fields, model, design)
    else:
        scenario, network, _, field, *_ = deploy(scenario, DEFAULT_SENSORS, notes)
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
        status, describe = gains.status, gains.fields

    designed = time.perf_counter()
    fields = describe()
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
    model, sensors = redrawn(first, centre, scenario, seeds), first.shape[1]
    if isinstance(model, SeparableModel):
        note_idle_phases(settings, _WHY_SEPARABLE, notes)
    ready, constraint = time.perf_counter(), settings.spec().within(settings.energy or sensors)
    found = search_stack(settings.optimizer, model, constraint, seeds)
    designed, stack = time.perf_counter(), described(model, constraint, found)
    seconds = {"design": designed - ready, "total": time.perf_counter() - started}
    return CentreDesigns(stack, sensors, seconds)


def _stackable(scenario: Scenario, centre: Centre, notes: Notes) -> tuple[Stackable | None, int]:
    """Return the scenario's own model, and how many such fit a stack; or else None and 0."""
    _, channel, model = deploy_centre(centre, scenario, notes)
    count = _ENTRIES_AT_ONCE // (channel.shape[0] * channel.shape[1])
    spec = section(DesignSettings, scenario).spec()
    if count >= _FEWEST_AT_ONCE and not scenario.param and covers(model, spec):
        return model, count
    return None, 0


def _matrix_arrays(channel: Matrix) -> dict[str, NDArray[Any]]:
    """Return the arrays under which `run.npz` stores a dense or a sparse channel matrix."""
    if isinstance(channel, np.ndarray):
        return {"channel": channel}
    entries = channel.tocoo()
    return {"link_src": entries.col, "link_dst": entries.row, "link_channel": entries.data}
