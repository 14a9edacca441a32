"""Chooses what the nodes agree on, with the design and the batches that go with it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from wsn_mpi.base.limits import MOST_READINGS
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.deployment.memory import Footprint
from wsn_mpi.errors import InputError
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.network import Network
from wsn_mpi.node.estimators import Estimator
from wsn_mpi.node.estimators.constant import Constant
from wsn_mpi.node.messages import RankInput
from wsn_mpi.settings.sections import DesignSettings
from wsn_mpi.simulation.batches import Batches
from wsn_mpi.simulation.designed import Gains
from wsn_mpi.simulation.scalar_gains import plan_gains

MOST_EPOCHS_IN_BATCH = 1024
MOST_RECEPTIONS_IN_BATCH = 2_000_000
# A field's row is at most as wide as so many scalar epochs. A wider one would leave the cache.
_MOST_FIELD_EPOCHS_IN_BATCH = 2048
_LEAST_VECTOR_COLUMNS = 64  # in a batch, beside one J, whatever the memory


class Estimation(NamedTuple):
    estimator: Callable[[RankInput], Estimator[Any]]
    design: Callable[[DesignSettings, Network, SetupData, Notes], Gains]
    batches: Batches


def choose_estimation(
    deployed: Deployment, consensus: ConsensusConfig, footprint: Footprint
) -> Estimation:
    field, network = deployed.field, deployed.network
    receptions = max(len(network.links.src), len(network.graph.src)) * consensus.copies_by_link
    fitting = max(1, MOST_RECEPTIONS_IN_BATCH // receptions)
    if field.settings.is_scalar:
        # A tree passes over its rows only twice, so it gains nothing from rows that fit the cache.
        is_exact = method_spec(deployed.scenario.consensus).is_exact
        most = min(deployed.epochs if is_exact else MOST_EPOCHS_IN_BATCH, fitting)
        return Estimation(Constant, plan_gains, Batches(most))

    from wsn_mpi.node.estimators.linear import Linear  # a scalar run need not wait for these
    from wsn_mpi.node.estimators.robust import Robust
    from wsn_mpi.simulation.field_gains import check_covariances, plan_field_gains

    size, is_fading = len(field.names), deployed.scenario.fading is not None
    if field.settings.robust:
        _check_weights(deployed, is_fading)
    has_own = field.settings.robust or field.settings.track is not None or is_fading
    has_own |= deployed.is_mismatched
    check_covariances(deployed.epochs if has_own else 1, deployed.epochs, size)
    # Every batch sends J again, so a row with a large J has room for about as many numbers of r.
    matrix, vector = size * (size + 1) // 2, size * (1 if network.is_real else 2)
    epochs = min(_MOST_FIELD_EPOCHS_IN_BATCH, fitting)
    beside = max(vector, _LEAST_VECTOR_COLUMNS, min(matrix - 1, 12 * epochs))

    def check(width: int) -> None:
        footprint._replace(width=width).check(network.graph.size, network.graph.edges)

    batches = Batches(max(3 * epochs, matrix + beside), vector, matrix, check)
    design = partial(plan_field_gains, field=field)
    return Estimation(Robust if field.settings.robust else Linear, design, batches)


def _check_weights(deployed: Deployment, is_fading: bool) -> None:
    network, kept = deployed.network, "a weight for each reading"
    count = network.graph.size
    if is_fading:
        count, kept = len(network.links.src), "each epoch's channels under --fading"
    if deployed.epochs * count > MOST_READINGS:
        cure = "group the readings with --interval" if deployed.series else "take fewer --epochs"
        raise InputError(f"--robust keeps {kept}, and the limit is {MOST_READINGS:,}; {cure}")
