"""`wsn_mpi.report` writes an HTML page about a run, a design or a sweep, or one figure of it."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wsn_mpi.base import values
from wsn_mpi.base.wording import counted
from wsn_mpi.errors import InputError
from wsn_mpi.gains.design import Design
from wsn_mpi.reporting.figures.canvas import FORMATS, need_matplotlib, render
from wsn_mpi.reporting.figures.charts import Chart, Drawable, chart_of, charts_of
from wsn_mpi.reporting.figures.network import colour_values
from wsn_mpi.reporting.figures.overlay import Overlay, Pen
from wsn_mpi.reporting.figures.plotting import check_log_rounds
from wsn_mpi.reporting.page import Page, Tile, add, add_figure, add_table, add_terms
from wsn_mpi.results.folder import publish, spare_inputs
from wsn_mpi.results.layout import ARRAYS, MANIFEST, RECORD, REPORT, is_report
from wsn_mpi.results.result import DesignResult, Result
from wsn_mpi.results.schemes import has_gains, has_keepers
from wsn_mpi.results.summary import sections_of
from wsn_mpi.settings.keywords import naming_keywords
from wsn_mpi.settings.option import flag
from wsn_mpi.study.axes import SETTINGS, is_default, text_of
from wsn_mpi.study.loading import Loaded, PathArgument, find_record, load_with_versions
from wsn_mpi.study.tables import Sweep, describe_size, failure_lines, table_of_means

_MOST_NODES, _MOST_POINTS, _MOST_CAUSES = 64, 500, 20
_COLUMN_WIDTH = 6  # inches; a wider figure spans both columns of the page


@naming_keywords()
def report(
    source: PathArgument | Drawable,
    out: PathArgument | None = None,
    *,
    figure: str | None = None,
    force: bool = False,
    log_rounds: bool | None = None,
) -> Path:
    """Write a self-contained HTML page about a run, a design or a sweep, or one of its figures.

    This needs Matplotlib (the extra `plot`).

    Args:
        source: What `run`, `sweep` or `load` returned, or a folder that `load` can read. With
            `figure`, also what `design_gains` returned.
        out: The file to write, or a folder to write it in. A folder must exist or be given as
            text that ends in `/`; the file is then `report.html`, or `FIGURE.png` for a figure.
            The default is the source's folder, so a `Result` or `DesignResult` needs `out`.
        figure: The name of one figure, as for `plot`, to write instead of the page. The suffix
            of `out` chooses the format: `.png`, `.pdf` or `.svg`.
        force: Whether to overwrite any existing file. Otherwise only an earlier report page
            is overwritten.
        log_rounds: True puts any axis of rounds on a logarithmic scale, and False on a linear
            one. By default, each figure chooses.

    Returns:
        The path of the file that was written.

    Raises:
        InputError: Matplotlib is missing, the source cannot be loaded or has no such figure, or
            `out` is missing, has the wrong suffix, cannot be written or needs `force`.
        TypeError: `source` is neither results nor a path.

    Examples:
        >>> import wsn_mpi
        >>> result = wsn_mpi.run(wsn_mpi.Scenario(nodes=4))
        >>> wsn_mpi.report(result, "run.html").name
        'run.html'
        >>> wsn_mpi.report(result, "gains.svg", figure="gains").name
        'gains.svg'
    """
    need_matplotlib()
    check_log_rounds(log_rounds)
    loaded, versions = (source, {}) if isinstance(source, Design) else load_with_versions(source)
    folder = _folder_of(source)
    chart = None if figure is None else chart_of(loaded, figure)
    path = _output_path(out or folder, f"{figure}.png" if chart else REPORT)
    kind, kinds = path.suffix[1:].lower(), tuple(FORMATS) if chart else ("html", "htm")
    if kind not in kinds:
        advice = "" if chart else ", or choose a picture with --figure"
        raise InputError(f"{path} does not end in .{' or .'.join(kinds)}; rename it{advice}")
    read = [folder / name for name in (RECORD, ARRAYS, MANIFEST)] if folder else []
    spare_inputs(path.parent, [path.name], read)
    if not force and _needs_force(path):
        raise InputError(f"{path} exists; give --out another name, or overwrite it with --force")
    if chart:
        content = _render_chart(chart, loaded, kind, log_rounds)
    elif isinstance(loaded, Design):
        names = ", ".join(charts_of(loaded))
        raise InputError(f"a Design has no page; give figure= one of: {names}")
    else:
        content = _render_page(loaded, folder, versions, log_rounds)
    publish(path.parent, {path.name: lambda stream: stream.write(content)}, force=True)
    return path


def _folder_of(source: PathArgument | Drawable) -> Path | None:
    if isinstance(source, Result | DesignResult | Design):
        return None
    return source.folder if isinstance(source, Sweep) else find_record(Path(source)).parent


def _output_path(place: PathArgument | None, name: str) -> Path:
    """Return the file to write: `place` itself, or `name` inside it if it is a folder."""
    path = Path(values.checked(values.path, place, "out"))
    with suppress(OSError):  # writing will meet the same error, and explain it
        return path / name if path.is_dir() or str(place).endswith("/") else path
    return path


def _needs_force(path: Path) -> bool:
    """Whether the path holds a file that is not an earlier report page, or may not be read."""
    try:
        return not is_report(path)
    except OSError as error:
        return isinstance(error, PermissionError)


def _render_chart(chart: Chart, source: Drawable, kind: str, log_rounds: bool | None) -> bytes:
    pen = Pen(on=Overlay(log_rounds=log_rounds))
    return render(lambda figure: chart.draw_on(figure.add_subplot(), source, pen), chart.size, kind)


def _render_page(
    source: Loaded, folder: Path | None, versions: Mapping[str, str], log_rounds: bool | None
) -> bytes:
    kind = {Sweep: "Sweep", Result: "Run", DesignResult: "Design"}[type(source)]
    title = f"{kind}: {folder.resolve().name}" if folder else kind
    page = (
        _start_sweep_page(source, title)
        if isinstance(source, Sweep)
        else _start_run_page(source, title)
    )
    add_terms(page.body, {"notes": source.notes})
    figures = add(page.body, "div", css_class="figures")
    for chart in charts_of(source).values():
        if not chart.in_report(source):
            continue
        svg, is_wide = (
            _render_chart(chart, source, "svg", log_rounds),
            chart.size[0] > _COLUMN_WIDTH,
        )
        add_figure(figures, chart.title, svg, chart.caption_of(source), is_wide=is_wide)
    if isinstance(source, Sweep):
        _add_means(page, source)
        _add_settings(page, source.grid.settings, source.grid.axes)
    else:
        _add_nodes(page, source)
        _add_settings(page, source.settings(), {})
    made_by = ", ".join(f"{package} {version}" for package, version in versions.items())
    add(page.body, "footer", f"Computed with {made_by or 'wsn_mpi'}.")
    return page.to_bytes()


def _start_run_page(result: Result | DesignResult, title: str) -> Page:
    """Return a page with the warnings, headline figures and text summary of a run or design."""
    sections = sections_of(result)
    page = Page(title, sections.pop("network")[0])
    tiles = [Tile("variance", f"{result.variance:#.4g}")]
    if isinstance(result, Result):
        estimate = sections["estimate"][0].partition("  (")[0]
        tiles = [Tile("estimate", estimate), *tiles, Tile("rounds", f"{result.rounds:,}")]
    page.add_warnings(result.warnings)
    is_good = result.status == "converged" and not result.warnings
    page.add_tiles([*tiles, Tile("status", result.status, _status_class(is_good))])
    add_terms(page.body, sections)
    return page


def _start_sweep_page(sweep: Sweep, title: str) -> Page:
    """Return a page with the warnings, trial counts and causes of failure of a sweep."""
    page, converged = Page(title, describe_size(sweep)), sweep.statuses["converged"]
    others = [(status, count) for status, count in sweep.statuses.items() if status != "converged"]
    page.add_warnings(sweep.warnings)
    problems = [*others, ("still to run", sweep.missing)]
    page.add_tiles(
        [
            Tile("settings", f"{len(sweep.grid.points):,}"),
            Tile("trials", f"{sweep.grid.size:,}"),
            Tile("converged", f"{converged:,}", _status_class(converged == sweep.grid.size)),
            *(Tile(name, f"{count:,}", "bad") for name, count in problems if count),
        ]
    )
    add_terms(page.body, {"failed": failure_lines(sweep, _MOST_CAUSES)})
    return page


def _status_class(is_good: bool) -> str:
    return "good" if is_good else "bad"


def _add_means(page: Page, sweep: Sweep) -> None:
    rows = table_of_means(sweep)
    add(page.body, "h2", "Means")
    add_table(page.body, rows[: _MOST_POINTS + 1])
    truncated = f"These are the first {_MOST_POINTS} settings. " if rows[_MOST_POINTS + 1 :] else ""
    verb = "will have" if sweep.missing else "has"
    add(page.body, "p", f"{truncated}summary.csv {verb} every measure, with its interval.", "aside")


def _add_nodes(page: Page, result: Result | DesignResult) -> None:
    """Add the table of nodes; of a large network, only those with the largest gain or weight."""
    arrays, (_, ranking) = result.arrays(), colour_values(result)
    shows_all = result.nodes <= _MOST_NODES
    shown = np.arange(result.nodes) if shows_all else np.argsort(-ranking)[: _MOST_NODES // 4]
    columns = {
        "node": arrays["node_ids"][shown].tolist(),
        "noise variance": [f"{value:#.4g}" for value in result.sensor_variance[shown]],
    }
    if has_gains(result):
        gains = np.where(result.sending, result.gains, 0)[shown]
        columns["gain"] = [f"{abs(gain):#.4g}" if gain else "0" for gain in gains]
        columns["phase"] = [f"{round(np.angle(gain, True))}°" if gain else "" for gain in gains]
    if has_keepers(result):
        columns["keeper"] = arrays["node_ids"][arrays["keeper"][shown]].tolist()
    if isinstance(result, Result):
        columns["reading"] = [
            _format_reading(value, result.is_real) for value in result.readings[shown]
        ]
    if "offsets" in arrays:
        columns["offset"] = [f"{value:.3g}" for value in arrays["offsets"][shown]]
    if "part" in arrays:
        columns["part"] = ["crashed" if part < 0 else str(part) for part in arrays["part"][shown]]
    add(page.body, "h2", "Nodes")
    add_table(page.body, [list(columns), *zip(*columns.values(), strict=True)])
    if not shows_all:
        ranked_by = "gains" if "gain" in columns else "weights"
        which = f"The {len(shown)} of {counted(result.nodes, 'node')} with the largest {ranked_by}"
        add(page.body, "p", f"{which}; nodes.csv has them all.", "aside")


def _format_reading(value: complex, is_real: bool) -> str:
    return "none" if np.isnan(value) else f"{value.real:.6g}" if is_real else f"{value:.5g}"


def _add_settings(page: Page, settings: Mapping[str, Any], axes: Mapping[str, Any]) -> None:
    """Add the options that were chosen or varied, and then the defaults in a folded list."""
    chosen = {
        flag(name) if name in SETTINGS else f"--param {name}": [", ".join(map(text_of, axis))]
        for name, axis in axes.items()
    }
    defaults: dict[str, list[str]] = {}
    for name, value in settings.items():
        if name == "graph":
            chosen["network"] = ["a graph from Python"]
        elif value is not None:
            (defaults if is_default(name, value) else chosen)[flag(name)] = [text_of(value)]
    add(page.body, "h2", "Settings")
    add_terms(page.body, chosen)
    details = add(page.body, "details")
    add(details, "summary", "Left at their defaults")
    add_terms(details, defaults)
