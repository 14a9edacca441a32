"""The records that pass between rank 0 and the other ranks in a run, in the order of sending."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.outcome import Costs, Status
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.fusion.radio import LocalNetwork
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
    """Shape (own nodes, epochs), or None if the readings are to be simulated."""
    theta: complex | Complexes
    """Under a field, a column with its value at each own node."""
    seed: int
    """`theta` and `seed` are inputs of the simulation only. The estimator never reads them."""
    subdomain: Subdomain
    """The links of consensus. They differ from `local`'s by any self links and one-way links."""
    consensus: ConsensusConfig
    batch_epochs: int
    """So many epochs share their consensus messages."""
    reports_every_epoch: bool
    """Otherwise only the last epoch's readings and receptions go back to rank 0."""
    regressors: Reals | None = None
    """Shape (own nodes, p), in the user's basis; None if the nodes agree on scalar pairs."""


class FieldPlan(NamedTuple):
    """What a plan adds for a field. A *set* is the epochs in which the same sensors are heard."""

    basis: WorkingBasis
    set_of_epoch: Indices
    is_fixed: Mask
    """By set, whether its readings fix the field."""
    batch_ends: Indices
    """The places at which the plan's epochs are cut into batches."""
    is_robust: bool
    reports_sums: bool
    """Whether the agreed sums are needed for a filter."""


class EpochPlan(NamedTuple):
    """What rank 0 broadcasts after each design: once, or under fading once for each epoch."""

    broadcast: GainBroadcast
    epochs: Indices
    """The epochs to run with these gains. Those with no information are left out."""
    std: Reals
    """The ML estimate's standard deviation in each of those epochs."""
    has_gaps: bool
    """Whether some sensor lacks a reading in some epoch."""
    is_last: bool
    reported_nodes: Mask | None
    """After crashes or cuts, the nodes that the result is about. Consensus does not use it."""
    field: FieldPlan | None = None


class EstimateSums(NamedTuple):
    """A rank's estimates in a form that rank 0 can average. Each field has an entry per epoch."""

    reference: Complexes
    """The estimate of some node that has one."""
    offsets: Complexes
    """The sum of the estimates' differences from the reference, which loses fewer digits."""
    nodes: Reals
    """The number of nodes that have an estimate."""
    error_bound: Reals
    """The largest of the nodes' bounds."""

    @classmethod
    def of(cls, estimates: Complexes, error_bound: Reals, included: Mask) -> EstimateSums:
        """Sum arrays of shape (nodes, epochs) over the included nodes, which may be none."""
        known = np.isfinite(estimates) & included[:, None]
        reference = estimates[known.argmax(axis=0), np.arange(known.shape[1])]
        offsets = np.where(known, estimates - reference, 0).sum(axis=0)
        largest_bound = error_bound[included].max(axis=0, initial=0)
        return cls(reference, offsets, known.sum(axis=0), largest_bound)


class AgreedEpochs(NamedTuple):
    """One batch of a field. Only the rank of node 0 fills in the last two, with that node's."""

    bounds: Reals
    """Shape (epochs, p): the largest of the own nodes' bounds, in the user's basis."""
    weights: Reals | None
    """Shape (own nodes, epochs), if the readings were reweighted."""
    is_settled: Mask
    """By epoch, whether the reweighting came to an end."""
    coefficients: NDArray[Any] | None = None
    """Shape (epochs, p), in the working basis."""
    sums: tuple[Reals, NDArray[Any]] | None = None
    """J without the prior, and r, by epoch; None unless they were asked for and proved."""


class FieldReport(NamedTuple):
    coefficients: NDArray[Any]
    """Shape (own nodes, p): those of the last epoch, in the working basis."""
    batches: list[AgreedEpochs]


class ComponentSums(NamedTuple):
    """A rank's share of one connected component, in one batch."""

    estimates: EstimateSums
    information: Reals
    """The sum of the nodes' I: one for all epochs, or one for each."""


class SurvivedBatch(NamedTuple):
    """A batch of a run in which ranks may die. The first four fields are the same on all ranks."""

    epochs: Indices
    std: Reals
    """As in the plan, for the whole network."""
    unheard: frozenset[int]
    """The ranks that were dead before the analog hop."""
    lost: frozenset[int]
    """The ranks that were dead before consensus."""
    status: Status
    components: Indices
    """By own node, the label of its connected component, which is the lowest node in that."""
    sums: dict[int, ComponentSums]
    """By label."""


class SurvivorReport(NamedTuple):
    """If ranks may die, nobody knows beforehand which nodes the result will be about."""

    rank: int
    batches: list[SurvivedBatch]


class RankReport(NamedTuple):
    """What rank 0 gathers from a rank at the end."""

    status: Status
    costs: Costs
    consensus_seconds: float
    readings: Complexes
    """Shape (own nodes, epochs), or only the last epoch: see `RankInput.reports_every_epoch`."""
    received: Complexes
    """The receptions of the analog hop, with the same columns."""
    sums: list[EstimateSums]
    """One for each batch of epochs."""
    estimates: Complexes
    """By node, in the last epoch."""
    error_bounds: Reals
    """By node, in the last epoch."""
    history: History
    distance: float
    """`Outcome.distance`, over all batches."""
    field: FieldReport | None = None
    survivor: SurvivorReport | None = None
    """If given, it stands for `status` and `sums`."""
