"""One rank's sensors: their readings, and the fusion scheme that carries those."""

import numpy as np

from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices
from wsn_mpi.node.messages import RankInput
from wsn_mpi.transport.communicator import Communicator


class Sensors:
    """The sensors of one subdomain."""

    def __init__(self, given: RankInput, communicator: Communicator) -> None:
        self._given, self._communicator = given, communicator
        self.set_channels(given.local.channel)

    def set_channels(self, channel: Complexes) -> None:
        """Set up the fusion scheme for these channels, which have an entry for each link.

        This exchanges messages, so all ranks must call it.
        """
        reach(Stage.SET_UP)
        given = self._given
        radio = Radio(given.local._replace(channel=channel), self._communicator, given.seed)
        self.scheme = SCHEMES[given.fusion](radio)

    def read(self, epochs: Indices) -> Complexes:
        """Return the readings, by node and epoch."""
        given = self._given
        if given.readings is not None:
            return given.readings.take(epochs, 1).astype(np.complex128)
        nodes, variance = given.local.subdomain.nodes, given.local.sensor_variance
        return channels.read(given.theta, nodes, variance, given.seed, epochs)
