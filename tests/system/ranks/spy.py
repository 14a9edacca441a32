"""Runs a scenario on a communicator that records every MPI call; rank 0 prints the record.

The one argument is a JSON object of `Scenario` keywords.
"""

import json
import sys

from mpi4py import MPI
from recording import SpyComm, calls

import wsn_mpi

comm = MPI.COMM_WORLD
result = wsn_mpi.run(wsn_mpi.Scenario(**json.loads(sys.argv[1])), SpyComm(comm))
everyone = comm.gather(calls)
if comm.rank == 0:
    ends = zip(
        result.rank[result.link_src].tolist(), result.rank[result.link_dst].tolist(), strict=True
    )
    print(json.dumps({"calls": everyone, "links": list(ends), "messages": result.messages}))
