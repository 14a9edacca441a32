"""A scenario's gains, with what users should be told about them. Nothing here needs MPI."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.centre import Centre
from wsn_mpi.deployment import DEFAULT_SENSORS, deploy
from wsn_mpi.errors import InputError, counted
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.lossless import Lossless
from wsn_mpi.fusion.radio import Radio, Site
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.gains.constraints import Phase
from wsn_mpi.gains.design import Design, DesignStatus
from wsn_mpi.gains.search import Found, Problem
from wsn_mpi.model.likelihood import LinearModel, SeparableModel, variance, variance_floor
from wsn_mpi.model.network import Network
from wsn_mpi.model.structure import Matrix
from wsn_mpi.result import DesignResult
from wsn_mpi.scenario import Scenario, flag, goal_of
from wsn_mpi.transport.partition import Partition
from wsn_mpi.transport.world import SingleProcess

_DESIGN_SETTINGS = ("constraint", "energy", "peak", "target_variance", "optimizer")


@dataclass(frozen=True, eq=False)
class Plan:
    model: LinearModel
    design: Design
    variance_lossless: float | None = None

    def figures(self) -> dict[str, Any]:
        """What every result says of its design. This proves the bound."""
        design = self.design
        return {
            "variance": design.variance,
            "variance_unit_gains": design.variance_unit_gains,
            "variance_bound": design.variance_bound,
            "variance_floor": design.variance_floor,
            "variance_lossless": self.variance_lossless,
            "energy": design.energy,
            "gains": design.gains,
            "sensor_variance": self.model.sensor_variance,
            "design_history": design.history,
        }


def plan_network(scenario: Scenario, network: Network, facts: Facts, notes: list[str]) -> Plan:
    scheme = SCHEMES[scenario.fusion]
    model = scheme.model(network, facts)
    if scheme.hop is None:
        return Plan(model, _no_design(scenario, model, notes))
    if not model.channel_power.any():
        which = "channel to a keeper" if "keeper" in facts else "channel"
        raise InputError(
            f"no reading is heard, as every {which} is 0; give the links channels other than 0"
        )
    design = _design(scenario, model, f"under --fusion {scenario.fusion}", notes)

    combined = Lossless.model(network, {})
    budget = scenario.energy or (design.energy if scenario.target_variance else network.graph.size)
    best = goal_of(scenario).within(budget).optimum(combined)
    return Plan(model, design, variance(combined, best))


def design_only(scenario: Scenario, centre: Centre | None) -> DesignResult:
    """`wsn-mpi design`. For a network, these are the gains that a run would use."""
    started = time.perf_counter()
    notes: list[str] = []
    if centre:
        names, channel, model = centre.build(scenario, notes)
        arrays: dict[str, NDArray[Any]] = {"node_ids": np.array(names), **_stored(channel)}
        ready, edges, antennas = time.perf_counter(), None, channel.shape[0]
        plan = Plan(model, _design(scenario, model, "as no receiver hears two sensors", notes))
    else:
        scenario, network = deploy(scenario, DEFAULT_SENSORS, notes)
        site = Site.cut(network, Partition(network.links, [np.arange(network.graph.size)]), 0)
        facts = SCHEMES[scenario.fusion](Radio(site, SingleProcess(), scenario.seed)).facts
        arrays = {k: v for k, v in network.arrays().items() if v is not None} | facts
        ready, edges, antennas = time.perf_counter(), network.graph.edges, None
        plan = plan_network(scenario, network, facts, notes)

    designed = time.perf_counter()
    figures = plan.figures()
    ended = time.perf_counter()
    return DesignResult(
        scenario=scenario,
        centre=centre,
        notes=tuple(notes),
        nodes=len(plan.design.gains),
        edges=edges,
        antennas=antennas,
        status=plan.design.status,
        link_variance=scenario.link_noise,
        given=arrays,
        seconds={
            "setup": ready - started,
            "design": designed - ready,
            "bound": ended - designed,
            "total": ended - started,
        },
        **figures,
    )


def _stored(channel: Matrix) -> dict[str, NDArray[Any]]:
    if isinstance(channel, np.ndarray):
        return {"channel": channel}
    entries = channel.tocoo()
    return {"link_src": entries.col, "link_dst": entries.row, "link_channel": entries.data}


def _design(scenario: Scenario, model: LinearModel, why_apart: str, notes: list[str]) -> Design:
    design = goal_of(scenario).design(model, seed=scenario.seed)
    is_separable = isinstance(model, SeparableModel)
    if is_separable and scenario.constraint in ("phase", "quantized"):
        notes.append(
            f"phases do not change the variance {why_apart}, so this design is no better than "
            "equal gains; they matter under --fusion superposed, and here --constraint energy helps"
        )
    if design.status is DesignStatus.MAX_ITERATIONS:
        cure = "; --optimizer waterfill gives the optimum" if is_separable else ""
        notes.append(
            f"--optimizer {scenario.optimizer} was still improving when it ran out of "
            f"iterations{cure}"
        )
    if unheard := int(np.sum(model.channel_power == 0)):
        notes.append(f"nobody hears {counted(unheard, 'sensor')}, whose readings go unused")
    return design


def _no_design(scenario: Scenario, model: LinearModel, notes: list[str]) -> Design:
    floor, sensors = variance_floor(model.sensor_variance), model.shape[1]
    if scenario.target_variance is not None and scenario.target_variance < floor:
        raise InputError(
            f"--target-variance {scenario.target_variance:g} cannot be reached: the floor is "
            f"{floor * (1 + 1e-5):.6g}; ask for that or more"
        )
    if idle := [flag(n) for n in _DESIGN_SETTINGS if getattr(scenario, n) != getattr(Scenario, n)]:
        scheme = "superposed" if scenario.constraint in ("phase", "quantized") else "lossless"
        notes.append(
            f"--fusion direct has no gains to design, so it ignores {', '.join(idle)}; "
            f"--fusion {scheme} has"
        )
    unit = Found.best_of(model, np.ones((1, sensors), dtype=np.complex128))
    return Design(Problem(model, Phase(sensors)), unit)
