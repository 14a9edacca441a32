"""What the driver asks of a consensus method.

All methods have one shape. A node holds values q and says m; along each link flows a multiple of
the difference between what its ends said. The flows cancel, so Σ q never changes, and the stop can
prove the estimate whatever was said. A method is the choice of m.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from wsn_mpi.model.arrays import Indices, Reals

_NARROW = 16  # columns


@dataclass(frozen=True, eq=False)
class Shares:
    """A row of values a node, each within `rounding` of what exact arithmetic would give.

    A row is I, and then Re P and Im P for each epoch.
    """

    values: Reals
    rounding: Reals


class Method(ABC):
    """The memory of a block's nodes. A round is `speak`, an exchange, then `listen`.

    `held` and `said` are the driver's arrays of q and m. They are changed in place.
    """

    step = 1.0
    """Multiplies every flow."""

    def __init__(self, held: Reals, said: Reals) -> None:
        self.held, self.said = held, said
        self.state = held
        """Its P / I is a node's own estimate."""
        self.weight: Reals | float = 1.0
        """Each node's q tends to this multiple of the mean."""

    @abstractmethod
    def speak(self) -> None:
        """Fill in `said`."""

    def listen(self, inflow: Reals) -> None:  # noqa: B027
        """Learn what flowed in. It is already in `held`."""


@dataclass(frozen=True)
class Tuning(ABC):
    """A method's parameters. Rank 0 chooses them and hands them out."""

    rate: float
    """The factor by which the error is expected to shrink in a round."""

    @property
    def weights_links(self) -> bool:
        """Whether links have Metropolis weights, and not 1."""
        return True

    @abstractmethod
    def start(self, degree: Indices, held: Reals, said: Reals) -> Method: ...

    def describe(self) -> dict[str, float | bool]:
        """The parameters, as results report them."""
        return {}

    def safer(self) -> "Tuning | None":
        """Parameters that are sure to converge, if these are not."""
        return None


def metropolis_weights(one_degree: Indices, other_degree: Indices) -> Reals:
    weights: Reals = 1 / (1 + np.maximum(one_degree, other_degree))
    return weights


def by_node(factor: Reals, width: int) -> Reals:
    """A factor for each row. NumPy is slow to broadcast over short rows, so those are filled."""
    return np.repeat(factor[:, None], width if width <= _NARROW else 1, axis=1)
