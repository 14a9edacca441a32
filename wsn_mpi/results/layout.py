"""The files that runs, sweeps and reports keep in a folder."""

from contextlib import suppress
from pathlib import Path

from wsn_mpi.results.tables import TABLES

RECORD, ARRAYS = "result.json", "run.npz"
PARTIAL_FILE = "survivors.json"
"""What a run saves in place of the other files if its rank 0 has died."""
RUN_FILES = (ARRAYS, *(f"{name}.csv" for name in TABLES), PARTIAL_FILE, RECORD)

MANIFEST, JOURNAL = "sweep.json", "journal"
SWEEP_TABLES = ("trials.csv", "summary.csv")
ANY_SWEEP_ID = "[0-9a-f]" * 12

REPORT = "report.html"
SIGNATURE = b"<!DOCTYPE html>\n<!-- Made by wsn_mpi, and replaced by its next report. -->\n"
"""The first bytes of every report page."""

# The functions below name what --force removes. Without the record of a run or a sweep beside it,
# a file called summary.csv or nodes.csv is the user's own.


def earlier_run(folder: Path) -> list[str]:
    has_run = (folder / RECORD).is_file() or (folder / PARTIAL_FILE).is_file()
    return [name for name in RUN_FILES if has_run and (folder / name).is_file()]


def earlier_sweep(folder: Path) -> list[str]:
    if not (folder / MANIFEST).is_file():
        return []
    journals = folder.glob(f"{JOURNAL}/{ANY_SWEEP_ID}-*.jsonl")
    return [*SWEEP_TABLES, *(f"{JOURNAL}/{path.name}" for path in journals), MANIFEST]


def earlier_report(folder: Path) -> list[str]:
    with suppress(OSError):
        return [REPORT] if (folder / REPORT).is_file() and is_report(folder / REPORT) else []
    return []


def is_report(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(SIGNATURE)) == SIGNATURE
