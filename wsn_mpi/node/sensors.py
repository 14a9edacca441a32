"""One rank's sensors: their readings, and the fusion scheme that carries those."""

import numpy as np

from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices
from wsn_mpi.node.messages import NewChannels, RankInput
from wsn_mpi.transport.communicator import Communicator


class Sensors:
    """The sensors of one subdomain."""

    def __init__(self, given: RankInput, communicator: Communicator) -> None:
        self._given, self._communicator = given, communicator
        self.set_channels(NewChannels(given.local.channel, given.local.errors, given.true_channel))

    def set_channels(self, new: NewChannels) -> None:
        """Set up the fusion scheme for these channels.

        This exchanges messages, so all ranks must call it.
        """
        reach(Stage.SET_UP)
        given = self._given
        local = given.local._replace(channel=new.channel, errors=new.errors)
        radio = Radio(local, self._communicator, given.seed, new.true_channel)
        self.scheme = SCHEMES[given.fusion](radio)

    def read(self, epochs: Indices) -> Complexes:
        """Return the readings, by node and epoch."""
        given = self._given
        if given.readings is not None:
            return given.readings.take(epochs, 1).astype(np.complex128)
        nodes, variance = given.local.subdomain.nodes, given.local.sensor_variance
        return channels.read(given.theta, nodes, variance, given.seed, epochs)
