"""Reads back the folder of a run or a design, whichever release wrote it."""

import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.base.plugins import named_in
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.errors import InputError
from wsn_mpi.gains.design import DesignStatus
from wsn_mpi.readers import Source
from wsn_mpi.results.layout import ARRAYS, RECORD
from wsn_mpi.results.record import note_fields
from wsn_mpi.results.result import DesignResult, Result
from wsn_mpi.results.warnings import Claims, Shortfall, warn_of
from wsn_mpi.settings.centre import scenario_and_centre
from wsn_mpi.settings.records import is_run, read_record

_CURE = "give a folder of saved results"
# Required fields whose arrays are absent from run.npz when they are None.
_LEFT_OUT_IF_NONE = ("positions", "link_delivery", "epoch_readings", "epoch_received")
# JSON has no infinity, so null in these fields stands for it.
_NULL_IF_INFINITE = [f"variance{x}" for x in ("", "_assumed", "_unit_gains", "_bound", "_floor")]
_DERIVED = ("schema", "std", "energy_radiated", "settings", "versions")  # saved, but not fields
_RESIDUE = 1e-5  # before 0.4, a gain that was off was saved as less than this share of the largest
_BY_NODE = ("node_ids", "sensor_variance", "gains", "estimates", "positions", "keeper", "part")


def read_results(folder: Path) -> tuple[Result | DesignResult, dict[str, str]]:
    """Return the result in a folder, and the versions of the software that wrote it."""
    path = folder / RECORD
    record, arrays = read_record(path, Source(path).read_text(), _CURE), _arrays(folder / ARRAYS)
    try:
        if any(len(arrays[name]) != record["nodes"] for name in arrays.keys() & _BY_NODE):
            raise InputError(f"{folder} mixes the files of different runs; {_CURE}")
        return _result(record, arrays), dict(record["versions"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the results in {folder} are damaged ({error!r}); {_CURE}") from None


def _arrays(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            return {name: array if array.ndim else array.item() for name, array in stored.items()}
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); {_CURE}") from None
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged; copy it again") from None


def _result(record: dict[str, Any], arrays: dict[str, Any]) -> Result | DesignResult:
    with named_in("results"):
        scenario, centre = scenario_and_centre(record["settings"])
    named = record | arrays | {"scenario": scenario, "notes": tuple(record["notes"])}
    record = {"variance_assumed": record["variance"]} | record  # early releases had one model
    named |= {n: np.inf if record[n] is None else float(record[n]) for n in _NULL_IF_INFINITE}
    # Only folders from 0.4 onwards have the key "warnings".
    named["_off_below"] = 0 if "warnings" in record else _RESIDUE
    for name in ("note", "warning"):
        unknown = [NoteKind.UNKNOWN.value] * len(record.get(f"{name}s", ()))
        named[f"{name}_kinds"] = tuple(record.get(f"{name}_kinds", unknown))
    if not is_run(record):
        own = {each.name for each in fields(DesignResult)} | {"schema"}
        given = {name: array for name, array in arrays.items() if name not in own}
        named |= {"centre": centre, "status": DesignStatus(record["status"]), "given": given}
        return DesignResult(**_only_fields(DesignResult, named))
    named |= _with_complex(record) | {"status": Status(record["status"])}
    if named["central_estimate"] is None:  # a track may run on epochs of which none fixes the field
        named["central_estimate"] = complex(np.nan)
    named |= {name: arrays.get(name) for name in _LEFT_OUT_IF_NONE}
    named |= {name: tuple(record.get(name, ())) for name in ("hosts", "lost_ranks", "lost_nodes")}
    named["parts"] = tuple(part | _with_complex(part) for part in record.get("parts") or ()) or None
    if "warnings" not in record:
        named |= note_fields(_warnings_of_old(named))
    known = _only_fields(Result, named)
    added = {name: x for name, x in named.items() if name not in known and name not in _DERIVED}
    known["_added"] = added
    return Result(**known)


def _warnings_of_old(named: dict[str, Any]) -> Notes:
    """Add warnings to the notes of a folder from before 0.4, which have no kinds to go by."""
    notes, shortfall = Notes(Note(NoteKind.UNKNOWN, text) for text in named["notes"]), None
    if text := next((text for text in named["notes"] if text.startswith("--tol ")), None):
        cure = text.rpartition("; ")[2] if named["scenario"].tol else "raise --max-rounds"
        shortfall = Shortfall(cure, "level of rounding" in text)
    warn_of(Claims.of(named), shortfall, None, notes)
    return notes


def _with_complex(record: dict[str, Any]) -> dict[str, complex | None]:
    return {n: record[n] and complex(*record[n]) for n in ("estimate", "central_estimate")}


def _only_fields(kind: type[Result | DesignResult], named: dict[str, Any]) -> dict[str, Any]:
    return {each.name: named[each.name] for each in fields(kind) if each.name in named}
