"""Refuses a network that cannot fit in memory, before that memory is taken.

The figures are below what runs need, so that a run that fits is never refused. The benchmark
`memory` checks that they are also above 0.4 of it.
"""

import math
import mmap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wsn_mpi.base.limits import LEAST_ADDRESS_SPACE_FOR_NUMBA, address_space
from wsn_mpi.errors import InputError

# Bytes. A link counts once for both its directions.
_DRAW_BY_NODE, _DRAW_BY_LINK = 100, 30
_SET_UP_BY_NODE, _SET_UP_BY_LINK = 500, 150
_STATE_BY_NUMBER, _TOTALS_BY_NUMBER = 56, 16
_FIELD_BY_NUMBER = 150  # in place of the state's, unless by a tree: the proof encloses every number
_SCALAR_WIDTH = 3
_FAULTS_BY_LINK, _FAULTS_BY_NUMBER = 140, 48
_ALWAYS_FITS = 50e6  # less than the interpreter has already taken


class Footprint(NamedTuple):
    """What a run's memory depends on, besides the network's size. The default has no consensus."""

    width: int = 0
    """The numbers in a message."""
    keeps_totals: bool = False
    """Whether each link keeps the sum of its messages, as under any method but `tree`."""
    fault_copies: float = 0
    """Under faults, a link's state as a multiple of the compiled kernel's for loss alone."""
    ranks: int = 1
    ranks_here: int = 1
    """Those on the host of rank 0."""
    is_only_drawn: bool = False
    """Whether most of the network may be dropped before anything is set up on it."""

    def bytes(self, nodes: int, links: float, ranks: int) -> float:
        """Return the least memory of rank 0's set-up, and of consensus on so many ranks."""
        if self.is_only_drawn:
            return nodes * _DRAW_BY_NODE + links * _DRAW_BY_LINK
        by_link = self.fault_copies * (_FAULTS_BY_LINK + _FAULTS_BY_NUMBER * self.width)
        by_link = by_link or self.keeps_totals * _TOTALS_BY_NUMBER * self.width
        is_enclosed = self.keeps_totals and self.width > _SCALAR_WIDTH
        by_node = (_FIELD_BY_NUMBER if is_enclosed else _STATE_BY_NUMBER) * self.width
        consensus = nodes * by_node + links * by_link
        return nodes * _SET_UP_BY_NODE + links * _SET_UP_BY_LINK + consensus * ranks / self.ranks

    def check(self, nodes: int, links: float) -> None:
        """Raise `InputError` if a network of this size cannot fit."""
        if self.bytes(nodes, links, self.ranks_here) < _ALWAYS_FITS:
            return
        limits = [(*limit, self.ranks_here) for limit in _host_limits()]
        limits.append((address_space(), "`ulimit -v` allows", 1))
        needs = [(self.bytes(nodes, links, ranks), limit, what) for limit, what, ranks in limits]
        if self.width > _SCALAR_WIDTH:  # what is mapped by now stays beside a field's rows
            need, limit, what = needs[-1]
            needs[-1] = need + max(_mapped() - Footprint().bytes(nodes, links, 0), 0), limit, what
        need, limit, what = max(needs, key=lambda each: each[0] / each[1])
        if need > limit:
            fitting = float(f"{nodes * max(limit - _in_use(), limit / 100) / (2.5 * need):.2g}")
            others = "or a sparser network"
            if self.width > _SCALAR_WIDTH:
                others = "or fewer coefficients" + ", or use --consensus tree" * self.keeps_totals
            raise InputError(
                f"{nodes:,} nodes with {links:,.0f} links or more need over {need / 1e9:.2g} GB of "
                f"memory, but {what} {limit / 1e9:.2g} GB; "
                f"take about {max(fitting, 2):,.0f} nodes or fewer, {others}"
            )


def _host_limits(root: Path = Path("/")) -> Iterator[tuple[float, str]]:
    """Yield the bytes of the machine, and of each control group (of Slurm or Docker) we are in."""
    swap = 0.0
    try:
        sizes = dict(line.split()[:2] for line in (root / "proc/meminfo").read_text().splitlines())
        swap = 1024 * int(sizes["SwapTotal:"])
        yield 1024 * int(sizes["MemTotal:"]) + swap, "this machine has"
    except (OSError, KeyError, ValueError):
        return  # other systems enlarge their swap space as they need
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" means that there is no limit
                    limit = int((root / "sys/fs/cgroup" / controllers / each / name).read_text())
                    yield limit + swap, "this job or container may use"


def _mapped() -> float:
    """Return the address space that this process has taken, or 0 if the system does not tell."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    except (OSError, ValueError):
        return 0


def _in_use() -> float:
    """Return the bytes that a large run's libraries use: resident, or mapped under `ulimit -v`."""
    if (limit := address_space()) == math.inf:
        return 200e6
    return 700e6 if limit >= LEAST_ADDRESS_SPACE_FOR_NUMBA else 350e6
