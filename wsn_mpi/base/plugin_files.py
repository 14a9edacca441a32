"""Runs a plug-in's file as a module. Like a script, it may import the files beside it."""

import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType

_imported: set[str] = set()
"""The modules that the latest plug-in was the first to import from its own folder."""


def execute(path: Path, source: bytes) -> tuple[ModuleType, bytes]:
    """Return the module, and the content of the files beside it that it imports.

    Another folder may have files of the same names, as when an old and a new copy of a method are
    compared. So modules of those names are imported afresh, unless the calling program itself has
    imported these very files.
    """
    siblings, folder = _siblings(path.parent, source), str(path.parent)
    files = sorted(file for each in siblings.values() for file in each)
    for name in _imported | {n for n in _named(siblings) if own_file(n) not in (None, *files)}:
        sys.modules.pop(name, None)
    module, before = ModuleType(f"wsn_mpi_plugin_{path.stem}"), _named(siblings)
    module.__file__, sys.modules[module.__name__] = str(path), module
    was_on_path = folder in sys.path
    sys.path.insert(0, folder)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(folder)
        if not was_on_path:  # for imports inside its functions
            sys.path.append(folder)
        _imported.clear()
        _imported.update(name for name in _named(siblings) - before if not _is_installed(name))
    return module, b"".join(file.read_bytes() for file in files)


def own_file(module: str) -> Path | None:
    """Return an imported module's file, unless it is part of Python or of an installed package."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).absolute() if file and not _is_installed(module) else None


def _is_installed(module: str) -> bool:
    top, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None)
    is_in_site = {"site-packages", "dist-packages"} & set(Path(file or "").parts)
    return bool(is_in_site) or top in sys.stdlib_module_names or top == "wsn_mpi"


def _named(siblings: dict[str, list[Path]]) -> set[str]:
    return {name for name in [*sys.modules] if name.partition(".")[0] in siblings}


def _siblings(folder: Path, source: bytes) -> dict[str, list[Path]]:
    """Return the files of each module or package in the folder that the source leads to."""
    found: dict[str, list[Path]] = {}
    pending = _imports(source)
    while pending:
        if (name := pending.pop()) not in found and name != "wsn_mpi":
            files = [*folder.glob(f"{name}.py"), *folder.glob(f"{name}/**/*.py")]
            found[name] = files
            pending.update(*(_imports(file.read_bytes()) for file in files))
    return {name: files for name, files in found.items() if files}


def _imports(source: bytes) -> set[str]:
    import ast

    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # running the file will report it
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}
