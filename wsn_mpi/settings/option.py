"""How one option is parsed, shown in `--help`, and spelt as a flag."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from wsn_mpi.base import values
from wsn_mpi.base.plugins import Plugin
from wsn_mpi.readers import InlineTable, Kind
from wsn_mpi.settings.parameters import parameters


class Table:
    """Parses a setting that is a file, for readings several files, or a table in memory."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind

    def __call__(self, value: Any) -> str | tuple[str, ...] | InlineTable:
        is_list = isinstance(value, list | tuple)
        if isinstance(value, str | PathLike | int | float) or (
            is_list and all(isinstance(each, str | PathLike) for each in value)
        ):
            return values.paths(value) if self._kind == "readings" else values.path(value)
        return InlineTable.of(value, self._kind)


READINGS = Table("readings")


@dataclass(frozen=True)
class Option:
    """How a setting is parsed, and how `--help` shows it. An on/off switch has no metavar."""

    group: str
    metavar: str | None
    parse: values.Parser[Any]
    help: str

    @property
    def is_path(self) -> bool:
        return self.parse is values.path or isinstance(self.parse, Table)

    @property
    def is_repeatable(self) -> bool:
        """Whether the flag may be given several times, each with one value."""
        return self.parse in (values.conditions, parameters) or isinstance(
            self.parse, values.ByKind
        )

    def resolve_paths(self, value: Any, folder: Path) -> Any:
        """Return the value with its relative paths, if it has any, resolved against the folder."""
        if isinstance(value, Plugin):
            return value.within(folder)
        if value is None or not self.is_path or isinstance(value, InlineTable):
            return value
        return [str(folder / v) for v in value] if self.parse is READINGS else str(folder / value)


def flag(name: str) -> str:
    """Spell a setting as on the command line: `link_noise` is `--link-noise`."""
    return "--" + name.replace("_", "-")
