"""The connected components that crashes, cuts and dead ranks leave, and the readings in each.

Components are given as a label for each node, with −1 for a dead one. A result's estimate, variance
and bound are those of component 0.
"""

import numpy as np

from wsn_mpi.base.wording import counted
from wsn_mpi.errors import ErrorKind, InputError
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Indices
from wsn_mpi.model.network import Network
from wsn_mpi.settings.compatibility import correlated_weights_error, every_node_error


def check_scheme_survives(fusion: str, network: Network, components: Indices | None) -> None:
    """Refuse a crash or a split under a scheme whose estimate needs every node's pair."""
    if components is None or not components.any():
        return
    cause = "a --cut that splits the network" if (components >= 0).all() else "--crash"
    if SCHEMES[fusion].needs_every_node:
        raise every_node_error(fusion, cause)
    if network.assumed().correlation:
        raise correlated_weights_error(cause)


def by_size(components: Indices, fixes: list[bool]) -> Indices:
    """Label the components again: the largest first, but those that do not fix θ last."""
    order = np.lexsort((-np.bincount(components[components >= 0]), np.logical_not(fixes)))
    return np.where(components >= 0, np.argsort(order)[components], -1)


def lowest_nodes(components: Indices) -> Indices:
    """Label each component by its lowest node, as the nodes themselves do."""
    _, lowest, places = np.unique(components, return_index=True, return_inverse=True)
    return np.where(components >= 0, lowest[places], -1)


def too_few_left(coefficients: int) -> InputError:
    """Return the refusal of a run whose losses leave no epoch with an estimate."""
    text = (
        "the nodes that are left hold no reading, or only those of sensors that the design "
        "switched off; spare one that holds a reading, or use --optimizer none"
        if coefficients == 1
        else f"the nodes that are left hold too few readings to fix "
        f"{counted(coefficients, 'coefficient')}; spare more nodes, or use a simpler field"
    )
    return InputError(text, kind=ErrorKind.TOO_FEW_READINGS)
