"""Writes a set of files into a folder: each whole or not at all, and overwriting only if forced."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from wsn_mpi.base.signals import signals_deferred
from wsn_mpi.errors import InputError

Writer = Callable[[BinaryIO], object]


def check_folder(
    folder: Path, names: Collection[str], *, force: bool, inputs: Collection[Path] = ()
) -> None:
    """Raise the `InputError` that `publish` would raise for these names, and create nothing."""
    spare_inputs(folder, names, inputs)
    with explaining_os_errors(folder):
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder; give --out another place")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} cannot be written to; give --out another place")
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder; give --out another place")
            if not force and os.path.lexists(folder / name):
                raise _taken(folder, name)


def spare_inputs(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Refuse to replace or remove any of the `inputs`, by whatever path or link they were read."""
    read = {_identity(path): path for path in inputs}
    for name in names if read else ():
        if (identity := _identity(folder / name)) and identity in read:
            raise InputError(
                f"{read[identity]} is an input, and writing the results would replace or remove "
                f"{folder / name}, which is that file; give --out another place"
            )


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        found = os.path.realpath(path)  # also past a folder that is yet to be made, as in new/..
        status = Path(found).stat()
        return status.st_dev, status.st_ino
    return None


def publish(
    folder: Path, files: Mapping[str, Writer | None], *, force: bool, is_interruptible: bool = False
) -> None:
    """Write all the files into a temporary folder, then move them in, in order.

    The last file marks the set as complete. A name whose writer is None is not written, and with
    `force` an earlier file of that name is removed. Ctrl-C and SIGTERM wait for all this, unless it
    `is_interruptible`.
    """
    import tempfile  # a run that saves nothing need not wait for it

    check_folder(folder, files, force=force)
    written = {name: write for name, write in files.items() if write}
    with explaining_os_errors(folder), nullcontext() if is_interruptible else signals_deferred():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_staging(os.getpid()), dir=folder) as staging:
            for name, write in written.items():
                with Path(staging, name).open("wb") as stream:
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
            if force and len(files) > 1:  # a file alone is replaced in one step
                for name in (list(files)[-1], *(name for name in files if name not in written)):
                    (folder / name).unlink(missing_ok=True)
            for name in written:
                _move(Path(staging, name), folder / name, force=force)


def remove_unfinished(folder: Path, process: int) -> None:
    """Remove what a process was writing when it was killed."""
    import shutil

    for staging in folder.glob(f"{_staging(process)}*"):
        shutil.rmtree(staging, ignore_errors=True)


def _staging(process: int) -> str:
    return f".partial-{process}-"


def _move(source: Path, target: Path, *, force: bool) -> None:
    if not force:
        try:
            os.link(source, target)  # unlike a rename, this fails if another job came first
        except OSError:  # which may also mean a file system with no links
            if os.path.lexists(target):
                raise _taken(target.parent, target.name) from None
        else:
            return
    source.replace(target)


def _taken(folder: Path, name: str) -> InputError:
    return InputError(
        f"{folder} already holds results ({name}); give --out another folder, "
        "or overwrite them with --force"
    )


@contextmanager
def explaining_os_errors(folder: Path) -> Iterator[None]:
    """Turn an `OSError` in writing to the folder into an `InputError` that names the cause."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {folder} ({error.strerror}); give --out another place"
        ) from error
