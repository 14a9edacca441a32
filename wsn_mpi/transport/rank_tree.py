"""Reductions over all ranks that use only messages between neighbouring ranks."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.communicator import Communicator, transfer_objects
from wsn_mpi.transport.subdomain import Subdomain

T = TypeVar("T")


class RankTree:
    """A spanning tree of the ranks, from one of the nodes. All ranks must make the same calls.

    A rank's parent is the rank that has the parent of its shallowest node.

    Args:
        depth: By node, the hops from the root of the nodes' tree.
        from_parent: By link, whether it comes from its receiver's parent in that tree.
    """

    def __init__(
        self, communicator: Communicator, subdomain: Subdomain, depth: Indices, from_parent: Mask
    ) -> None:
        self._communicator = communicator
        upward = from_parent & (subdomain.dst_row == depth.argmin())
        self._parents: list[int] = subdomain.src_rank[upward].tolist()  # none at the root
        peers = [route.rank for route in subdomain.routes]
        told = transfer_objects(communicator, {r: r in self._parents for r in peers}, peers)
        self._children = [rank for rank in peers if told[rank]]

    @property
    def is_root(self) -> bool:
        return not self._parents

    def gather(self, items: list[T]) -> list[T]:
        """Return all ranks' items on the root of the tree, in no fixed order."""
        below = transfer_objects(self._communicator, {}, self._children).values()
        items = [*items, *(item for each in below for item in each)]
        transfer_objects(self._communicator, dict.fromkeys(self._parents, items), ())
        return items

    def broadcast(self, value: Any) -> Any:
        """Return the root's value."""
        for received in transfer_objects(self._communicator, {}, self._parents).values():
            value = received
        transfer_objects(self._communicator, dict.fromkeys(self._children, value), ())
        return value

    def reduce(self, own: Reals, combine: Callable[[Reals, Reals], Reals]) -> Reals:
        """Combine all ranks' arrays, which have one shape. All get the same bits."""
        transfer, children = self._communicator.transfer, self._children if own.size else []
        if children:
            transfer({}, below := {rank: np.empty(own.shape) for rank in children})
            own = reduce(combine, below.values(), own)
        for parent in self._parents if own.size else []:
            subtree, own = own, np.empty(own.shape)
            transfer({parent: subtree}, {parent: own})
        if children:
            transfer(dict.fromkeys(children, own), {})
        return own
