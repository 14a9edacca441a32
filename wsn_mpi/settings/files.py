"""The files that settings name."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.errors import InputError
from wsn_mpi.settings.centre import CENTRE_OPTIONS
from wsn_mpi.settings.scenario import OPTIONS

_PATH_OPTIONS = {name for name, option in (OPTIONS | CENTRE_OPTIONS).items() if option.is_path}


def paths_in(name: str, value: Any) -> list[str]:
    """Return the paths in an option's value; the list is empty if the option names no file."""
    if name not in _PATH_OPTIONS or not isinstance(value, str | list | tuple):
        return []
    return [value] if isinstance(value, str) else list(value)


def input_files(settings: Iterable[tuple[str, Any]]) -> tuple[Path, ...]:
    """Return the absolute path of every file that these pairs of a name and a value would read."""
    files: list[Path] = []
    for name, value in settings:
        if isinstance(value, Plugin) and value.file:
            files.append(value.file)
        for path in paths_in(name, value):
            files += _matches(path) if name == "readings" else [Path(path)]
    return tuple(file.absolute() for file in files)


def _matches(pattern: str) -> list[Path]:
    from wsn_mpi.readers import expanded  # most runs read no such file

    with suppress(InputError, OSError):  # reading it will say what is wrong
        return expanded([pattern])
    return []
