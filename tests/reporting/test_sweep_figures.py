"""What the figures of a sweep show, and how their curves are told apart."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError
from wsn_mpi.reporting.figures.naming import CurveNames
from wsn_mpi.reporting.figures.of_node_curves import NodeMeans
from wsn_mpi.reporting.figures.overlay import Pen
from wsn_mpi.study.curves import NodeCurve
from wsn_mpi.study.intervals import has_heavy_tail
from wsn_mpi.study.tables import table_of_means

RING = {"nodes": 6, "topology": "ring", "fusion": "direct", "sensor_noise": 1}


def drawn(source, figure, **keywords):
    return wsn_mpi.plot(source, figure, Figure().add_subplot(), **keywords)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def named(ax):
    return {line.get_label(): line for line in ax.lines}


def has_line(ax, y):
    found = (line.get_ydata() for line in ax.lines)
    return any(len(each) == len(y) and np.allclose(each, y, 1e-5, 0, True) for each in found)


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    vary = {"nodes": [4, 6], "consensus": ["admm", "tree"]}
    vary["optimizer"] = ["none", "cyclic", "waterfill"]
    return wsn_mpi.sweep({"link_noise": 10}, vary, 2, tmp_path_factory.mktemp("designs"))


@pytest.mark.parametrize("sizes", [(16,), (4, 4), (2, 8), (8, 2), (2, 2, 4), (8, 1, 2), (2,) * 4])
def test_sixteen_curves_differ_even_in_grey(sizes):
    names = CurveNames({f"option{n}": range(size) for n, size in enumerate(sizes)})
    rows = [{f"option{n}": value for n, value in enumerate(at)} for at in np.ndindex(sizes)]
    pen = Pen()
    styles = [pen.curve("", look) for look in names.looks(rows)]
    assert len({(style["marker"], style["linestyle"]) for style in styles}) == 16
    assert len({(style["marker"], style["color"]) for style in styles}) == 16  # with no lines


def test_colour_follows_one_option_and_line_style_the_next(tmp_path):
    vary = {"consensus": ["admm", "metropolis"], "topology": ["ring", "star"]}
    ax = drawn(wsn_mpi.sweep({"nodes": 5, "fusion": "direct"}, vary, 2, tmp_path), "convergence")
    lines = [named(ax)[label] for label in legend(ax)[:4]]
    a, b, c, d = (line.get_color() for line in lines)
    assert a == b != c == d
    assert [line.get_linestyle() for line in lines] == ["-", "--", "-", "--"]
    assert all(hasattr(each, "get_segments") for each in ax.collections)  # bars, and no band


def test_the_variance_has_its_bound_and_hides_no_curve(designs):
    ax = drawn(designs, "variance")
    assert legend(ax)[:3] == ["optimizer none", "cyclic", "waterfill"]
    assert legend(ax)[-2:] == ["proved bound", "the same for each consensus"]
    assert [bool(named(ax)[name].get_path_effects()) for name in legend(ax)[:3]] == [0, 1, 0]
    (bound,) = (line for line in ax.lines if line.get_linestyle() == ":" and len(line.get_xdata()))
    assert list(bound.get_ydata()) == [designs.summary[n]["variance_bound"] for n in (0, 6)]


def test_a_crash_leaves_no_bound(tmp_path):
    sweep = wsn_mpi.sweep(RING | {"crash": "2@3"}, {}, 2, tmp_path)
    assert "proved bound" not in legend(drawn(sweep, "variance"))


def test_the_nodes_errors_are_those_of_the_mixing_matrix(tmp_path):
    settings = RING | {"consensus": "metropolis", "max_rounds": 4, "tol": 0}
    sweep = wsn_mpi.sweep(settings, {}, 3, tmp_path)
    runs = [wsn_mpi.run(wsn_mpi.Scenario(**settings, seed=row["seed"])) for row in sweep.trials]
    noise = np.array([result.readings - result.scenario.theta for result in runs])
    mixing = sum(np.roll(np.eye(6), shift, 0) for shift in (-1, 0, 1)) / 3
    squares = np.array([abs(noise @ np.linalg.matrix_power(mixing, k)) ** 2 for k in (1, 2, 3, 4)])
    ax = drawn(sweep, "node_convergence")
    assert has_line(ax, squares.mean(axis=(1, 2)))
    assert has_line(ax, squares.max(axis=2).mean(axis=1))
    assert has_line(ax, [1 / 6, 1 / 6])
    x, y = named(drawn(sweep, "node_traffic"))[legend(ax)[0]].get_data()
    paid = np.searchsorted(runs[0].history_bytes, 1.001 * x, "right")
    np.testing.assert_allclose(y, squares.mean(axis=(1, 2))[paid - 1], 1e-5)


def test_trials_in_which_a_node_has_no_estimate_are_left_out_and_marked():
    errors = [[np.nan, np.nan, 2], [np.nan, 4], [9, 8, 7, 6]]
    steps = [np.arange(1.0, len(each) + 1) for each in errors]
    curves = [NodeCurve(x, x, np.array([y, y], float)) for x, y in zip(steps, errors, strict=True)]
    means = NodeMeans.of(curves, by_bytes=False)
    np.testing.assert_allclose(means.errors[0], [np.nan, 6, 13 / 3, 4])
    assert list(means.is_complete) == [False, False, True, True]


def test_logged_readings_have_no_true_value_to_measure_from(tmp_path):
    readings = tmp_path / "readings.csv"
    readings.write_text("time,a,b,c\n1,5,6,7\n")
    sweep = wsn_mpi.sweep({"readings": readings, "sensor_noise": 1}, {}, 1, tmp_path / "out")
    with pytest.raises(InputError, match="no figure 'node_convergence'"):
        drawn(sweep, "node_convergence")


@pytest.mark.parametrize(("log_rounds", "scale"), [(True, "log"), (False, "linear")])
def test_the_axis_of_rounds_can_be_chosen(designs, log_rounds, scale):
    result = wsn_mpi.run(wsn_mpi.Scenario(**RING, tol=0, max_rounds=5 if log_rounds else 120))
    for source, figure in [
        *((result, name) for name in ("convergence", "estimates")),
        *((designs, name) for name in ("convergence", "node_convergence")),
    ]:
        assert drawn(source, figure, log_rounds=log_rounds).get_xscale() == scale
    assert drawn(designs, "rounds", log_rounds=log_rounds).get_yscale() == scale


@pytest.mark.slow
def test_the_flags_choose_the_axis_of_rounds(cli, tmp_path):
    def picture(*flags):
        assert not cli("report", "out", "--figure=convergence", "--out=a.svg", *flags).code
        return (tmp_path / "a.svg").read_text()

    cli("run", "--out", "out")
    assert picture() == picture("--no-log-rounds", "--force") != picture("--log-rounds", "--force")
    pages = {wsn_mpi.report(tmp_path / "out", log_rounds=on).read_text() for on in (True, False)}
    assert len(pages) == 2
    assert "contradict" in cli("report", "out", "--log-rounds", "--no-log-rounds").refusal()
    with pytest.raises(InputError, match="log_rounds is 'no'"):
        wsn_mpi.report(tmp_path / "out", log_rounds="no")


def test_no_outage_is_drawn_as_an_upper_limit(tmp_path):
    settings = {"orthogonal": True, "nodes": 2, "sensor_noise": 0.01, "outage": 1}
    sweep = wsn_mpi.sweep(settings, {"energy": [1, 1e4]}, 20, tmp_path)
    ax, rate = drawn(sweep, "outage"), np.mean(sweep.column("variance", 0) > 1)
    assert (ax.get_yscale(), legend(ax)) == ("log", ["no outage seen: upper limit"])
    assert has_line(ax, [rate, np.nan])
    assert has_line(ax, [np.nan, limit := 1 - 0.025 ** (1 / 20)])
    assert 0 < ax.get_ylim()[0] < min(rate, limit)


@pytest.mark.slow
def test_the_page_adds_the_median_and_the_nodes_errors_where_they_tell(tmp_path):
    titles = 'alt="The median variance"', """alt="The nodes' own errors\""""
    sweeps = [
        wsn_mpi.sweep({"orthogonal": True, "nodes": 2, "energy": 0.1}, {}, 200, tmp_path / "tail"),
        wsn_mpi.sweep(RING | {"tol": 0}, {"max_rounds": [1, 2]}, 3, tmp_path / "few"),
        wsn_mpi.sweep(RING, {}, 3, tmp_path / "plain"),
    ]
    pages = [wsn_mpi.report(sweep).read_text() for sweep in sweeps]
    assert [[title in page for title in titles] for page in pages] == [[1, 0], [0, 1], [0, 0]]
    (bar,) = drawn(sweeps[0], "median").collections[0].get_segments()
    np.testing.assert_allclose(bar[:, 1], np.quantile(sweeps[0].column("variance", 0), [0.1, 0.9]))
    for name in ("node_squared_error", "worst_node_squared_error", "variance"):
        means = [sweeps[1].column(name, point).mean() for point in (0, 1)]
        assert has_line(drawn(sweeps[1], "node_error"), means)


def marks(ax, marker):
    return [line for line in ax.lines if line.get_marker() == marker and len(line.get_xdata())]


def test_a_cross_marks_its_own_curve_and_bars_stand_apart(tmp_path):
    vary = {"loss": [0, 0.3], "consensus": ["admm", "metropolis"]}
    study = wsn_mpi.sweep({"nodes": 6, "tol": 1e-4}, vary, 4, tmp_path)
    ax = drawn(study, "variance")
    (cross,) = marks(ax, "x")
    assert cross.get_color() == named(ax)["metropolis"].get_color()
    assert cross.get_xydata().tolist() == [[0.3, study.summary[3]["squared_error"]]]
    ax.figure.draw_without_rendering()
    places = [bars.get_transform().transform([0.3, 0.1])[0] for bars in ax.collections[2:]]
    assert places[1] - places[0] == pytest.approx(7 / 72 * ax.figure.dpi)


@pytest.mark.parametrize("figure", ["variance", "node_error", "rounds"])
def test_a_setting_with_no_value_is_marked(figure, tmp_path):
    ax = drawn(wsn_mpi.sweep({"nodes": 6}, {"radius": [0.01, 1]}, 2, tmp_path), figure)
    assert [list(line.get_xdata()) for line in marks(ax, "X")] == [[0.01]]
    assert ax.get_xlim()[0] < 0.01


def test_a_heavy_tail_gets_no_bar(tmp_path):
    settings = {"antennas": 1, "optimizer": "none"}
    ax = drawn(wsn_mpi.sweep(settings, {"nodes": [2, 3]}, 300, tmp_path), "variance")
    assert not any(len(bar) for bars in ax.collections for bar in bars.get_segments())
    assert any("heavy tail" in text for text in legend(ax))


def test_a_heavy_tail_of_the_nodes_errors_gets_its_median(tmp_path):
    study = wsn_mpi.sweep({"tol": 0}, {"max_rounds": [3, 30]}, 600, tmp_path)
    median = np.nanmedian(study.column("node_squared_error", 0))
    titles, early, late = table_of_means(study)
    assert early[titles.index("nodes' squared error")].endswith(
        f"(heavy tail, median {median:.3f})"
    )
    assert "heavy" not in "".join(late)
    assert "squared errors of 1 setting have a heavy tail" in study.warnings[-1]
    assert [row["heavy_tails"] for row in study.summary] == [
        "squared_error error_ratio node_squared_error worst_node_squared_error",
        None,
    ]
    dashes = dict(marks(drawn(study, "node_convergence"), "_")[0].get_xydata())
    assert dashes[3] == pytest.approx(median, rel=0.1)  # the curve leaves out some trials


def test_the_worst_nodes_tail_is_also_the_means(tmp_path):
    study = wsn_mpi.sweep({"tol": 0, "max_rounds": 2, "seed": 6}, {}, 1000, tmp_path)
    assert not has_heavy_tail(study.column("node_squared_error", 0)[None], of_errors=True)
    assert "node_squared_error" in study.summary[0]["heavy_tails"].split()


@pytest.mark.parametrize("ending", [{}, {"tol": 0, "max_rounds": 9}])
def test_rounds_without_a_proof_are_marked_after_loading(tmp_path, ending):
    vary = {"wake": [1, 0.8], "consensus": ["default", "metropolis"]}
    wsn_mpi.sweep(RING | ending, vary, 2, tmp_path)
    titles, *rows = table_of_means(study := wsn_mpi.load(tmp_path))
    assert ["no proof" in row[titles.index("rounds")] for row in rows] == [False] * 3 + [True]
    for figure in ("rounds", "bytes"):
        squares = marks(drawn(study, figure), "s")
        (box,) = [line for line in squares if line.get_markerfacecolor() == "none"]
        assert box.get_xydata().tolist() == [[0.8, study.summary[3][figure]]]


def test_the_nodes_errors_have_a_cross_unless_the_rounds_ran_out(tmp_path):
    settings = RING | {"consensus": "metropolis", "loss": 0.3}
    study = wsn_mpi.sweep(settings, {"max_rounds": [2, 5000]}, 2, tmp_path)
    assert study.statuses == {"max_rounds": 2, "wrong_value": 2}
    assert [list(line.get_xdata()) for line in marks(drawn(study, "node_error"), "x")] == [[5000]]


def test_one_round_is_drawn_against_bytes(tmp_path):
    study = wsn_mpi.sweep(RING | {"nodes": 8, "tol": 0, "max_rounds": 1}, {}, 3, tmp_path)
    low, high = drawn(study, "node_traffic").get_xlim()
    assert low < study.summary[0]["bytes"] < high
