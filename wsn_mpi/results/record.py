"""The attributes of results. `result` adds the methods, which need the summary and the files.

The dataclasses here are only base classes. Generating an `__init__` for each would slow start-up.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.base.notes import Notes
from wsn_mpi.base.version import SCHEMA
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.gains.design import DesignStatus
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.results.field import FieldSummary, ModelFields
from wsn_mpi.results.formats import plain
from wsn_mpi.settings.scenario import Scenario

if TYPE_CHECKING:
    from wsn_mpi.settings.centre import Centre


class Part(TypedDict):
    """One connected component of a network that crashes, cuts or dead ranks have split."""

    nodes: int
    node_ids: list[str]
    estimate: complex | None
    error_bound: float | None
    central_estimate: complex | None
    variance: float | None


class FadingMeans(TypedDict):
    """Under fading, the mean variance with new gains in each epoch, and with the first epoch's."""

    variance: float
    variance_first_gains: float


@dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)
class Designed:
    """The fields that the results of runs and of designs have in common."""

    scenario: Scenario
    notes: tuple[str, ...]
    warnings: list[str] = dataclasses.field(default_factory=list)
    note_kinds: tuple[str, ...] = ()
    warning_kinds: tuple[str, ...] = ()
    nodes: int
    seconds: dict[str, float]

    variance: float
    variance_assumed: float
    variance_unit_gains: float
    variance_bound: float
    variance_floor: float
    variance_lossless: float | None
    energy: float
    link_variance: float
    design_history: Reals
    field: FieldSummary | None = None
    regressors: Reals | None = None
    prior_precision: Reals | None = None

    # By node.
    sensor_variance: Reals
    gains: Complexes
    signal_power: Reals | None = None
    radiated: Reals | None = None
    sensor_peak: Reals | None = None
    sensor_covariance: Reals | None = None
    _off_below: float = 0
    """A gain below this share of the largest is off. Only folders from before 0.4 need it."""
    _inputs: tuple[Path, ...] = ()
    """The files that were read, which the settings no longer name if the working folder changes."""

    @property
    def sending(self) -> Mask:
        """Shape (N,): True for each sensor that the design has not switched off."""
        is_on: Mask = abs(self.gains) > self._off_below * abs(self.gains).max()
        return is_on

    @property
    def energy_radiated(self) -> float | None:
        """Σ |a_i|² (S + σ_i²), without any pilots. None for a folder that does not have it."""
        return None if self.radiated is None else float(self.radiated.sum())

    @property
    def std(self) -> float:
        """The estimate's standard deviation, the square root of E|θ̂ − θ|²."""
        return math.sqrt(self.variance)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the arrays of `run.npz` by name."""
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: value for name, value in named.items() if isinstance(value, np.ndarray)}
        return arrays | {"link_variance": np.array(self.link_variance), "schema": np.array(SCHEMA)}

    def settings(self) -> dict[str, Any]:
        """Return the `settings` of `result.json`, which give the same result again."""
        return self.scenario.to_dict()

    def _as_json(self, *keys: str) -> dict[str, Any]:
        return {"schema": SCHEMA} | {key: plain(getattr(self, key)) for key in keys}


@dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)
class DesignRecord(Designed):
    """The attributes of a `DesignResult`."""

    centre: Centre | None
    edges: int | None
    antennas: int | None
    status: DesignStatus
    given: dict[str, NDArray[Any]]
    """The arrays of the network or the channel matrix that the gains were designed for."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.given | super().arrays()

    def settings(self) -> dict[str, Any]:
        return super().settings() | (self.centre.to_dict() if self.centre else {})


@dataclass(frozen=True, kw_only=True, init=False, eq=False, repr=False)
class RunRecord(Designed, ModelFields):
    """The attributes of a `Result`."""

    edges: int
    ranks: int
    hosts: tuple[str, ...] = ()
    epochs: int
    diameter_bound: int

    status: Status
    rounds: int
    messages: int
    tuning: dict[str, float | bool]
    estimate: complex | None
    error_bound: float | None
    central_estimate: complex
    max_deviation: float | None
    is_real: bool = False
    time: str | None = None
    fading: FadingMeans | None = None
    bytes: int | None = None
    messages_lost: int = 0
    survivors: int | None = None
    parts: tuple[Part, ...] | None = None
    lost_ranks: tuple[int, ...] = ()
    lost_nodes: tuple[str, ...] = ()

    # By node.
    node_ids: NDArray[np.str_]
    rank: Indices
    positions: Reals | None
    readings: Complexes
    estimates: Complexes
    information_value: Reals | None = None
    keeper: Indices | None = None
    alive: Mask | None = None
    part: Indices | None = None
    bytes_sent: Indices | None = None

    one_way_links: Indices | None = None
    # By directed link.
    link_src: Indices
    link_dst: Indices
    link_channel: Complexes
    link_delivery: Reals | None
    link_channel_estimate: Complexes | None = None
    link_channel_mean: Complexes | None = None
    link_channel_error: Reals | None = None
    received: Complexes  # by node under superposed, and empty under direct

    # By epoch.
    epoch_estimates: Complexes
    epoch_error_bound: Reals
    epoch_readings: Complexes | None
    epoch_received: Complexes | None
    epoch_times: NDArray[np.str_] | None = None
    epoch_variance: Reals | None = None
    epoch_variance_assumed: Reals | None = None
    epoch_sensors: Indices | None = None
    # Under fading.
    epoch_variance_first_gains: Reals | None = None
    epoch_gains: Complexes | None = None
    epoch_channel: Complexes | None = None
    epoch_channel_estimate: Complexes | None = None
    epoch_channel_mean: Complexes | None = None
    epoch_keeper: Indices | None = None

    # A row for each of `history_rounds`, and a column for each of `history_nodes`.
    history_rounds: Indices
    history_nodes: Indices
    history_estimates: Complexes
    history_information: Reals
    history_bound: Reals
    history_bytes: Indices | None = None

    _added: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What analyses found beyond these fields. Each is an attribute too."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        added = {name: x for name, x in self._added.items() if isinstance(x, np.ndarray)}
        return super().arrays() | {"is_real": np.array(self.is_real)} | added

    def _added_keys(self) -> dict[str, Any]:
        return {name: plain(x) for name, x in self._added.items() if not isinstance(x, np.ndarray)}

    if not TYPE_CHECKING:  # mypy would then accept any attribute

        def __getattr__(self, name):
            if name in vars(self).get("_added", ()):
                return self._added[name]
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


def note_fields(notes: Notes) -> dict[str, Any]:
    """Return the attributes that hold a result's notes and warnings."""
    return {
        "notes": tuple(notes.remarks),
        "warnings": notes.warnings,
        "note_kinds": tuple(note.kind.value for note in notes if not note.is_warning),
        "warning_kinds": tuple(note.kind.value for note in notes if note.is_warning),
    }
