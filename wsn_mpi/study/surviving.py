"""A sweep that goes on when ranks die.

The task pool itself gives a dead worker's trials to the others. If the root dies, the lowest
survivor opens the folder and resumes the sweep, as a new launch would.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.survivors import survivors_of, until_none_dies

T = TypeVar("T")

SURVIVE = "survive"
"""What the root broadcasts first, in place of the work."""


def lead_sweep(communicator: Communicator, lead: Callable[[Communicator], T]) -> T:
    """On rank 0, return `lead(communicator)`. It must pickle, for another rank may call it too."""
    survivors = survivors_of(communicator)
    survivors.broadcast(SURVIVE)
    survivors.start(lead)
    found = survivors.on_root(partial(lead, survivors))
    assert found is not None
    return found


def follow_sweep(communicator: Communicator, follow: Callable[[Communicator], object]) -> Any:
    """On another rank, call `follow`. Return None, or what `lead` did if it fell to this rank."""
    survivors = survivors_of(communicator)
    survivors.start()
    return until_none_dies(
        survivors.on_root, lambda: survivors.successor()(survivors), partial(follow, survivors)
    )
