"""Each rank follows its own growing log, and rank 0 prints the fused value as readings arrive.

    mpirun -n 3 python examples/follow_logs.py logs

Rank r reads logs/r.log, whose lines are a reading and its variance, such as `20.4 0.25`. The fused
value is that of every rank's latest reading, unless that came over --max-age seconds ago. A bad
line is reported and skipped. The program ends when no log has grown for --idle seconds.
"""

import argparse
import math
import sys
import time
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import wsn_mpi

POLL = 0.1  # seconds


class Log:
    """A file that may not exist yet, and whose last line may be half written."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0

    def next_line(self) -> str:
        """Return the next whole line, or "" if there is none yet."""
        if not self.path.exists():
            return ""
        if self.path.stat().st_size < self.position:  # it has been started afresh
            self.position = 0
        with self.path.open("rb") as stream:
            stream.seek(self.position)
            line = stream.readline()
        if not line.endswith(b"\n"):
            return ""
        self.position += len(line)
        return line.decode(errors="replace")

    def next_reading(self) -> tuple[float, float] | None:
        """Return the next reading and its variance, or None if there is none yet."""
        while line := self.next_line():
            with suppress(ValueError):
                reading, variance = map(float, line.split())
                if abs(reading) <= 1e30 and 1e-30 <= variance <= 1e30:  # what a node accepts
                    return reading, variance
            if line.strip():
                print(f"{self.path}: skipped the line {line.strip()!r:.60}", file=sys.stderr)
        return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--idle", type=float, default=10)
    parser.add_argument("--max-age", type=float, default=5)
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    log = Log(options.folder / f"{comm.rank}.log")
    ring = [(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size]
    reading, variance, read_at, idle_polls = math.nan, 1.0, -math.inf, 0
    with wsn_mpi.Node(comm, ring, consensus="tree") as node:
        while idle_polls * POLL < options.idle:
            if news := log.next_reading():
                (reading, variance), read_at = news, time.monotonic()
            elif time.monotonic() - read_at > options.max_age:
                reading = math.nan  # this rank now only relays
            # All ranks get the same mean, so they all take the same branch.
            if node.average(bool(news)).value > 0.5 / comm.size:
                fused, idle_polls = node.estimate(reading, variance), 0
                if comm.rank == 0:
                    print(f"{fused.value:.4f} +/- {fused.std:.4f}", flush=True)
            else:
                idle_polls += 1
                time.sleep(POLL)


if __name__ == "__main__":
    main()
