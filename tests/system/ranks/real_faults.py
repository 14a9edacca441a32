"""Makes calls of a `Node` whose ranks die or pause. Each rank saves what it got, as RANK.json.

The arguments are the folder, the name of a networkx generator, the number of calls, and a JSON
object of further keywords.
"""

import json
import sys
from pathlib import Path

import networkx as nx
import numpy as np
from mpi4py import MPI

import wsn_mpi
from wsn_mpi.transport.watchdog import Tag

folder, generator, calls, keywords = sys.argv[1:]
comm, keywords, found = MPI.COMM_WORLD, json.loads(keywords), []
try:
    node = wsn_mpi.Node(comm, getattr(nx, generator)(comm.size), **keywords)
except wsn_mpi.InputError as error:
    Path(folder, f"{comm.rank}.json").write_text(json.dumps(str(error)))
    sys.exit()
with node:
    for call in range(int(calls)):
        random = np.random.default_rng([call, comm.rank])
        x, weight = (
            random.normal(size=1 + call % 3),
            random.uniform(0.5, 2, 1 + call % 3 * (call % 2)),
        )
        mean = node.estimate(x, 1 / weight) if call % 4 < 2 else node.average(x, weight)
        is_in_flight = False
        if not keywords.get("survive"):
            comm.Barrier()
            is_in_flight = node._communicator._comm.Iprobe(MPI.ANY_SOURCE, Tag.MAILBOX)
            comm.Barrier()
        found.append(
            {
                "value": mean.value.tolist(),
                "std": None if mean.std is None else mean.std.tolist(),
                "bound": mean.error_bound,
                "status": mean.status,
                "lost": mean.lost_ranks,
                "rounds": mean.rounds,
                "is_in_flight": is_in_flight,
            }
        )
        Path(folder, f"{comm.rank}.json").write_text(json.dumps(found))
