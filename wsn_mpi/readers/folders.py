"""Finds the files that `--readings` names, and what their paths say about them."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.wording import counted, listed
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.readers import text

# A file of any other name is read, so that one which holds readings is never passed over.
_NO_TABLE = re.compile(
    r"(?i)[._].*|~\$.*|.*~|(readme|licen[cs]e)(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|rst|pdf|docx?|html?|png|jpe?g|gif|svg|py|ipynb|r|m|sh|toml|ya?ml|bak|tmp)"
)
_OUTPUTS = ("result.json", "sweep.json")


class Found(NamedTuple):
    """A file of readings."""

    path: Path
    folder: Path | None
    """The folder that the user gave, if the file was found in one."""


def find_files(patterns: Sequence[str], others: Collection[Path], notes: Notes) -> list[Found]:
    """The files that paths, folders or glob patterns name, each once.

    Patterns are expanded here because those in a config file pass through no shell. `others` are
    the run's other inputs, which may lie in a folder of readings.
    """
    files: dict[Path, Found] = {}
    for pattern in patterns:
        matches = [] if Path(pattern).exists() else sorted(glob.glob(pattern))  # noqa: PTH207
        for given in map(Path, matches or [pattern]):
            folder = given if given.is_dir() else None
            for path in _tables_below(folder, others, notes) if folder else [given]:
                files.setdefault(path.resolve(), Found(path, folder))
    return list(files.values())


def expanded(patterns: Sequence[str]) -> list[Path]:
    """The paths of `find_files`."""
    return [found.path for found in find_files(patterns, (), Notes())]


def check_folder_size(folder: Path, size: int) -> None:
    """Refuse a folder whose tables together pass the limit of one file."""
    if size > text.MOST_BYTES:
        raise InputError(
            f"the tables in {folder} are over the limit of {text.MOST_BYTES >> 20} MiB together; "
            "give a part of them at a time"
        )


def path_labels(files: Sequence[Found]) -> list[dict[str, str]]:
    """What could name each file's sensor: its name, its folders, and any `key=value` among them.

    Only the part of a path below the given folder, or the one that holds all the files, counts.

    >>> path_labels([Found(Path("a/node=hall/1.csv.gz"), Path("a"))])
    [{'node=': 'hall', 'file': '1', 'folder': 'hall', 'path': 'hall/1'}]
    """
    whole = [_absolute(path) for path, _ in files]
    tops = [_absolute(folder or path.parent) for path, folder in files]
    root = Path(os.path.commonpath(tops)) if tops else Path()
    found = []
    for path in whole:
        pairs = [part.rpartition("=") for part in path.parent.relative_to(root).parts]
        folders, stem = [unquote(name) for *_, name in pairs], stem_of(path)
        labels = {f"{key}=": unquote(name) for key, _, name in pairs if key}
        labels |= {"file": stem, "folder": folders[-1] if folders else path.parent.name}
        labels |= {f"folder {depth}": name for depth, name in enumerate(folders[:-1], 1)}
        labels |= {"folders": "/".join(folders)} if folders[1:] else {}
        found.append(labels | {"path": "/".join([*folders, stem])})
    return found


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (unlike `resolve`, it keeps a link's name)


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _tables_below(folder: Path, others: Collection[Path], notes: Notes) -> list[Path]:
    if any((folder / name).exists() for name in _OUTPUTS):
        raise InputError(
            f"{folder} holds the results of a run; move them, or name the files to read"
        )
    tables, skipped, size = [], [], 0
    try:
        for path in _walk(folder, {folder.resolve()}):
            if _NO_TABLE.fullmatch(path.name) or path.is_dir():
                skipped.append(path)
                continue
            tables.append(path)
            check_folder_size(folder, size := size + path.stat().st_size)
            if not path.is_file():
                raise InputError(f"{path} is a pipe or a device; move it out of {folder}")
        # Another input holds readings too if it is of the same form as the other tables.
        taken = {path.resolve() for path in others}
        if inputs := [path for path in tables if path.resolve() in taken]:
            forms = {_form(path) for path in tables if path not in inputs}
            skipped += [path for path in inputs if forms and _form(path) not in forms]
            tables = [path for path in tables if path not in skipped]
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read ({error.strerror}); mend it, or move it out of "
            f"{folder}",
            kind=ErrorKind.UNREADABLE_FILE,
        ) from None
    if not tables:
        raise InputError(
            f"the folder {folder} holds no table; check the path", kind=ErrorKind.UNREADABLE_FILE
        )
    if skipped:
        notes.add(
            NoteKind.FILE_FORMAT,
            f"{folder}: read {counted(len(tables), 'file')}, and passed over "
            + listed([path.relative_to(folder) for path in skipped]),
        )
    return tables


def _form(path: Path) -> object:
    """What files of one layout share: a first line of titles, or else NetCDF's mark."""
    with path.open("rb") as file:
        line = file.readline(1000)
    if line.startswith((b"CDF", b"\x89HDF")):
        return "NetCDF"
    return line if re.fullmatch(rb"(?!sep=)[^\0#\[{]*[,;\t][^\0]*[,;\t][^\0]*", line) else path


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield all files below a folder, and the folders that are hidden or hold a run's output."""
    for path in sorted(folder.iterdir()):
        is_hidden = path.name.startswith((".", "_"))
        if not path.is_dir() or is_hidden or any((path / name).exists() for name in _OUTPUTS):
            yield path
        elif path.resolve() not in seen:  # links may form a loop
            seen.add(path.resolve())
            yield from _walk(path, seen)
