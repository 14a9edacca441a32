"""The interface of a topology."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.graph import Graph


class DrawRequest(NamedTuple):
    """The network to draw. It is drawn again until it is connected, and refused if it never is."""

    size: int
    """The number of nodes."""
    seed: Any
    radius: float
    """`--radius`, or else a default that connects this many random points of the unit square."""
    attempt: Any = 0
    """A random topology must give an independent draw for each value of this."""


Drawing: TypeAlias = tuple[Graph, Reals | None]
"""A graph, and its nodes' positions of shape (nodes, 2) if they have any."""


class Topology(NamedTuple):
    """A row of the table `TOPOLOGIES`."""

    draw: Callable[[DrawRequest], Drawing]
    mean_degree: Callable[[DrawRequest], float]
    """A rough upper bound, so that too large a network is refused before memory is taken."""
    options: tuple[str, ...] = ()
    """The settings that apply to this topology and not to every other."""
    seeds: Literal["none", "one", "many"] = "one"
    """How many seeds a draw takes. For many, `seed` and `attempt` are arrays by network."""
