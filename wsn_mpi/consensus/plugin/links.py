"""Carries a plug-in's messages, which may have any size, and applies the faults to them."""

from dataclasses import replace

import numpy as np

from wsn_mpi.consensus.faults.injector import FaultInjector, Faults
from wsn_mpi.consensus.faults.quantiser import Quantiser
from wsn_mpi.consensus.plugin.nodes import Messages
from wsn_mpi.model.arrays import Reals
from wsn_mpi.model.draws import Purpose, complex_normal, own_keys
from wsn_mpi.transport.communicator import Communicator, transfer_objects
from wsn_mpi.transport.subdomain import Subdomain


class PluginLinks:
    """The links into one subdomain.

    The `injector` decides each message's fate from a row that holds only the round in which it was
    sent. So it draws the same losses and delays as for a built-in method.
    """

    def __init__(
        self,
        subdomain: Subdomain,
        communicator: Communicator,
        faults: Faults,
        bits: int | None,
        stream: int,
    ) -> None:
        self._subdomain, self._communicator = subdomain, communicator
        self._faults, self._bits, self._stream = faults, bits, stream
        self._by_link, links = subdomain.by_link(), len(subdomain.src)
        self.injector = FaultInjector(subdomain, replace(faults, noise=0), slice(0, 0), stream)
        self._in_flight: list[Messages] = [[] for _ in range(faults.delay + 1)]
        self._latest = np.zeros(links)  # by link, when the latest message to arrive was sent
        self.messages = self.bytes = 0
        self.bytes_by_link = [0] * links

    def carry(self, sent: Messages) -> Messages:
        """Send these, and return what arrives. A message that a later one overtook is dropped."""
        now, slots = self.injector.round, len(self._in_flight)
        incoming = self._exchanged(
            [None if it is None else self._counted(link, it) for link, it in enumerate(sent)]
        )
        self._in_flight[now % slots] = self._noisy(incoming) if self._faults.noise else incoming
        rows = np.array([[0.0 if message is None else now] for message in incoming])
        sent_in = self.injector.deliver(rows)[:, 0]
        fresh = np.where(sent_in > self._latest, sent_in, 0).astype(np.int64)
        np.maximum(self._latest, sent_in, out=self._latest)
        return [
            self._in_flight[when % slots][link] if when else None
            for link, when in enumerate(fresh.tolist())
        ]

    def _counted(self, link: int, message: Reals) -> Reals:
        """Count a message, and return it as its receiver would decode it."""
        quantiser = Quantiser(self._bits, message.size) if self._bits and message.size else None
        size = quantiser.bytes if quantiser else message.nbytes
        self.messages, self.bytes = self.messages + 1, self.bytes + size
        self.bytes_by_link[link] += size
        if not quantiser:
            return message
        return quantiser.decode(quantiser.encode(message.reshape(1, -1))).reshape(message.shape)

    def _exchanged(self, table: Messages) -> Messages:
        routes = self._by_link.routes
        outgoing = {route.rank: [table[row] for row in route.outgoing] for route in routes}
        halo = transfer_objects(self._communicator, outgoing, outgoing) if routes else {}
        table += [message for route in routes for message in halo[route.rank]]
        return [table[row] for row in self._by_link.src_row.tolist()]

    def _noisy(self, messages: Messages) -> Messages:
        subdomain, faults = self._subdomain, self._faults
        sizes = np.array([0 if message is None else message.size for message in messages])
        ends = np.cumsum(sizes)
        entry = np.arange(ends[-1]) - (ends - sizes).repeat(sizes)
        seed, *keys = own_keys(
            faults.seed, subdomain.src.repeat(sizes), subdomain.dst.repeat(sizes)
        )
        keys += entry, self.injector.round
        draws = complex_normal(seed, Purpose.MESSAGE_NOISE, self._stream, *keys).real
        noises = np.split(np.sqrt(2 * faults.noise) * draws, ends[:-1])
        return [
            None if message is None else message + noise.reshape(message.shape)
            for message, noise in zip(messages, noises, strict=True)
        ]
