"""Positions, and the links between those that are near each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.graph import Graph

EARTH_RADIUS = 6_371_008.8  # metres, in the mean
_TIE = 1 + 1e-9  # the equal spacings of a grid differ in their last digits


class TooManyLinks(Exception):
    """Its argument is the radius that makes them."""


@dataclass(frozen=True, eq=False)
class Places:
    points: Mapping[str, tuple[float, ...]]
    is_on_earth: bool = False
    """Whether the points are latitudes and longitudes."""

    def of(self, names: Sequence[str]) -> Reals:
        points = np.array([self.points[name] for name in names])
        return _east_north_up(np.radians(points)) if self.is_on_earth else points


def _east_north_up(angles: Reals) -> Reals:
    """Metres from the middle. Only a rotation, so distances hold at any extent, as chords."""

    def direction(latitude: Reals, longitude: Reals) -> Reals:
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)

    points = direction(*angles.T)
    x, y, z = points.mean(axis=0)
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    up, north = direction(latitude, longitude), direction(latitude + np.pi / 2, longitude)
    local: Reals = EARTH_RADIUS * (points - up) @ np.array([np.cross(north, up), north, up]).T
    return local


def within(positions: Reals, radius: float, most_links: int) -> Graph:
    return Graph.from_pairs(len(positions), *_pairs(positions, radius * _TIE, most_links).T)


def connecting_radius(positions: Reals, most_links: int) -> float:
    """The least that connects them: the longest link of a minimum spanning tree."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import KDTree

    points = np.unique(positions, axis=0)
    size = len(points)
    radius = float(np.max(KDTree(points).query(points, [2])[0])) if size > 1 else 0
    while radius:
        one, other = _pairs(points, radius * _TIE, most_links).T
        lengths = np.linalg.norm(points[one] - points[other], axis=1)
        tree = minimum_spanning_tree(coo_array((lengths, (one, other)), (size, size)).tocsr())
        if tree.nnz == size - 1:
            return float(tree.max())
        radius *= 1.3
    return 0


def _pairs(positions: Reals, radius: float, most_links: int) -> Indices:
    from scipy.spatial import KDTree

    tree, size = KDTree(positions), len(positions)
    if size**2 > most_links and tree.count_neighbors(tree, radius) - size > 2 * most_links:
        raise TooManyLinks(radius)
    return tree.query_pairs(radius, output_type="ndarray").astype(np.int64)
