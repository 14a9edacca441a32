"""Sums and maxima over each node's neighbours, at the speed of memory and with no allocation.

Nodes are taken in batches that fit in the cache. A batch's links form one array, with a layer for
each node's first neighbour, one for its second, and so on. A node that has fewer neighbours is
padded with itself, which changes neither a difference nor a maximum. Layers are combined in order,
so a node's result is the same, to the last bit, in any subdomain.
"""

from collections.abc import Iterator

import numpy as np

from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.transport.subdomain import Subdomain

_BATCH = 49_152  # floats in one batch's array of links


class Stencil:
    """Reads one table of a halo exchange, and writes a row for each own node into `combined`.

    It is fastest if nodes of similar degree are consecutive, since that needs the least padding.
    """

    def __init__(
        self, subdomain: Subdomain, table: Reals, link_weights: Reals | None = None
    ) -> None:
        nodes, width = len(subdomain.nodes), table.shape[1]
        self._table = table
        self.combined = np.zeros((nodes, width))
        batches = list(_batches(subdomain, max(1, _BATCH // width)))
        space = np.empty(max(layers * (rows.stop - rows.start) for rows, layers in batches) * width)
        self._batches, self._links, self._rows = [], [], [rows for rows, _ in batches]
        for rows, layers in batches:
            layer, own = np.arange(layers)[:, None], np.arange(rows.start, rows.stop)
            is_link = layer < subdomain.degree[rows]
            links = np.where(is_link, subdomain.first_link[rows] + layer, 0)
            if link_weights is not None:
                self._links.append(links[..., None])
            senders = np.where(is_link, subdomain.src_row[links], own)
            work = space[: senders.size * width].reshape(*senders.shape, width)
            # A single node's table already has its neighbours in layers, so it needs no copy.
            is_laid_out = nodes == 1 and (subdomain.src_row == 1 + layer.T).all()
            self._batches.append(
                (
                    None if is_laid_out else senders,
                    table[1:, None] if is_laid_out else work,
                    work,
                    None if link_weights is None else link_weights[links][..., None],
                    table[rows],
                    self.combined[rows],
                )
            )
        self._totals: list[Reals] = []

    def set_weights(self, link_weights: Reals | Mask) -> None:
        """Replace the weights. The stencil must have been made with some."""
        for links, (_, _, _, weights, *_) in zip(self._links, self._batches, strict=True):
            assert weights is not None
            weights[:] = link_weights[links]

    def sum_differences(self, *, adds_to_totals: bool = True) -> None:
        """Set `combined` to Σ_j weight_ij (row_j − row_i), and add each term to its link's total.

        Call `reset` first.
        Both ends of a link round alike, so their terms and totals are exact opposites.
        """
        for batch, totals in zip(self._batches, self._totals, strict=True):
            senders, received, work, weights, own, combined = batch
            if senders is not None:
                self._table.take(senders, 0, work, "clip")  # the default mode would buffer
            np.subtract(received, own, work)
            if weights is not None:
                np.multiply(work, weights, work)
            np.add.reduce(work, 0, out=combined)
            if adds_to_totals:
                np.add(totals, work, totals)

    def totals(self) -> Iterator[tuple[slice, Reals, Reals]]:
        """Yield each batch's nodes, the sum of each one's links' totals, and that of the moduli."""
        for rows, totals in zip(self._rows, self._totals, strict=True):
            yield rows, np.add.reduce(totals, 0), np.add.reduce(np.abs(totals), 0)

    def totals_at(self, rows: Indices) -> tuple[Reals, Reals]:
        """Return those two sums for some nodes only."""
        net, gross = np.empty((2, len(rows), self._table.shape[1]))
        for batch, totals in zip(self._rows, self._totals, strict=True):
            places = np.flatnonzero((batch.start <= rows) & (rows < batch.stop))
            own = totals.take(rows[places] - batch.start, 1)
            net[places], gross[places] = np.add.reduce(own, 0), np.add.reduce(np.abs(own), 0)
        return net, gross

    def reset(self) -> None:
        """Start the links' totals from 0. A stencil that only finds maxima needs none."""
        self.combined.fill(0)
        self._totals.clear()
        self._totals += [np.zeros(work.shape) for _, _, work, *_ in self._batches]

    def find_maxima(self) -> None:
        """Set `combined` to the maxima of the neighbours' rows. Padding may add the node's own."""
        for senders, received, work, _, _, combined in self._batches:
            if senders is not None:
                self._table.take(senders, 0, work, "clip")
            np.maximum.reduce(received, 0, out=combined)


def _batches(subdomain: Subdomain, most_links: int) -> Iterator[tuple[slice, int]]:
    """Yield runs of nodes with at most so many links after padding, and their greatest degree."""
    start = 0
    while start < len(subdomain.nodes):
        degree = np.maximum.accumulate(subdomain.degree[start : start + most_links])
        count = max(1, int(np.sum(degree * np.arange(1, len(degree) + 1) <= most_links)))
        yield slice(start, start + count), int(degree[count - 1])
        start += count
