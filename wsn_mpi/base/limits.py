"""The largest inputs accepted, and the limit on this process's address space.

Larger inputs are refused before memory is allocated.
"""

import math
import sys

MOST_NODES = 5_000_000
MOST_LINKS = 20_000_000
MOST_EPOCHS = 1_000_000
MOST_AGE = 1000  # epochs, each of which is drawn for every link
MOST_READINGS = 20_000_000
MOST_ENTRIES = 20_000_000  # of a channel or adjacency matrix
MOST_CORRELATED = 2000  # sensors with a full covariance
MOST_COEFFICIENTS = 200
MOST_COVARIANCES = 30_000_000  # numbers in all the epochs' p × p matrices

LEAST_ADDRESS_SPACE_FOR_NUMBA = 1e9  # bytes; with too few, Numba's compiler aborts the process


def address_space() -> float:
    """Return the bytes that `ulimit -v` allows, which only Linux enforces."""
    if sys.platform == "linux":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return limit
    return math.inf
