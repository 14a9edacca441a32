"""What the driver asks of a consensus method."""

from dataclasses import dataclass
from typing import Protocol

from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.block import Block

WIDTH = 3
"""A node's values are I, Re P and Im P."""


@dataclass(frozen=True, eq=False)
class Shares:
    """A row of values a node, each within `rounding` of what exact arithmetic would give."""

    values: Reals
    rounding: Reals


class Method(Protocol):
    """The state of a block's nodes. A round is `speak`, an exchange, then `listen`."""

    def speak(self) -> Reals:
        """What each node tells its neighbours. Its P / I is the node's own estimate."""

    def listen(self, heard: Reals) -> None:
        """Take in what the neighbours said, a row a link."""

    def conserved(self) -> Shares:
        """Values whose mean over the network, with fixed positive weights, is that of the start."""


class Tuning(Protocol):
    """A method's parameters. Rank 0 chooses them and hands them out."""

    @property
    def rate(self) -> float:
        """The factor by which the error is expected to shrink in a round."""

    def start(self, block: Block, shares: Shares) -> Method: ...

    def describe(self) -> dict[str, float | bool]:
        """The parameters, as results report them."""
