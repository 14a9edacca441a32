"""The interface that the consensus loop drives."""

from typing import Protocol

from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.model.arrays import Reals


class Kernel(Protocol):
    """Runs the recurrence of `consensus.method` for one subdomain.

    The halo exchange's first table carries the messages m, and its second a snapshot's extremes.
    A run's kernels do the same operations in the same order, so their results are equal to the bit.
    """

    def begin(self, tuning: Tuning, start: InformationPair) -> None:
        """Start, or start again, from these pairs."""

    def run(self, rounds: int, *, flooding: bool = False) -> None:
        """Run rounds. While `flooding`, nodes also take the maxima of neighbours' extremes."""

    def take_snapshot(self) -> None:
        """Work out each node's own extremes, for the next rounds to flood."""

    def maxima(self) -> Reals:
        """Return the first node's extremes, with all that has been flooded to it."""

    def state(self) -> Reals:
        """Return, by node, the information pair that gives the node's own estimate."""
