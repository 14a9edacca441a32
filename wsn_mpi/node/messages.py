"""The records that pass between rank 0 and the other ranks in a run, in the order of sending."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Costs, Status
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.fusion.radio import ChannelErrors, LocalNetwork
from wsn_mpi.fusion.scheme import GainBroadcast
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:
    from wsn_mpi.model.fields.basis import WorkingBasis


class RankInput(NamedTuple):
    """What rank 0 scatters to a rank at the start."""

    fusion: str
    local: LocalNetwork
    readings: NDArray[Any] | None
    """Shape (own nodes, epochs), or None if this rank is to draw the readings."""
    theta: complex | Complexes
    """Under a field, a column with its value at each own node."""
    seed: int
    true_channel: Complexes | None
    """By link, if the nodes do not know it. These three are inputs of the simulation only."""
    subdomain: Subdomain
    """The links of consensus. They differ from `local`'s by any self links and one-way links."""
    consensus: ConsensusConfig
    estimator: Callable[[RankInput], Any]
    """A class of `Estimator`. A rank imports only the one that it is sent."""
    regressors: Reals
    """Shape (own nodes, p), in the user's basis."""
    reports_every_epoch: bool
    """Otherwise only the last epoch's readings and receptions go back to rank 0."""

    @property
    def ranks_may_die(self) -> bool:
        return bool(self.consensus.faults and self.consensus.faults.ranks_may_die)


class NewChannels(NamedTuple):
    """Under fading, what replaces these parts of a `RankInput` in each epoch."""

    channel: Complexes
    errors: ChannelErrors | None
    true_channel: Complexes | None


class FieldPlan(NamedTuple):
    """What a plan adds for a vector θ. The arrays have an entry for each of the plan's epochs."""

    basis: WorkingBasis
    sets: Indices
    """Epochs with the same sensors and channels are one *set*, and share a J."""
    is_fixed: Mask
    """Whether the whole network's readings fix θ."""
    reports_sums: bool
    """Whether rank 0 needs the agreed J and r."""


class EpochPlan(NamedTuple):
    """What rank 0 broadcasts after each design: once, or under fading once for each epoch."""

    broadcast: GainBroadcast
    epochs: Indices
    """The epochs to run with these gains, in this order. Those with no information are left out."""
    std: Reals
    """The ML estimate's standard deviation in each of those epochs."""
    batches: list[slice]
    """Each slice of `epochs` shares its consensus messages."""
    joins: bool
    """Whether the first batch shares them with the last of the plan before."""
    is_aside: bool
    """Whether to agree on them at once, so that an epoch which fixes θ still runs last."""
    has_gaps: bool
    """Whether some sensor lacks a reading in some epoch."""
    is_last: bool
    reported_nodes: Mask | None
    """After crashes or cuts, the nodes that the result is about. Consensus does not use it."""
    field: FieldPlan | None


class EstimateSums(NamedTuple):
    """A rank's estimates in a form that rank 0 can average. Each field has an entry per epoch."""

    reference: Complexes
    """The estimate of some node that has one."""
    differences: Complexes
    """The sum of the estimates' differences from the reference, which loses fewer digits."""
    nodes: Reals
    """The number of nodes that have an estimate."""
    error_bound: Reals
    """The largest of the nodes' bounds."""

    @classmethod
    def of(cls, estimates: Complexes, error_bound: Reals, included: Mask) -> EstimateSums:
        """Sum arrays of shape (nodes, epochs) over the included nodes."""
        known = np.isfinite(estimates) & included[:, None]
        reference = estimates[known.argmax(axis=0), np.arange(known.shape[1])]
        differences = np.where(known, estimates - reference, 0).sum(axis=0)
        return cls(reference, differences, known.sum(axis=0), error_bound[included].max(axis=0))


class FieldShare(NamedTuple):
    """A vector θ in one batch. The last two are sent only by ranks that rank 0 may ask."""

    bounds: Reals
    """Shape (epochs, p): the largest of the nodes' bounds, in the user's basis."""
    is_settled: Mask
    """By epoch, whether any reweighting came to an end."""
    coefficients: NDArray[Any] | None = None
    """Shape (epochs, p): those of the rank's lowest node, in the working basis."""
    sums: tuple[Reals, NDArray[Any]] | None = None
    """Its J without the prior, and its r, by epoch; None unless asked for and agreed on."""


class Share(NamedTuple):
    """What a rank's nodes in one connected component hold, in one batch."""

    estimates: EstimateSums
    information: Reals | None = None
    """For a scalar θ, the sum of their own I: one for all epochs, or one for each."""
    field: FieldShare | None = None


class BatchReport(NamedTuple):
    """One batch on one rank. The first four fields are the same on all ranks."""

    epochs: Indices
    std: Reals
    """As in the plan, for the whole network."""
    unheard: frozenset[int]
    """The ranks that were dead before the analog hop."""
    lost: frozenset[int]
    """The ranks that were dead before consensus."""
    status: Status
    components: Indices
    """By own node, the lowest node of its connected component; −1 if the result is not about it."""
    shares: dict[int, Share]
    """By that lowest node. A run that loses nothing has only node 0's."""
    weights: Reals | None
    """Shape (own nodes, epochs), if the readings were reweighted."""


class RankReport(NamedTuple):
    """What rank 0 gathers from a rank at the end."""

    rank: int
    batches: list[BatchReport]
    costs: Costs
    consensus_seconds: float
    readings: Complexes
    """Shape (own nodes, epochs), or only the last epoch: see `RankInput.reports_every_epoch`."""
    received: Complexes
    """The receptions of the analog hop, with the same columns."""
    estimates: Complexes
    """By node, in the last epoch, as are the next two."""
    error_bounds: Reals
    coefficients: NDArray[Any] | None
    """Of a vector θ, in the working basis."""
    history: History
    distance: float
    """`Outcome.distance`, over all batches."""

    @property
    def status(self) -> Status:
        """That of the last batch that did not converge, if there is one."""
        ends = (batch.status for batch in reversed(self.batches))
        return next((end for end in ends if end is not Status.CONVERGED), Status.CONVERGED)
