"""The connected components that crashes and cuts leave, and the readings that each one holds.

Components are given as a label for each node, with −1 for a dead one. A result's estimate, variance
and bound are those of component 0.
"""

import numpy as np

from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.arrays import Indices, Mask
from wsn_mpi.settings.compatibility import every_node_error
from wsn_mpi.simulation.gain_plan import GainPlan

LEAST_INFORMATION = 1e-200
"""Less information than this counts as none."""
NO_READING_LEFT = (
    "the nodes that are left hold no reading, or only those of sensors that the design switched "
    "off; spare one that holds a reading, or use --optimizer none"
)


def check_scheme_survives(fusion: str, components: Indices | None) -> None:
    """Refuse a crash or a split under a scheme whose estimate needs every node's pair."""
    if components is not None and components.any() and SCHEMES[fusion].needs_every_node:
        cause = "a --cut that splits the network" if (components >= 0).all() else "--crash"
        raise every_node_error(fusion, cause)


def held_by(components: Indices | None, label: int, plan: GainPlan) -> Mask:
    """Return the sensors whose readings are held by the nodes of one component."""
    if components is None:
        return np.ones(plan.network.graph.size, bool)
    is_held: Mask = components[plan.setup.holders] == label
    return is_held


def by_size(components: Indices, plan: GainPlan, is_heard: Mask | bool = True) -> Indices:
    """Label the components again: the largest first, but those that hold no reading last."""
    reports = plan.network.reports
    reports = np.ones(len(components), bool) if reports is None else reports
    weights = plan.weight_solver(plan.design.gains)(reports & is_heard)[0]
    informed = components[plan.setup.holders][abs(weights) ** 2 > LEAST_INFORMATION]
    sizes = np.bincount(components[components >= 0])
    order = np.lexsort((-sizes, ~np.isin(np.arange(len(sizes)), informed)))
    return np.where(components >= 0, np.argsort(order)[components], -1)
