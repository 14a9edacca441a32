"""`wsn_mpi.load` opens the folder of a saved run, design or sweep."""

from os import PathLike
from pathlib import Path

from wsn_mpi.base.notes import Notes
from wsn_mpi.errors import InputError
from wsn_mpi.results.layout import MANIFEST, PARTIAL_FILE, RECORD
from wsn_mpi.results.reading import read_results
from wsn_mpi.results.result import DesignResult, Result
from wsn_mpi.study.manifest import Manifest
from wsn_mpi.study.tables import Sweep

Loaded = Result | DesignResult | Sweep
PathArgument = str | PathLike[str]


def load(folder: PathArgument) -> Loaded:
    """Read what a run, a design or a sweep saved in a folder.

    Args:
        folder: A folder written by `--out`, `Result.save` or `sweep`. Its `result.json` or
            `sweep.json` may be named instead.

    Returns:
        A `Result` for a run, a `DesignResult` for `wsn-mpi design`, or a `Sweep`. An unfinished
        sweep has the trials that have been saved so far.

    Raises:
        InputError: The folder holds no results, holds both a run and a sweep, is damaged, or is
            in the format of a later release.

    Examples:
        >>> import wsn_mpi
        >>> result = wsn_mpi.run(wsn_mpi.Scenario(nodes=4))
        >>> result.save("saved")
        >>> wsn_mpi.load("saved").estimate == result.estimate
        True
    """
    return load_with_versions(folder)[0]


def load_with_versions(source: PathArgument | Loaded) -> tuple[Loaded, dict[str, str]]:
    """Return the results, loaded if need be, and the package versions that computed them.

    The versions are empty for a run or a design that is passed as an object.
    """
    if isinstance(source, Sweep):
        return source, source.manifest.versions
    if isinstance(source, Result | DesignResult):
        return source, {}
    if not isinstance(source, str | PathLike):
        raise TypeError(
            f"give what run, sweep or load returned, or a folder; not a {type(source).__name__}"
        )
    path = find_record(Path(source))
    if path.name == MANIFEST:
        return load_with_versions(Sweep(path.parent, Manifest.read(path.parent), Notes()))
    return read_results(path.parent)


def find_record(place: Path) -> Path:
    """Return the `sweep.json` or `result.json` that `place` either names or holds."""
    names = (MANIFEST, RECORD)
    try:
        paths = (place, *(place / name for name in names))
        found = [path for path in paths if path.name in names and path.is_file()]
        if found[1:]:
            raise InputError(f"{place} holds a sweep and a run; give {found[0]} or {found[1]}")
        if found:
            return found[0]
        if (place / PARTIAL_FILE).is_file():
            raise InputError(
                f"rank 0 died in the run that wrote {place}, so it has no whole result; "
                f"the estimates are in {place / PARTIAL_FILE}"
            )
        if inner := sorted(path.parent for name in names for path in place.glob(f"*/{name}")):
            raise InputError(f"{place} has no {' or '.join(names)}; did you mean {inner[0]}?")
        problem = f"has no {' or '.join(names)}" if place.is_dir() else "is not a folder"
        problem = problem if place.exists() else "does not exist"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    raise InputError(f"{place} {problem}; give a folder of saved results")
