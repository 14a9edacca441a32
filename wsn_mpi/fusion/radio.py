"""What a subdomain's sensors know of the network, and how they reach their neighbours."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices, Integers, Reals, squared_modulus
from wsn_mpi.model.draws import Seed
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours
from wsn_mpi.transport.subdomain import Subdomain


class ChannelErrors(NamedTuple):
    """What nodes that allow for errors in their channels know of them, by link."""

    estimate: Complexes
    """The channel as it was estimated, whatever its age."""
    spread: Reals
    """The noise that the error adds to a reception, for each unit of the sender's |a|²."""
    equal_power: Reals
    """The sender's |a|², if all share the budget equally."""


class LocalNetwork(NamedTuple):
    """All that a rank knows of the network: its own sensors, and the links into them."""

    subdomain: Subdomain
    """The links of the analog hop, which include any self links."""
    sensor_variance: Reals
    """By node."""
    channel: Complexes
    """By link, as the nodes take it to be."""
    link_variance: float
    """The variance that disturbs a reading: `Network.effective_link_variance`."""
    is_real: bool
    """Whether the readings are real numbers."""
    errors: ChannelErrors | None = None

    def noise(self, gains: Complexes, links: Indices | slice = slice(None)) -> Reals | float:
        """Return the noise on these links' receptions, given their senders' gains."""
        if self.errors is None:
            return self.link_variance
        return self.link_variance + self.errors.spread[links] * squared_modulus(gains)


class Radio:
    """Each method is one exchange of messages between neighbours, so all ranks must call it.

    `send` and `send_back` are digital and exact. The `transmit` methods are the analog hop, with
    fading and noise. The seed and the `true_channel`, which is given if it is not the nodes' own,
    only draw the receptions; a scheme must not read them.
    """

    def __init__(
        self,
        local: LocalNetwork,
        communicator: Communicator,
        seed: Seed,
        true_channel: Complexes | None = None,
    ) -> None:
        self.local, self._communicator, self._seed = local, communicator, seed
        self._channel = local.channel if true_channel is None else true_channel

    def send(self, by_node: NDArray[Any]) -> Reals:
        """Send each node's number to all its neighbours, and return what came in on each link."""
        return self.send_rows(by_node[:, None])[:, 0]

    def send_rows(self, by_node: NDArray[Any]) -> Reals:
        """As `send`, with a row of numbers for each node."""
        return send_to_neighbours(self._communicator, self.local.subdomain, by_node)

    def send_back(self, by_link: Reals) -> Reals:
        """Send a number back along each link, and return what came back on each reverse link."""
        links = self.local.subdomain.by_link()
        return send_to_neighbours(self._communicator, links, by_link[:, None])[:, 0]

    def transmit_apart(self, signals: Complexes, epochs: Indices) -> Complexes:
        """Give each sender a time slot of its own: y_ki = h_ki s_i + n_ki.

        `signals` has shape (nodes, epochs) and the result (links, epochs). NaN means silence.
        """
        subdomain = self.local.subdomain
        received = self._faded(signals)
        received += self._noise(epochs, subdomain.src, subdomain.dst)
        return received

    def transmit_together(self, signals: Complexes, epochs: Indices) -> Complexes:
        """Let all senders share one time slot: y_k = Σ_i h_ki s_i + n_k.

        `signals` and the result have shape (nodes, epochs). A NaN signal adds nothing.
        """
        subdomain, sent = self.local.subdomain, np.where(np.isnan(signals), 0, signals)
        return subdomain.reduce(np.add, self._faded(sent)) + self._noise(epochs, subdomain.nodes)

    def _noise(self, epochs: Indices, *reception: Integers) -> Complexes:
        whole = self.local.link_variance * (2 if self.local.is_real else 1)
        return channels.link_noise(whole, self._seed, epochs, *reception)

    def _faded(self, signals: Complexes) -> Complexes:
        sent = self.send_rows(signals.view(np.float64)).view(np.complex128)
        return np.multiply(self._channel[:, None], sent, out=sent)
