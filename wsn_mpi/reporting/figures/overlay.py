"""Lets several runs, designs or sweeps share one pair of axes, and be told apart there.

An `Overlay` remembers what the axes hold. Each source is drawn with a `Pen`, which has its label
and its colour.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from wsn_mpi.reporting.figures.canvas import COLOURS, GREY, KEY, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MARKERS = "os^DvP<*"
_PATTERNS = ((1.4, 1.4), (9, 2), (5, 1, 1, 1, 1, 1), (9, 2, 3, 2), (3, 5))
_DASHES = ("-", "--", "-.", *((0, pattern) for pattern in _PATTERNS))


class Look(NamedTuple):
    """Which of its source's colours and line styles a curve takes, each counted from 0."""

    colour: int = 0
    dashes: int | None = None
    """None if no option is left for them. They then change whenever the colours run out."""
    shift: int = 0
    """The markers to skip, so that a curve is known by its marker, without a line or in grey."""


@dataclass
class Overlay:
    """What has been drawn on one pair of axes."""

    sources: int = 0
    slots: dict[object, int] = field(default_factory=dict)
    """The place in the palette of each source's colours."""
    taken: list[ColorType] = field(default_factory=list)
    """The colours that the caller chose, which the palette then skips."""
    x_titles: list[str] = field(default_factory=list)
    x_values: list[Any] = field(default_factory=list)
    """For sweeps: the values of the options along the x axis."""
    is_numeric: bool = False
    log_rounds: bool | None = None
    """Whether the caller wants rounds on a log scale. None leaves that to the figure."""


_OVERLAYS: WeakKeyDictionary[Axes, Overlay] = WeakKeyDictionary()


class Pen:
    """The label and the colour of one source. A plain pen leaves a figure its own colours."""

    def __init__(
        self, label: str | None = None, colour: ColorType | None = None, on: Overlay | None = None
    ) -> None:
        self.label, self._chosen, self.overlay = label, colour, on or Overlay()
        self.is_plain = label is None and colour is None
        self._number = self.overlay.sources

    @classmethod
    def next_on(cls, ax: Axes, label: str | None, colour: ColorType | None, noun: str) -> Pen:
        """Return the pen of the next source. After the first, a nameless one is `noun` 2, 3…"""
        if ax not in _OVERLAYS or not ax.has_data():  # the axes may have been cleared
            _OVERLAYS[ax] = Overlay()
        overlay = _OVERLAYS[ax]
        overlay.sources += 1
        if colour is not None:
            overlay.taken.append(colour)
        elif label is None and overlay.sources > 1:
            label = f"{noun} {overlay.sources}"
        if label and label.startswith("_"):  # Matplotlib would keep it out of the legend
            label = f" {label}"
        return cls(label, colour, overlay)

    def colour(self, own: str) -> ColorType:
        """Return the source's colour, or for a plain pen the figure's `own`."""
        colour: ColorType = self.curve()["color"]  # a plain pen takes its slot too
        return own if self.is_plain else colour

    def curve(self, name: str = "", look: Look | None = None) -> Style:
        """Return the style and label of one of the source's curves.

        If the caller chose a colour, only markers and dashes tell the source's curves apart.
        """
        slot, dashes, shift = look or Look()
        palette: list[ColorType]
        if self._chosen is not None:
            palette = [self._chosen]
        else:
            from matplotlib.colors import same_color

            slots, taken = self.overlay.slots, self.overlay.taken
            palette = [c for c in COLOURS if not any(same_color(c, t) for t in taken)] or [*COLOURS]
            slot = slots.setdefault((self.label or self._number, slot), len(slots))
        laps, place = divmod(slot, len(palette))
        marker = slot + shift
        return {
            "color": palette[place],
            "marker": _MARKERS[(marker + marker // len(_MARKERS)) % len(_MARKERS)],
            "linestyle": _DASHES[(laps if dashes is None else dashes) % len(_DASHES)],
            "label": ", ".join(filter(None, [self.label, name])) or None,
        }

    def line(self, ax: Axes, meaning: str, own: str, **style: Any) -> Style:
        """Return the style of a kind of line that every source has, such as its tolerance.

        In an overlay the line takes the source's colour, and one grey entry explains them all.
        """
        if self.is_plain:
            return {"color": self.colour(own), "label": meaning, **style}
        sample: Style = style | {"markevery": None}
        ax.plot([], [], color=GREY, label=meaning, gid=KEY, **sample)
        return {"color": self.colour(own), **style}

    def sign(self, ax: Axes, **style: Any) -> None:
        """Give the source an entry in the legend, if it has a label."""
        if self.label:
            ax.plot([], [], color=self.curve()["color"], label=self.label, **style)


@contextmanager
def keeping_in_view(ax: Axes) -> Iterator[None]:
    """Let the block choose limits for its own data, then widen them to hold the earlier view."""
    if not ax.has_data():
        yield
        return
    earlier = ax.get_xlim(), ax.get_ylim()
    ax.set_autoscale_on(True)
    yield
    for name, was in zip("xy", earlier, strict=True):
        axis, least = getattr(ax, f"{name}axis"), getattr(ax.dataLim, f"minpos{name}")
        ends = [*was, *getattr(ax, f"get_{name}lim")()]
        if axis.get_scale() == "log":  # the earlier view may have been linear, and reached 0
            ends = [end if end > 0 else least / 1.1 for end in ends]
        limits = sorted([min(ends), max(ends)], reverse=bool(axis.get_inverted()))
        ax.set(**{f"{name}lim": limits})
