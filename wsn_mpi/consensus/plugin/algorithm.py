"""The interface of a consensus algorithm that a user writes for one node."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.draws import Purpose

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class NodeInfo:
    """What one node of an `Algorithm` knows of the network.

    Attributes:
        id: The node's number, from 0, which is its place in `Result.node_ids`.
        neighbours: The neighbours' numbers, in rising order.
        weights: By neighbour j, the Metropolis weight 1 / (1 + max(d_i, d_j)) of the link.
        network_size: The number of nodes, N.
        seed: The run's seed, for draws that all nodes must share.

    Examples:
        >>> node = NodeInfo(0, (1, 2), {1: 1 / 3, 2: 1 / 4}, network_size=5, seed=0)
        >>> node.degree, int(node.rng.choice(node.neighbours)) in node.neighbours
        (2, True)
    """

    id: int
    neighbours: tuple[int, ...]
    weights: Mapping[int, float]
    network_size: int
    seed: int
    _batch: int = field(default=0, repr=False)

    @property
    def degree(self) -> int:
        """The number of neighbours."""
        return len(self.neighbours)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The node's own NumPy generator. Its draws do not depend on the number of ranks."""
        key = (int(Purpose.ALGORITHM), self._batch, self.id)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


class Algorithm(ABC):
    """Your own consensus method. Write it for one node, and a run makes an object for each.

    In every round, each node that is awake is asked to `send`, and then to `receive`. The simulator
    ends the run when the `state` of every node gives the ML estimate to within the tolerance. The
    nodes prove nothing, so the result's `error_bound` is None.

    Further keywords of your `__init__` are set by `--param`, and can be swept by `--vary`.

    To tune the method, add a class method `setup(cls, graph, **params)`. It is called once for each
    network, on rank 0, with a networkx graph whose nodes are the numbers `NodeInfo.id` and whose
    edges have their Metropolis `weight`. It returns a dict of keywords for every node's `__init__`.

    Args:
        node: What this node knows of the network.
        value: The real vector that this node brings to the average.

    Examples:
        >>> import wsn_mpi
        >>> class Plain(wsn_mpi.Algorithm):
        ...     def send(self, round):
        ...         return self.value
        ...     def receive(self, round, messages):
        ...         weights = self.node.weights
        ...         self.value += sum(weights[j] * (x - self.value) for j, x in messages.items())
        ...     def state(self):
        ...         return self.value
        >>> result = wsn_mpi.run(wsn_mpi.Scenario(consensus=Plain))
        >>> str(result.status), result.error_bound
        ('converged', None)
    """

    # `setup` is not declared here, where it would hide one that an older plug-in inherits.

    def __init__(self, node: NodeInfo, value: Reals) -> None:
        self.node, self.value = node, value

    @abstractmethod
    def send(self, round: int) -> ArrayLike | Mapping[int, ArrayLike] | None:
        """Return this round's messages, which are real arrays of any size.

        Args:
            round: The round, from 1.

        Returns:
            One array for all neighbours, a dict of arrays by neighbour for some, or None.
        """

    @abstractmethod
    def receive(self, round: int, messages: dict[int, Reals]) -> None:
        """Take this round's messages.

        Args:
            round: The round, from 1.
            messages: By neighbour, those that arrived. The arrays are yours to keep or change.
        """

    @abstractmethod
    def state(self) -> ArrayLike | None:
        """Return a vector that tends to the mean of all values, or a positive multiple of it.

        Return None while the node has no estimate.
        """
