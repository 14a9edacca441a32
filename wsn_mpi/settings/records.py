"""Parses the JSON records that describe saved results: `result.json` and `sweep.json`."""

import json
from pathlib import Path
from typing import Any

from wsn_mpi.base.version import SCHEMA
from wsn_mpi.errors import InputError


def read_record(path: Path, text: str, cure: str) -> dict[str, Any]:
    """Parse a stored JSON object, which must have `settings` and a format that this release knows.

    `cure` is the advice that ends the message if the text is no such record.
    """
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}; {cure}") from None
    record: dict[str, Any] = stored if isinstance(stored, dict) else {}
    schema = record.get("schema")
    if not isinstance(record.get("settings"), dict) or not isinstance(schema, int):
        raise InputError(f"{path} holds no settings of a run; {cure}")
    if schema > SCHEMA:
        raise InputError(
            f"{path} has format {schema}, and this is format {SCHEMA}; upgrade wsn_mpi"
        )
    return record


def is_run(record: dict[str, Any]) -> bool:
    """Whether a `result.json` is that of a run, and not of a design."""
    return "rounds" in record
