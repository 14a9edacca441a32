"""The random geometric graph: points of the unit square, linked if they are within a radius."""

import math

import numpy as np

from wsn_mpi.model.draws import Purpose, uniform
from wsn_mpi.model.graph import MOST_DENSE_NODES, Graph
from wsn_mpi.model.topologies.topology import Drawing, DrawRequest

_PAIRS_AT_ONCE = 30_000  # their distances stay in the cache


def default_radius(size: int) -> float:
    """Return 0.45 for 16 nodes. The mean degree grows as log N, so most draws are connected."""
    return 0.45 * math.sqrt(16 / size * (math.log(size) + 7) / (math.log(16) + 7))


def mean_degree(request: DrawRequest) -> float:
    return request.size * min(1, math.pi * request.radius**2)


def draw(request: DrawRequest) -> Drawing:
    size, nodes = request.size, np.arange(request.size)
    seed, attempt = (
        np.array(x, np.uint64).reshape(-1, 1, 1) for x in (request.seed, request.attempt)
    )
    positions = uniform(seed, Purpose.POSITION, attempt.astype(int), nodes[:, None], np.arange(2))
    if size > MOST_DENSE_NODES:
        from scipy.spatial import KDTree

        pairs = KDTree(positions[0]).query_pairs(request.radius, output_type="ndarray")
        return Graph.from_pairs(size, pairs[:, 0], pairs[:, 1]), positions[0]

    is_near = np.empty((len(positions), size, size), bool)
    step = max(1, _PAIRS_AT_ONCE // size**2)
    for part in (slice(first, first + step) for first in range(0, len(positions), step)):
        x, y = (each[:, :, None] - each[:, None] for each in positions[part].transpose(2, 0, 1))
        is_near[part] = np.sqrt(x * x + y * y) <= request.radius
    is_near[:, nodes, nodes] = False
    pairs = np.flatnonzero(is_near)
    dst = pairs // size
    src = pairs - size * (dst - dst // size)
    return Graph(size * len(positions), src, dst, len(positions)), positions.reshape(-1, 2)
