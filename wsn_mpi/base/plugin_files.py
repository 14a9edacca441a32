"""Runs a plug-in's file as a module. Like a script, it may import the files beside it."""

import sys
from pathlib import Path
from types import ModuleType

_siblings: dict[str, Path] = {}
"""The modules that the latest file imported from its own folder."""


def execute(path: Path, source: bytes) -> tuple[ModuleType, bytes]:
    """Return the module, and the content of the files beside it that it imported.

    Those files are imported afresh for each plug-in. Another folder may have files of the same
    names, as when an old and a new copy of a method are compared.
    """
    while _siblings:
        sys.modules.pop(_siblings.popitem()[0], None)
    module, folder = ModuleType(f"wsn_mpi_plugin_{path.stem}"), str(path.parent)
    module.__file__, sys.modules[module.__name__] = str(path), module
    before, was_on_path = set(sys.modules), folder in sys.path
    sys.path.insert(0, folder)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(folder)
        if not was_on_path:  # for imports inside its functions
            sys.path.append(folder)
        _siblings.update(_modules_in(path.parent, sys.modules.keys() - before))
    return module, b"".join(file.read_bytes() for _, file in sorted(_siblings.items()))


def _modules_in(folder: Path, names: set[str]) -> dict[str, Path]:
    found = {}
    for name in (each for each in names if each.partition(".")[0] != "wsn_mpi"):
        own = folder.joinpath(*name.split("."))
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        if file in (own.with_suffix(".py"), own / "__init__.py"):
            found[name] = file
    return found
