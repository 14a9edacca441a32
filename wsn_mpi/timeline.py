"""A run's epochs as rank 0 plans them: the channels, the gains and the information of each."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from wsn_mpi.deployment import Deployment, paths_of
from wsn_mpi.errors import InputError, counted
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.model.arrays import Complexes, Indices, Mask, Reals
from wsn_mpi.model.channels import drifted, first_scatter
from wsn_mpi.model.network import Network
from wsn_mpi.planning import Plan, plan_network
from wsn_mpi.scenario import draw_channels
from wsn_mpi.sensor import Orders

MOST_KEPT_RECEPTIONS = 5_000_000
_LEAST_INFORMATION = 1e-200  # a gain that a design has all but switched off gives less


class Timeline:
    """Without fading, all epochs have one plan. With it, each has its own."""

    def __init__(self, deployment: Deployment, notes: list[str]) -> None:
        self._scenario, self.network, self._series = deployment
        self._notes, self._drift = notes, self._drifting(self.network)
        self.epochs = len(self._series.times) if self._series else self._scenario.epochs
        self.keeps_all = (
            self.epochs == 1 or self.epochs * len(self.network.links.src) <= MOST_KEPT_RECEPTIONS
        )
        if not self.keeps_all:
            notes.append(
                "there are too many readings and receptions to keep; the results hold those of "
                "the last epoch, and the estimates of all"
            )
        self.seconds = 0.0
        self._next = 0
        self._plans: list[Plan] = []
        self._information, self._at_first_gains = np.zeros((2, self.epochs))
        # Of the last epoch that holds any information.
        self.plan: Plan
        self.figures: dict[str, Any]

    @property
    def informative(self) -> Indices:
        return np.flatnonzero(self._information)

    def present(self, epochs: Indices) -> Mask:
        """The sensors that read: a column for each epoch, or one for all."""
        if self._series:
            return self._series.present.take(epochs, 1)
        return np.ones((self.network.graph.size, 1), bool)

    def design(self, facts: Facts) -> Orders:
        started, scenario, network = time.perf_counter(), self._scenario, self.network
        is_fading, scheme = scenario.fading is not None, SCHEMES[scenario.fusion]
        epochs = np.arange(self._next, self._next + 1 if is_fading else self.epochs)
        notes, start = ([], self._plans[-1].design.gains) if self._plans else (self._notes, None)
        plan = plan_network(scenario, network, facts, notes, start)
        self._plans[len(self._plans) if self.keeps_all else 1 :] = [plan]
        self._next += len(epochs)

        present = self.present(epochs)
        orders, information = scheme.orders(plan.model, plan.design.gains, network.is_real, present)
        self._information[epochs] = np.where(information > _LEAST_INFORMATION, information, 0)
        if is_fading:
            self._at_first_gains[epochs] = plan.weighing(self._plans[0].design.gains)(
                present[:, 0]
            )[1]
        epochs = epochs[self._information[epochs] > 0]
        if len(epochs):
            self.plan = plan
        if is_last := self._next == self.epochs:
            self._close()  # now, while the other ranks sleep
        self.seconds += time.perf_counter() - started
        return Orders(orders, epochs, self._information[epochs] ** -0.5, not present.all(), is_last)

    def drift(self) -> None:
        self.network = next(self._drift)

    def by_epoch(self) -> dict[str, Any]:
        """The fields of a result that follow from the plans."""
        series, is_used = self._series, self._information > 0
        sensors = self.present(np.arange(self.epochs)).sum(axis=0) * np.ones(self.epochs, np.int64)
        variance = _inverse(self._information, is_used)
        # Epochs like the one described have its figure, and not another rounding of it.
        variance[variance == variance[self.informative[-1]]] = self.figures["variance"]
        fields: dict[str, Any] = {
            "epoch_variance": variance,
            "epoch_sensors": sensors,
            "epoch_times": series.times if series else None,
            "time": str(series.times[self.informative[-1]]) if series else None,
        }
        if self._scenario.fading is None:
            return fields
        first = fields["epoch_variance_first_gains"] = _inverse(self._at_first_gains, is_used)
        fields["fading"] = {
            "variance": float(variance[is_used].mean()),
            "variance_first_gains": float(first[is_used].mean()),
        }
        if self.keeps_all:
            fields["epoch_gains"] = np.array([plan.design.gains for plan in self._plans])
            fields["epoch_channel"] = np.array([plan.network.channel for plan in self._plans])
            if "keeper" in self.plan.facts:
                fields["epoch_keeper"] = np.array([plan.facts["keeper"] for plan in self._plans])
        return fields

    def _close(self) -> None:
        used = self.informative
        if not len(used):
            raise InputError(
                "no reading is heard in any epoch; give the links channels other than 0"
            )
        self.figures = self.plan.figures(self.present(used[-1:])[:, 0] if self._series else None)
        if empty := self.epochs - len(used):
            self._notes.append(f"left {counted(empty, 'epoch')} empty, with no reading to be heard")

    def _drifting(self, network: Network) -> Iterator[Network]:
        """Of a model, the scattered part drifts. A given channel drifts whole."""
        scenario, layout, links = self._scenario, network.layout, network.links
        scatter: Complexes = np.ones(len(layout.graph.src), complex)
        if layout.channel is None:
            paths = paths_of(scenario, layout)
            scatter = first_scatter(paths, scenario.seed)
        for epoch in count(1):
            ends = layout.graph.src, layout.graph.dst
            scatter = drifted(scatter, scenario.fading or 0, scenario.seed, epoch, *ends)
            channel = network.channel.copy()
            channel[links.src != links.dst] = (
                draw_channels(scenario, paths, scatter)
                if layout.channel is None
                else layout.channel * scatter
            )
            yield replace(network, channel=channel)


def _inverse(information: Reals, is_used: Mask) -> Reals:
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(is_used, 1 / information, np.nan)
