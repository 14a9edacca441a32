"""Draws which nodes radiate the energy and send the bytes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wsn_mpi.model.arrays import Reals
from wsn_mpi.reporting.figures.canvas import BLUE, GREY, ORANGE, add_legend, safe_label
from wsn_mpi.results.record import Designed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES = 30
_COLOURS = {"radiated energy": BLUE, "bytes sent": ORANGE}


def shares(result: Designed) -> dict[str, Reals]:
    """Return each node's part, in per cent, of each load that the result has."""
    loads = zip(_COLOURS, (result.radiated, getattr(result, "bytes_sent", None)), strict=True)
    return {name: 100 * x / x.sum() for name, x in loads if x is not None and x.any()}


def caption(result: Designed) -> str:
    names = result.arrays()["node_ids"]
    most = [
        f"node {names[share.argmax()]} has the most {name}, {share.max() * result.nodes / 100:.2g} "
        "times the mean"
        for name, share in shares(result).items()
    ]
    text = "; ".join(most)
    return f"{text[:1].upper()}{text[1:]}."


def draw(ax: Axes, result: Designed) -> None:
    """Draw a bar for each load of the busiest nodes, in the order of their greater share."""
    loads = shares(result)
    shown = np.argsort(-np.max(list(loads.values()), axis=0), kind="stable")[:_MOST_NODES]
    places, width = np.arange(len(shown)), 0.8 / len(loads)
    for at, (name, share) in enumerate(loads.items()):
        offset = (at + 0.5) * width - 0.4
        ax.bar(places + offset, share[shown], width, color=_COLOURS[name])[0].set_label(name)
    ax.axhline(100 / result.nodes, color=GREY, linestyle="--", linewidth=1, label="an even share")
    names = [safe_label(name, 14) for name in result.arrays()["node_ids"][shown].tolist()]
    is_long = max(map(len, names)) * len(names) > 100
    ax.set_xticks(places, names, rotation=45 * is_long, ha="right" if is_long else "center")
    label = f"the {len(shown)} busiest of {result.nodes:,} nodes" * (result.nodes > len(shown))
    ax.set(xlabel=label or "node", ylabel="per cent of the network's")
    ax.grid(False, axis="x")
    add_legend(ax)
