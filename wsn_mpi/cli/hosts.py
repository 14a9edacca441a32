"""Reads hostfiles in the dialects of MPICH and Open MPI, or with a line for each slot (PBS)."""

import re
from collections import Counter
from pathlib import Path

from wsn_mpi.errors import InputError
from wsn_mpi.readers import Source

_LINE = re.compile(
    r"(?P<host>\w[\w.@-]*)(?:(?:\s*:\s*|\s+slots\s*=\s*)(?P<slots>[1-9]\d{0,5}))?"
    r"(?:\s+max[-_]slots\s*=\s*\d+)?",
    re.ASCII | re.IGNORECASE,
)


def read_hosts(path: Path) -> Counter[str]:
    """The slots of each host, in the file's order. A line that gives no number is one slot."""
    slots: Counter[str] = Counter()
    for number, line in enumerate(Source(path).read_text().splitlines(), 1):
        if entry := line.partition("#")[0].strip():
            found = _LINE.fullmatch(entry)
            if not found:
                raise InputError(
                    f"{path}, line {number}: cannot read {entry[:60]!r}; "
                    "write HOST, HOST:4 or HOST slots=4"
                )
            slots[found["host"]] += int(found["slots"] or 1)
    if not slots:
        raise InputError(f"{path} names no host; write a line such as localhost:4")
    return slots
