"""Rank 0 prints each rank's MPI calls during the calls of a `Node` on a ring, with their peers."""

import json

import numpy as np
from mpi4py import MPI
from recording import SpyComm, calls

from wsn_mpi import InputError, Node

comm, records = MPI.COMM_WORLD, []
ring = [(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size]
for method in ("admm", "tree"):
    with Node(SpyComm(comm), ring, consensus=method) as node:
        set_up = len(calls)
        node.average(comm.rank)
        node.average(np.ones(5000) * 1j)
        node.estimate([np.nan, comm.rank], 1)
        try:
            node.average(np.inf)
        except InputError:
            records += calls[set_up:]
everyone = comm.gather({"set-up": calls[:set_up], "calls": records})
if comm.rank == 0:
    print(json.dumps(everyone))
