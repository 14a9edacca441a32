"""A record of how the last epoch converged, with a limit on its size."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wsn_mpi.consensus.state.pair import StateLayout
from wsn_mpi.model.arrays import Indices, Reals

MOST_NODES = 256
MOST_ROUNDS = 4096


class History(NamedTuple):
    """The recorded nodes of one subdomain, in the recorded rounds."""

    nodes: Indices
    rounds: Indices
    states: Reals
    """Shape (nodes, rounds, columns): the last epoch's information pair."""
    bounds: Reals
    """Shape (rounds,): the radius of the best enclosure so far, or NaN before the first."""
    bytes: Indices
    """Shape (rounds,): the subdomain's share of the bytes sent so far."""

    def aligned(self, rounds: Indices, *, is_asynchronous: bool) -> "History":
        """Return this history at the rounds of another rank, which may have run more or fewer.

        Asynchronous rounds have no common count, so equal shares of the two runs are matched.
        """
        own = rounds * self.rounds[-1] / rounds[-1] if is_asynchronous else rounds
        last = len(self.rounds) - 1
        at = np.append(np.searchsorted(self.rounds, own[:-1]).clip(max=last), last)
        return History(self.nodes, rounds, self.states[:, at], self.bounds[at], self.bytes[at])


def recorded_rounds(last: int) -> Indices:
    """Return the rounds that a `Recorder` keeps of a run with so many.

    >>> recorded_rounds(3), recorded_rounds(MOST_ROUNDS + 1)[:2]
    (array([1, 2, 3]), array([2, 4]))
    """
    stride = recording_stride(last)
    return np.append(np.arange(stride, last, stride), last)


def recording_stride(rounds: int) -> int:
    stride = 1
    while rounds >= (MOST_ROUNDS + 1) * stride:
        stride *= 2
    return stride


def bounds_in(rounds: Indices, proofs: Sequence[tuple[int, float]]) -> Reals:
    """Return the latest bound by each round, from pairs of a round and a bound that start at 0."""
    proved_in, proved = np.transpose(proofs)
    bounds: Reals = proved[np.searchsorted(proved_in, rounds, "right") - 1]
    return bounds


class Recorder:
    """Records every round until it is full, then every second one, and so on, and always the last.

    In a large network it records only every k-th node. The caller counts the rounds in `rounds`,
    and calls `record` or `append` whenever that reaches `due`.
    """

    def __init__(self, nodes: Indices, network_size: int, layout: StateLayout) -> None:
        self._nodes, self._network_size, self._layout = nodes, network_size, layout
        self._samples: list[Reals | tuple[float, ...]] = []
        # Rounds, each with the bound proved in it, or with the bytes sent by then.
        self._bounds: list[tuple[int, float]] = [(0, np.nan)]
        self._traffic: list[tuple[int, float]] = [(0, 0)]
        self.rounds, self.due, self._stride = 0, 1, 1

    def record(self, state: Reals) -> None:
        """Record this round from the state of all the subdomain's nodes."""
        self.append(self._sample(state))

    def append(self, sample: Reals | tuple[float, ...]) -> None:
        """Record this round from the recorded cells alone, or from a single node's whole row."""
        self.due += self._stride
        if len(self._samples) < MOST_ROUNDS:
            self._samples.append(sample)
        else:  # full: halve the sampling rate, which skips this round
            del self._samples[::2]
            self._stride *= 2

    def extend(self, samples: Sequence[tuple[float, ...]]) -> None:
        """Count a round for each of a single node's rows, and record those that are due."""
        if self._stride == 1 and len(self._samples) + len(samples) <= MOST_ROUNDS:
            self._samples += samples
            self.rounds, self.due = self.rounds + len(samples), self.due + len(samples)
            return
        for sample in samples:
            self.rounds += 1
            if self.rounds == self.due:
                self.append(sample)

    def record_bound(self, bound: float | Reals) -> None:
        """Record a bound that was proved in this round: a number, or one for each epoch."""
        self._bounds.append((self.rounds, bound if isinstance(bound, float) else bound[-1]))
        if len(self._bounds) > 2 * MOST_ROUNDS + 1:
            self._thin(self._bounds)

    def record_bytes(self, total: int) -> None:
        """Record the bytes sent so far. Rounds since the last call are taken to have sent alike."""
        self._traffic.append((self.rounds, total))
        if len(self._traffic) > 2 * MOST_ROUNDS + 1:
            self._thin(self._traffic)

    def history(self, state: Reals) -> History:
        """Return the record, ending with this final state."""
        rounds, last = recorded_rounds(self.rounds), self._sample(state)
        samples = [
            np.reshape(sample, (-1, last.shape[1]))[: len(last)]
            for sample in self._samples[: len(rounds) - 1]
        ]
        bounds = bounds_in(rounds, self._bounds)
        nodes = self._nodes[self._cells[:, 0] // self._layout.width]
        sent = np.rint(np.interp(rounds, *np.transpose(self._traffic))).astype(np.int64)
        return History(nodes, rounds, np.stack([*samples, last], axis=1), bounds, sent)

    def _thin(self, entries: list[tuple[int, float]]) -> None:
        """Keep only the last entry up to each recorded round, and the newest."""
        entries[:-1] = {-(-entry[0] // self._stride): entry for entry in entries[:-1]}.values()

    def _sample(self, state: Reals) -> Reals:
        return self._layout.as_scalar_pair(
            state.take(self._cells) if state.flags.c_contiguous else state.flat[self._cells]
        )

    @cached_property
    def _cells(self) -> Indices:
        """Flat indices into the state, with a row for each recorded node."""
        every = -(-self._network_size // MOST_NODES)
        rows = np.flatnonzero(self._nodes % every == 0)
        cells: Indices = rows[:, None] * self._layout.width + self._layout.last_epoch_columns
        return cells
