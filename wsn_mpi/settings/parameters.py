"""The keywords that `--param` gives to plug-ins: their values, and which plug-in takes which."""

import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from wsn_mpi.base.plugins import Plugin, check_call
from wsn_mpi.base.values import Expected
from wsn_mpi.base.wording import suggestion
from wsn_mpi.errors import InputError

PLUGIN_OPTIONS = {
    "consensus": ("node", "value"),
    "optimizer": ("H", "sensor_variance", "link_variance", "spec"),
}
"""The settings that may name a plug-in, each with the arguments that it is called with."""
_METHODS = ("send", "receive", "state")


def parameter_value(value: Any) -> Any:
    """Parse a number, true or false, a list of such values, or else any text.

    A NumPy array becomes the text `array([1, 2])`, which can be stored, until a plug-in gets it.

    >>> [parameter_value(text) for text in ("3", ".5", "True", "[1, 2]", "fast")]
    [3, 0.5, True, [1, 2], 'fast']
    """
    if isinstance(value, str):
        value = _from_text(value.strip())
    elif isinstance(value, np.ndarray) and value.ndim:
        return f"array({json.dumps(parameter_value(value.tolist()))})"
    elif hasattr(value, "tolist"):  # a NumPy number
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [parameter_value(each) for each in value]
    if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise Expected("a finite real number, true or false, a word, or a list of these")


def _with_arrays(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_arrays(each) for each in value]
    if isinstance(value, str) and (found := re.fullmatch(r"array\((\[.*\])\)", value)):
        with suppress(ValueError, RecursionError):
            return np.array(json.loads(found[1]))
    return value


def _from_text(text: str) -> Any:
    parsers: list[Callable[[str], Any]] = [int, float, *[json.loads] * text.startswith("[")]
    for parse in parsers:
        with suppress(ValueError, RecursionError):
            return parse(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parameters(value: Any) -> tuple[str, ...] | None:
    """Parse a mapping or texts NAME=VALUE into such texts, sorted. None stands for no texts.

    >>> parameters({"step": 0.2, "mode": "fast"})
    ('mode=fast', 'step=0.2')
    """
    texts = value if isinstance(value, list | tuple) else [value]
    pairs = list(value.items()) if isinstance(value, Mapping) else list(map(_name_and_text, texts))
    if not all(isinstance(name, str) and name.isidentifier() for name, _ in pairs):
        raise Expected("NAME=VALUE, as in step=0.2")
    if len(dict(pairs)) < len(pairs):
        raise Expected("each name once")
    parsed = sorted((name, parameter_value(each)) for name, each in pairs)
    return tuple(f"{n}={v if isinstance(v, str) else json.dumps(v)}" for n, v in parsed) or None


def _name_and_text(entry: Any) -> tuple[str, str]:
    name, _, text = str(entry).partition("=")
    return name.strip().replace("-", "_") if text else "", text


def keywords_in(texts: Sequence[str] | None) -> dict[str, Any]:
    """Return the values by name, from what `parameters` returned."""
    return {name: parameter_value(text) for name, text in map(_name_and_text, texts or ())}


def has_plugin(values: Iterable[Any]) -> bool:
    return any(isinstance(value, Plugin) for value in values)


def loaded_plugins(settings: Iterable[tuple[str, Any]]) -> list[tuple[str, Plugin]]:
    """Load the plug-ins among these pairs of a setting's name and value."""
    return [(name, v.loaded(name)) for name, v in settings if isinstance(v, Plugin)]


def taken_by(plugins: Iterable[tuple[str, Plugin]], names: Collection[str]) -> set[str]:
    """Return those of the names that are keywords of any of these loaded plug-ins."""
    known = _keywords_of(plugins, names)
    return {name for name in names if name in known or "**" in known}


def check_taken(plugins: Sequence[tuple[str, Plugin]], names: Collection[str]) -> None:
    """Refuse a parameter that none of these loaded plug-ins takes."""
    for name in sorted(set(names) - taken_by(plugins, names)):
        known = _keywords_of(plugins)
        otherwise = f"give {' or '.join(known)}" if known else "leave it out"
        which = " or ".join(dict.fromkeys(plugin.short for _, plugin in plugins))
        raise InputError(f"{name} is no keyword of {which}; {suggestion(name, known, otherwise)}")


def ready_to_run(
    methods: Mapping[str, str], texts: Any = None, *, uses_all: bool = True
) -> dict[str, str]:
    """Return the methods by setting, with each plug-in loaded and given its own parameters.

    `texts` is what `parameters` returned. With `uses_all`, one that no plug-in takes is refused.
    """
    plugins, keywords = loaded_plugins(methods.items()), keywords_in(texts)
    if uses_all:
        check_taken(plugins, keywords)
    return {**methods, **{option: _bound(option, each, keywords) for option, each in plugins}}


def _bound(option: str, plugin: Plugin, keywords: Mapping[str, Any]) -> Plugin:
    from wsn_mpi.consensus.plugin.setup import setup_of

    if option == "consensus":
        _check_algorithm(plugin)
    own = {name: _with_arrays(keywords[name]) for name in taken_by([(option, plugin)], keywords)}
    name, arguments, signature = (
        f"--{option} {plugin.short}",
        PLUGIN_OPTIONS[option],
        _signature(plugin),
    )
    if option == "consensus" and setup_of(
        plugin.code
    ):  # it may supply the keywords that are needed
        check_call(signature.bind_partial, name, arguments, {})
    else:
        check_call(signature.bind, name, arguments, own)
    return plugin.with_keywords(own)


def _check_algorithm(plugin: Plugin) -> None:
    kind = plugin.code.func if isinstance(plugin.code, partial) else plugin.code
    abstract = getattr(kind, "__abstractmethods__", ())
    if lacking := [name for name in _METHODS if name in abstract or not hasattr(kind, name)]:
        raise InputError(
            f"--consensus {plugin.short} has no method {lacking[0]}; give a subclass of "
            f"wsn_mpi.Algorithm that defines {', '.join(_METHODS)}"
        )


def _keywords_of(plugins: Iterable[tuple[str, Plugin]], asked: Collection[str] = ()) -> list[str]:
    """Return the plug-ins' own keywords, with "**" if one takes any."""
    found = []
    for option, plugin in plugins:
        from wsn_mpi.consensus.plugin.setup import setup_keywords

        for place, each in enumerate(_signature(plugin).parameters.values()):
            is_own = place >= len(PLUGIN_OPTIONS[option]) and each.kind is not each.VAR_POSITIONAL
            if each.kind is each.VAR_KEYWORD or each.kind is each.KEYWORD_ONLY or is_own:
                found.append("**" if each.kind is each.VAR_KEYWORD else each.name)
        found += setup_keywords(plugin.code, asked) if option == "consensus" else []
    return list(dict.fromkeys(found))


def _signature(plugin: Plugin) -> Any:
    import inspect

    from wsn_mpi.consensus.plugin.setup import constructor

    try:
        return inspect.signature(constructor(plugin.code))
    except (TypeError, ValueError):
        raise InputError(
            f"the arguments of {plugin.short} cannot be told; give a Python class or function"
        ) from None
