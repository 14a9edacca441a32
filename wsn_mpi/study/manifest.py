"""Keeps `sweep.json`, which identifies a folder's sweep so that no other is mixed into it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.base.plugins import Plugin, named_in
from wsn_mpi.base.version import SCHEMA, __version__
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.readers import Source
from wsn_mpi.results.folder import check_folder, explaining_os_errors, publish, spare_inputs
from wsn_mpi.results.formats import plain, to_json
from wsn_mpi.results.layout import MANIFEST, RECORD, SWEEP_TABLES, earlier_report, earlier_run
from wsn_mpi.results.writing import versions
from wsn_mpi.settings.files import paths_in
from wsn_mpi.settings.option import flag
from wsn_mpi.settings.records import read_record
from wsn_mpi.study.axes import SETTINGS, is_default, stored_name, text_of
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.journal import remove_other_journals

Identity = dict[str, Any]
"""JSON values by option name, with the axes under "vary"; see `Manifest.identity`."""


@dataclass(frozen=True)
class Manifest:
    """The contents of `sweep.json`."""

    grid: Grid
    inputs: dict[str, str]
    """The digest of each input file, by path."""
    versions: dict[str, str]
    """The versions of the packages with which the sweep was begun."""
    id: str = ""
    """A hash of `identity()`. The names of the sweep's journal files start with it."""

    @classmethod
    def of(cls, grid: Grid, inputs: dict[str, str]) -> Manifest:
        """Return the manifest of a new sweep, given the digests of its input files."""
        new = cls(grid, inputs, {**versions()})
        return replace(new, id=new._computed_id())

    @classmethod
    def read(cls, folder: Path) -> Manifest:
        """Read a folder's manifest. Raise `InputError` if it is damaged or has been edited."""
        path, advice = folder / MANIFEST, "give a folder that sweep wrote"
        record = read_record(path, Source(path).read_text(), advice)
        try:
            settings = dict(record["settings"])
            vary, trials = settings.pop("vary"), settings.pop("trials")
            if unknown := settings.keys() - {*SETTINGS, "graph"}:
                raise InputError(f"it sets {min(unknown)}, which may be of a later release")
            with named_in("results"):
                grid = Grid.parsed(settings, vary, trials)
            stored = cls(grid, dict(record["inputs"]), dict(record["versions"]), record["id"])
        except (KeyError, TypeError, ValueError) as error:
            cause, kind = repr(error), None
            if isinstance(error, InputError):  # its cure is for flags, and not for a stored file
                cause, kind = str(error).partition(";")[0], error.kind
            raise InputError(f"{path} is damaged ({cause}); {advice}", kind=kind) from None
        # The journal knows a point only by its index, so an edited grid would mislabel trials.
        if stored.id != stored._computed_id():
            raise InputError(
                f"{path} has been edited or reordered, so its trials would get the wrong labels; "
                "undo that, and begin other settings in another folder"
            )
        return stored

    def write(self, folder: Path, *, force: bool) -> None:
        grid = self.grid
        axes = {stored_name(name): axis for name, axis in grid.axes.items()}
        record = {
            "schema": SCHEMA,
            "id": self.id,
            "settings": plain(grid.settings | {"vary": axes, "trials": grid.trials}),
            "inputs": self.inputs,
            "versions": self.versions,
        }
        publish(folder, {MANIFEST: lambda out: out.write(to_json(record).encode())}, force=force)

    def identity(self) -> Identity:
        """Return everything that determines the trials' results, with digests in place of paths.

        Options at their defaults are left out, so that an option added by a later release does not
        change the id of a stored sweep. So is a fixed `outage`, which only the tables use.
        """

        def canonical(name: str, value: Any) -> Any:
            if isinstance(value, Plugin):
                return self.inputs.get(value, value)
            return [self.inputs.get(path) for path in paths_in(name, value)] or plain(value)

        grid = self.grid
        return {
            name: canonical(name, value)
            for name, value in sorted(grid.settings.items())
            if not is_default(name, value) and name != "outage"
        } | {
            "vary": [
                [stored_name(name), [canonical(name, v) for v in axis]]
                for name, axis in grid.axes.items()
            ]
        }

    def _computed_id(self) -> str:
        return hashlib.sha256(json.dumps(self.identity()).encode()).hexdigest()[:12]

    def describe(self, name: str) -> str:
        """Return one entry of the identity as flags, for an error message."""
        grid = self.grid
        if name == "vary":
            axes = (f"{flag(n)[2:]}={','.join(map(text_of, a))}" for n, a in grid.axes.items())
            return " ".join(f"--vary {axis}" for axis in axes) or "no --vary"
        value = grid.settings.get(name)
        if name == "graph":
            return "a graph" if value else "no graph"
        return f"no {flag(name)}" if value is None else f"{flag(name)} {text_of(value)}"


def begin_or_resume(
    folder: Path, requested: Manifest, inputs: Collection[Path], notes: Notes, *, force: bool
) -> Manifest:
    """Begin the requested sweep in the folder, or resume it, and return the manifest to use.

    Resuming may add trials or follow input files that have moved. A folder that holds another sweep
    raises `InputError`, unless `force` replaces that sweep; it also removes a run and a report. The
    files `inputs` are never replaced. The tasks of a job array may all call this at once.
    """
    with explaining_os_errors(folder):
        stale = [*earlier_report(folder), *earlier_run(folder)] if force else []
    spare_inputs(folder, [*stale, *SWEEP_TABLES, MANIFEST], inputs)
    manifest = _opened(folder, requested, notes, force=force)
    _remove(folder, stale)
    return manifest


def _opened(folder: Path, requested: Manifest, notes: Notes, *, force: bool) -> Manifest:
    if not (folder / MANIFEST).exists():
        try:
            check_folder(folder, (*SWEEP_TABLES, RECORD), force=force)
            return _begin(folder, requested, force=force)
        except InputError:
            # If another task has just written the manifest, resume its sweep below.
            if not (folder / MANIFEST).exists():
                raise
    try:
        stored = Manifest.read(folder)
        _check_same(folder, stored, requested)
    except InputError:
        if force:
            return _begin(folder, requested, force=True)
        raise
    if (begun_with := stored.versions.get("wsn_mpi")) != __version__:
        notes.add(
            NoteKind.SAVED_TRIALS,
            f"this sweep was begun with wsn_mpi {begun_with}, and this is {__version__}",
        )
    requested = _with_stored_std_tol(stored, requested, notes)
    if requested.grid.trials < stored.grid.trials:
        raise InputError(
            f"{folder} holds this sweep with --trials {stored.grid.trials}, and fewer would drop "
            "some; ask for as many or more, or give --out another folder"
        )
    has_same_outage = requested.grid.settings.get("outage") == stored.grid.settings.get("outage")
    if requested.grid.trials > stored.grid.trials or not has_same_outage:
        remove_tables(folder)
    elif list(requested.inputs) == list(stored.inputs):
        return replace(stored, grid=requested.grid)  # only that grid has loaded its plug-ins
    # There are more trials, the threshold of outage is another, or the input files have moved.
    updated = replace(requested, versions=stored.versions)
    updated.write(folder, force=True)
    return updated


def _with_stored_std_tol(stored: Manifest, requested: Manifest, notes: Notes) -> Manifest:
    """Return the requested manifest with the `--std-tol` that the stored sweep began with.

    Passing `--tol` its default value turns `--std-tol` off but leaves the identity unchanged, so
    the two manifests can differ in this although they describe the same sweep.
    """
    std_tol, grid = stored.grid.settings.get("std_tol"), requested.grid
    if std_tol == grid.settings.get("std_tol"):
        return requested
    how = "with" if std_tol else "without"
    notes.add(
        NoteKind.SAVED_TRIALS,
        f"this sweep was begun {how} the default --std-tol, and all its trials keep to that",
    )
    return replace(requested, grid=replace(grid, settings=grid.settings | {"std_tol": std_tol}))


def _begin(folder: Path, requested: Manifest, *, force: bool) -> Manifest:
    if force:
        remove_tables(folder)
    requested.write(folder, force=force)
    if force:
        with explaining_os_errors(folder):
            remove_other_journals(folder, requested.id)
    return requested


def remove_tables(folder: Path) -> None:
    """Delete the CSV tables, whose presence marks a sweep as complete."""
    _remove(folder, SWEEP_TABLES)


def _remove(folder: Path, names: Collection[str]) -> None:
    with explaining_os_errors(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)


def _check_same(folder: Path, stored: Manifest, requested: Manifest) -> None:
    """Raise `InputError`, naming the first difference, unless both describe the same sweep."""
    old, new = stored.identity(), requested.identity()
    for name in dict.fromkeys(["vary", *old, *new]):
        if json.dumps(old.get(name)) != json.dumps(new.get(name)):
            there, here = stored.describe(name), requested.describe(name)
            if there == here:
                changed = [
                    p for p, it in stored.inputs.items() if requested.inputs.get(p, it) != it
                ]
                raise InputError(
                    f"{folder} holds a sweep on {listed(changed) or there}, whose content was "
                    "different; restore that, give --out another folder, or replace the sweep "
                    "with --force"
                )
            raise InputError(
                f"{folder} holds a sweep with other settings ({there}, where this has {here}); "
                f"resume it with those of {folder / MANIFEST}, give --out another folder, "
                "or replace it with --force"
            )
