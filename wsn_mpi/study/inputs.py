"""Checks that a sweep's input files do not change while it runs.

A file is identified by a hash of its content, so it may be moved between launches.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from wsn_mpi.errors import InputError
from wsn_mpi.readers import Source, expanded
from wsn_mpi.settings.files import paths_in
from wsn_mpi.settings.parameters import loaded_plugins
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.plugin_digest import plugin_digest


class Inputs:
    """The hashes of a sweep's input files, taken when the launch starts.

    Every trial reads the files again, perhaps on another host, so each rank checks them for itself.
    """

    def __init__(self, grid: Grid) -> None:
        named = [(path, name) for name, value in grid.values for path in paths_in(name, value)]
        self._reading_files = {path for path, name in named if name == "readings"}
        self.digests = {path: self._digest(path) for path in dict(named)}
        """The SHA-256 digest of each path, glob pattern or plug-in."""
        self.digests |= {str(it): plugin_digest(it) for _, it in loaded_plugins(grid.values)}
        self._checked_stamps: dict[str, object] = {}

    def check(self, settings: Mapping[str, Any]) -> None:
        """Raise `InputError` if a file that these settings name has changed.

        A file is hashed again only if its size or a timestamp differs from the last check.
        """
        for path in (path for name, value in settings.items() for path in paths_in(name, value)):
            stamp = _stamp(path)
            if stamp is None or stamp != self._checked_stamps.get(path):
                if self._digest(path) != self.digests[path]:
                    raise InputError(f"{path} is not as it was when the sweep began; restore it")
                self._checked_stamps[path] = stamp

    def _digest(self, pattern: str) -> str:
        digest = hashlib.sha256()
        for path in expanded([pattern]):
            if path.exists() and not path.is_file():
                raise InputError(
                    f"{path} can be read only once, and every trial needs it; give a file"
                )
            digest.update(hashlib.sha256(Source(path).read_bytes()).digest())
            if pattern in self._reading_files:  # a file's name may serve as the name of its node
                name = path.relative_to(pattern).as_posix() if Path(pattern).is_dir() else path.name
                digest.update(name.encode(errors="surrogateescape"))
        return digest.hexdigest()


def _stamp(pattern: str) -> object:
    """Return the path, size and timestamps of each matching file; None if one is unreadable."""
    with suppress(OSError):
        found = ((path, path.stat()) for path in expanded([pattern]))
        return [(path, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for path, each in found]
    return None
