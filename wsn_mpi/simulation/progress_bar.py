"""Draws a progress bar on a terminal, or in a notebook.

`rich` and IPython are imported only when a bar is due, so a short run never pays for them.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from typing import NamedTuple, TextIO

_BAR_CELLS, _LEAST_CELLS = 24, 8
_SPARE_CELLS = 3  # the terminal echoes ^C after the bar, and a line that wraps cannot be erased


class Frame(NamedTuple):
    """What a bar shows at one moment."""

    share: float | None
    """The share of the work that is done, or None if its end cannot be foreseen."""
    clock: str
    """The time so far and, if there is an estimate, the time left."""
    text: str


Draw = Callable[[Frame], None]
Bar = Callable[[], AbstractContextManager[Draw]]
"""Opens a bar, which is removed again when its block ends."""


def available_bar() -> Bar | None:
    """Return the kind of bar that can be shown here, or None if the output goes to a log."""
    # As in rich, 1 says that a pipe ends on a terminal, as mpirun's may, and 0 refuses a bar.
    asked = os.environ.get("TTY_INTERACTIVE")
    if asked == "0":
        return None
    if _is_in_notebook():
        return _notebook_bar
    is_capable = _is_terminal(sys.stderr) and os.environ.get("TERM") not in ("dumb", "unknown")
    return _terminal_bar if is_capable or (asked == "1" and sys.stderr) else None


def _is_terminal(stream: TextIO | None) -> bool:
    try:
        return stream is not None and stream.isatty()
    except (AttributeError, ValueError):  # a stand-in for a stream, or a closed one
        return False


def _is_in_notebook() -> bool:
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")


@contextmanager
def _terminal_bar() -> Iterator[Draw]:
    """Keep one line at the foot of the terminal. Whatever else is printed goes above it."""
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console = Console(
        file=sys.stderr,
        force_terminal=True,
        force_interactive=True,
        force_jupyter=False,
        # Other output passes through this console, and must come out as it was written.
        soft_wrap=True,
        markup=False,
        emoji=False,
        highlight=False,
    )
    is_unicode = console.encoding.startswith("utf")

    def draw(frame: Frame) -> None:
        room, words = console.width - _SPARE_CELLS, Text(f"{frame.clock}  {frame.text}")
        cells = max(_LEAST_CELLS, min(_BAR_CELLS, room // 5))
        words.truncate(max(room - cells - 1, 1), overflow="ellipsis" if is_unicode else "crop")
        line = Table.grid(padding=(0, 1))
        line.add_column(width=cells)
        line.add_column(no_wrap=True)
        line.add_row(ProgressBar(1, frame.share or 0, cells, pulse=frame.share is None), words)
        live.update(line, refresh=True)

    # Standard output is passed through only if it is on the terminal too, and not in a file.
    live = Live(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=_is_terminal(sys.stdout) and _is_terminal(sys.stderr),
    )
    with live:
        console.show_cursor()  # a job that is killed or aborted could not bring it back
        yield draw


@contextmanager
def _notebook_bar() -> Iterator[Draw]:
    """Update one output of the cell in place. Unlike rich's own display, this needs no widgets."""
    from html import escape

    handle = import_module("IPython.display").DisplayHandle()
    nothing = {"text/plain": "", "text/html": ""}

    def draw(frame: Frame) -> None:
        value = "" if frame.share is None else f' value="{frame.share:.3f}"'
        words = f"{frame.clock}  {frame.text}"
        html = (
            f'<progress{value} style="width:14em;vertical-align:middle"></progress> '
            f'<span style="white-space:pre-wrap">{escape(words)}</span>'
        )
        handle.update({"text/plain": words, "text/html": html}, raw=True)

    handle.display(nothing, raw=True)
    try:
        yield draw
    finally:
        handle.update(nothing, raw=True)
