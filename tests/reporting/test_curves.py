"""A sweep's curves of error against rounds and bytes: what a trial stores, and what is drawn."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import wsn_mpi
from wsn_mpi import InputError, Scenario, run
from wsn_mpi.reporting.figures.naming import CurveNames
from wsn_mpi.reporting.figures.of_curves import Spread
from wsn_mpi.study.curves import NO_ESTIMATE, Curve, NodeCurve, curve_texts, curves_of

SMALL = {"nodes": 6, "topology": "ring", "optimizer": "none"}


def drawn(source, figure):
    return wsn_mpi.plot(source, figure, Figure().add_subplot())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def text_of(curve):
    errors = np.repeat(curve.errors[None, :, None], 3, axis=2)
    return curve_texts(curve.rounds[None], curve.bytes[None], errors, np.array([errors.shape[1]]))[
        0
    ]


def stored(curve):
    return Curve.from_text(text_of(curve)[0])


def curve_of(result):
    return Curve.from_text(curves_of(result)[0])


def falling(rounds, rate):
    steps = np.arange(1.0, rounds + 1)
    return Curve(steps, 100 * steps, rate**steps)


def edit_journal(folder, change):
    (path,) = (folder / "journal").iterdir()
    records = [change(json.loads(line)) for line in path.read_text().splitlines()]
    path.write_text("".join(json.dumps(record) + "\n" for record in records if record))


def test_the_curve_of_metropolis_is_that_of_its_matrix():
    result = run(Scenario(topology="ring", nodes=12, fusion="direct", consensus="metropolis"))
    mixing = sum(np.roll(np.eye(12), shift, 0) for shift in (-1, 0, 1)) / 3
    pairs = np.c_[np.ones(12), result.readings] / result.sensor_variance[:, None]
    best, rounds = pairs[:, 1].sum() / pairs[:, 0].sum(), np.arange(1, result.rounds)
    states = np.array([np.linalg.matrix_power(mixing, k) @ pairs for k in rounds])
    errors = abs(states[..., 1] / states[..., 0] - best).max(axis=1) / abs(best)
    curve = curve_of(result)
    assert len(curve.rounds) <= 32 < result.rounds
    np.testing.assert_allclose(curve.at_rounds(rounds), errors, rtol=0.06)
    assert curve.errors[-1] == pytest.approx(abs(result.estimate - best) / abs(best), rel=0.01)
    assert curve.bytes[-1] == pytest.approx(result.bytes, rel=1e-3)
    own = NodeCurve.from_text(curves_of(result)[1])
    squares = abs(states[..., 1] / states[..., 0] - result.scenario.theta) ** 2
    squares = squares[own.rounds[:-1].astype(int) - 1]
    np.testing.assert_allclose(own.errors[:, :-1], [squares.mean(1), squares.max(1)], rtol=1e-5)


def test_a_node_without_an_estimate_counts_and_a_crashed_one_does_not():
    result = run(Scenario(nodes=6, topology="ring", fusion="direct", crash="2@3"))
    assert curve_of(result).errors.max() < 1
    result.history_estimates[4, 0] = np.nan
    curve, own = curve_of(result), NodeCurve.from_text(curves_of(result)[1])
    assert list(curve.rounds[np.isclose(curve.errors, NO_ESTIMATE)]) == [5]
    assert list(own.rounds[np.isnan(own.errors).any(axis=0)]) == [5]


def test_a_trial_has_the_same_texts_among_others_as_alone():
    random, lengths = np.random.default_rng(0), np.array([300, 1, 2, 32, 33, 70, 299])
    rounds = np.tile(np.arange(1, 301), (7, 1))
    sent = random.integers(0, 90, rounds.shape).cumsum(axis=1)
    errors = np.exp(random.normal(-0.1, 0.2, (7, 300, 3)).cumsum(axis=1))
    errors[rounds > lengths[:, None]] = np.nan
    for k, texts in enumerate(curve_texts(rounds, sent, errors, lengths)):
        own = np.s_[k : k + 1, : lengths[k]]
        assert [texts] == curve_texts(rounds[own], sent[own], errors[own], lengths[k : k + 1])
        curve = Curve.from_text(texts[0])
        assert (len(curve.rounds), curve.rounds[-1]) == (min(lengths[k], 32), lengths[k])


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_nodes_errors_are_kept_on_a_ladder_at_any_scale(scale):
    steps = np.arange(1.0, 28)
    curve = NodeCurve.from_text(text_of(Curve(steps, 100 * steps, scale / steps))[1])
    assert list(curve.rounds) == [*range(1, 9), 10, 12, 14, 16, 20, 24, 27]
    np.testing.assert_allclose(curve.errors, [scale / curve.rounds] * 2, rtol=1e-4)


def test_thinning_keeps_a_sudden_fall_in_its_round():
    steps = np.arange(1.0, 901)
    errors = np.select([steps < 77, steps < 613], [NO_ESTIMATE, 0.1], 1e-15)
    curve = stored(Curve(steps, 24 * steps, errors))
    np.testing.assert_allclose(curve.at_rounds(steps), errors, rtol=1e-3)


def test_bytes_pay_only_for_whole_rounds():
    errors = falling(3, 0.1).at_bytes(np.array([99, 100, 199, 200, 1e6]))
    np.testing.assert_allclose(errors, [NO_ESTIMATE, 0.1, 0.1, 0.01, 0.001])


@pytest.mark.parametrize("by_bytes", [False, True])
def test_trials_that_have_ended_still_count(by_bytes):
    spread = Spread.of([falling(9, 0.1), falling(9, 0.1), falling(40, 1.5)], by_bytes=by_bytes)
    unit = 100 if by_bytes else 1
    assert (spread.median_end, spread.x[-1]) == (9 * unit, 40 * unit)
    assert (spread.median[-1], spread.high[-1]) == pytest.approx((1e-9, 1.5**40), rel=1e-6, abs=0)


@pytest.mark.parametrize("text", ["", "?", "AAAA", "é", text_of(falling(3, 0.1))[0][::-1]])
def test_a_damaged_curve_is_none(text):
    assert Curve.from_text(text) is None


def test_a_plug_in_and_its_parameter_are_named():
    long = [f"/a/long/way/down/to/{name}/plug_ins/mine.py:Mine" for name in "ab"]
    names = CurveNames({"consensus": ["mine.py:Mine", *long], "step": [0.1, 0.2]})
    assert names.of({"consensus": "mine.py:Mine", "step": 0.2}) == "mine.py:Mine, step 0.2"
    assert len({names.of({"consensus": name, "step": 0.1}) for name in long}) == 2


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("figure", ["traffic", "convergence"])
def test_methods_are_compared_once_each(tmp_path, figure):
    vary = {"consensus": ["admm", "tree", "gossip"], "rho": [0.5, 1]}
    sweep = wsn_mpi.sweep(SMALL, vary, 3, tmp_path)
    ax = drawn(tmp_path, figure)
    assert legend(ax)[:-2] == ["admm, rho 0.5", "admm, rho 1", "tree", "gossip"]
    x, y = next(line for line in ax.lines if line.get_label() == "tree").get_data()
    tree = sweep.summary[2]["bytes" if figure == "traffic" else "rounds"]
    assert (x[-1], x[-2]) == pytest.approx((tree, tree - 1), rel=1e-3)
    assert y[-1] < 1e-14 < 1e-4 < y[-2]
    assert ("curve" in sweep.trials[0], sweep.tells_of("bytes")) == (False, True)
    assert drawn(sweep, "bytes").get_ylabel() == "bytes"


@pytest.mark.slow
def test_the_legend_counts_trials_that_did_not_converge(tmp_path):
    wsn_mpi.sweep(SMALL, {"max_rounds": [3, 500]}, 2, tmp_path)
    edit_journal(tmp_path, lambda r: r | {"status": "wrong_value"} if r["trial"] else r)
    assert legend(drawn(tmp_path, "convergence"))[:2] == [
        "max-rounds 3 (2 of 2 not converged)",
        "max-rounds 500 (1 of 2 not converged)",
    ]


@pytest.mark.slow
def test_a_sweep_without_curves_says_so_and_resumes(tmp_path):
    wsn_mpi.sweep(SMALL, {"theta": [1, 2]}, 2, tmp_path)
    edit_journal(tmp_path, lambda record: {k: v for k, v in record.items() if k != "curve"})
    with pytest.raises(InputError, match="without curves"):
        drawn(tmp_path, "traffic")
    assert "Error by round" not in wsn_mpi.report(tmp_path).read_text()
    resumed = wsn_mpi.sweep(SMALL, {"theta": [1, 2]}, 3, tmp_path)
    assert legend(drawn(resumed, "traffic"))[-1] == "only 2 of 6 trials have a curve"
    assert len(re.findall('alt="Error by', wsn_mpi.report(tmp_path).read_text())) == 2
