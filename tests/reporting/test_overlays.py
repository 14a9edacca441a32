"""Several sources on one pair of axes, the figures of a `Design`, and a sweep's x axis."""

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError, Scenario, design_gains, plot, run


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def runs():
    """A long run with large values, then a short one with small values."""
    slow = Scenario(topology="path", nodes=8, consensus="metropolis", theta=50, energy=80, epochs=9)
    return run(slow), run(Scenario(nodes=4, theta=1, epochs=3))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def holds(limits, values):
    return min(limits) <= np.min(values) and np.max(values) <= max(limits)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("figure", ["convergence", "estimates", "series", "variance", "gains"])
def test_overlaid_runs_are_named_once_and_all_in_view(ax, runs, figure, order):
    for result, label in zip(runs[::order], ("one", "two"), strict=True):
        plot(result, figure, ax, label=label)
    assert legend(ax)[:2] == ["one", "two"]
    assert len(set(legend(ax))) == len(legend(ax))
    assert not same_color(*(line.get_color() for line in ax.get_legend().get_lines()[:2]))
    for result in runs:
        x, y = {
            "convergence": ([1, result.rounds], [result.std, result.error_bound]),
            "estimates": ([1, result.rounds], result.estimate.real),
            "series": ([0, result.epochs - 1], result.epoch_estimates.real),
            "variance": (result.variance_unit_gains, ax.get_yticks()),
            "gains": (result.sensor_variance, abs(result.gains)),
        }[figure]
        assert (holds(ax.get_xlim(), x), holds(ax.get_ylim(), y)) == (True, True)


@pytest.mark.parametrize("keyword", ["color", "colour"])
def test_all_of_a_run_takes_the_colour_given(ax, runs, keyword):
    plot(runs[1], "convergence", ax, **{keyword: (1, 0, 0)})
    assert all(same_color(line.get_color(), "red") for line in ax.lines if len(line.get_xdata()))


def test_a_second_run_without_a_label_is_numbered_until_the_axes_are_cleared(ax, runs):
    for result in runs:
        plot(result, "convergence", ax)
    assert (legend(ax).count("worst node"), legend(ax).count("run 2")) == (1, 1)
    ax.clear()
    assert not any(text.startswith("run") for text in legend(plot(runs[1], "convergence", ax)))


@pytest.mark.parametrize(
    ("figure", "keywords", "cause"),
    [
        ("network", {"label": "a"}, "cannot be overlaid"),
        ("gains", {"color": "reddish"}, "not a colour"),
        ("gains", {"color": "r", "colour": "b"}, "give one of them"),
        ("phases", {}, "no figure 'phases'"),  # each reception holds one sensor's signal
    ],
)
def test_what_can_mean_nothing_is_refused(ax, runs, figure, keywords, cause):
    with pytest.raises(InputError, match=cause):
        plot(runs[1], figure, ax, **keywords)
    assert not ax.has_data()


def test_a_design_shows_phases_that_undo_the_channels(ax):
    channel = np.exp(1j * np.array([0.3, 2.0, -1.1]))
    plot(design_gains([channel], 1.0, 3.0), ax=ax)
    arriving = channel * (ax.collections[0].get_offsets() @ [1, 1j])
    np.testing.assert_allclose(arriving / arriving[0], 1, atol=1e-5)


def test_a_design_has_its_gains_variance_and_history():
    design = design_gains([[1, -1]], 1.0, 2.0)  # unit gains cancel, so they have no bar
    gains, variance, history = (
        plot(design, name, Figure().add_subplot()) for name in ("gains", "variance", "history")
    )
    np.testing.assert_allclose(gains.collections[0].get_offsets(), [[1, 1], [1, 1]])
    assert [bar.get_width() for bar in variance.patches] == pytest.approx([1, 1, 0.5])
    assert history.lines[0].get_ydata()[-1] == pytest.approx(1)


def test_gains_that_coincide_are_counted(ax):
    plot(design_gains([[1, 1, 1, -1]], 1.0, 1.0, "quantized"), "phases", ax)
    assert [text.get_text() for text in ax.texts] == ["×3"]


@pytest.mark.slow
def test_a_design_saves_a_figure_but_has_no_page(tmp_path):
    design = design_gains([[1, 1j]], 1.0, 1.0)
    assert wsn_mpi.report(design, tmp_path, figure="phases").name == "phases.png"
    with pytest.raises(InputError, match="give figure="):
        wsn_mpi.report(design, tmp_path)


def sweep(folder, **vary):
    return wsn_mpi.sweep({"nodes": 4, "optimizer": "none"}, vary, 2, folder)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("option", "values", "scale", "title"),
    [
        ("snr_db", [1, 3, 30], "linear", "SNR (dB)"),
        ("theta", [0, 0.01, 0.1, 1], "symlog", "theta (log scale from 0.01)"),
        ("theta", [0, 50, 51, 100], "linear", "theta"),
        ("link_noise", [0.1, 1, 10], "log", "link-noise"),
    ],
)
def test_markers_stand_at_their_values(ax, tmp_path, option, values, scale, title):
    plot(sweep(tmp_path, **{option: values}, fusion=["select", "lossless"]), "variance", ax)
    assert (ax.get_xscale(), ax.get_xlabel()) == (scale, title)
    marked = [line.get_xdata() for line in ax.lines if len(line.get_xdata())]
    assert {frozenset(x) for x in marked} == {frozenset(values)}
    assert [float(text.get_text()) for text in ax.get_xticklabels()] == list(ax.get_xticks())
    assert holds(ax.get_xlim(), values)


@pytest.mark.slow
def test_overlaid_sweeps_share_the_names_on_their_axis(ax, tmp_path):
    plot(sweep(tmp_path / "a", topology=["ring", "star"]), "rounds", ax, label="a")
    plot(sweep(tmp_path / "b", topology=["path", "ring"]), "rounds", ax, label="b")
    assert [text.get_text() for text in ax.get_xticklabels()] == ["ring", "star", "path"]
    assert [list(line.get_xdata()) for line in ax.lines] == [[0, 1], [2, 0]]
    assert legend(ax) == ["a", "b"]
    with pytest.raises(InputError, match="separate axes"):
        plot(sweep(tmp_path / "c", theta=[1, 2]), "rounds", ax)


def test_a_tree_is_not_drawn_as_exact_while_some_nodes_have_no_estimate():
    result = wsn_mpi.run(wsn_mpi.Scenario(consensus="tree"))
    assert np.isnan(result.history_estimates[-2]).any()
    worst = wsn_mpi.plot(result, "convergence", Figure().add_subplot()).lines[0].get_ydata()
    assert np.isnan(worst[-2])
    assert worst[-1] < 1e-13
