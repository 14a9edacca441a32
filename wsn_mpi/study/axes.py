"""Parses the values of `--vary`, and turns option values into labels for tables."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.base.plugins import short_name
from wsn_mpi.base.wording import suggestion
from wsn_mpi.errors import InputError
from wsn_mpi.settings.centre import CENTRE_OPTIONS
from wsn_mpi.settings.config import as_meant, option_name
from wsn_mpi.settings.files import paths_in
from wsn_mpi.settings.option import Option
from wsn_mpi.settings.parameters import PLUGIN_OPTIONS, parameter_value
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
}

Axes = dict[str, tuple[Any, ...]]
"""The values of each varied option, by the option's name."""


def default_of(name: str) -> Any:
    """Return an option's default in parsed form, or None if it has no default."""
    value = getattr(Scenario, name, None)
    return None if value is None else SETTINGS[name].parse(value)


def is_default(name: str, value: Any) -> bool:
    """Whether the value is the option's default, or what `Scenario()` derives in its place."""
    return bool(value == default_of(name) or value == getattr(_DEFAULT_SCENARIO, name, None))


def parse_axes(given: Any) -> Axes:
    """Parse a mapping from options to their values, or texts of the form `NAME=A,B`.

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
    found: Axes = {}
    for key, entries in pairs:
        name = _axis_name(str(key))
        if name in found:
            raise InputError(f"{key} is varied twice; list all its values at once")
        found[name] = _parse_axis(name, entries)
    return found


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

    def resolve_paths(self, value: Axes, folder: Path) -> Axes:
        return {
            name: tuple(SETTINGS.get(name, _PARAMETER).resolve_paths(each, folder) for each in axis)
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
