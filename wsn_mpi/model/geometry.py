"""Converts node positions to coordinates, and links the nodes that are close."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.graph import Graph

EARTH_RADIUS = 6_371_008.8  # the mean radius, in metres
_RADIUS_MARGIN = 1 + 1e-9  # the equal spacings of a grid differ by rounding errors


class TooManyLinks(Exception):
    """A radius would create more links than allowed. The argument is that radius."""


@dataclass(frozen=True, eq=False)
class Positions:
    """The positions of nodes, by name."""

    points: Mapping[str, tuple[float, ...]]
    is_on_earth: bool = False
    """Whether each point is a latitude and a longitude, in degrees."""

    def of(self, names: Sequence[str]) -> Reals:
        """Return Cartesian coordinates, a row for each name. On Earth they are in metres."""
        return self.beside(names, self._rows(names))

    def beside(self, names: Sequence[str], points: Reals) -> Reals:
        """Convert other points, given as these are, to the coordinates of `of(names)`."""
        if not self.is_on_earth:
            return points
        return _east_north_up(np.radians(points), np.radians(self._rows(names)))

    def _rows(self, names: Sequence[str]) -> Reals:
        return np.array([self.points[name] for name in names])


def on_the_earth(east_north: Reals) -> Reals:
    """Add the third coordinate, up, to points of the Earth's surface: (N, 2) to (N, 3)."""
    up = np.sqrt(np.maximum(EARTH_RADIUS**2 - np.sum(east_north**2, axis=1), 0)) - EARTH_RADIUS
    return np.column_stack([east_north, up])


def _east_north_up(angles: Reals, around: Reals) -> Reals:
    """Convert latitudes and longitudes in radians, (N, 2), to metres east, north and up, (N, 3).

    The origin is the centre of `around` on the surface. This is a rigid motion, not a projection,
    so straight-line (chord) distances are exact however far apart the points are.
    """

    def direction(latitude: Reals, longitude: Reals) -> Reals:
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)

    points = direction(*angles.T)
    x, y, z = direction(*around.T).mean(axis=0)
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    up, north = direction(latitude, longitude), direction(latitude + np.pi / 2, longitude)
    local: Reals = EARTH_RADIUS * (points - up) @ np.array([np.cross(north, up), north, up]).T
    return local


def radius_graph(positions: Reals, radius: float, max_links: int) -> Graph:
    """Return the graph that links all nodes at most `radius` apart, or raise `TooManyLinks`."""
    return Graph.from_pairs(
        len(positions), *_pairs(positions, radius * _RADIUS_MARGIN, max_links).T
    )


def connecting_radius(positions: Reals, max_links: int) -> float:
    """Return the least radius that connects all nodes, or 0 if they all coincide.

    It is the longest link of a minimum spanning tree. The search starts from the largest distance
    to a nearest neighbour and widens until a tree spans the nodes. It may raise `TooManyLinks`.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import KDTree

    points = np.unique(positions, axis=0)
    size = len(points)
    radius = float(np.max(KDTree(points).query(points, [2])[0])) if size > 1 else 0
    while radius:
        # Before SciPy 1.17.1, the tree takes only indices of 32 bits.
        one, other = _pairs(points, radius * _RADIUS_MARGIN, max_links).astype(np.int32).T
        lengths = np.linalg.norm(points[one] - points[other], axis=1)
        tree = minimum_spanning_tree(coo_array((lengths, (one, other)), (size, size)).tocsr())
        if tree.nnz == size - 1:
            return float(tree.max())
        radius *= 1.3
    return 0


def _pairs(positions: Reals, radius: float, max_links: int) -> Indices:
    """Return the index pairs within `radius`, (pairs, 2), counting them first to limit memory."""
    from scipy.spatial import KDTree

    tree, size = KDTree(positions), len(positions)
    if size**2 > max_links and tree.count_neighbors(tree, radius) - size > 2 * max_links:
        raise TooManyLinks(radius)
    return tree.query_pairs(radius, output_type="ndarray").astype(np.int64)
