"""Tests loading saved results, drawing their figures and writing the report page."""

import base64
import re
import shutil
import sys
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import pytest
from launching import ROOT
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError, Scenario, run
from wsn_mpi.fusion import SCHEMES

LOGGED = ("--config", ROOT / "examples" / "logged.toml")


def drawn(source, figure):
    ax = Figure().add_subplot()
    assert wsn_mpi.plot(source, figure, ax) is ax
    return ax


def labelled(ax):
    return {artist.get_label(): artist for artist in (*ax.lines, *ax.collections)}


def pictures(page):
    """Return the page's SVG figures by title. Parsing them fails the test if one is malformed."""
    found = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]*)" alt="([^"]*)"', page)
    return {title: ElementTree.fromstring(base64.b64decode(data)) for data, title in found}


@pytest.mark.parametrize(
    "settings",
    [
        {"epochs": 3, "fading": 0.9},
        {"topology": "path", "nodes": 6, "cut": "2,3@4", "fusion": "direct"},
        {"max_rounds": 1, "fusion": "superposed", "nodes": 5},
        {"readings": ROOT / "examples" / "readings-wide.csv"},
        {"field": "gp", "epochs": 2, "track": 1, "robust": True, "predict": np.eye(2)},
    ],
)
def test_a_saved_result_loads_whole(tmp_path, settings):
    result = run(Scenario(**settings))
    result.save(tmp_path)
    loaded = wsn_mpi.load(tmp_path)
    assert (loaded.to_dict(), loaded.settings()) == (result.to_dict(), result.settings())
    assert (loaded.parts, loaded.estimate) == (result.parts, result.estimate)
    np.testing.assert_equal(loaded.arrays(), result.arrays())


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda p: p.name
)
def test_every_released_folder_gets_a_report(folder, tmp_path):
    page = wsn_mpi.report(folder, tmp_path).read_text()
    assert {"Variance", "Predicted and observed"} & pictures(page).keys()


def test_the_network_shows_gains_kept_links_and_faults():
    result = run(Scenario(topology="grid", nodes=9, crash="8@3", cut="0,1@5"))
    ax, spots = drawn(result, "network"), result.positions
    (nodes,) = (each for each in ax.collections if each.get_array() is not None)
    np.testing.assert_array_equal(nodes.get_offsets(), spots)
    np.testing.assert_array_equal(nodes.get_array(), abs(result.gains))
    arrows = [(each.xyann, each.xy) for each in ax.texts if each.arrow_patch]
    np.testing.assert_array_equal(arrows, np.stack([spots, spots[result.keeper]], axis=1))
    assert len(labelled(ax)["link"].get_segments()) == 12
    np.testing.assert_array_equal(labelled(ax)["cut link"].get_segments(), [spots[:2]])
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), spots[8:])
    marks = {each.get_text(): each.xy[0] for each in drawn(result, "convergence").texts}
    assert marks == {"node 8 crashes, link 0–1 is cut": 5}
    assert labelled(drawn(result, "estimates"))["fault"].get_xdata()[0] == 3


def test_the_maps_colour_each_sensor_by_its_own_value():
    files = {
        name: ROOT / "examples" / "vineyard" / f"{name}.csv" for name in ("positions", "readings")
    }
    result = run(Scenario(**files, field="plane", fusion="direct"))
    for figure, values in (("field", result.readings), ("residual_map", result.residual_mean)):
        dots = drawn(result, figure).collections[-1]
        np.testing.assert_array_equal(dots.get_offsets(), result.positions)
        np.testing.assert_array_equal(dots.get_array(), values.real)
    contours = drawn(result, "uncertainty").collections[0]
    assert (contours.zmin, contours.zmax) == (result.map_std.min(), result.map_std.max())
    with pytest.raises(InputError, match="no figure 'residual_map'"):  # its positions are drawn
        drawn(run(Scenario(readings=files["readings"])), "residual_map")


@pytest.mark.parametrize("nodes", [12, 300])
def test_a_ring_with_no_positions_is_drawn_round(nodes):
    ax = drawn(run(Scenario(topology="ring", nodes=nodes, fusion="direct")), "network")
    spots = np.array(ax.collections[-1].get_offsets())
    radii = np.linalg.norm(spots - spots.mean(axis=0), axis=1)
    assert radii.max() < 1.2 * radii.min()


def test_direct_fusion_has_no_gains_so_the_network_shows_weights(write):
    sensors = write("node,variance\na,1\nb,0.5\nc,1\n", "sensors.csv")
    readings = write("time,a,b,c\n1,5,6,7\n2,5,6,\n")
    ax = drawn(run(Scenario(fusion="direct", sensors=sensors, readings=readings)), "network")
    np.testing.assert_allclose(ax.collections[-1].get_array(), [1, 2, 0])
    assert ax.figure.axes[-1].get_ylabel().startswith("weight")


@pytest.mark.parametrize("fusion", ["select", "direct"])
@pytest.mark.slow
def test_a_scheme_under_a_new_name_gets_the_same_figures(monkeypatch, tmp_path, fusion):
    result = run(Scenario(nodes=4, fusion=fusion))

    def figures_and_nodes():
        page = wsn_mpi.report(result, tmp_path).read_text()
        return page[page.index('<div class="figures">') : page.index("<h2>Settings</h2>")]

    expected = figures_and_nodes()
    monkeypatch.setitem(SCHEMES, "added", SCHEMES[fusion])
    object.__setattr__(result.scenario, "fusion", "added")
    assert figures_and_nodes() == expected


def test_convergence_and_variance_show_the_results_own_numbers():
    result = run(Scenario())
    lines = labelled(drawn(result, "convergence"))
    assert lines["proved bound"].get_ydata()[-1] == result.error_bound
    worst = abs(result.history_estimates - result.central_estimate).max(axis=1)
    np.testing.assert_array_equal(lines["worst node"].get_ydata()[2:], worst[2:])
    assert np.nanmax(lines["worst node"].get_ydata()) < 10  # nodes with no information are hidden
    names = ("_unit_gains", "", "_bound", "_lossless", "_floor")
    widths = [bar.get_width() for bar in drawn(result, "variance").patches]
    assert widths == [getattr(result, f"variance{name}") for name in names]


def test_the_band_of_a_series_holds_the_true_value_19_times_in_20():
    ax = drawn(run(Scenario(nodes=4, epochs=1200)), "series")
    (band,) = labelled(ax)["95% band"].get_paths()
    assert band.contains_points(np.c_[np.arange(1200), np.full(1200, 10)]).mean() == pytest.approx(
        0.95, abs=0.02
    )


def test_a_long_series_keeps_its_spike_and_marks_its_gaps(write):
    values = {2345: "99,99", 3000: ",", 4000: "1,"}
    table = "time,a,b\n" + "".join(f"{t},{values.get(t, '1,2')}\n" for t in range(5000))
    marks = labelled(
        drawn(run(Scenario(readings=write(table), sensor_noise=1, fusion="direct")), "series")
    )
    assert max(
        path.vertices[:, 1].max() for path in marks["estimate"].get_paths()
    ) == pytest.approx(99)
    assert marks["no reading heard"].get_xdata() == pytest.approx([3000], abs=5)
    assert marks["readings missing"].get_xdata() == pytest.approx([4000], abs=5)


def test_a_sweep_has_its_numeric_option_on_the_x_axis(tmp_path):
    vary = {"fusion": ["select", "direct"], "nodes": [8, 4]}
    sweep = wsn_mpi.sweep(Scenario(), vary, 3, tmp_path)
    ax = drawn(tmp_path, None)
    assert (ax.get_xlabel(), list(labelled(ax)["direct"].get_xdata())) == ("nodes", [4, 8])
    assert list(labelled(ax)["direct"].get_ydata()) == [
        sweep.summary[n]["variance"] for n in (3, 2)
    ]


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("command", "count"),
    [
        (("run", *LOGGED), 7),
        (("run", "--nodes=2", "--theta=0", "--fusion=direct", "--tol=0", "--max-rounds=1"), 4),
        (("run", "--topology", "path", "--nodes", 7, "--crash", "3@2", "--theta", "1e20"), 6),
        (("run", *LOGGED, "--field", "gp", "--track", 1, "--robust"), 10),
        (("run", "--field", "plane", "--max-rounds", 1), 8),
        (("design", "--field", "plane"), 4),
        (("design", "--topology", "star", "--nodes", 500), 4),
        (("sweep", "--vary", "radius=0.01,0.5", "--vary", "bits=default,8", "--trials", 1), 10),
        (("sweep", "--trials", 4, "--task", "1/2", "--antennas", 2), 3),
        (("sweep", "--radius", 0.01, "--trials", 1), 0),
    ],
)
def test_any_results_get_a_page_that_needs_no_network(cli, tmp_path, command, count):
    cli(*command, "--out", "out")
    done = cli("report", "out")
    assert (done.code, done.stdout, done.stderr) == (0, "out/report.html\n", "")
    page = (tmp_path / "out" / "report.html").read_text()
    assert len(pictures(page)) == count
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


@pytest.mark.slow
def test_the_page_of_a_large_network_stays_small(tmp_path):
    result = run(Scenario(topology="grid", nodes=100_000, max_rounds=3, optimizer="waterfill"))
    page = wsn_mpi.report(result, tmp_path / "page.html").read_text()
    assert (len(page) < 2e6, page.count("<tr>")) == (True, 17)
    assert "100,000 sensors" in "".join(pictures(page)["The network"].itertext())


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_a_single_figure_shows_node_names_literally(tmp_path, monkeypatch, kind, start):
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    graph = nx.path_graph([r"$\oops$", "温度", "a\x01b", "_x", "n" * 300])
    path = wsn_mpi.report(run(Scenario.from_graph(graph)), tmp_path / f"a.{kind}", figure="network")
    assert path.read_bytes().startswith(start)
    if kind == "svg":
        assert {r"$\oops$", "温度"} <= set(ElementTree.parse(path).getroot().itertext())


def test_only_an_earlier_report_is_replaced_without_force(cli, write):
    cli("design", "--antennas", 1, "--out", "out")
    assert [cli("report", "out/result.json").code for _ in range(2)] == [0, 0]
    mine = write("mine", "out/report.html")
    assert ("with --force" in cli("report", "out").refusal(), mine.read_text()) == (True, "mine")
    assert (cli("report", "--force", "out").code, mine.read_text()[:9]) == (0, "<!DOCTYPE")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "name the folder"),
        ("absent", "absent does not exist"),
        (".", "has no sweep.json or result.json"),
        ("out/nodes.csv", "is not a folder"),
        ("out out", "stray word"),
        ("out --nodes 3", "--nodes does not apply to report"),
        ("out --figure series", "give one of: network, convergence, estimates, variance, gains"),
        ("out --out a.pdf", "choose a picture with --figure"),
        ("out --figure gains --out a.html", "does not end in .png or .pdf or .svg"),
        ("out --out out/nodes.csv/a.html", "is not a folder"),
    ],
)
def test_a_bad_request_is_refused(cli, tmp_path, options, cause):
    shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "out")
    assert cause in cli("report", *options.split()).refusal()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("run.npz", lambda data: data[:900], "run.npz is damaged"),
        ("run.npz", lambda data: b"", "run.npz is damaged"),
        ("result.json", lambda data: data[:90], "not valid JSON"),
        ("result.json", lambda data: data.replace(b'"status"', b'"x"'), "are damaged"),
        ("result.json", lambda data: data.replace(b'"nodes": 6', b'"nodes": 7'), "different runs"),
        ("result.json", lambda data: data.replace(b'"schema": 1', b'"schema": 9'), "upgrade"),
    ],
)
def test_damaged_results_are_refused(tmp_path, name, change, cause):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "out")
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(InputError, match=cause):
        wsn_mpi.load(folder)


def test_without_matplotlib_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert cli("sweep", "--trials", 1, "--out", "out").code == 0
    assert "pip install matplotlib" in cli("report", "out").refusal()
