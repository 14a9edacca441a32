"""The table of built-in networks."""

import math

from wsn_mpi.model.topologies import geometric, random, regular
from wsn_mpi.model.topologies.topology import Topology

DEFAULT_TOPOLOGY = "geometric"

TOPOLOGIES = {
    "geometric": Topology(geometric.draw, geometric.mean_degree, ("radius",), seeds="many"),
    "ring": Topology(regular.ring, lambda request: 2, seeds="none"),
    "path": Topology(regular.path, lambda request: 2, seeds="none"),
    "grid": Topology(regular.grid, lambda request: 4, seeds="none"),
    "star": Topology(regular.star, lambda request: 2, seeds="none"),
    "complete": Topology(regular.complete, lambda request: request.size - 1, seeds="none"),
    "erdos-renyi": Topology(random.erdos_renyi, lambda request: 2 * math.log(request.size)),
    "small-world": Topology(random.small_world, lambda request: 4),
}
