"""The interface of a consensus method for a network without faults.

Each node has a state q, sends a message m, and keeps a momentum p. With m, p and the inflow
starting at 0, a round is

    p ← memory · p + own · m + echo · inflow
    m ← share · (q + p)                                   then send m to all neighbours
    inflow ← step · Σ_j weight_ij (m_j − m_i)
    q ← q + inflow

A method is a choice of these coefficients. What flows into one end of a link flows out of the
other, so Σ q never changes. The stopping test relies on that alone, and so holds for every method.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals
from wsn_mpi.model.draws import Seed

ByNode: TypeAlias = Any
"""A float, or an array with a row for each node."""

Parameters: TypeAlias = dict[str, float | bool]
"""A method's parameters by name, as a result reports them under `tuning`."""


@dataclass(eq=False)
class Method:
    """The coefficients of the recurrence above."""

    share_and_own: Iterator[tuple[ByNode, ByNode]]
    """The coefficients `share` and `own` for each round in turn."""
    memory: ByNode = 0.0
    echo: bool = False
    step: ByNode = 1.0
    node_weight: ByNode = 1.0
    """Each node's q tends to this multiple of the network's mean."""
    says_estimate: bool = False
    """Whether a node's own estimate comes from its message m, and not from its state q."""


@dataclass(frozen=True)
class Tuning(ABC):
    """A method with its parameters, which rank 0 chooses and sends to the other ranks.

    In an ensemble, each network has its own parameters.
    """

    rate: ByNode
    """The factor by which the error is expected to shrink in a round."""

    @property
    def weights_links(self) -> ByNode:
        """Whether the links have Metropolis weights. Otherwise every weight is 1."""
        return True

    @abstractmethod
    def method(self, degree: ByNode) -> Method:
        """Return the coefficients for nodes of these degrees."""

    def links_in_use(self, seed: Seed, stream: int) -> Iterator[Mask] | None:
        """Return the links with weight 1 in each round, if the others then have none.

        `seed` and `stream` key any random draws.
        """
        return None

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        """Return what the subdomain with these nodes and links needs to know."""
        restricted: Self = at_nodes(self, nodes)
        return restricted

    def describe(self) -> Parameters:
        """Return the parameters that the result should report."""
        return {}

    def safer(self) -> "Tuning | None":
        """Return parameters that are sure to converge, or None if these already are."""
        return None


def at_nodes(tuning: Any, nodes: Indices) -> Any:
    """Return a dataclass with only these rows of each field that is a column by node."""
    named = vars(tuning).items()
    columns = {name: x[nodes] for name, x in named if getattr(x, "shape", ())[1:] == (1,)}
    return replace(tuning, **columns) if columns else tuning


def spread(value: ByNode, nodes: int) -> Any:
    """Return a number, or a column by node, as an array of shape (nodes,) for reading."""
    return np.broadcast_to(np.ravel(value), nodes)


def either(condition: ByNode, one: ByNode, other: ByNode) -> ByNode:
    """As `np.where`, but plain numbers stay plain, which the kernels for one node need."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, one, other)
    return one if condition else other


def metropolis_weights(one_degree: Integers, other_degree: Integers) -> Reals:
    """Return 1 / (1 + max(d_i, d_j)) for links whose two ends have these degrees."""
    weights: Reals = 1 / (1 + np.maximum(one_degree, other_degree))
    return weights
