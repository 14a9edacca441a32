"""The compiled round of a network with faults: `LinkKernel`, with its loops over links replaced."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from wsn_mpi.consensus.faults.injector import FaultInjector, Faults
from wsn_mpi.consensus.faults.nodes import LinkNodes
from wsn_mpi.consensus.kernels.compiled.direct_admm import DirectAdmm
from wsn_mpi.consensus.kernels.compiled.jit import (
    Flags,
    Rounds,
    RoundTable,
    Rows,
    Vector,
    Words,
    compiled,
)
from wsn_mpi.consensus.kernels.compiled.link_methods import compiled_method
from wsn_mpi.consensus.kernels.compiled.plain import find_maxima
from wsn_mpi.consensus.kernels.compiled.snapshot import CompiledSnapshot
from wsn_mpi.consensus.kernels.compiled.wiring import Wiring
from wsn_mpi.consensus.kernels.links import LinkKernel, OpenExchange
from wsn_mpi.consensus.stopping.snapshot import Finished
from wsn_mpi.consensus.stopping.termination import TERMINATION_WIDTH, TerminationDetector
from wsn_mpi.model.arrays import Mask, Reals
from wsn_mpi.model.draws import GOLDEN, LAST_SHIFT, MIXERS, Purpose, bits, own_keys
from wsn_mpi.transport.halo import HaloExchange

_BITS_OF_ONE = np.float64(1).view(np.uint64)


class CompiledInjector(FaultInjector):
    """Takes a message in two parts: the round in which it was sent, and the method's values."""

    def deliver_parts(self, is_sent: Mask, values: Reals) -> tuple[Rounds, Reals]:
        """Do what `deliver` does."""
        goes = self._not_lost(is_sent)
        if self.faults.noise:
            values += self._noise()
        if not self.faults.delay:
            # NumPy 1 would keep the narrow type for a small round.
            return np.multiply(self._heard(goes).view(np.int8), self.round, dtype=np.int32), values
        rows = self._delayed(np.column_stack([goes * self.round, values]))
        return (rows[:, 0] * self._heard(rows[:, 0] > 0)).astype(np.int32), rows[:, 1:]

    def _are_lost(self, chance: Reals) -> Mask:
        is_lost = np.empty(len(chance), bool)
        _draw_below(self._keys, self.round, chance, is_lost)
        return is_lost

    @cached_property
    def _keys(self) -> Words:
        key, *ends = own_keys(self.faults.seed, self._subdomain.src, self._subdomain.dst)
        return bits(key, Purpose.LOSS, self._stream, *ends)


class CompiledNodes(LinkNodes):
    """Sends and receives a message in parts. Only the border links get whole rows."""

    _snapshot_type = CompiledSnapshot
    _snapshot: CompiledSnapshot

    def wire(self, wiring: Wiring, faults: Faults) -> None:
        """Set up the method and the snapshot, before the first round."""
        self._wiring, links = wiring, len(self._silence)
        self._snapshot.wire(wiring, faults.delay)
        are_intact = not (self._coder or faults.noise or faults.delay)
        self.method = compiled_method(*self._method_arguments, wiring if are_intact else None)
        self._is_direct = isinstance(self.method, DirectAdmm)
        # Narrow integers halve the memory that a round passes through.
        self._rounds = np.zeros((3, links), np.int32)
        limits = self._links.patience, self._links.failure_timeout
        self._limits = np.minimum(limits, np.iinfo(np.int32).max).astype(np.int32)
        self._is_sent = np.zeros(links + len(wiring.incoming), bool)
        self._arrived = np.empty((links, self.value_columns.stop - self.value_columns.start))

    def post(self, awake_by_link: Mask, rows: Reals, now: int, awake: Mask) -> None:
        """Do what `send` does, and write `rows` for the border links alone."""
        self._values, out = self._coded_values(awake, now), self._wiring.outgoing
        is_sent = self._is_sent[: len(self._silence)]
        np.logical_and(awake_by_link, self._links.can_send, out=is_sent)
        self._count(is_sent, *self._snapshot.post(now))
        if len(out):
            rows[:, 0] = now * is_sent[out]
            rows[:, self.value_columns] = self._values if self._is_direct else self._values[out]
            self._snapshot.send(rows[:, self._snapshot_columns], out)

    def cross(self, rows: Reals, now: int) -> tuple[Mask, Reals]:
        """Take the border's rows. Return, by link, whether its sender sent, and which values."""
        if len(rows):
            self._is_sent[len(self._silence) :] = rows[:, 0]
            self._snapshot.post_border(rows[:, self._snapshot_columns], now)
        values = rows[:, self.value_columns]
        if not self._is_direct:
            values = self._wiring.cross(self._values, values, self._arrived)
        if self._is_sent.all():
            return self._is_sent[: len(self._silence)], values
        return _taken(self._is_sent, self._wiring.reverse), values

    def read(
        self, awake_by_link: Mask, sent_in: Rounds, values: Reals, now: int, awake: Mask
    ) -> Mask:
        """Take what arrived, and return the nodes whose snapshots finished."""
        links, (fresh, trusted, is_dead) = self._links, np.empty((3, len(sent_in)), bool)
        is_listening = awake_by_link & links.can_receive
        _listen(now, sent_in, is_listening, self._limits, self._rounds, fresh, trusted, is_dead)
        self._take_values(fresh, sent_in, values, trusted, now)
        is_due = awake & (self._schedule.due <= now)
        return self._snapshot.read(fresh, sent_in, is_dead, is_due, self.method, now)


class CompiledLinkKernel(LinkKernel):
    nodes_type, injector_type = CompiledNodes, CompiledInjector
    _nodes: CompiledNodes
    _injector: CompiledInjector

    @contextmanager
    def connected(self, open_exchange: OpenExchange) -> Iterator[HaloExchange]:
        wiring = Wiring(self._subdomain)
        self._nodes.wire(wiring, self._injector.faults)
        with open_exchange(wiring.border, self._nodes.width, TERMINATION_WIDTH) as exchange:
            self._exchange, self._rows = exchange, wiring.border.src_row
            self._termination = _Termination(self._subdomain, exchange, self._rows, self._diameter)
            self._termination.wire(wiring)
            yield exchange

    def round(self, std: float | Reals) -> Finished | None:
        nodes, injector, exchange = self._nodes, self._injector, self._exchange
        awake, now, by_link = injector.next_round(), injector.round, injector.awake_by_link
        nodes.post(by_link, exchange.outboxes[0], now, awake)
        exchange.update(2)
        arrived = injector.deliver_parts(*nodes.cross(exchange.tables[0][self._rows], now))
        return nodes.conclude(nodes.read(by_link, *arrived, now, awake), now, std)


class _Termination(TerminationDetector):
    """Keeps −radius and the latest round by node, so that both are maxima over the neighbours."""

    def wire(self, wiring: Wiring) -> None:
        self._wiring, nodes = wiring, len(self._latest)
        self._posted = np.tile([1.0, 0.0], (nodes + len(wiring.incoming), 1))
        self._maxima = np.empty((nodes, TERMINATION_WIDTH))

    def _hear(self) -> tuple[Reals, Reals]:
        self._posted[len(self._latest) :] = self._table[self._rows] * [-1, 1]
        find_maxima(self._wiring.starts, self._wiring.sender, self._posted, self._maxima)
        return -self._maxima[:, 0], self._maxima[:, 1]

    def _tell(self, radius: Reals) -> None:
        own = self._posted[: len(radius)]
        own[:, 0], own[:, 1] = -radius, self._latest
        self._outbox[:] = own[self._subdomain.dst_row[self._wiring.outgoing]] * [-1, 1]


@compiled
def _draw_below(keys: Words, now: int, chance: Vector, is_below: Flags) -> None:
    """Finish `draws.uniform` with the round as its last key, and compare it with the chance."""
    offset = np.uint64(now) * GOLDEN + GOLDEN
    for link in range(len(keys)):
        state = keys[link] + offset
        state = (state ^ (state >> MIXERS[0][0])) * MIXERS[0][1]
        state = (state ^ (state >> MIXERS[1][0])) * MIXERS[1][1]
        state ^= state >> LAST_SHIFT
        # 52 bits as the fraction of a double in [1, 2): unlike a conversion, this is vectorised.
        above_one = np.uint64(state >> np.uint64(12) | _BITS_OF_ONE).view(np.float64)
        is_below[link] = above_one - (1 - 2.0**-53) < chance[link]


@compiled
def _taken(flags: Flags, rows: Rows) -> Flags:
    taken = np.empty(len(rows), np.bool_)
    for at, row in enumerate(rows):
        taken[at] = flags[row]
    return taken


@compiled
def _listen(
    now: int,
    sent_in: Rounds,
    is_listening: Flags,
    limits: RoundTable,
    rounds: RoundTable,
    fresh: Flags,
    trusted: Flags,
    is_dead: Flags,
) -> None:
    """Several short loops, since the compiler vectorises only those with few arrays."""
    this_round, patience, failure_timeout = np.int32(now), limits[0], limits[1]
    latest_sent_in, arrived_in, silence = rounds[0], rounds[1], rounds[2]
    for link in range(len(fresh)):
        fresh[link] = sent_in[link] > latest_sent_in[link]
        latest_sent_in[link] = max(sent_in[link], latest_sent_in[link])
    for link in range(len(fresh)):
        before, silent = arrived_in[link], silence[link]
        arrived_in[link] = arrived = this_round if fresh[link] else before
        silence[link] = np.int32(this_round - arrived) if is_listening[link] else silent
    for link in range(len(fresh)):
        trusted[link] = silence[link] < patience[link]
        is_dead[link] = silence[link] >= failure_timeout[link]
