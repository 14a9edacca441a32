"""Provides what all figures share: colours, style, safe labels and rendering to bytes."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Indices

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = dict[str, Any]
"""Keyword arguments for a Matplotlib call."""

# Okabe and Ito's palette, whose colours colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY, PALE = "#22272e", "#768390", "#c9d1d9"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK, GREY)
KEY = "key"
"""The `gid` of a legend entry that explains a kind of mark. These follow the curves' entries."""
CURVE = "curve"
"""The `gid` of a sweep's curve, which is widened if a later one would hide it."""

# The metadata for each file format. Without a date, the same results give the same bytes.
FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_LETTERS_PER_INCH = 18.5  # in a legend
_RC_PARAMS = {
    "font.size": 9.5,
    "savefig.dpi": 160,
    "svg.fonttype": "none",  # keep text as text: browsers have glyphs that Matplotlib lacks
    "svg.hashsalt": "wsn_mpi",  # makes the ids in an SVG reproducible
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


def need_matplotlib() -> None:
    """Raise `InputError`, saying how to install it, if Matplotlib is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise InputError(
            "figures need Matplotlib; install it with `pip install matplotlib` (the extra plot)"
        ) from error


def render(draw: Callable[[Figure], object], size: tuple[float, float], kind: str) -> bytes:
    """Call `draw` on a new figure of `size` inches, and return the figure as a file's bytes.

    `kind` is a key of `FORMATS`. The user's Matplotlib style is ignored, and no display is needed.
    """
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _RC_PARAMS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, stream = Figure(size, layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(stream, format=kind, metadata=FORMATS[kind])
    return stream.getvalue()


def style_axes(ax: Axes) -> None:
    """Give the axes the common look: two grey spines and a pale grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    ax.grid(color=PALE, linewidth=0.5, alpha=0.6)
    ax.set_axisbelow(True)


def add_bars(ax: Axes, x: Any, low: Any, high: Any, colour: Any, **style: Any) -> Artist:
    """Draw vertical bars. On a log axis, `vlines` of Matplotlib 3.8.0 spoils the data's limits."""
    from matplotlib.collections import LineCollection

    x, low, high = np.broadcast_arrays(np.atleast_1d(x), low, high)
    ends = np.array([[x, low], [x, high]], float).transpose(2, 0, 1)
    ends = ends[np.isfinite(ends).all(axis=(1, 2))]
    ax.update_datalim(ends.reshape(-1, 2))
    bars = LineCollection(list(ends), colors=[colour], **{"linewidth": 1, "alpha": 0.7, **style})
    return ax.add_collection(bars, autolim=False)


def add_key(ax: Axes, label: str, marks: str = " ", **style: Any) -> None:
    """Explain a kind of mark in the legend, or without `marks` add a remark to it."""
    ax.plot(
        [], [], *[marks] * ("marker" not in style), label=label, gid=KEY, **{"color": GREY, **style}
    )


def add_legend(ax: Axes, columns: int = 3, of: Axes | None = None) -> None:
    """Put a legend above the axes, where it hides no data, if anything is labelled.

    Each label is listed once, in as many of `columns` as fit. `of` names other axes to describe.
    """
    entries: dict[str, Artist] = {}
    pairs = zip(*(of or ax).get_legend_handles_labels(), strict=True)
    for handle, label in sorted(pairs, key=lambda pair: pair[0].get_gid() == KEY):
        entries.setdefault(label, handle)
    if entries:
        room = _LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi
        while columns > 1 and _legend_width(list(entries), columns) > room:
            columns -= 1
        ax.legend(
            entries.values(),
            entries.keys(),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
            columnspacing=1.2,
            handlelength=3,  # long enough to tell the dashes apart
        )


def _legend_width(labels: list[str], columns: int) -> int:
    """Return a legend's width in letters. Each column's sample and gap count as nine."""
    lengths = np.array([len(label) for label in labels])
    return sum(int(column.max()) + 9 for column in np.array_split(lengths, columns) if len(column))


def printable(text: str) -> str:
    """Replace control characters, which would break an SVG's XML or reorder a page's text."""
    return "".join(
        c if c.isprintable() or c in "\n\xa0\u3000\u200c\u200d" else "\ufffd" for c in text
    )


def safe_label(text: str, most: int = 40) -> str:
    r"""Shorten a user's text to about `most` characters, and stop it being read as a formula.

    >>> print(safe_label("$x$"), safe_label("a long name", 6))
    \$x\$ a lo…e
    """
    text = text if len(text) <= most else f"{text[: most - most // 3]}…{text[1 - most // 3 :]}"
    return printable(text).replace("$", r"\$")


def spaced_indices(count: int, most: int) -> Indices:
    """Return up to `most` evenly spaced indices below `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
