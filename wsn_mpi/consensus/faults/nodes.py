"""What the nodes themselves do on a network with faults. They are told nothing of the draws."""

import math
from typing import Any

import numpy as np

from wsn_mpi.consensus.faults.quantiser import LinkCoder
from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.outcome import tally
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.consensus.stopping.schedule import PerNodeScheduler
from wsn_mpi.consensus.stopping.snapshot import DistributedSnapshot, Finished
from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals
from wsn_mpi.transport.halo import consecutive_slices
from wsn_mpi.transport.subdomain import Subdomain

_ROUND_BYTES = 2


class LinkNodes:
    """The nodes of one subdomain, which run a link method and take snapshots.

    Each link's message has `width` columns: the round in which it was sent, or 0 for no message;
    the method's values, in `value_columns`; and the snapshot's data.
    """

    _snapshot_type = DistributedSnapshot

    def __init__(
        self,
        subdomain: Subdomain,
        start: InformationPair,
        tuning: LinkTuning,
        rule: StoppingRule,
        links: LinkConfig,
        coder: LinkCoder | None,
    ) -> None:
        self._owner, self._links, self._coder, self._tol = subdomain.dst_row, links, coder, rule.tol
        self.method = tuning.method(subdomain, start.values, links)
        self._method_arguments = tuning, subdomain, start.values, links
        self._schedule = PerNodeScheduler(rule, tuning.decay, len(subdomain.nodes))
        self._snapshot = self._snapshot_type(subdomain, start, rule, links.can_receive)
        width = start.layout.width
        _, self.value_columns, self._snapshot_columns = consecutive_slices(
            [1, coder.width if coder else width, self._snapshot.width]
        )
        self.width = self._snapshot_columns.stop
        self._least_bytes = _ROUND_BYTES + (coder.bytes if coder else 8 * width)
        # By link: when the latest message was sent, when it arrived, and the rounds since then.
        self._sent_in, self._arrived_in, self._silence = np.zeros((3, len(self._owner)), np.int64)
        self._tally = tally(subdomain, rule.network_size)
        self.messages: Any = 0
        self.bytes: Any = 0
        """Like `messages`, a number; or in an ensemble, an array by network."""
        # By link, the messages with values, with a flow and with maxima. An ensemble needs none.
        is_counted = len(subdomain.nodes) <= rule.network_size
        self._subdomain, self._counts = (
            subdomain,
            np.zeros((3 * is_counted, len(self._owner)), np.uint32),
        )

    def bytes_by_node(self) -> Indices:
        messages, flows, maxima = np.add.reduceat(
            self._counts, self._subdomain.first_link, 1, np.int64
        )
        return np.asarray(
            messages * self._least_bytes + self._snapshot.size(messages, flows, maxima)
        )

    @property
    def due(self) -> Reals:
        """By node, the round in which it begins its next snapshot. The driver may change it."""
        return self._schedule.due

    @property
    def references(self) -> Indices:
        """After a snapshot, the lowest-numbered node of each node's connected component."""
        return self._snapshot.references

    def send(self, awake: Mask, rows: Reals, now: int) -> None:
        """Write this round's messages into `rows`, which has a row for each link."""
        is_sent = awake[self._owner] & self._links.can_send
        rows[:, 0], rows[:, self.value_columns] = now * is_sent, self._coded_values(awake, now)
        self._count(is_sent, *self._snapshot.send(rows[:, self._snapshot_columns]))

    def receive(self, awake: Mask, rows: Reals, now: int, std: float | Reals) -> Finished | None:
        """Take what arrived, and return the snapshots that finished, if any."""
        links, sent_in = self._links, rows[:, 0].astype(np.int64)
        fresh = sent_in > self._sent_in  # it arrived, and no later message has overtaken it
        self._sent_in[fresh], self._arrived_in[fresh] = sent_in[fresh], now
        is_listening = awake[self._owner] & links.can_receive
        self._silence = np.where(is_listening, now - self._arrived_in, self._silence)
        trusted = self._silence < links.patience
        self._take_values(fresh, sent_in, rows[:, self.value_columns], trusted, now)

        is_due = awake & (self._schedule.due <= now)
        is_dead = self._silence >= links.failure_timeout
        finished = self._snapshot.receive(
            fresh, rows[:, self._snapshot_columns], is_dead, is_due, self.method, now
        )
        return self.conclude(finished, now, std)

    def conclude(self, finished: Mask, now: int, std: float | Reals) -> Finished | None:
        """Return the snapshots that these nodes have finished, and plan their next ones."""
        self._schedule.due[self._snapshot.is_open] = math.inf
        if not finished.any():
            return None
        found = self._snapshot.results(finished, std)
        # Aim at `tol` before `std_tol`, so that a run with few rounds proves at least that.
        aim = np.where(found.tol_precision < self._tol, found.precision, found.tol_precision)
        self._schedule.advance(found.nodes, aim, found.round, now)
        return found

    def _coded_values(self, awake: Mask, now: int) -> Reals:
        values = self.method.send(awake)
        return self._coder.encode(values, now) if self._coder else values

    def _take_values(
        self, fresh: Mask, sent_in: Integers, values: Reals, trusted: Mask, now: int
    ) -> None:
        if self._coder:
            values = self._coder.decode(fresh, sent_in, values, now)
        self.method.receive(fresh, values, trusted)

    def _count(self, is_sent: Mask, has_flow: Mask, has_maxima: Mask) -> None:
        """Count the traffic, given the links whose messages have those parts of a snapshot."""
        parts = [is_sent, *(has & is_sent if has.any() else None for has in (has_flow, has_maxima))]
        for counts, part in zip(self._counts, parts, strict=False):
            if part is not None:
                counts += part
        messages, flows, maxima = (0 if part is None else self._tally(part) for part in parts)
        self.messages += messages
        self.bytes += messages * self._least_bytes + self._snapshot.size(messages, flows, maxima)
