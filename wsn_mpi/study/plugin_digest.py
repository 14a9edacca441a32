"""Identifies a plug-in's code, so that a sweep never mixes the trials of two versions of it."""

import hashlib
import inspect
import pickle
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from wsn_mpi.base.plugin_files import own_file
from wsn_mpi.base.plugins import Plugin


def plugin_digest(plugin: Plugin) -> str:
    """Hash a loaded plug-in's name, its file, and the files beside it that it imports.

    A notebook has no such file, and a script also holds settings that may change, such as the
    number of trials. There the code itself is hashed, with the functions and constants it uses.
    """
    name, content = plugin.rpartition(":")[2], plugin.source or _module_file(plugin.code)
    content = content or repr([*_parts(plugin.code, set())]).encode()
    return hashlib.sha256(name.encode() + b"\n" + content + plugin.imported).hexdigest()


def _module_file(code: Any) -> bytes | None:
    module = sys.modules.get(getattr(code, "__module__", ""))
    if module is None or module.__name__ == "__main__" or not getattr(module, "__file__", None):
        return None
    path = Path(str(module.__file__))
    is_its_own = getattr(module, getattr(code, "__qualname__", ""), None) is code
    return path.read_bytes() if is_its_own and path.is_file() else None


def _parts(thing: Any, seen: set[int], module: str | None = None) -> Iterator[object]:
    """Yield what determines a thing's behaviour. Other modules count by their files."""
    inner: list[Any] = []
    if thing is None or isinstance(thing, int | float | complex | str | bytes | np.number):
        yield thing
    elif isinstance(thing, np.ndarray):
        is_plain = thing.dtype.kind != "O"
        yield hashlib.sha256(thing.tobytes()).hexdigest() if is_plain else thing.tolist()
    elif isinstance(thing, set | frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, tuple):
        inner = [*thing]
    elif isinstance(thing, list | dict | SimpleNamespace | Namespace):
        if id(thing) not in seen:
            seen.add(id(thing))
            content = thing if isinstance(thing, list | dict) else vars(thing)
            inner = [*content.items()] if isinstance(content, dict) else content
    elif isinstance(thing, partial):
        inner = [thing.func, thing.args, *thing.keywords.items()]
    elif isinstance(thing, CodeType):
        inner = [thing.co_code, thing.co_names, thing.co_consts]
    elif id(thing) not in seen and module in (None, getattr(thing, "__module__", "")):
        seen.add(id(thing))
        module, inner = thing.__module__, _members(thing)
    elif id(thing) not in seen:
        yield hashlib.sha256(_foreign(thing)).hexdigest()
    for each in inner:
        yield from _parts(each, seen, module)


def _foreign(thing: Any) -> bytes:
    """Return what identifies a thing of another module: the user's file for code, or its data."""
    if inspect.ismodule(thing) or callable(thing):
        file = own_file(getattr(thing, "__module__", None) or getattr(thing, "__name__", ""))
        return file.read_bytes() if file and file.is_file() else b""
    try:
        return pickle.dumps(thing, 4)
    except Exception:  # such as an open file
        return b""


def _members(thing: Any) -> list[Any]:
    if isinstance(thing, FunctionType):
        outer = [(n, thing.__globals__.get(n)) for n in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        defaults = [thing.__defaults__, *(thing.__kwdefaults__ or {}).items()]
        return [thing.__code__, *defaults, *outer, *cells]
    own = getattr(thing, "__dict__", {}).items()
    named = [
        (n, getattr(v, "__func__", getattr(v, "fget", v)))
        for n, v in own
        if callable(v) or n[:2] != "__"
    ]
    return [*named, *(thing.__bases__ if inspect.isclass(thing) else [type(thing)])]


def _names(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]
