"""The faults of the radio network, as a layer between the nodes and the halo exchange.

The nodes know none of this. They see only whether they are awake, and what arrives. Every draw is
keyed by a link or a node and by the round, so the faults do not depend on the number of ranks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Indices, Integers, Mask, Reals
from wsn_mpi.model.draws import Purpose, Seed, SeedKey, complex_normal, own_keys, uniform
from wsn_mpi.transport.subdomain import Subdomain

NEVER = np.iinfo(np.int64).max
"""The round of a crash or a cut that does not happen."""

_DRAWN_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Faults:
    """The faults of a whole network, or of one subdomain's nodes and the links into them."""

    seed: Seed
    loss: Reals
    """By link, the chance that a message is lost."""
    burst: float | None
    """The mean length of a run of losses, or None if losses are independent."""
    wake: float
    """The chance that a node is awake in a round."""
    delay: int
    """The most rounds by which a message is late."""
    noise: float
    """The variance of the noise on each number of a message."""
    crash: Indices
    """By node, the first round in which it is dead."""
    cut: Indices
    """By link, the first round in which it is cut."""
    last_event: int
    """The round of the whole network's last crash or cut, or 0."""
    is_asynchronous: bool = False
    """Whether the ranks run at their own pace. This fault and the next are real, not injected."""
    ranks_may_die: bool = False

    def restricted(self, nodes: Indices, links: Indices) -> "Faults":
        return replace(self, loss=self.loss[links], crash=self.crash[nodes], cut=self.cut[links])

    def chances_of_loss(self) -> tuple[Reals, Reals]:
        """Return each link's chance of loss after a delivery, and after a loss (Gilbert's model).

        With loss p and a chance r = 1 / burst of recovery, these are r p / (1 − p) and 1 − r. A
        link that loses much cannot have short bursts, so r is lowered until the first is at most 1.
        """
        if self.burst is None:
            return self.loss, self.loss
        with np.errstate(divide="ignore", invalid="ignore"):
            recovery = np.minimum(1 / self.burst, (1 - self.loss) / self.loss)
            return np.where(self.loss < 1, recovery * self.loss / (1 - self.loss), 1), 1 - recovery


class FaultInjector:
    """Decides the fate of messages, which have a row for each link. A first column of 0 is none.

    Args:
        noisy: The columns that message noise is added to.
        stream: A number that keys the draws, so that each run of consensus has its own.
    """

    def __init__(self, subdomain: Subdomain, faults: Faults, noisy: slice, stream: int) -> None:
        self._subdomain = subdomain
        self.faults, self._noisy, self._stream = faults, noisy, stream
        self.round = self.lost = 0
        ends = own_keys(faults.seed, subdomain.src, subdomain.dst)
        self._chances = faults.chances_of_loss()
        self._is_lost, self._exists = np.zeros(len(subdomain.src), bool), faults.loss < 1
        self._loses, self._losses = faults.loss.any(), self._draws(uniform, Purpose.LOSS, *ends)
        self._awake = np.zeros(len(subdomain.nodes), bool)
        self.awake_by_link = self._awake[subdomain.dst_row]
        self._wakes = (
            self._draws(uniform, Purpose.WAKE, *own_keys(faults.seed, subdomain.nodes))
            if faults.wake < 1
            else repeat(0)
        )
        self._delays = self._draws(uniform, Purpose.DELAY, *ends)
        self._noises = self._draws(
            complex_normal,
            Purpose.MESSAGE_NOISE,
            *own_keys(faults.seed, subdomain.src[:, None], subdomain.dst[:, None]),
            np.arange(noisy.stop - noisy.start),
        )
        # A ring buffer of delayed messages, by their round of arrival.
        self._in_flight = np.zeros(0)

    @property
    def alive(self) -> Mask:
        return self.faults.crash > self.round

    def next_round(self) -> Mask:
        """Begin a round, and return the nodes that are awake in it."""
        self.round += 1
        awake: Mask = self.alive & (next(self._wakes) < self.faults.wake)
        if (awake != self._awake).any():
            self._awake, self.awake_by_link = awake, awake.repeat(self._subdomain.degree)
        return awake

    def deliver(self, rows: Reals) -> Reals:
        """Take what was sent on each link, and return what arrives; of several, the latest sent."""
        rows[:, 0] *= self._not_lost(rows[:, 0] > 0)
        if self.faults.noise:
            rows[:, self._noisy] += self._noise()
        if self.faults.delay:
            rows = self._delayed(rows)
        rows[:, 0] *= self._heard(rows[:, 0] > 0)
        return rows

    def _not_lost(self, is_sent: Mask) -> Mask:
        """Return the messages that get under way. All count as lost until they are heard."""
        faults = self.faults
        self.lost += int(np.count_nonzero(is_sent & self._exists))
        if self._loses:
            has_memory = faults.burst is not None and self.round > 1
            chance = np.where(self._is_lost, *self._chances[::-1]) if has_memory else faults.loss
            self._is_lost = self._are_lost(chance)
        goes = is_sent & ~self._is_lost
        return goes & (faults.cut > self.round) if faults.last_event else goes

    def _are_lost(self, chance: Reals) -> Mask:
        is_lost: Mask = next(self._losses) < chance
        return is_lost

    def _heard(self, arrives: Mask) -> Mask:
        heard = arrives & self.awake_by_link
        self.lost -= int(np.count_nonzero(heard))
        return heard

    def _noise(self) -> Reals:
        noise: Reals = np.sqrt(2 * self.faults.noise) * next(self._noises).real
        return noise

    def _delayed(self, rows: Reals) -> Reals:
        slots, links = self.faults.delay + 1, np.flatnonzero(rows[:, 0])
        if not len(self._in_flight):
            self._in_flight = np.zeros((slots, *rows.shape))
        delays = (next(self._delays) * slots).astype(np.int64)
        self._in_flight[(self.round + delays[links]) % slots, links] = rows[links]
        arriving: Reals = self._in_flight[self.round % slots].copy()
        self._in_flight[self.round % slots, :, 0] = 0
        return arriving

    def _draws(
        self, draw: Callable[..., NDArray[Any]], purpose: Purpose, seed: SeedKey, *keys: Integers
    ) -> Iterator[Any]:
        """Yield each round's draws. Many rounds are drawn at once, which is faster."""
        shape = np.broadcast(*keys).shape
        at_once = min(64, 1 + _DRAWN_AT_ONCE // int(np.prod(shape)))
        for first in count(1, at_once):
            rounds = np.arange(first, first + at_once).reshape(-1, *[1] * len(shape))
            yield from draw(seed, purpose, self._stream, *keys, rounds)
