"""Kills or holds up a rank at a chosen point. Python runs this at start-up if it is on the path.

The variable PLANTED holds a JSON list of [rank, "module:function", call, seconds, deed]. On that
call of the function, counting from 1, or on every call for 0, the rank does the deed:

    kill    get SIGKILL, that many seconds later while it goes on working
    stop    get SIGSTOP
    sleep   sleep that long
    doze    sleep for up to that long, with a chance of one in ten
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
    module, _, path = place.partition(":")
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, import_module(f"wsn_mpi.{module}"))
    function, calls = getattr(owner, name), itertools.count(1)

    @functools.wraps(function)
    def planted(*arguments, **keywords):
        if call in (0, next(calls)):
            do(deed, seconds)
        return function(*arguments, **keywords)

    setattr(owner, name, planted)


own = os.environ.get("OMPI_COMM_WORLD_RANK", os.environ.get("PMI_RANK"))
for rank, *rest in json.loads(os.environ.get("PLANTED", "[]")):
    if str(rank) == own:
        plant(*rest)
