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
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals

ByNode: TypeAlias = Any
"""A float, or an array with a row for each node."""

Parameters: TypeAlias = dict[str, float | bool]
"""A method's parameters by name, as a result reports them under `tuning`."""


@dataclass(eq=False)
class Method:
    """The coefficients of the recurrence above."""

    share_and_own: Iterator[tuple[ByNode, ByNode]]
    """The coefficients `share` and `own` for each round in turn."""
    memory: float = 0.0
    echo: bool = False
    step: float = 1.0
    node_weight: ByNode = 1.0
    """Each node's q tends to this multiple of the network's mean."""
    says_estimate: bool = False
    """Whether a node's own estimate comes from its message m, and not from its state q."""


@dataclass(frozen=True)
class Tuning(ABC):
    """A method with its parameters, which rank 0 chooses and sends to the other ranks."""

    rate: float
    """The factor by which the error is expected to shrink in a round."""

    @property
    def weights_links(self) -> bool:
        """Whether the links have Metropolis weights. Otherwise every weight is 1."""
        return True

    @abstractmethod
    def method(self, degree: ByNode) -> Method:
        """Return the coefficients for nodes of these degrees."""

    def links_in_use(self, seed: int, stream: int) -> Iterator[Mask] | None:
        """Return the links with weight 1 in each round, if the others then have none.

        `seed` and `stream` key any random draws.
        """
        return None

    def restricted(self, nodes: Indices, links: Indices) -> Self:
        """Return what the subdomain with these nodes and links needs to know."""
        return self

    def describe(self) -> Parameters:
        """Return the parameters that the result should report."""
        return {}

    def safer(self) -> "Tuning | None":
        """Return parameters that are sure to converge, or None if these already are."""
        return None


def metropolis_weights(one_degree: Integers, other_degree: Integers) -> Reals:
    """Return 1 / (1 + max(d_i, d_j)) for links whose two ends have these degrees."""
    weights: Reals = 1 / (1 + np.maximum(one_degree, other_degree))
    return weights
