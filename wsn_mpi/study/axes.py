"""Parses the values of `--vary`, and turns option values into labels for tables."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.base.plugins import short_name
from wsn_mpi.base.wording import suggestion
from wsn_mpi.errors import InputError
from wsn_mpi.settings.centre import CENTRE_OPTIONS
from wsn_mpi.settings.config import as_meant, option_name
from wsn_mpi.settings.files import paths_in
from wsn_mpi.settings.option import Option, flag
from wsn_mpi.settings.parameters import PLUGIN_OPTIONS, loaded_plugins, parameter_value, taken_by
from wsn_mpi.settings.scenario import OPTIONS, Scenario

SETTINGS = OPTIONS | CENTRE_OPTIONS
"""Every option that a sweep can fix or vary, by name."""
DEFAULT_TRIALS, MOST_TRIALS = 100, 1_000_000
UNSET = "default"
"""The word that leaves an option unset in `--vary`, and the label of None in tables."""
_DEFAULT_SCENARIO = Scenario()
_PREFIX = "param."  # before a plug-in's keyword that is also the name of an option or a column
_PARAMETER = Option("sweep", "VALUE", parameter_value, "a keyword of a plug-in")
_COLUMNS = {
    *("point", "trial", "trials", "status", "converged", "failed", "warned", "error", "warnings"),
    *("nodes_used", "edges", "estimate", "estimate_imag", "squared_error", "error_ratio"),
    *("variance", "variance_unit_gains", "variance_bound", "variance_floor", "energy_spent"),
    *("rounds", "messages", "bytes", "error_bound", "max_deviation"),
    *("seconds_design", "seconds_consensus", "seconds_total"),
    *("field_squared_error", "field_variance", "node_squared_error", "worst_node_squared_error"),
    *("tracked_squared_error", "tracked_variance"),
    *("variance_median", "variance_p10", "variance_p90", "outage_rate", "variance_assumed"),
}
# Plug-ins were written beside these options of release 0.7.0. Never add to them: any later option
# gives way to a plug-in's keyword of its name, so that no command changes its meaning.
_FIRST_OPTIONS = frozenset(
    re.findall(
        r"\w+",
        """nodes topology radius links positions coordinates src_column dst_column matrix_entries
        variable largest_component min_pdr theta sensor_noise sensors link_noise snr_db
        channel_model rician_k path_loss_exponent shadowing noise_floor_dbm self_gain seed readings
        node_column time_column value_column columns interval date_order timezone valid_range
        missing encoding epochs fading field basis covariates regressors predict track offsets
        robust delimiter decimal header_row sheet where fusion constraint energy peak phase_levels
        active target_variance optimizer consensus param rho relax tol std_tol max_rounds loss burst
        wake delay crash cut patience bits message_noise survive asynchronous channel antennas""",
    )
)

Axes = dict[str, tuple[Any, ...]]
"""The values of each varied option, by the option's name."""


@dataclass(frozen=True)
class _Undecided:
    """An axis that may be a later option or a plug-in's keyword, as given, until `decided`."""

    key: str
    entries: Any
    folder: Path = Path()


def default_of(name: str) -> Any:
    """Return an option's default in parsed form, or None if it has no default."""
    value = getattr(Scenario, name, None)
    return None if value is None else SETTINGS[name].parse(value)


def is_default(name: str, value: Any) -> bool:
    """Whether the value is the option's default, or what `Scenario()` derives in its place."""
    return bool(value == default_of(name) or value == getattr(_DEFAULT_SCENARIO, name, None))


def parse_axes(given: Any) -> Axes:
    """Parse a mapping from options to their values, or texts of the form `NAME=A,B`.

    Pass the result through `decided` before using its values.

    >>> parse_axes(["nodes=8,16", "link-noise=0.5, default"])
    {'nodes': (8, 16), 'link_noise': (0.5, 1.0)}
    """
    texts = [given] if isinstance(given, str) else given
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(texts, list | tuple) and all(isinstance(t, str) and "=" in t for t in texts):
        pairs = [text.split("=", 1) for text in texts]
    else:
        raise values.Expected("an option and its values, as in nodes=8,16,32")
    found: dict[str, Any] = {}
    for key, entries in pairs:
        name = _axis_name(str(key))
        if name in found:
            raise InputError(f"{key} is varied twice; list all its values at once")
        is_later = name in SETTINGS and name not in _FIRST_OPTIONS
        found[name] = _Undecided(str(key), entries) if is_later else _parse_axis(name, entries)
    return found


def decided(axes: Axes, methods: Iterable[tuple[str, Any]] = ()) -> Axes:
    """Take each axis that is named like a later option for that, or for a plug-in's keyword.

    `methods` is from `methods_in`. Their plug-ins are loaded only if there is such an axis.
    """
    if not any(isinstance(axis, _Undecided) for axis in axes.values()):
        return axes
    plugins = loaded_plugins(methods)
    found: Axes = {}
    for name, axis in dict[str, Any](axes).items():
        if isinstance(axis, _Undecided):
            as_keyword = _axis_name(_PREFIX + axis.key.strip().lstrip("-"))
            if taken_by(plugins, [as_keyword.removeprefix(_PREFIX)]):
                if as_keyword in axes:
                    raise InputError(f"{axis.key} is varied twice; list all its values at once")
                name = as_keyword
            parsed = {name: _parse_axis(name, axis.entries)}
            axis = VARY.resolve_paths(parsed, axis.folder)[name]
        found[name] = axis
    return found


def methods_in(settings: Mapping[str, Any], axes: Axes) -> list[tuple[str, Any]]:
    """Return each consensus method and optimiser of a sweep, with its option's name."""
    fixed = {name: settings[name] for name in PLUGIN_OPTIONS if settings.get(name) is not None}
    return [
        (name, values.checked(SETTINGS[name].parse, method, flag(name)))
        for name in PLUGIN_OPTIONS
        for method in axes.get(name, [fixed[name]] if name in fixed else [])
    ]


def _axis_name(key: str) -> str:
    """Return an option's name, or a plug-in's keyword, with the prefix only where it is needed.

    >>> [_axis_name(key) for key in ("Link-noise", "stepSize", "param.step", "param.rho")]
    ['link_noise', 'stepSize', 'step', 'param.rho']
    """
    if option_name(key) in SETTINGS:
        return option_name(key)
    keyword = key.strip().lstrip("-").removeprefix(_PREFIX).replace("-", "_")
    is_column = keyword.removesuffix("_low").removesuffix("_high") in _COLUMNS
    return _PREFIX * (option_name(keyword) in SETTINGS or is_column) + keyword


def keyword_of(axis: str) -> str | None:
    """Return the keyword of a plug-in that an axis varies, or None if it varies an option."""
    return None if axis in SETTINGS else axis.removeprefix(_PREFIX)


def title_of(axis: str, axes: Axes) -> str:
    """Return an axis's column in the tables, which a later option of its name does not change."""
    keyword = keyword_of(axis) or axis
    is_later = option_name(keyword) in SETTINGS.keys() - _FIRST_OPTIONS
    return keyword if is_later and keyword not in axes else axis


def stored_name(axis: str) -> str:
    """Return an axis's name in `sweep.json`, where no option of a later release may take it."""
    return axis if axis in SETTINGS else f"{_PREFIX}{keyword_of(axis)}"


def unknown_axis(name: str) -> InputError:
    spelt, known = name.replace("_", "-"), (each.replace("_", "-") for each in SETTINGS)
    advice = suggestion(spelt.lower(), known, "name an option of run, as in nodes=8,16")
    return InputError(f"cannot vary {spelt!r}; {advice}")


def _parse_axis(name: str, entries: Any) -> tuple[Any, ...]:
    """Parse one option's values, given as comma-separated text, an iterable or a single value."""
    spelt = name.replace("_", "-")
    if name == "seed":
        raise InputError("the trials vary the seed themselves; give their number with --trials")
    if name not in SETTINGS and not name.removeprefix(_PREFIX).isidentifier():
        raise unknown_axis(name)
    if isinstance(entries, str):
        entries = [
            cell.strip()
            for cell in next(csv.reader([" ".join(entries.splitlines())], skipinitialspace=True))
        ]
    elif isinstance(entries, Mapping) or not isinstance(entries, Iterable):
        entries = [entries]
    option, axis = SETTINGS.get(name, _PARAMETER), []
    for value in entries:
        if name in ("crash", "cut") and isinstance(value, str) and "@" in value:
            value = _split_events(value)
        if value is None or (isinstance(value, str) and value.lower() == UNSET):
            parsed = default_of(name) if name in SETTINGS else None
        else:
            parsed = values.checked(option.parse, as_meant(value, option), f"a value of {spelt}")
        if parsed in axis:
            raise InputError(f"{spelt} is varied over {text_of(parsed)} twice; keep one")
        axis.append(parsed)
    if not axis:
        raise InputError(f"{spelt} is varied over no values; list some, apart by commas")
    return tuple(axis)


def _split_events(text: str) -> list[str]:
    """Split a space-separated list of crashes or cuts, in which node names may have spaces too.

    >>> _split_events("east hall@5 roof@9")
    ['east hall@5', 'roof@9']
    """
    return re.sub(r"(@ *\d+)\s+", r"\1\n", text).splitlines()


class AxesOption(Option):
    """The option `--vary`, whose values may hold relative paths of other options."""

    def resolve_paths(self, value: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        return {
            name: replace(axis, folder=folder / axis.folder)
            if isinstance(axis, _Undecided)
            else tuple(SETTINGS.get(name, _PARAMETER).resolve_paths(each, folder) for each in axis)
            for name, axis in value.items()
        }


VARY = AxesOption(
    "sweep",
    "NAME=A,B,...",
    parse_axes,
    "an option or a plug-in's keyword, and its values, of which one may be default; "
    "repeat it for a grid",
)
TRIALS = Option(
    "sweep",
    "T",
    values.integer(1, MOST_TRIALS),
    "draws for each setting; raise it to extend a sweep "
    f"(default: {DEFAULT_TRIALS}, or for reproduce the paper's 300)",
)


def labels(name: str, axis: tuple[Any, ...]) -> list[Any]:
    """Return an axis's values as tables show them: real numbers as numbers, the rest as text.

    Paths lose their common folder, since that differs between machines.

    >>> labels("links", ("/data/a.csv", "/data/old/a.csv", None))
    ['a.csv', 'old/a.csv', 'default']
    """
    if folders := [Path(path).parent for value in axis for path in paths_in(name, value)]:
        shared = os.path.commonpath(folders)
        axis = tuple([os.path.relpath(p, shared) for p in paths_in(name, v)] or v for v in axis)
    if name in PLUGIN_OPTIONS and len(short := dict.fromkeys(map(short_name, axis))) == len(axis):
        return list(short)
    if all(isinstance(value, complex) and not value.imag for value in axis):
        return [value.real for value in axis]
    return [value if type(value) in (int, float) else text_of(value) for value in axis]


def text_of(value: Any) -> str:
    """Return an option's value as a user would type it.

    >>> [text_of(value) for value in (1.0, 1e-9, 3 - 4j, True, None, ("1@5", "2@9"))]
    ['1', '1e-09', '3-4j', 'true', 'default', '1@5 2@9']
    """
    if value is None:
        return UNSET
    if isinstance(value, list | tuple):
        return " ".join(map(text_of, value))
    if isinstance(value, complex):
        return f"{value.real:.15g}" + (f"{value.imag:+.15g}j" if value.imag else "")
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)
