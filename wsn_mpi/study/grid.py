"""The trials of a sweep: each combination of the varied values, with each seed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.base.plugins import Plugin
from wsn_mpi.base.wording import suggestion
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.errors import InputError
from wsn_mpi.model.draws import SEED_LIMIT
from wsn_mpi.settings.centre import CENTRE_OPTIONS, Centre, scenario_and_centre
from wsn_mpi.settings.compatibility import (
    Settings,
    check_centre_axes,
    check_link_noise,
    displaced_by,
    unsuited_to,
)
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.parameters import (
    check_taken,
    has_plugin,
    keywords_in,
    loaded_plugins,
    taken_by,
)
from wsn_mpi.settings.scenario import Scenario
from wsn_mpi.settings.sections import FaultSettings
from wsn_mpi.study.axes import (
    MOST_TRIALS,
    SETTINGS,
    TRIALS,
    VARY,
    Axes,
    decided,
    default_of,
    keyword_of,
    labels,
    methods_in,
    text_of,
    title_of,
    unknown_axis,
)

MOST_POINTS, MOST_IN_ALL = 10_000, 10_000_000


@dataclass(frozen=True)
class Grid:
    """A sweep's settings. Its points are numbered with the last axis changing fastest."""

    settings: dict[str, Any]
    """The settings that are not varied. Paths are absolute, here and in the axes."""
    axes: Axes
    trials: int
    """The number of trials at each point."""

    @classmethod
    def of(cls, settings: Settings, vary: Any, trials: Any) -> Grid:
        """Check the values as the user gave them, fill in the defaults, and load any plug-ins.

        They are loaded once, so that editing their files does not change a sweep that is running.
        """
        vary = values.checked(VARY.parse, vary, "--vary")
        grid = cls.parsed(settings, decided(vary, methods_in(settings, vary)), trials)
        fixed = grid.settings | dict(loaded_plugins(grid.settings.items()))
        axes = {
            name: tuple(v.loaded(name) if isinstance(v, Plugin) else v for v in axis)
            for name, axis in grid.axes.items()
        }
        grid = cls(fixed, axes, grid.trials)
        grid._check_parameters()
        return grid

    @classmethod
    def parsed(cls, settings: Settings, vary: Any, trials: Any) -> Grid:
        """As `of`, but load no plug-in. Such a grid describes trials, and cannot run them."""
        axes = VARY.resolve_paths(decided(values.checked(VARY.parse, vary, "--vary")), Path.cwd())
        check_link_noise(axes)
        fixed = {name: default_of(name) for name in SETTINGS if name not in axes}
        for name, value in settings.items():
            if name == "graph":
                fixed[name] = value
            elif name not in SETTINGS:
                cure = suggestion(name, SETTINGS, "name a keyword of Scenario")
                raise InputError(f"unknown setting {name!r}; {cure}")
            elif name == "survive":  # how the sweep is run, which does not change its trials
                continue
            elif name not in axes and value is not None:
                option = SETTINGS[name]
                value = values.checked(option.parse, value, flag(name))
                fixed[name] = option.resolve_paths(value, Path.cwd())
        if "survive" in axes:
            raise InputError("--survive is for the whole sweep, and no trial; give it by itself")
        if "asynchronous" in axes or fixed["asynchronous"]:
            raise InputError(
                "each trial of a sweep runs in one process, so --asynchronous does not apply; "
                "--wake and --delay simulate slow nodes"
            )
        if fixed.get("std_tol", 0) in (None, "auto"):
            # Decided here, since every trial's Scenario gets a tol and would take it as given.
            given = {n: settings[n] for n in ("tol", "std_tol") if settings.get(n) is not None}
            fixed["std_tol"] = None if "tol" in axes else Scenario(**given).std_tol
        if centre := [name for name in CENTRE_OPTIONS if name in axes or fixed[name]]:
            check_centre_axes(centre, axes, [n for n, x in settings.items() if x is not None])
        trials = values.checked(TRIALS.parse, trials, "--trials")
        points = math.prod(map(len, axes.values()))
        if points > MOST_POINTS or points * trials > MOST_IN_ALL:
            raise InputError(
                f"{points:,} settings of {trials:,} trials are past the limit of {MOST_POINTS:,} "
                f"settings and {MOST_IN_ALL:,} trials in all; split the sweep"
            )
        return cls(fixed, axes, trials)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """The varied settings' values at each point."""
        return self._combined(self.axes)

    @cached_property
    def labels(self) -> list[dict[str, Any]]:
        """The points as tables show them."""
        return self._combined({name: labels(name, axis) for name, axis in self.axes.items()})

    @property
    def titles(self) -> list[str]:
        """The axes' columns in the tables."""
        return [title_of(axis, self.axes) for axis in self.axes]

    @property
    def values(self) -> list[tuple[str, Any]]:
        """Every value of the fixed and the varied settings, each with its setting's name."""
        return [*self.settings.items(), *((n, v) for n, axis in self.axes.items() for v in axis)]

    @property
    def size(self) -> int:
        return len(self.points) * self.trials

    def name(self, point: int) -> str:
        """Return a point as flags, for messages."""
        return " ".join(
            (f"--param {key}=" if (key := keyword_of(name)) else f"{flag(name)} ") + text_of(value)
            for name, value in self.labels[point].items()
        )

    def seed(self, trial: int) -> int:
        """Return a trial's seed, the same at every point. Sweeps of different seeds share none."""
        return int(self.seeds([trial])[0])

    def seeds(self, trials: Iterable[int]) -> list[int]:
        first = self.settings["seed"] * MOST_TRIALS
        return [(first + trial) % SEED_LIMIT for trial in trials]

    def set_up(self, point: int, trial: int = 0) -> tuple[Scenario, Centre | None]:
        """Return one trial's scenario, and its fusion centre if it has one.

        A setting that suits only some points is left out at the others. One that suits no point is
        kept, so that it is refused.
        """
        unfit = self._displaced[point] - self._never_fit | {"outage"}  # only the tables use that
        settings: dict[str, Any] = self.settings | self.points[point] | {"seed": self.seed(trial)}
        varied = {key: settings.pop(name) for name in self.axes if (key := keyword_of(name))}
        keywords = keywords_in(settings["param"]) | varied
        if self._has_plugin:
            taken = taken_by(loaded_plugins(settings.items()), keywords)
            settings["param"] = {key: keywords[key] for key in taken if keywords[key] is not None}
        return scenario_and_centre({n: value for n, value in settings.items() if n not in unfit})

    def proves(self, point: int) -> bool:
        """Whether a point's consensus method proves its error. This loads no plug-in."""
        settings = self.settings | self.points[point]
        faults = FaultSettings._make(map(settings.get, FaultSettings._fields))
        return method_spec(settings["consensus"] or default_of("consensus"), faults.active).proves

    def _check_parameters(self) -> None:
        """Refuse a parameter that no plug-in at any point takes."""
        plugins = loaded_plugins(self.values)
        varied = [key for name in self.axes if (key := keyword_of(name))]
        for name in self.axes:
            is_misspelt = suggestion(name.lower(), SETTINGS, "") or not plugins
            if (key := keyword_of(name)) and is_misspelt and not taken_by(plugins, [key]):
                raise unknown_axis(name)
        if plugins:
            fixed = (keywords_in(texts) for name, texts in self.values if name == "param")
            check_taken(plugins, [*varied, *(key for each in fixed for key in each)])

    def _combined(self, axes: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]

    @cached_property
    def _displaced(self) -> list[set[str]]:
        """The settings that each point displaces.

        Varied settings that conflict both stay, and fail the trial: dropping one would mislabel it.
        """
        given = [{n: v for n, v in point.items() if v is not None} for point in self.points]
        return [displaced_by(chosen) | unsuited_to(chosen) for chosen in given]

    @cached_property
    def _has_plugin(self) -> bool:
        return has_plugin(value for _, value in self.values)

    @cached_property
    def _never_fit(self) -> set[str]:
        return set.intersection(*self._displaced)
