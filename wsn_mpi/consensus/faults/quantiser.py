"""Messages with a few bits for each number.

A node sends the difference from a value that both ends already hold, as integers times a power of
two. The differences shrink as the nodes agree, and each one makes up for the quantisation error of
the one before, so no error remains.
"""

from collections.abc import Sequence

import numpy as np

from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

_EXPONENT_BITS = 11
_KEPT_ROUNDS = 16  # how far back an acknowledged message may serve as the reference


class Quantiser:
    """Codes a row as an integer for each value, and an exponent for each of its scale groups.

    Attributes:
        values: The number of values in a row.
        width: The number of columns in a code.
        bytes: The size of a code as a radio would send it.
    """

    def __init__(self, bits: int, values: int, scale_groups: Sequence[int] = (0,)) -> None:
        self._bits, self._groups, self.values = bits, scale_groups, values
        group = np.searchsorted(self._groups, np.arange(self.values), "right") - 1
        self._exponent_column: Indices = self.values + group
        self.width = self.values + len(self._groups)
        self.bytes = -(-(bits * self.values + len(self._groups) * _EXPONENT_BITS) // 8)

    def encode(self, differences: Reals) -> Reals:
        code, most = np.empty((len(differences), self.width)), 2 ** (self._bits - 1) - 1
        largest = np.maximum.reduceat(abs(differences), self._groups, axis=1)
        code[:, self.values :] = np.frexp(largest)[1]
        integers = np.rint(np.ldexp(differences, -self._shifts(code)))
        code[:, : self.values] = np.clip(integers, -most, most)
        return code

    def decode(self, code: Reals) -> Reals:
        differences: Reals = np.ldexp(code[:, : self.values], self._shifts(code))
        return differences

    def wrap(self, subdomain: Subdomain, coded: HaloExchange) -> HaloExchange:
        """Return an exchange of plain values that sends them through `coded` as codes."""
        return QuantisedHaloExchange(subdomain, coded, self)

    def _shifts(self, code: Reals) -> Indices:
        shifts: Indices = (code[:, self._exponent_column] - (self._bits - 1)).astype(np.intc)
        return shifts


class QuantisedHaloExchange(HaloExchange):
    """Quantises the first table, on a network that loses nothing.

    A sender's own row is also replaced by what its neighbours decode, so that flows still cancel.
    """

    is_exact = False

    def __init__(self, subdomain: Subdomain, coded: HaloExchange, quantiser: Quantiser) -> None:
        self._coded, self._quantiser, own = coded, quantiser, len(subdomain.nodes)
        self._decoded = np.zeros((subdomain.rows, quantiser.values))
        self.tables = [self._decoded.copy(), *coded.tables[1:]]
        self.outboxes = [table[:own] for table in self.tables]

    def update(self, tables: int = 1) -> None:
        own = self.outboxes[0]
        self._coded.outboxes[0][:] = self._quantiser.encode(own - self._decoded[: len(own)])
        self._coded.update(tables)
        self._decoded += self._quantiser.decode(self._coded.tables[0])
        self.tables[0][:] = self._decoded


class LinkCoder:
    """Quantises messages on lossy links, as differences from the last one known to have arrived.

    A code ends with two rounds: that of this reference message, and an acknowledgement, which is
    the round in which the latest message from the other end was sent.
    """

    def __init__(self, quantiser: Quantiser, links: int, delay: int) -> None:
        self._quantiser = quantiser
        self.width, self.bytes = quantiser.width + 2, quantiser.bytes + 4
        # Ring buffers of the decoded messages, by the round in which they were sent.
        slots = _KEPT_ROUNDS + 2 * delay
        self._sent, self._received = np.zeros((2, slots, links, quantiser.values))
        self._own_reference, self._their_reference = np.zeros((2, links, quantiser.values))
        self._own_round, self._their_round, self._latest = np.zeros((3, links), np.int64)

    def encode(self, values: Reals, now: int) -> Reals:
        code = self._quantiser.encode(values - self._own_reference)
        self._sent[now % len(self._sent)] = self._own_reference + self._quantiser.decode(code)
        return np.column_stack([code, self._own_round, self._latest])

    def decode(self, fresh: Mask, sent_in: Integers, code: Reals, now: int) -> Reals:
        slots, (reference, acknowledged) = len(self._sent), code[:, -2:].T.astype(np.int64)
        newer = fresh & (acknowledged > self._own_round) & (acknowledged > now - slots)
        self._own_round[newer] = acknowledged[newer]
        self._own_reference[newer] = self._sent[acknowledged[newer] % slots, newer]
        newer = fresh & (reference > self._their_round)
        self._their_round[newer] = reference[newer]
        self._their_reference[newer] = self._received[reference[newer] % slots, newer]

        values = self._their_reference + self._quantiser.decode(code[:, :-2])
        self._latest[fresh] = sent_in[fresh]
        self._received[sent_in[fresh] % slots, fresh] = values[fresh]
        return values
