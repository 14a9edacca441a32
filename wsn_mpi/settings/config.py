"""Settings from a TOML file, or from the `result.json` or `sweep.json` of earlier results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.base.notes import Notes
from wsn_mpi.base.plugins import named_in
from wsn_mpi.base.wording import suggestion
from wsn_mpi.errors import InputError
from wsn_mpi.readers import Source, has_decimal_commas
from wsn_mpi.settings.option import Option
from wsn_mpi.settings.records import read_record

_TEXTS = (values.column, values.marks, values.word, values.names, values.value_range)


@dataclass(frozen=True)
class ConfigFile:
    """A file of settings. Its notes are printed at once and reach no result, so have no kinds."""

    path: Path
    notes: list[str] = field(default_factory=list)
    encoding: str | None = None

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def read_text(self) -> str:
        source = Source(self.path, Notes(), self.encoding)
        text = source.read_text()
        self.notes.extend(source.notes.remarks)
        return text


def read_config(source: ConfigFile, options: Mapping[str, Option]) -> dict[str, Any]:
    """Return the checked values by option name. Relative paths start at the file's own folder."""
    path, text = source.path, source.read_text()
    stored = is_record(text)
    settings: dict[str, Any] = {}
    cure = "give a TOML file, or the result.json that --out wrote"
    given = read_record(path, text, cure)["settings"] if stored else _toml(path, text)
    for key, value in given.items():
        name = option_name(key)
        if name in settings:
            raise InputError(f"{path} sets {key} twice; keep one")
        if stored and name == "graph":
            settings[name] = value
        elif name not in options:
            raise InputError(f"{path}: unknown key {key!r}; {_cure(name, value, options)}")
        elif stored and name == "link_noise" and value == 1:
            continue  # a record holds defaults too, and the default link noise may get a warning
        elif value is not None:
            option = options[name]
            with named_in("config"):
                value = values.checked(option.parse, as_meant(value, option), f"{path}: {key}")
            settings[name] = option.resolve_paths(value, path.parent)
    return settings


def is_record(text: str) -> bool:
    """Whether a config file is the JSON of earlier results, and not TOML."""
    return text.lstrip().startswith("{")


def option_name(key: str) -> str:
    """Return the setting that a key means: `--link-noise` and `Link noise` are `link_noise`."""
    return re.sub(r"[- ]", "_", key.strip().lower().lstrip("-"))


def as_meant(value: Any, option: Option) -> Any:
    """Convert a quoted "0,5" or "True", which TOML would not accept without the quotes."""
    if (
        not isinstance(value, str)
        or option.parse in _TEXTS
        or option.is_path
        or option.is_repeatable
    ):
        return value
    if option.parse is values.boolean:
        return {"true": True, "false": False}.get(value.lower(), value)
    return value.replace(",", ".") if has_decimal_commas([[value]]) else value


def _cure(name: str, value: object, options: Mapping[str, Option]) -> str:
    if isinstance(value, dict):
        return "keys go at the top level, so remove the [section] line"
    keys = [known.replace("_", "-") for known in options]
    return suggestion(name.replace("_", "-"), keys, "the keys are the options of --help-all")


def _toml(path: Path, text: str) -> dict[str, Any]:
    # In double quotes, the \t of "data\temp.csv" would silently be a tab.
    if escape := re.search(r'^[^#\'\n]*"[^"\\\n]*(\\\\[^"\\\n]*)*\\[btnfr]', text, re.MULTILINE):
        line = text.count("\n", 0, escape.end()) + 1
        raise InputError(
            f"{path}, line {line}: a backslash starts an escape; "
            "write paths with / or in 'single quotes'"
        )
    import tomllib  # most runs have no such file

    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}; write lines like nodes = 16 or topology = "ring"'
        ) from None
