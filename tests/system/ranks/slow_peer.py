"""Rank 0 sleeps while its neighbours exchange asynchronously. It prints what it then finds.

Any call of MPI would take in messages, so the ranks signal by files in the folder that is given.
"""

import json
import sys
import time
from itertools import count
from pathlib import Path

import numpy as np
from mpi4py import MPI

from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.communicator import open_communicator
from wsn_mpi.transport.partition import Partition
from wsn_mpi.transport.watchdog import Tag

ROUNDS = 500
world, folder = MPI.COMM_WORLD, Path(sys.argv[1])
complete = Partition.cut(Graph.from_pairs(world.size, *np.triu_indices(world.size, 1)), world.size)
with (
    open_communicator(world, np.inf) as communicator,
    communicator.mailboxes(complete.subdomain(world.rank), 2, is_asynchronous=True) as mailboxes,
):
    if world.rank == 0:
        while len([*folder.iterdir()]) < world.size - 1:
            time.sleep(0.01)
        mailboxes.update()
        found = {"messages": [box._received for box in mailboxes._boxes]}
        found["latest"] = mailboxes.tables[0][1:, 1].tolist()
        (folder / "0").touch()
    for now in count(1):
        if (folder / "0").exists():
            break
        mailboxes.outboxes[0][:] = 1, now
        mailboxes.update()
        if now == ROUNDS:
            (folder / str(world.rank)).touch()
    mailboxes.close()
    mailboxes.update()
    world.Barrier()
    in_flight = world.gather(communicator._comm.Iprobe(MPI.ANY_SOURCE, Tag.MAILBOX))
if world.rank == 0:
    print(json.dumps(found | {"in_flight": in_flight}))
