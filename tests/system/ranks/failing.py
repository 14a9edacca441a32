"""The command, with a failure planted on one rank: failing.py RANK STEP FAILURE [options].

FAILURE is an exception, a signal, `sleep`, `sleep-beside-a-thread`, `nap`, `work`, or `mark`, which
makes a file so named.
"""

import builtins
import os
import signal
import sys
import threading
import time
from itertools import count
from pathlib import Path

from wsn_mpi.base import stages
from wsn_mpi.cli import main, output
from wsn_mpi.consensus.history import Recorder
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.transport import launcher

rank, step, failure, *options = sys.argv[1:]
calls = count()


def tick():
    """Uses a little processor time, as the threads of MPI and of the watchdog do."""
    while True:
        sum(range(200_000))
        time.sleep(0.05)


def fail():
    if failure == "sleep":
        time.sleep(600)
    elif failure == "sleep-beside-a-thread":
        threading.Thread(target=tick, daemon=True).start()
        time.sleep(600)
    elif failure == "nap":
        time.sleep(4.5)
    elif failure == "work":
        Path(failure).touch()
        ends = time.monotonic() + 8
        while time.monotonic() < ends:
            pass
    elif failure == "mark":
        Path(failure).touch()
    elif failure.startswith("SIG"):
        os.kill(os.getpid(), getattr(signal, failure))
    else:
        raise getattr(builtins, failure)("planted")


def plant(owner, name, good_calls):
    """For the moments that no stage marks."""
    original = getattr(owner, name)

    def planted(*arguments, **keywords):
        if next(calls) == good_calls:
            fail()
        return original(*arguments, **keywords)

    setattr(owner, name, planted)


if launcher.Launch.detect().rank == int(rank):
    if step == "design":
        stages.observers.append(lambda stage: stage == step and not next(calls) and fail())
    else:
        between = {
            "start": (launcher, "start_mpi", 0),
            "setup": (Radio, "send", 1),
            "consensus": (Recorder, "record_bytes", 1),
            "writing": (output, "write_results", 0),
        }
        plant(*between[step])
sys.exit(main(options))
