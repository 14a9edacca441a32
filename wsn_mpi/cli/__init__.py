"""The command line: flags in, text out. Rank 0 does both; the other ranks only follow it."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from wsn_mpi.errors import ExitCode, InputError

if TYPE_CHECKING:
    from wsn_mpi.transport.world import World

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    # Before NumPy loads. Any one of these that the user set speaks for them all.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        return _launch(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        return ExitCode.INTERRUPTED


def _launch(argv: Sequence[str]) -> int:
    from wsn_mpi.transport.launcher import Launch
    from wsn_mpi.transport.world import join

    launch = Launch.detect()
    is_serial = "design" in argv[:1]
    if is_serial and launch.rank > 0:
        return ExitCode.DONE
    try:
        comm = None if is_serial else launch.connect()
    except InputError as error:
        if launch.rank == 0:
            return _complain(error)
        time.sleep(2)  # a launcher may kill rank 0 at the first exit, before it has spoken
        return ExitCode.BAD_INPUT

    with join(comm) as world:
        if world.rank > 0:
            return _follow(world)
        from wsn_mpi.cli.command import execute

        try:
            code = execute(argv, world)
        except InputError as error:
            code = _complain(error)
            world.refuse(error)
        else:
            world.broadcast(int(code))
        return code


def _follow(world: World) -> int:
    """Play a part if rank 0 asks, then wait for its exit code: it may still be writing."""
    from wsn_mpi.sensor import follow

    try:
        while (order := world.receive()) == "run":
            follow(world)
    except InputError:  # rank 0 has told the user
        return ExitCode.BAD_INPUT
    return int(order)


def _complain(error: InputError) -> ExitCode:
    print("wsn-mpi: error:", *str(error).splitlines(), file=sys.stderr, flush=True)
    return ExitCode.BAD_INPUT
