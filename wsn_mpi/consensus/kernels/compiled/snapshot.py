"""`DistributedSnapshot` with its loops over links compiled, and no data copied to each link."""

import numpy as np

from wsn_mpi.consensus.kernels.compiled.jit import (
    Flags,
    FlagTable,
    Rows,
    Table,
    Vector,
    compiled,
    inlined,
    larger,
    links_of,
    smaller,
)
from wsn_mpi.consensus.kernels.compiled.wiring import Wiring
from wsn_mpi.consensus.link_method import LinkMethod
from wsn_mpi.consensus.stopping.snapshot import FINISHED, DistributedSnapshot, Header
from wsn_mpi.model.arrays import Integers, Mask, Reals

_BY_NODE = [Header.NUMBER, Header.LEVEL, Header.REFERENCE, Header.HOPS, Header.MOST_HOPS]
_NUMBER, _LEVEL, _REFERENCE, _HOPS, _MOST_HOPS, _MAXIMA = range(6)
_BY_LINK = [Header.IS_DEAD, Header.HAS_FLOW, Header.HAS_MAXIMA]
_IS_DEAD, _HAS_FLOW, _HAS_MAXIMA = range(3)
_SCALAR_MAXIMA = 7  # their width for one epoch of a scalar


class CompiledSnapshot(DistributedSnapshot):
    """Posts a round's data for the neighbours to read, and keeps it for as long as it may be late.

    A node is *settled* once it and all its neighbours have finished. It then has nothing to do.
    """

    def wire(self, wiring: Wiring, delay: int) -> None:
        self._wiring, border = wiring, len(wiring.incoming)
        nodes, (links, width) = len(self._level), self._own_flow.shape
        self._posted = np.zeros((delay + 1, nodes + border, _MAXIMA + self._maxima.shape[1]))
        self._flags = np.zeros((delay + 1, links + border, len(_BY_LINK)), bool)
        self._flows = np.zeros((delay + 1, links + border, width))
        self._is_settled, self._settled_rounds = np.ones(nodes, bool), 0
        self._has_all_flows, self._has_final = np.zeros((2, nodes), bool)
        self._least_level = np.zeros(nodes)

    def post(self, now: int) -> tuple[Mask, Mask]:
        """Do what `send` does."""
        slot = now % len(self._posted)
        has_parts = np.zeros((2, len(self._is_dead)), bool)
        own = self._posted[slot, : len(self._level)]
        self._settled_rounds = self._settled_rounds + 1 if self._is_settled.all() else 0
        if self._settled_rounds <= len(self._posted):  # later, every slot says so already
            own[:, _NUMBER], own[:, _LEVEL] = self._number, self._level
        if not self._settled_rounds:
            own[:, _REFERENCE], own[:, _HOPS] = self._reference, self._hops
            own[:, _MOST_HOPS], own[:, _MAXIMA:] = self._most_hops, self._maxima
            _post(
                self._wiring.starts,
                self._is_settled,
                self._level,
                self._their_level,
                self._declared_dead,
                self._is_dead,
                self._own_flow,
                self._flags[slot],
                self._flows[slot],
                has_parts,
            )
        return has_parts[0], has_parts[1]

    def post_border(self, rows: Reals, now: int) -> None:
        """Post the rows that other ranks sent on the border links."""
        slot, nodes, links = now % len(self._posted), len(self._level), len(self._is_dead)
        self._posted[slot, nodes:, :_MAXIMA] = rows[:, _BY_NODE]
        self._posted[slot, nodes:, _MAXIMA:] = rows[:, self._maxima_columns]
        self._flags[slot, links:] = rows[:, _BY_LINK]
        self._flows[slot, links:] = rows[:, self._flow_columns]

    def read(
        self,
        fresh: Mask,
        sent_in: Integers,
        is_dead: Mask,
        is_due: Mask,
        method: LinkMethod,
        now: int,
    ) -> Mask:
        """Do what `receive` does, with the data that were posted in the rounds `sent_in`."""
        sender, reverse = self._wiring.sender, self._wiring.reverse
        if len(self._posted) > 1:
            slots = (sent_in % len(self._posted)).astype(np.uint32)
            sender = sender + slots * np.uint32(self._posted.shape[1])
            reverse = reverse + slots * np.uint32(self._flags.shape[1])
        posted, flows = (each.reshape(-1, each.shape[2]) for each in (self._posted, self._flows))
        flags = self._flags.reshape(-1, len(_BY_LINK))
        heard = self._number
        if self._posted[:, len(heard) :, _NUMBER].max(initial=heard.max()) > heard.min():
            heard = self._subdomain.reduce(np.maximum, fresh * posted[:, _NUMBER][sender])
        self._is_settled &= ~self._begin_where_due(heard, is_dead, is_due, method, now)
        is_open = self.is_open
        if self._is_settled.all():
            return is_open
        _read(
            *(self._wiring.starts, sender, reverse, fresh, self._can_receive, posted, flags, flows),
            *(self._number, is_open, self._is_settled),
            *(self._their_level, self._is_dead, self._has_flow, self._their_flow),
            *(self._maxima, self._reference, self._hops, self._most_hops),
            *(self._has_all_flows, self._least_level, self._has_final),
        )
        return self._advance(self._has_all_flows, self._least_level, self._has_final)


@compiled
def _post(
    starts: Rows,
    is_settled: Flags,
    level: Vector,
    their_level: Vector,
    declared_dead: Flags,
    is_dead: Flags,
    own_flow: Table,
    flags: FlagTable,
    flows: Table,
    has_parts: FlagTable,
) -> None:
    for node, own_level in enumerate(level):
        if is_settled[node]:
            continue
        for link in links_of(starts, node):
            has_flow = (their_level[link] < 0) & (own_level < FINISHED) & ~is_dead[link]
            has_maxima = (their_level[link] < FINISHED) & (own_level >= 0) & ~is_dead[link]
            flags[link, _IS_DEAD] = declared_dead[link]
            flags[link, _HAS_FLOW], flags[link, _HAS_MAXIMA] = has_flow, has_maxima
            has_parts[0, link], has_parts[1, link] = has_flow, has_maxima
            if has_flow:
                for column in range(flows.shape[1]):
                    flows[link, column] = own_flow[link, column]


@inlined
def _merge(width: int, maxima: Table, node: int, posted: Table, row: int) -> None:
    for at in range(width):
        maxima[node, at] = larger(maxima[node, at], posted[row, _MAXIMA + at])


@compiled
def _read(
    starts: Rows,
    sender: Rows,
    reverse: Rows,
    fresh: Flags,
    can_receive: Flags,
    posted: Table,
    flags: FlagTable,
    flows: Table,
    number: Vector,
    is_open: Flags,
    is_settled: Flags,
    their_level: Vector,
    is_dead: Flags,
    has_flow: Flags,
    their_flow: Table,
    maxima: Table,
    reference: Vector,
    hops: Vector,
    most_hops: Vector,
    has_all_flows: Flags,
    least_level: Vector,
    has_final: Flags,
) -> None:
    """Merge in the neighbours' data, and fill the last three arrays for `_advance`."""
    picked = np.empty(np.diff(starts).max() + 1, np.uint32)
    for node in range(len(number)):
        if is_settled[node]:
            continue
        count = np.uint64(0)  # list the fresh links with no branch, which would be mispredicted
        for link in links_of(starts, node):
            picked[count] = link
            count += np.uint64(fresh[link])
        lowest, nearest, farthest = reference[node], hops[node], most_hops[node]
        for place in range(count):
            link = picked[place]
            theirs, back = sender[link], reverse[link]
            if posted[theirs, _NUMBER] != number[node]:
                continue
            their_level[link] = posted[theirs, _LEVEL]
            if not is_open[node]:
                continue
            is_dead[link] |= flags[back, _IS_DEAD]
            if flags[back, _HAS_FLOW]:
                has_flow[link] = True
                for column in range(flows.shape[1]):
                    their_flow[link, column] = flows[back, column]
            if not flags[back, _HAS_MAXIMA]:
                continue
            if maxima.shape[1] == _SCALAR_MAXIMA:  # a loop of constant length is unrolled
                _merge(_SCALAR_MAXIMA, maxima, node, posted, theirs)
            else:
                _merge(maxima.shape[1], maxima, node, posted, theirs)
            if posted[theirs, _REFERENCE] < lowest:
                lowest, nearest, farthest = posted[theirs, _REFERENCE], np.inf, 0.0
            if posted[theirs, _REFERENCE] == lowest:
                nearest = smaller(nearest, posted[theirs, _HOPS] + 1)
                farthest = larger(farthest, posted[theirs, _MOST_HOPS])
        reference[node], hops[node], most_hops[node] = lowest, nearest, larger(farthest, nearest)

        all_flows, settled, final, least = True, not is_open[node], False, FINISHED
        for link in links_of(starts, node):
            level, dead = their_level[link], is_dead[link]
            is_live, is_final = can_receive[link] & ~dead, level == FINISHED
            all_flows &= has_flow[link] | dead
            settled &= is_final
            final |= is_live & is_final
            least = smaller(least, level if is_live else FINISHED)
        has_all_flows[node], is_settled[node] = all_flows, settled
        has_final[node], least_level[node] = final, least
