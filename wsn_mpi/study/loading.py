"""`wsn_mpi.load`."""

from os import PathLike
from pathlib import Path

from wsn_mpi.errors import InputError
from wsn_mpi.files.stored import read_results
from wsn_mpi.result import DesignResult, Result
from wsn_mpi.study.manifest import MANIFEST, Manifest
from wsn_mpi.study.tables import Sweep

Loaded = Result | DesignResult | Sweep
Place = str | PathLike[str]


def load(folder: Place) -> Loaded:
    """What `run`, `design` or `sweep` saved in a folder. A sweep need not be finished."""
    return load_with_versions(folder)[0]


def load_with_versions(source: Place | Loaded) -> tuple[Loaded, dict[str, str]]:
    if isinstance(source, Sweep):
        return source, source.manifest.versions
    if isinstance(source, Result | DesignResult):
        return source, {}
    path = record_in(Path(source))
    if path.name == MANIFEST:
        return load_with_versions(Sweep(path.parent, Manifest.read(path.parent), []))
    return read_results(path.parent)


def record_in(place: Path) -> Path:
    """The file that describes a folder's results. Users may name it in place of the folder."""
    names = (MANIFEST, "result.json")
    try:
        for path in (place, *(place / name for name in names)):
            if path.name in names and path.is_file():
                return path
        lack = f"has no {' or '.join(names)}" if place.is_dir() else "is not a folder"
        lack = lack if place.exists() else "does not exist"
    except OSError as error:
        lack = f"cannot be read ({error.strerror})"
    raise InputError(f"{place} {lack}; give a folder that --out wrote")
