"""A table that came from memory, such as a data frame, in a form that can be saved and hashed."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from wsn_mpi.base.notes import Note, NoteKind, Notes
from wsn_mpi.readers.grid import Kind

_KEY, _DOUBTS = "table_with_tabs", "doubts"


@dataclass(frozen=True)
class InlineTable:
    """A copy of the user's data, as the text of a `Grid` with titles."""

    kind: Kind
    text: str = field(repr=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)
    """Warnings of the choice of sensors, which the text no longer shows."""

    @classmethod
    def of(cls, data: Any, kind: Kind) -> "InlineTable":
        """Copy a data frame, an array or the like, or take back what `to_dict` returned."""
        if isinstance(data, InlineTable):
            return cls(kind, data.text, data.doubts)
        if isinstance(data, Mapping) and isinstance(data.get(_KEY), str):
            return cls(kind, data[_KEY], tuple(data.get(_DOUBTS, "").splitlines()))
        from wsn_mpi.readers.formats.memory import table_text

        text = table_text(data, kind, notes := Notes())
        return cls(kind, text, tuple(notes.warnings))

    @property
    def warnings(self) -> list[Note]:
        return [Note(NoteKind.DOUBTFUL_SENSORS, doubt, is_warning=True) for doubt in self.doubts]

    def to_dict(self) -> dict[str, str]:
        """Return the form in which `result.json` and `sweep.json` hold the table."""
        return {_KEY: self.text} | ({_DOUBTS: "\n".join(self.doubts)} if self.doubts else {})

    def __str__(self) -> str:
        """Name the table in messages and labels. The checksum tells tables of one kind apart."""
        return f"{self.kind} in memory ({zlib.crc32(self.text.encode(errors='replace')):08x})"
