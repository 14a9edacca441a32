"""From the terms of single receptions to the rows that the nodes average for a field.

A node that holds the terms (f, P) of sensor i's reading adds f b_i b_iᵀ to its J and P b_i to its
r. No sum here goes through BLAS, so a node's row is the same on any number of ranks.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wsn_mpi.consensus.state.field import FieldLayout
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.fusion.scheme import Terms
from wsn_mpi.model.arrays import EPSILON, Indices, Reals

_OWN_ROUNDINGS = 6  # the two regressors, the weight, and three products


class HeldTerms(NamedTuple):
    """What the nodes of a subdomain know of the readings that they hold: a row for each term."""

    regressors: Reals
    """The sensor's, in the working basis."""
    sizes: Reals
    """Each regressor errs by at most ε times this, which is no less than its modulus."""
    holder: Indices
    """The own node that holds the term, in rising order."""
    nodes: int


def field_pair(
    held: HeldTerms, terms: Terms, layout: FieldLayout, weights: Reals | None, units: Reals | int
) -> InformationPair:
    """Return a row for each own node, which begins with its entry of `units`.

    `weights` has the shape of `terms.vector`. `terms.information` has that too, or one column.
    """
    weights = ~np.isnan(terms.vector) * (1.0 if weights is None else weights)
    first_of_set = np.unique(layout.batch.set_of_epoch, return_index=True)[1]
    information = np.broadcast_to(terms.information, weights.shape)[:, first_of_set]
    information = information * weights[:, first_of_set]
    vector = np.nan_to_num(terms.vector) * weights
    parts = np.stack([vector.real, vector.imag][: layout.parts], axis=-1)
    used = np.flatnonzero(terms.information.any(axis=1))
    counts = np.bincount(held.holder[used], minlength=held.nodes)
    errors = EPSILON * (terms.roundings + _OWN_ROUNDINGS + counts[held.holder])[:, None]

    values, rounding = np.zeros((2, held.nodes, layout.width))
    values[:, 0] = units
    j, k = layout.triangle
    moduli = (errors * abs(vector))[..., None].repeat(layout.parts, axis=-1)
    for table, b, f, P in (
        (values, held.regressors, information, parts),
        (rounding, held.sizes, errors * information, moduli),
    ):
        for rows in _in_turn(used, counts):
            own, nodes = b[rows], held.holder[rows]
            matrices = f[rows, :, None] * (own[:, j] * own[:, k])[:, None]
            vectors = P[rows, :, None] * own[:, None, :, None]
            table[nodes, 1 : layout.first_vector] += matrices.reshape(len(rows), -1)
            table[nodes, layout.first_vector :] += vectors.reshape(len(rows), -1)
    return InformationPair(values, rounding, layout)


def _in_turn(used: Indices, counts: Indices) -> Iterator[Indices]:
    """Yield each node's first term, then each one's second, and so on, which bounds the memory."""
    first = np.cumsum(counts) - counts
    for turn in range(int(counts.max())):
        yield used[first[counts > turn] + turn]
