"""The interface of a fusion scheme."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.scalar import ScalarLayout, scalar_pair
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.model.arrays import EPSILON, Complexes, Indices, Integers, Mask, Reals, squared_modulus
from wsn_mpi.model.likelihood import LinearModel, ml_weights
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:
    from wsn_mpi.fusion.weight_error import WeightError
    from wsn_mpi.model.imperfect import ImperfectModel, SeparateModel
    from wsn_mpi.model.network import Network

WeightSolver: TypeAlias = Callable[[Mask], tuple[Complexes, float]]
"""From the sensors that have a reading, to the ML weights w and the total information f.

For the observations y of the scheme's model, the ML estimate is wᴴ y / f.
"""

TERM_ROUNDINGS = 16
"""A bound, in units of ε, on the relative error of one term conj(w) y computed from h, a and y."""
_TERMS_AT_ONCE = 65_536


class SetupData(NamedTuple):
    """What the nodes settle among themselves before the gains are designed.

    Each field has an entry for each node, or is None. It goes to rank 0, and into the result.
    """

    information_value: Reals | None = None
    """The information that a node's receptions would hold at unit gains."""
    keeper: Indices | None = None
    """The one node that uses each sensor's reading; None if the scheme picks no such node."""

    @property
    def holders(self) -> Indices | slice:
        """Indexes an array by node to give, for each sensor, the entry of its reading's holder."""
        return slice(None) if self.keeper is None else self.keeper


class SomeRows:
    """Stands for an array by node, of which a rank was sent only the rows that it uses."""

    def __init__(self, whole: Complexes, nodes: Indices) -> None:
        """`nodes` must be sorted."""
        self._nodes, self._rows, self._length = nodes, whole[nodes], len(whole)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, key: Integers | tuple[Integers, None]) -> Complexes:
        nodes, *axes = key if isinstance(key, tuple) else (key,)
        places = np.searchsorted(self._nodes, nodes).clip(max=len(self._nodes) - 1)
        if (self._nodes[places] != nodes).any():
            raise IndexError("a rank has these for its own sensors and their neighbours only")
        return self._rows[places, *axes]


class CentralWeights(NamedTuple):
    """ML weights that only rank 0 can compute, for each set of sensors that read together."""

    weights: Complexes
    """Shape (nodes, sets)."""
    information: Reals
    """Shape (sets,)."""
    set_of_epoch: Indices

    def in_epochs(self, nodes: Integers, epochs: Indices) -> Complexes:
        """Return these nodes' weights, with a column for each epoch or one for all."""
        return self.weights[nodes].take(self._sets(epochs), 1)

    def shares(self, nodes: int, epochs: Indices) -> Reals:
        """Return I = f / N for so many nodes, with the same columns."""
        return np.tile(self.information[self._sets(epochs)] / len(self.weights), (nodes, 1))

    def _sets(self, epochs: Indices) -> Indices | list[int]:
        return self.set_of_epoch[epochs] if len(self.information) > 1 else [0]


class GainBroadcast(NamedTuple):
    """What rank 0 sends to every rank when it has designed the gains."""

    gains: Complexes
    """By node of the whole network. Index it only by own nodes and their neighbours."""
    central: CentralWeights | None = None

    def restricted(self, nodes: Indices) -> GainBroadcast:
        """Return what a rank needs whose own nodes and their neighbours are these, sorted."""
        gains, central = cast(Complexes, SomeRows(self.gains, nodes)), self.central
        if central:
            central = central._replace(weights=cast(Complexes, SomeRows(central.weights, nodes)))
        return GainBroadcast(gains, central)


class Terms(NamedTuple):
    """What each reception adds to its holder's pair: a row for each link, or node if no hop."""

    information: Reals
    """f, of shape (rows,); 0 for a reception that is not used."""
    vector: Complexes
    """P, of shape (rows, epochs); NaN for no reading."""
    roundings: Indices | int
    """A bound on the relative error of both, in units of ε: one, or one for each row."""


class Scheme(ABC):
    """A fusion scheme. An instance runs on each rank; the static methods run on rank 0 alone.

    A new scheme defines `fuse`, `model` and `observations`, and checks the two class attributes.
    The other methods suit any scheme whose model is a `SeparableModel`, with one observation for
    each sensor.
    """

    hop: ClassVar[Literal["link", "node"] | None] = "link"
    """Whether the analog hop gives a reception for each link or for each node; None for no hop."""
    needs_every_node: ClassVar[bool] = True
    """Whether the pairs give an ML estimate only if all are summed. If so, crashes are refused.

    Set it to False only if each reading goes into the pair of a single node. Unless that node is
    the sensor itself, `setup.keeper` must name it, so that rank 0 knows which readings survive.
    """

    def __init__(self, radio: Radio) -> None:
        """Exchange with the neighbours whatever must be known before the design."""
        self._radio, self._local, self._subdomain = radio, radio.local, radio.local.subdomain
        self.setup = SetupData()
        self._roundings = TERM_ROUNDINGS * (2 if radio.local.errors else 1)

    @abstractmethod
    def fuse(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, InformationPair]:
        """Transmit the readings, and return the receptions and the nodes' information pairs.

        `readings` has shape (nodes, epochs), with NaN where a sensor has none. The receptions have
        a column for each epoch too, and a row for each link or node, as `hop` says.
        """

    @staticmethod
    @abstractmethod
    def model(network: Network, setup: SetupData) -> LinearModel:
        """Return the linear model y = H diag(a) z + n for which the gains are designed."""

    @staticmethod
    @abstractmethod
    def observations(
        network: Network, setup: SetupData, readings: Complexes, received: Complexes
    ) -> Complexes:
        """Return that model's y for one epoch, from the whole network's readings and receptions.

        Rank 0 computes `central_estimate` from it, as a check on consensus.
        """

    @classmethod
    def imperfect_model(cls, network: Network, setup: SetupData) -> ImperfectModel:
        """Return `model` with the network's channel errors and correlation, if it has any."""
        from wsn_mpi.model.mixed import imperfect_model

        plain, links, used = cls.model(network, setup), network.links, used_links(network, setup)
        ends = links.src[used], links.dst[used]
        channel, error = network.channel[used], network.effective_error[used]
        if cls.hop is None:
            nodes = np.arange(links.size)
            ends, channel, error = (
                (nodes, nodes),
                np.ones(links.size, complex),
                np.zeros(links.size),
            )
        return imperfect_model(plain, ends, channel, error, network.sent_power, network.correlation)

    @classmethod
    def assumed_model(cls, network: Network, setup: SetupData) -> LinearModel:
        """Return the simplest model that has all that the nodes allow for."""
        assumed = network.assumed().in_use()
        if assumed.is_imperfect:
            return cls.imperfect_model(assumed, setup).simplest()
        return cls.model(assumed, setup)

    @classmethod
    def combined(
        cls,
        network: Network,
        setup: SetupData,
        gains: Complexes,
        readings: Complexes,
        received: Complexes,
    ) -> Complexes:
        """Return the `observations` of `assumed_model`, whose copies may differ in their noise."""
        assumed = network.assumed()
        if assumed.knowledge:
            sent = (squared_modulus(gains) * assumed.sent_power)[network.links.src]
            noise = assumed.effective_link_variance + assumed.effective_error * sent
            assumed = replace(assumed, channel=np.asarray(assumed.channel / noise))
        # NumPy 1.26 rounds a product of a strided array by where its result happens to lie.
        return cls.observations(assumed, setup, readings, np.ascontiguousarray(received))

    @staticmethod
    def weight_solver(model: LinearModel, gains: Complexes, is_real: bool) -> WeightSolver:
        separate = cast("SeparateModel", model)
        own = separate.at(gains)
        weights, information = ml_weights(
            own.channel * gains, own.sensor_variance, own.link_variance
        )
        if not _is_correlated(model):
            return lambda present: (weights * present, float(information[present].sum()))
        from wsn_mpi.fusion.correlated import multipliers_and_information

        def solve(present: Mask) -> tuple[Complexes, float]:
            multipliers, total = multipliers_and_information(separate, gains, present)
            return weights * multipliers, total

        return solve

    @classmethod
    def broadcast(
        cls, model: LinearModel, gains: Complexes, is_real: bool, present: Mask
    ) -> tuple[GainBroadcast, Reals]:
        """Return what to broadcast, and the total information for each column of `present`.

        `present` has shape (sensors, epochs), and marks the sensors that have a reading.
        """
        separate = cast("SeparateModel", model)
        if _is_correlated(model):
            from wsn_mpi.fusion.correlated import multipliers_and_information

            solve = partial(multipliers_and_information, separate, gains)
            return central_broadcast(gains, solve, present)
        if present.shape[1] == 1 and present.all():  # to the bit as in an ensemble
            return GainBroadcast(gains), np.atleast_1d(model.solve(gains)[1])
        return GainBroadcast(gains), np.einsum("i,it->t", separate.information(gains), present)

    @staticmethod
    def weight_errors(
        model: LinearModel, broadcast: GainBroadcast, is_real: bool, present: Mask
    ) -> list[WeightError]:
        """Bound the rounding in central weights, for each column of `present`.

        Without central weights the list is empty: the nodes count their own rounding in the pairs.
        """
        if (central := broadcast.central) is None:
            return []
        from wsn_mpi.fusion.correlated import weight_error

        errors = [
            weight_error(cast("SeparateModel", model), broadcast.gains, m.real, total, is_real)
            for m, total in zip(central.weights.T, central.information, strict=True)
        ]
        return [errors[index] for index in central.set_of_epoch]


def used_links(network: Network, setup: SetupData) -> Indices | slice:
    """Return the links whose receptions count: that from each sensor to its keeper, or else all."""
    if setup.keeper is None:
        return slice(None)
    return network.links.find(np.arange(network.graph.size), setup.keeper)


def central_broadcast(
    gains: Complexes, solve: WeightSolver, present: Mask
) -> tuple[GainBroadcast, Reals]:
    """Return what `Scheme.broadcast` does, with weights for each distinct column of `present`."""
    sets, set_of_epoch = np.unique(present.T, axis=0, return_inverse=True)
    weights, information = map(np.array, zip(*map(solve, sets), strict=True))
    central = CentralWeights(weights.T, information, set_of_epoch.ravel())
    return GainBroadcast(gains, central), information[central.set_of_epoch]


def _is_correlated(model: LinearModel) -> bool:
    return bool(getattr(model, "correlation", None))


class SeparateScheme(Scheme):
    """A scheme in which each reception holds one reading. Only these can estimate a field."""

    @abstractmethod
    def terms(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, Terms]:
        """As `fuse`, but return each reception's own terms."""

    def fuse(
        self, broadcast: GainBroadcast, readings: Complexes, epochs: Indices
    ) -> tuple[Complexes, InformationPair]:
        (received, terms), subdomain = self.terms(broadcast, readings, epochs), self._subdomain
        if central := broadcast.central:  # see `correlated`
            senders = subdomain.src if self.hop else subdomain.nodes
            vector = np.nan_to_num(terms.vector) * central.in_epochs(senders, epochs).real
            terms = Terms(0 * terms.information, vector, terms.roundings + 1)
        pair = _summed_by_node(subdomain, terms) if self.hop else scalar_pair(*terms)
        if central:
            shares = central.shares(len(subdomain.nodes), epochs)
            values = np.column_stack([shares, pair.values[:, 1:]])
            rounding = np.column_stack([EPSILON * shares, pair.rounding[:, 1:]])
            pair = InformationPair(values, rounding, ScalarLayout(len(epochs), shares.shape[1]))
        return received, pair

    def to_holders(self, by_node: Reals) -> Reals:
        """Send each sensor's row to the holders of its reading, and return them as terms are."""
        return self._radio.send_rows(by_node) if self.hop else by_node


def _summed_by_node(subdomain: Subdomain, terms: Terms) -> InformationPair:
    """Sum the terms of the links into each node, and add the sum's rounding to the bound."""
    information, vector, roundings = terms
    if np.isnan(vector).any():  # then every part needs an I for each epoch
        information = np.broadcast_to(information[:, None], vector.shape)
    sums, step = [], max(1, _TERMS_AT_ONCE * len(subdomain.nodes) // vector.size)
    for nodes in (slice(first, first + step) for first in range(0, len(subdomain.nodes), step)):
        degree, first = subdomain.degree[nodes], subdomain.first_link[nodes]
        links = slice(first[0], first[-1] + degree[-1])
        own = roundings if isinstance(roundings, int) else roundings[links]
        values, rounding, layout = scalar_pair(information[links], vector[links], own)
        rounding += EPSILON * degree.repeat(degree)[:, None] * abs(values)
        sums.append([np.add.reduceat(each, first - first[0]) for each in (values, rounding)])
    values, rounding = (np.concatenate(parts) for parts in zip(*sums, strict=True))
    return InformationPair(values, rounding, layout)
