"""A plug-in's optional class method `setup`, which tunes it on the whole graph."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.plugins import Plugin, check_call, running
from wsn_mpi.base.wording import listed
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.graph import Graph


def setup_of(code: Any) -> Callable[..., Any] | None:
    """Return the plug-in's `setup`. An older one may use that name for something else."""
    kind = _class_of(code)
    is_of_class = isinstance(inspect.getattr_static(kind, "setup", None), classmethod)
    return kind.setup if is_of_class and _names(kind.setup)[:1] == ["graph"] else None


def constructor(code: Any) -> Any:
    """Return what makes a node. A partial's keywords may be for `setup`, so `set_up` sorts them."""
    return partial(code.func, *code.args) if isinstance(code, partial) and setup_of(code) else code


def setup_keywords(code: Any, asked: Collection[str] = ()) -> list[str]:
    """Return the keywords that `setup` declares, and those of `asked` that it looks up by name.

    `**params` alone takes no keyword, or else every misspelt one would be ignored in silence.
    """
    if not (setup := setup_of(code)):
        return []
    function = getattr(inspect.unwrap(setup), "__code__", None)
    texts = function.co_consts if function and _takes_any(setup) else ()
    return [*_names(setup)[1:], *(name for name in asked if name in texts)]


def set_up(plugin: Plugin, graph: Graph, link_weights: Reals, notes: Notes) -> Plugin:
    """Call any `setup`, and return the plug-in with the keywords for its nodes.

    A value that the user gave stands, unless `setup` declares that keyword, and so has read it.
    """
    if not (setup := setup_of(plugin.code)):
        if "graph" in _names(getattr(_class_of(plugin.code), "setup", None)):
            notes.add(
                NoteKind.PLUGIN,
                f"setup() of {plugin.short} was not called; for that, make it a @classmethod whose "
                "first parameter is graph",
            )
        return plugin
    given = {
        **(plugin.code.keywords if isinstance(plugin.code, partial) else {}),
        **plugin.keywords,
    }
    make, declared = constructor(plugin.code), _names(setup)[1:]
    its_own = {n: v for n, v in given.items() if n in declared or _takes_any(setup)}
    check_call(inspect.signature(setup).bind, f"setup() of {plugin.short}", ("graph",), its_own)
    network = _as_networkx(graph, link_weights)
    with running(plugin, "in setup()"):
        returned = _checked(setup(network, **its_own), make)

    clashes = [n for n in returned if n in given and not _is_same(returned[n], given[n])]
    if kept := [name for name in clashes if name not in declared]:
        text = f"your {listed(kept)} took the place of what setup() of {plugin.short} returned"
        notes.add(NoteKind.PLUGIN, text)
    if changed := [name for name in clashes if name in declared]:
        text = f"setup() of {plugin.short} took your {listed(changed)}, and gave the nodes another"
        notes.add(NoteKind.PLUGIN, text)
    only_for_setup = set(setup_keywords(plugin.code, given)) - set(_names(make))
    keywords = {n: v for n, v in given.items() if n not in only_for_setup or _takes_any(make)}
    keywords |= {name: value for name, value in returned.items() if name not in kept}
    check_call(
        inspect.signature(make).bind, f"--consensus {plugin.short}", ("node", "value"), keywords
    )
    shown = {name: _as_number(keywords.get(name)) for name in returned}
    return plugin.with_keywords(keywords, {n: v for n, v in shown.items() if v is not None})


def _as_networkx(graph: Graph, link_weights: Reals) -> Any:
    import networkx as nx

    network, is_forward = nx.empty_graph(graph.size), graph.dst < graph.src
    columns = (column[is_forward].tolist() for column in (graph.dst, graph.src, link_weights))
    network.add_weighted_edges_from(zip(*columns, strict=True))
    return network


def _checked(returned: Any, make: Any) -> dict[str, Any]:
    import cloudpickle

    if not (isinstance(returned, Mapping) and all(isinstance(name, str) for name in returned)):
        raise TypeError(
            f"setup() must return a dict of keywords for __init__, not {returned!r:.200}"
        )
    try:
        inspect.signature(make).bind_partial("node", "value", **returned)
    except TypeError as error:
        raise TypeError(f"setup() must return keywords for __init__, which {error}") from None
    try:  # even in one process, so that what runs there also runs on several
        cloudpickle.dumps(dict(returned))
    except Exception as error:
        raise TypeError(f"setup() must return what can be sent to other ranks: {error}") from None
    return dict(returned)


def _is_same(returned: Any, given: Any) -> bool:
    is_scalar = np.isscalar(returned) and np.isscalar(given)
    return returned is given or bool(is_scalar and returned == given)


def _as_number(value: Any) -> float | None:
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_number else None


def _class_of(code: Any) -> Any:
    return code.func if isinstance(code, partial) else code


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return [*inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):  # it is no function
        return []


def _names(function: Any) -> list[str]:
    return [
        p.name for p in _parameters(function) if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _takes_any(function: Any) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in _parameters(function))
