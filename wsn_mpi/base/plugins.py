"""Names the user's own consensus algorithms and optimisers, and loads them when a run needs them.

Parsing a name never imports anything, so stored results open without their plug-ins. A name that
came from a file is marked, and is never loaded: whoever wrote the file may not be trusted.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any, Literal

from wsn_mpi.base.plugin_files import execute
from wsn_mpi.base.values import Expected
from wsn_mpi.base.wording import suggestion
from wsn_mpi.errors import InputError

_ENTRY_POINTS = {"consensus": "wsn_mpi.consensus", "optimizer": "wsn_mpi.optimizers"}
_MARK = "_is_from_wsn_mpi_plugin"  # an attribute of the exceptions that `blamed` returns

Origin = Literal["user", "config", "results"]
_origin: ContextVar[Origin] = ContextVar("origin", default="user")


class Plugin(str):
    """`FILE.py:NAME`, `MODULE:NAME` or the name of an entry point, with its code once loaded."""

    origin: Origin = "user"
    code: Any = None
    """The class or function, if it was given as an object or has been loaded."""
    source: bytes | None = None
    """The content of a loaded file, which is sent to other ranks so that they need no copy."""
    imported: bytes = b""
    """The content of the files beside it that it imported."""
    keywords: Mapping[str, Any] = MappingProxyType({})
    """What the code is to be called with, beside its usual arguments."""
    tuned: Mapping[str, float] = MappingProxyType({})
    """Those of the keywords that its `setup` chose, and that are numbers."""

    @property
    def file(self) -> Path | None:
        place = self.rpartition(":")[0]
        return Path(place) if place.endswith(".py") else None

    @property
    def short(self) -> str:
        """The name without a file's folder, or the module of a script's own object."""
        return Path(self).name if self.file else self.removeprefix("__main__:")

    def within(self, folder: Path) -> Plugin:
        """Return the same with a relative path resolved against the folder."""
        return self._with(str(folder / self) if self.file else self)

    def with_keywords(
        self, keywords: Mapping[str, Any], tuned: Mapping[str, float] | None = None
    ) -> Plugin:
        return self._with(self, keywords=keywords, tuned=tuned or {})

    def loaded(self, option: str) -> Plugin:
        """Return the same with its code. `option` is the setting that it is a value of."""
        if self.code is not None:
            return self
        if ":" not in self:
            return self._with(self, code=self._from_entry_point(option))
        if self.origin != "user":
            raise InputError(
                f"{self.short} is named only in a file, which alone never makes code run; "
                f"if you trust it, give --{option} {self} yourself, or list it in --vary"
            )
        if not self.file:
            return self._with(self, code=self._attribute(self._import(option), option))
        module, imported = self._execute(source := self._read(option))
        code = self._attribute(module, option)
        return self._with(self, code=code, source=source, imported=imported)

    def _execute(self, source: bytes) -> tuple[ModuleType, bytes]:
        with running(self, "as it was imported"):
            return execute(Path(self.rpartition(":")[0]).absolute(), source)

    def _from_entry_point(self, option: str) -> Any:
        if self not in (points := _entry_points(option)).names:
            raise InputError(
                f"--{option} {self} is not built in or installed; install it, or choose another"
            )
        with running(self, "as it was imported"):
            return points[self].load()

    def _read(self, option: str) -> bytes:
        try:
            return Path(self.rpartition(":")[0]).read_bytes()
        except OSError as error:
            raise InputError(
                f"--{option}: {self.file} cannot be read ({error.strerror}); check the path"
            ) from None

    def _import(self, option: str) -> ModuleType:
        name = self.rpartition(":")[0]
        with running(self, "as it was imported"):
            try:
                return import_module(name)
            except ModuleNotFoundError as error:
                if not f"{name}.".startswith(f"{error.name}."):  # one of its own imports failed
                    raise
        raise InputError(
            f"--{option}: there is no module {name}; install it, or give its file as FILE.py:NAME"
        )

    def _attribute(self, module: ModuleType, option: str) -> Any:
        place, _, name = self.rpartition(":")
        try:
            found = reduce(getattr, name.split("."), module)
        except AttributeError:
            found = None
        if not callable(found):
            cure = suggestion(name, vars(module), "name one that it defines")
            raise InputError(f"--{option}: {place} has no class or function {name}; {cure}")
        return found

    def _with(self, text: str, **changes: Any) -> Plugin:
        plugin = Plugin(text)
        vars(plugin).update(vars(self), **changes)
        return plugin

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # unlike pickle, it can send a class that only this rank has defined

        sends_code = self.code is not None and self.source is None
        packed = cloudpickle.dumps(self.code) if sends_code else None
        attributes = vars(self) | {"code": None, "keywords": cloudpickle.dumps(dict(self.keywords))}
        return _received, (str(self), attributes, packed)


def _received(text: str, attributes: dict[str, Any], packed: bytes | None) -> Plugin:
    import pickle

    plugin = Plugin()._with(text, **attributes | {"code": packed and pickle.loads(packed)})
    if plugin.source is not None:
        module = plugin._execute(plugin.source)[0]
        plugin.code = reduce(getattr, text.rpartition(":")[2].split("."), module)
    plugin.keywords = pickle.loads(attributes["keywords"])  # they may be of that file's classes
    return plugin


def _entry_points(option: str) -> Any:
    from importlib.metadata import entry_points

    return entry_points(group=_ENTRY_POINTS[option])


class PluginChoice:
    """Parses the name of a built-in method, the name of a plug-in, or a plug-in itself."""

    def __init__(self, option: str, built_in: Collection[str]) -> None:
        self._option, self._built_in = option, built_in

    def __call__(self, value: Any) -> str:
        if isinstance(value, Plugin):
            return value
        if callable(value):
            return Plugin()._with(name_of(value), code=value)
        text = value if isinstance(value, str) else ""
        if text.lower() in self._built_in:
            return text.lower()
        is_stored = text and _origin.get() == "results"  # its plug-in need not be installed
        if not (is_stored or _is_reference(text) or text in _entry_points(self._option).names):
            known = ", ".join([*self._built_in, *sorted(_entry_points(self._option).names)])
            raise Expected(f"one of: {known}; or your own, as FILE.py:NAME")
        expanded = os.path.expanduser(text)  # noqa: PTH111 (see `values.path`)
        return Plugin()._with(expanded, origin=_origin.get())


def _is_reference(text: str) -> bool:
    place, _, name = text.rpartition(":")
    words = name.split(".") + ([] if place.endswith(".py") else place.split("."))
    return "\0" not in text and all(word.isidentifier() for word in words)


def name_of(code: Any) -> str:
    """Return the name under which results record a class or a function."""
    if isinstance(code, partial):
        bound = ", ".join(f"{name}={value!r:.20}" for name, value in code.keywords.items())
        return f"{name_of(code.func)}({bound})"
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{named.__module__}:{named.__qualname__.rpartition('<locals>.')[2]}"


def short_name(method: str) -> str:
    """Return a built-in method's name, or a plug-in's as short as it can be."""
    return method.short if isinstance(method, Plugin) else method


def check_call(
    bind: Callable[..., object], name: str, arguments: Sequence[str], keywords: Mapping[str, Any]
) -> None:
    """Refuse a plug-in's function if `bind`, of its signature, does not take these arguments."""
    try:
        bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(
            f"{name} cannot be called with ({', '.join(arguments)}): {error}; "
            "make it take those, and give any others with --param"
        ) from None


@contextmanager
def named_in(origin: Origin) -> Iterator[None]:
    """Mark the plug-ins that are parsed inside this block as coming from a file."""
    token = _origin.set(origin)
    try:
        yield
    finally:
        _origin.reset(token)


@contextmanager
def running(plugin: Plugin, when: str) -> Iterator[None]:
    """Run the user's code inside this block, so that its exceptions are told from ours."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise blamed(error, plugin, when)  # noqa: B904 (it is the same exception, or has a cause)


def blamed(error: BaseException, plugin: Plugin, when: str) -> BaseException:
    """Return the exception to raise for one that a plug-in raised.

    An `InputError` would pass for one that all ranks raise, and an exit for a finished run.
    """
    if isinstance(error, InputError | SystemExit):
        cause, error = error, RuntimeError(f"the plug-in raised {error!r}")
        error.__cause__ = cause
    error.add_note(f"raised by the plug-in {plugin.short}, {when}")
    vars(error)[_MARK] = True
    return error


def is_from_plugin(error: BaseException) -> bool:
    return _MARK in vars(error)
