"""Builds a self-contained HTML page.

The page is built as an element tree, so text from a user's files is always escaped.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from wsn_mpi.reporting.figures.canvas import printable
from wsn_mpi.results.layout import SIGNATURE

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Tile(NamedTuple):
    """A headline figure in a box at the top of the page."""

    name: str
    value: str
    css_class: str = ""


def add(parent: Element, tag: str, text: str = "", css_class: str = "") -> Element:
    """Append a child element with this text, and return the child."""
    child = SubElement(parent, tag, {"class": css_class} if css_class else {})
    child.text = printable(text)
    return child


class Page:
    """A page with a heading and the style sheet inlined. Add the content to `body`."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._html = Element("html", lang="en")
        head = add(self._html, "head")
        SubElement(head, "meta", charset="utf-8")
        SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
        SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
        SubElement(head, "link", rel="icon", href="data:,")  # stops the request for a favicon
        add(head, "title", title)
        add(head, "style", resources.files(__package__).joinpath("report.css").read_text("utf-8"))
        self.body = add(self._html, "body")
        add(self.body, "h1", title)
        add(self.body, "p", subtitle, "aside")

    def add_warnings(self, texts: Iterable[str]) -> None:
        for text in texts:
            label = add(add(self.body, "p", css_class="warning"), "b", "Warning:")
            label.tail = f" {printable(text)}"

    def add_tiles(self, tiles: Iterable[Tile]) -> None:
        row = add(self.body, "div", css_class="tiles")
        for name, value, css_class in tiles:
            tile = add(row, "div", css_class=f"tile {css_class}".strip())
            add(tile, "span", name)
            add(tile, "b", value)

    def to_bytes(self) -> bytes:
        return SIGNATURE + tostring(self._html, "unicode", method="html").encode() + b"\n"


def add_terms(parent: Element, terms: Mapping[str, Sequence[str]]) -> None:
    """Append a definition list of the terms that have any lines of text."""
    listing = add(parent, "dl")
    for term, lines in terms.items():
        if lines:
            add(listing, "dt", term)
            add(listing, "dd", "\n".join(lines))


def add_table(parent: Element, rows: Sequence[Sequence[str]]) -> None:
    """Append a table whose first row holds the column titles."""
    table = add(add(parent, "div", css_class="scroll"), "table")
    for index, cells in enumerate(rows):
        row = add(table, "tr")
        for cell in cells:
            add(row, "td" if index else "th", cell)


def add_figure(parent: Element, title: str, svg: bytes, caption: str, *, is_wide: bool) -> None:
    """Append an SVG figure with its title and caption.

    Embedded as an image, the SVG can neither run a script nor clash with another figure's ids.
    """
    figure = add(parent, "figure", css_class="wide" if is_wide else "")
    add(figure, "h2", title)
    address = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    SubElement(figure, "img", src=address, alt=title)
    add(figure, "figcaption", caption)
