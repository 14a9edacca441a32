"""Settings from a TOML file, or from the `result.json` of an earlier run."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wsn_mpi import values
from wsn_mpi.errors import InputError, suggestion
from wsn_mpi.files.text import read_text
from wsn_mpi.result import SCHEMA
from wsn_mpi.scenario import Option


def read_config(path: Path, options: Mapping[str, Option]) -> dict[str, Any]:
    """Checked values by option name. Relative paths start at the file's own folder."""
    text = read_text(path)
    stored = text.lstrip().startswith("{")
    settings: dict[str, Any] = {}
    for key, value in (_stored_settings(path, text) if stored else _toml(path, text)).items():
        name = key.lower().lstrip("-").replace("-", "_")
        if name in settings:
            raise InputError(f"{path} sets {key} twice; keep one")
        if stored and name == "graph":
            settings[name] = value
        elif name not in options:
            raise InputError(f"{path}: unknown key {key!r}; {_cure(name, value, options)}")
        elif value is not None:
            parse = options[name].parse
            value = values.checked(parse, value, f"{path}: {key}")
            settings[name] = path.parent / value if parse is values.path else value
    return settings


def _cure(name: str, value: object, options: Mapping[str, Option]) -> str:
    if isinstance(value, dict):
        return "keys go at the top level, so remove the [section] line"
    keys = [known.replace("_", "-") for known in options]
    return suggestion(name.replace("_", "-"), keys, "the keys are the options of --help")


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}; write lines like nodes = 16 or topology = "ring"'
        ) from None


def _stored_settings(path: Path, text: str) -> dict[str, Any]:
    cure = "give a TOML file, or the result.json that --out wrote"
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}; {cure}") from None
    settings, schema = stored.get("settings"), stored.get("schema")
    if not isinstance(settings, dict) or not isinstance(schema, int):
        raise InputError(f"{path} holds no settings of a run; {cure}")
    if schema > SCHEMA:
        raise InputError(
            f"{path} has format {schema}, and this is format {SCHEMA}; upgrade wsn_mpi"
        )
    return settings
