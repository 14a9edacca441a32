"""The command, with an exception planted on one rank: failing.py RANK STEP EXCEPTION [options]."""

import builtins
import sys
from itertools import count

from mpi4py import MPI

from wsn_mpi import coordinator
from wsn_mpi.cli import main
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.fusion.radio import Radio

rank, step, exception, *options = sys.argv[1:]
owner, name, good_calls = {
    "setup": (Radio, "tell", 1),
    "design": (coordinator, "plan_network", 0),
    "consensus": (Recorder, "keep", 1),
}[step]
original, calls = getattr(owner, name), count()


def planted(*arguments):
    if next(calls) == good_calls:
        raise getattr(builtins, exception)("planted")
    return original(*arguments)


if MPI.COMM_WORLD.rank == int(rank):
    setattr(owner, name, planted)
sys.exit(main(options))
