"""What the nodes agree on. Every run estimates θ in z = Bθ + v.

| Estimator | B | A node's row |
|---|---|---|
| `constant.Constant` | 1, the paper's case | The pair (I, P) |
| `linear.Linear` | Any | The sums J and r |
| `robust.Robust` | Any | The same, agreed on again after each reweighting |
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from numpy.typing import NDArray

from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.node.messages import EpochPlan, Share
from wsn_mpi.node.peers import Peers
from wsn_mpi.node.sensors import Sensors

Fused = TypeVar("Fused")


class EpochSums(NamedTuple):
    """What each own node takes one epoch to tell of θ; 0 for nothing."""

    information: Reals
    """J without the prior, of shape (nodes, p, p)."""
    vector: NDArray[Any]
    """r, of shape (nodes, p)."""


class Reached(NamedTuple):
    """Where the own nodes ended, in one batch."""

    outcome: Outcome
    """Its estimates are of θ, or of a field's mean over the sensors."""
    share: Callable[[Mask, bool], Share]
    """Sums up some own nodes, of one component. The flag asks for all that rank 0 needs of it."""
    own_sums: Callable[[Indices], Iterator[EpochSums]]
    """What the nodes' filters take in each epoch, given each own node's connected component."""
    coefficients: NDArray[Any] | None = None
    """Of a vector θ in the last epoch, by node."""
    weights: Reals | None = None


class Estimator(Protocol[Fused]):
    """Made from a `RankInput`. `Fused` is what the nodes hold of some epochs before consensus."""

    def fuse(
        self, sensors: Sensors, plan: EpochPlan, batch: slice, readings: Complexes
    ) -> tuple[Complexes, Fused]:
        """Transmit the readings of a batch. Return the receptions, and what the nodes then hold."""

    def join(self, parts: Sequence[Fused]) -> Fused:
        """Put the epochs of several plans into one batch."""

    def estimate(self, fused: Fused, std: Reals, peers: Peers, is_last: bool) -> Reached:
        """Run consensus. This is repeated if a rank dies, so it must not change the estimator."""
