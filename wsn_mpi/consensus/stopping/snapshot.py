"""A distributed snapshot: the stopping test over lossy links, among nodes that may die.

It has three steps. Every message repeats its data until they are known to have arrived.

1. Each end of a link proposes a flow f, and node i takes F_ij = (f_ij − f_ji) / 2. These flows
   cancel exactly, whenever each was proposed. So the values x_i + Σ_j F_ij have the same sum as the
   starting values x_i, and their extremes give an enclosure.
2. The maxima of those extremes are flooded. A node's *level* is one above the least level that its
   neighbours have sent, so its maxima cover all nodes within that many hops.
3. A node has finished when its level reaches the diameter. If some link is dead, the diameter may
   have grown. The nodes then also find the lowest-numbered node, the *reference*, and the
   greatest distance e from it. By level 3e + 2, any node further away would have shown itself.

A link counts as dead if either end says so. A node that changes its view begins a new snapshot.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from wsn_mpi.consensus.link_method import LinkMethod
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.flows import state_from_flows
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.halo import consecutive_slices
from wsn_mpi.transport.subdomain import Subdomain


class Header(IntEnum):
    """The first columns of a message. The proposed flow and the maxima follow."""

    NUMBER, LEVEL, IS_DEAD, HAS_FLOW, HAS_MAXIMA, REFERENCE, HOPS, MOST_HOPS = range(8)


# What a radio would send, for the count of bytes.
_HEADER_BYTES = 4  # the snapshot's number, the level and the flags
_MAXIMA_BYTES = 16  # the reference, two distances and a round

# The flooded maxima are the extremes, a flag for each I that some node has, and these two columns.
_MINUS_FIRST_ROUND, _HAS_DEAD_LINK = -2, -1

FINISHED = np.inf  # as a level; a node that still waits for flows has the level −1


class SnapshotResult(NamedTuple):
    """What a finished snapshot proves. Without an enclosure, both precisions are infinite."""

    enclosure: Enclosure | None
    """It is NaN for an epoch about which no node has information."""
    precision: float
    """The relative error, scaled so that a value below `tol` proves `std_tol` as well."""
    tol_precision: float
    """The relative error as `tol` alone measures it."""
    round: float
    """The round in which the first node began this snapshot."""


class Finished(NamedTuple):
    """The nodes that finished a snapshot in one round. The arrays have an entry for each."""

    results: list[SnapshotResult]
    nodes: Indices
    which: Indices
    """Its place in `results`. All nodes of one connected component have the same."""
    precision: Reals
    tol_precision: Reals
    round: Reals

    def among(self, kept: Mask) -> "Finished":
        return Finished._make([self.results, *(each[kept] for each in self[1:])])


class DistributedSnapshot:
    """The snapshots of one subdomain's nodes. They take `width` columns of each link's message."""

    def __init__(
        self, subdomain: Subdomain, start: InformationPair, rule: StoppingRule, can_receive: Mask
    ) -> None:
        self._subdomain, self._start, self._rule = subdomain, start, rule
        self._can_receive = can_receive
        nodes, links, layout = len(subdomain.nodes), len(subdomain.src), start.layout
        maxima_width = layout.extremes_width + layout.informations + 2
        _, self._flow_columns, self._maxima_columns = consecutive_slices(
            [len(Header), layout.width, maxima_width]
        )
        self.width = self._maxima_columns.stop
        self._latest: dict[int, tuple[bytes, SnapshotResult]] = {}  # by network, with its maxima

        # By node.
        self._networks = subdomain.nodes // rule.network_size
        self._number, self._reference, self._hops, self._most_hops = np.zeros((4, nodes))
        self._level = np.full(nodes, FINISHED)
        self._maxima = np.zeros((nodes, maxima_width))
        # By link.
        self._own_flow, self._their_flow = np.zeros((2, links, layout.width))
        self._declared_dead, self._is_dead, self._has_flow = np.zeros((3, links), bool)
        self._their_level = np.full(links, FINISHED)

    @property
    def is_open(self) -> Mask:
        """The nodes that are in the middle of a snapshot."""
        return self._level < FINISHED

    @property
    def references(self) -> Indices:
        return self._reference.astype(np.int64)

    def send(self, rows: Reals, links: Indices | slice = slice(None)) -> tuple[Mask, Mask]:
        """Fill each link's row. Return those that have a flow, and those that have maxima."""
        own, their_level = self._subdomain.dst_row[links], self._their_level[links]
        level, is_live = self._level[own], ~self._is_dead[links]
        has_flow = (their_level < 0) & (level < FINISHED) & is_live
        has_maxima = (their_level < FINISHED) & (level >= 0) & is_live
        header = (self._number[own], level, self._declared_dead[links], has_flow, has_maxima)
        rows[:, : len(Header)] = np.transpose(
            [*header, self._reference[own], self._hops[own], self._most_hops[own]]
        )
        rows[:, self._flow_columns] = np.where(has_flow[:, None], self._own_flow[links], 0)
        rows[:, self._maxima_columns] = np.where(has_maxima[:, None], self._maxima[own], 0)
        return has_flow, has_maxima

    def receive(
        self, fresh: Mask, rows: Reals, is_dead: Mask, is_due: Mask, method: LinkMethod, now: int
    ) -> Mask:
        """Take the rows of the `fresh` links, and return the nodes that have just finished.

        The nodes that are `is_due` begin a new snapshot. The caller must not change `is_dead` on
        the links of a node that sleeps, since such a node can do nothing.
        """
        subdomain = self._subdomain
        heard = subdomain.reduce(np.maximum, fresh * rows[:, Header.NUMBER])
        self._begin_where_due(heard, is_dead, is_due, method, now)
        current = fresh & (rows[:, Header.NUMBER] == self._number[subdomain.dst_row])
        self._their_level[current] = rows[current, Header.LEVEL]
        is_open = self.is_open
        if not is_open.any():
            return is_open
        current &= is_open[subdomain.dst_row]
        self._is_dead |= current & (rows[:, Header.IS_DEAD] > 0)
        brings_flow = current & (rows[:, Header.HAS_FLOW] > 0)
        self._their_flow[brings_flow] = rows[brings_flow, self._flow_columns]
        self._has_flow[brings_flow] = True
        self._merge(current & (rows[:, Header.HAS_MAXIMA] > 0), rows)
        is_live = self._can_receive & ~self._is_dead
        return self._advance(
            subdomain.reduce(np.logical_and, self._has_flow | self._is_dead),
            subdomain.reduce(np.minimum, np.where(is_live, self._their_level, FINISHED)),
            subdomain.reduce(np.logical_or, is_live & (self._their_level == FINISHED)),
        )

    def results(self, finished: Mask, std: float | Reals) -> Finished:
        """Return what these nodes have proved. In an ensemble, `std` is a column by node."""
        nodes = np.flatnonzero(finished)
        maxima, networks = self._maxima[nodes], self._networks[nodes]
        is_first = np.ones(len(nodes), bool)  # of a run of nodes with the same result
        is_first[1:] = (maxima[1:] != maxima[:-1]).any(axis=1) | (networks[1:] != networks[:-1])
        firsts, is_by_node = np.flatnonzero(is_first), np.ndim(std) == 2
        places, results, which = dict[tuple[int, bytes], int](), list[SnapshotResult](), []
        for first, network in zip(firsts.tolist(), networks[firsts].tolist(), strict=True):
            row = maxima[first].tobytes()
            if (network, row) not in places:
                if self._latest.get(network, (b"",))[0] != row:
                    own = cast(Reals, std).item(nodes[first]) if is_by_node else std
                    self._latest[network] = row, self._result(maxima[first], own)
                places[network, row] = len(results)
                results.append(self._latest[network][1])
            which.append(places[network, row])
        by_node = np.array(which)[np.cumsum(is_first) - 1]
        return Finished(results, nodes, by_node, *np.array([x[1:] for x in results])[by_node].T)

    def _result(self, maxima: Reals, std: float | Reals) -> SnapshotResult:
        layout, first_round = self._start.layout, -float(maxima[_MINUS_FIRST_ROUND])
        extremes = maxima[: layout.extremes_width]
        is_known = maxima[layout.extremes_width : _MINUS_FIRST_ROUND] > 0
        only = None if is_known.all() else np.broadcast_to(is_known, layout.epochs)
        if (enclosure := layout.enclose(extremes, only)) is None:
            return SnapshotResult(None, math.inf, math.inf, first_round)
        return SnapshotResult(
            enclosure if only is None else enclosure.only(only),
            enclosure.precision(std, self._rule.most_scale),
            enclosure.precision(std),
            first_round,
        )

    def size(self, messages: Any, flows: Any, maxima: Any) -> Any:
        """Return what a radio would need for the snapshot's share of so many messages."""
        layout = self._start.layout
        maxima_bytes = _MAXIMA_BYTES + 8 * layout.extremes_width + (layout.informations + 7) // 8
        return messages * _HEADER_BYTES + flows * 8 * layout.width + maxima * maxima_bytes

    def _begin_where_due(
        self, heard: Reals, is_dead: Mask, is_due: Mask, method: LinkMethod, now: int
    ) -> Mask:
        """Return the nodes that begin: those due, with a new view, or that heard a new number."""
        if (has_changed := is_dead != self._declared_dead).any():
            is_due = is_due | self._subdomain.reduce(np.logical_or, has_changed)
        number = np.maximum(self._number + is_due, heard)
        begins: Mask = number > self._number
        if begins.any():
            self._number = number
            self._begin(begins, is_dead, method.inflows(), now)
        return begins

    def _begin(self, nodes: Mask, is_dead: Mask, inflows: Reals, now: int) -> None:
        links = np.flatnonzero(nodes.repeat(self._subdomain.degree))
        self._level[nodes], self._their_level[links] = -1, -1
        self._reference[nodes] = self._subdomain.nodes[nodes]
        self._hops[nodes] = self._most_hops[nodes] = 0
        self._maxima[nodes] = -np.inf
        self._maxima[nodes, _MINUS_FIRST_ROUND] = -now
        self._own_flow[links], self._their_flow[links] = inflows[links], 0
        self._declared_dead[links] = self._is_dead[links] = is_dead[links]
        self._has_flow[links] = ~self._can_receive[links]

    def _merge(self, links: Mask, rows: Reals) -> None:
        """Merge in the maxima, the reference and the distances that came on these links."""
        subdomain = self._subdomain

        def merged(operation: np.ufunc, own: Reals, which: Mask, theirs: Reals) -> Reals:
            which = which.reshape(-1, *[1] * (own.ndim - 1))
            by_link = np.where(which, theirs, own[subdomain.dst_row])
            by_node: Reals = operation(own, subdomain.reduce(operation, by_link))
            return by_node

        self._maxima = merged(np.maximum, self._maxima, links, rows[:, self._maxima_columns])
        reference = merged(np.minimum, self._reference, links, rows[:, Header.REFERENCE])
        # Distances count only if they were measured from that reference.
        agrees = links & (rows[:, Header.REFERENCE] == reference[subdomain.dst_row])
        own_hops = np.where(reference == self._reference, self._hops, np.inf)
        own_most = np.where(reference == self._reference, self._most_hops, 0)
        hops = merged(np.minimum, own_hops, agrees, rows[:, Header.HOPS] + 1)
        most_hops = merged(np.maximum, own_most, agrees, rows[:, Header.MOST_HOPS])
        self._reference, self._hops, self._most_hops = reference, hops, np.maximum(most_hops, hops)

    def _add_own_extremes(self, nodes: Mask) -> None:
        (part, links), (start, rounding, layout) = self._subdomain.part(nodes), self._start
        is_dead, start = self._is_dead[links], start[nodes]
        own_flow, their_flow = (f.compress(links, 0) for f in (self._own_flow, self._their_flow))
        flows = np.where(is_dead[:, None], 0, (own_flow - their_flow) / 2)
        net, gross = part.sum(flows), part.sum(abs(flows))
        state = state_from_flows(start, rounding[nodes], net, gross, part.degree[:, None], 1)
        own = np.column_stack(
            [
                layout.extremes(*state),
                layout.has_information(start),
                self._maxima[nodes, _MINUS_FIRST_ROUND],
                part.reduce(np.logical_or, is_dead),
            ]
        )
        self._maxima[nodes] = np.maximum(self._maxima[nodes], own)

    def _advance(self, has_all_flows: Mask, least_level: Reals, has_final: Mask) -> Mask:
        """Raise the levels of the open nodes that have all flows. Return those that have finished.

        Args:
            least_level: By node, the least level of its live neighbours.
            has_final: By node, whether a live neighbour has finished, and so sent the final maxima.
        """
        nodes, level, rule = self.is_open & has_all_flows, 1 + least_level, self._rule
        if (joins := nodes & (self._level < 0)).any():
            self._add_own_extremes(joins)
        grown_diameter = np.minimum(3 * self._most_hops + 2, rule.network_size - 1)
        needed = np.where(
            self._maxima[:, _HAS_DEAD_LINK] > 0, grown_diameter, np.ravel(rule.diameter_bound)
        )
        has_finished: Mask = nodes & (has_final | (level >= needed))
        self._level = np.where(has_finished, FINISHED, np.where(nodes, level, self._level))
        return has_finished
