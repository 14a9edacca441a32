"""The shape that all consensus methods have.

A node holds values q and says m. Along each link flows a multiple of the difference between what
its ends said. The flows cancel, so Σ q never changes, and the stop can prove the estimate whatever
was said. With p a node's memory, and m, p and the inflow starting at 0, a round is

    p ← memory · p + own · m + echo · inflow
    m ← share · (q + p)                                   then exchange m
    inflow ← step · Σ_j weight_ij (m_j − m_i)
    q ← q + inflow

A method is a choice of these coefficients.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from wsn_mpi.model.arrays import EPSILON, Indices, Reals

ByNode: TypeAlias = Any
"""A float, or an array with a row for each node."""

HUB = 100
"""A node with more links than this shares out its allowance for rounding."""

SETTLING_PERIOD = 32
"""The allowance for rounding is brought up to date at least once in so many rounds."""


@dataclass(frozen=True, eq=False)
class Shares:
    """A row of values a node, each within `rounding` of what exact arithmetic would give.

    A row is I, and then Re P and Im P for each epoch.
    """

    values: Reals
    rounding: Reals


@dataclass(eq=False)
class Method:
    share_and_own: Iterator[tuple[ByNode, ByNode]]
    """A pair for each round."""
    memory: float = 0.0
    echo: bool = False
    step: float = 1.0
    node_weight: ByNode = 1.0
    """Each node's q tends to this multiple of the mean."""
    says_estimate: bool = False
    """Whether a node's own estimate is the P / I of m, and not that of q."""


@dataclass(frozen=True)
class Tuning(ABC):
    """A method's parameters. Rank 0 chooses them and hands them out."""

    rate: float
    """The factor by which the error is expected to shrink in a round."""

    @property
    def weights_links(self) -> bool:
        """Whether links have Metropolis weights, and not 1."""
        return True

    @abstractmethod
    def method(self, degree: ByNode) -> Method: ...

    def describe(self) -> dict[str, float | bool]:
        """The parameters, as results report them."""
        return {}

    def safer(self) -> "Tuning | None":
        """Parameters that are sure to converge, if these are not."""
        return None


def metropolis_weights(one_degree: Indices, other_degree: Indices) -> Reals:
    weights: Reals = 1 / (1 + np.maximum(one_degree, other_degree))
    return weights


def wear(traffic: ByNode, size: ByNode, degree: ByNode, rounds: int, step: float) -> ByNode:
    """How far rounding can have moved Σ q at a node in some rounds. It overwrites its arrays.

    A link's two ends compute exactly opposite flows, so error enters only where a node adds its
    flows up, and adds that to q. `traffic` is the sum of the flows' moduli before `step`, and
    `size` is |q| now: it was never above that plus the traffic. An addition errs by half an ε.
    """
    traffic *= (degree + (2 + rounds)) * (step * EPSILON)
    size *= 0.51 * EPSILON * rounds
    traffic += size
    return traffic
