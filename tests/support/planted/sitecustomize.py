"""Kills or holds up a rank at a chosen point. Python runs this at start-up if it is on the path.

The variable PLANTED holds a JSON list of [rank, stage, call, seconds, deed]. When the rank reaches
that `Stage` for that time, counting from 1, or every time for 0, it does the deed:

    kill    get SIGKILL, that many seconds later while it goes on working
    stop    get SIGSTOP
    sleep   sleep that long
    doze    sleep for up to that long, with a chance of one in ten

A release with no stages is given "module:function" in place of one.
"""

import functools
import itertools
import json
import os
import random
import signal
import threading
import time
from importlib import import_module


def do(deed, seconds):
    if deed == "sleep":
        time.sleep(seconds)
    elif deed == "doze":
        time.sleep(seconds * random.random() * (random.random() < 0.1))
    elif seconds:
        threading.Timer(seconds, do, (deed, 0)).start()
    else:
        os.kill(os.getpid(), signal.SIGKILL if deed == "kill" else signal.SIGSTOP)


def plant(place, call, seconds, deed):
    calls = itertools.count(1)

    def strike(stage=place):
        if stage == place and call in (0, next(calls)):
            do(deed, seconds)

    if ":" not in place:
        return import_module("wsn_mpi.base.stages").observers.append(strike)
    module, _, path = place.partition(":")
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, import_module(f"wsn_mpi.{module}"))
    function = getattr(owner, name)
    return setattr(owner, name, lambda *arguments: strike() or function(*arguments))


own = os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK"))
for rank, *rest in json.loads(os.environ.get("PLANTED", "[]")):
    if str(rank) == own:
        plant(*rest)
