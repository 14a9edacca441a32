"""The part of rank 0's work that depends on what the nodes agree on, and its form for a scalar."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from wsn_mpi.deployment.deploy import Deployment
from wsn_mpi.fusion.scheme import SetupData
from wsn_mpi.model.arrays import Indices, Mask
from wsn_mpi.model.network import Network
from wsn_mpi.node.messages import EpochPlan, RankReport
from wsn_mpi.results.result import Result
from wsn_mpi.settings.sections import DesignSettings, EpochSettings, section
from wsn_mpi.simulation.components import by_size
from wsn_mpi.simulation.conclusion import Outline
from wsn_mpi.simulation.epoch_record import EpochFields, EpochRecord
from wsn_mpi.simulation.epochs import EpochPlanner
from wsn_mpi.simulation.gain_plan import DesignFields


class Estimation(Protocol):
    """Plans the epochs, and describes them in the result. Its methods are called in this order."""

    epochs: int
    keeps_all: bool
    """Whether the result can hold every epoch's readings and receptions."""

    def plan_next(self, network: Network, setup: SetupData) -> EpochPlan:
        """Design the gains for the network's present channels, and return the broadcast."""

    def outline(self, reports: Sequence[RankReport]) -> tuple[Outline, DesignFields, EpochFields]:
        """Describe the run, once the ranks have reported."""

    def completed(self, result: Result, reports: Sequence[RankReport]) -> Result:
        """Add the coefficients to the result, with all that follows from them."""


class ScalarEstimation:
    """The paper's: the nodes agree on one information pair for each epoch."""

    def __init__(
        self,
        deployment: Deployment,
        design: DesignSettings,
        components: Indices | None,
        notes: list[str],
    ) -> None:
        self._deployment, series = deployment, deployment.series
        settings, links = (
            section(EpochSettings, deployment.scenario),
            len(deployment.network.links.src),
        )
        self._record = record = EpochRecord(settings, series, links, components, notes)
        self._planner = EpochPlanner(design, settings, series, record, notes)
        self.epochs, self.keeps_all = record.epochs, record.keeps_all

    def plan_next(self, network: Network, setup: SetupData) -> EpochPlan:
        plan = self._planner.plan_next(network, setup)
        # Prove the variance bound before the broadcast, while the other ranks still sleep, and
        # can still be sent an `InputError` in place of the plan.
        if plan.is_last:
            self._design_fields = self._record.design_fields()
            self._order = self._record.informative
        return plan

    def choose_reported(self, components: Indices, is_heard: Mask) -> Mask:
        """Take the components that dead ranks left in the end, and return the one to report."""
        record = self._record
        record.components = by_size(components, record.last_plan, is_heard)
        record.is_heard = is_heard
        is_reported: Mask = record.components == 0
        return is_reported

    def revise(self, periods: Iterable[tuple[Indices, Mask, Mask]]) -> None:
        """Take some epochs each, with the nodes that agreed on them and the sensors that sent."""
        holders = self._record.last_plan.setup.holders
        for epochs, is_reported, is_heard in periods:
            self._planner.revise(epochs, is_reported[holders] & is_heard)
        self._design_fields = self._record.design_fields()

    def outline(self, reports: Sequence[RankReport]) -> tuple[Outline, DesignFields, EpochFields]:
        record, plan = self._record, self._record.last_plan
        outline = Outline(
            plan.settings.fusion,
            plan.network,
            plan.setup,
            record.epochs,
            self._order,
            record.keeps_all,
            record.central_estimates,
            record.components,
            record.weight_error,
            record.least_variance,
            1 / plan.design.variance,
            record.unused,
        )
        return outline, self._design_fields, record.epoch_fields(self._design_fields["variance"])

    def completed(self, result: Result, reports: Sequence[RankReport]) -> Result:
        if self._deployment.field:
            from wsn_mpi.analysis.field_outputs import Agreed, with_field_outputs

            return with_field_outputs(result, self._deployment, Agreed.of_scalar(result))
        estimate = np.array([np.nan if result.estimate is None else result.estimate], complex)
        return replace(
            result,
            regressors=np.ones((result.nodes, 1)),
            coefficients=estimate.real if result.is_real else estimate,
            covariance=np.array([[result.variance]]),
        )
