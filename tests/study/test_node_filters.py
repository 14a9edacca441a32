"""Tests the scores of the nodes' own filters in a sweep, against FilterPy."""

import numpy as np
import pytest
from filterpy.kalman import predict, update
from launching import ROOT

import wsn_mpi
from wsn_mpi import Scenario, run
from wsn_mpi.simulation import estimation
from wsn_mpi.study.node_errors import SOME_LACK_ONE

NODES, NOISE, THETA = 8, 0.5, 10
RING = {"topology": "ring", "nodes": NODES, "fusion": "direct", "sensor_noise": NOISE, "epochs": 7}
MIXING = sum(np.roll(np.eye(NODES), shift, 0) for shift in (-1, 0, 1)) / 3
HEAVY_BALL = f"{ROOT}/examples/heavy_ball.py:HeavyBall"
WITHOUT_MOMENTUM = {"consensus": HEAVY_BALL, "param": "momentum=0"}


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.setattr(estimation, "MOST_EPOCHS_IN_BATCH", 3)

    def sweep(settings):
        study = wsn_mpi.sweep(settings, {}, 1, tmp_path / "out", force=True)
        assert not study.failed, study.causes
        return study.trials[0]

    return sweep


def scores_in(row):
    return row["tracked_squared_error"], row["tracked_variance"]


def library_scores(estimates, covariance, noise, mean=(1,)):
    """One node's mean squared error and variance. Its estimates have the shape (epochs, p)."""
    x, P, identity, found = estimates[0], covariance, np.eye(len(mean)), []
    for epoch, estimate in enumerate(estimates):
        if epoch:
            x, P = update(*predict(x, P, identity, noise), estimate, covariance, identity)
        found.append([abs(x @ mean - THETA) ** 2, mean @ P @ mean])
    return np.mean(found, axis=0)


@pytest.mark.parametrize(
    ("method", "track"),
    [({"consensus": "metropolis"}, 0.05), (WITHOUT_MOMENTUM, 0), (WITHOUT_MOMENTUM, "auto")],
)
def test_each_node_filters_its_own_estimates(trial, method, track):
    settings = RING | method | {"tol": 0, "max_rounds": 2, "track": track}
    result = run(Scenario(**settings))
    own, variance = MIXING @ MIXING @ result.epoch_readings.T, np.array([[NOISE / NODES]])
    expected = [library_scores(x[:, None], variance, result.track_covariance) for x in own]
    assert scores_in(trial(settings)) == pytest.approx(np.mean(expected, axis=0), rel=1e-9)
    assert "unagreed_track" in result.warning_kinds


def test_disagreement_is_not_blamed_on_the_process_noise(tmp_path):
    study = wsn_mpi.sweep({"track": 0.1, "epochs": 3, "max_rounds": 1}, {}, 60, tmp_path)
    assert any("let them agree before you change Q" in text for text in study.warnings)
    assert not any("a Q of about" in text for text in study.warnings)


def test_each_part_has_its_own_variance(trial):
    settings = RING | {"crash": ["0@1", "3@1"], "track": 0.1}
    readings = run(Scenario(**settings)).epoch_readings
    expected = sum(
        len(part)
        / 6
        * library_scores(readings[:, part].mean(1)[:, None], np.eye(1) * NOISE / len(part), 0.1)
        for part in ([1, 2], [4, 5, 6, 7])
    )
    assert scores_in(trial(settings)) == pytest.approx(expected, rel=1e-6)


def test_under_a_field_a_node_filters_the_sums_that_it_holds(trial):
    settings = RING | {"topology": "grid", "nodes": 9, "field": "plane", "track": 0.1}
    settings |= WITHOUT_MOMENTUM | {"max_rounds": 2}
    result = run(Scenario(**settings))
    degree, mixing = np.bincount(result.link_dst), np.zeros((9, 9))
    ends = result.link_src, result.link_dst
    mixing[ends] = 1 / (1 + np.maximum(degree[ends[0]], degree[ends[1]]))
    mixing += np.diag(1 - mixing.sum(axis=1))
    rows, expected = result.regressors, []
    for shares in 9 * mixing @ mixing / NOISE:
        covariance = np.linalg.inv(rows.T * shares @ rows)
        own = result.epoch_readings * shares @ rows @ covariance
        expected.append(library_scores(own, covariance, result.track_covariance, rows.mean(0)))
    row = trial(settings)
    assert scores_in(row) == pytest.approx(np.mean(expected, axis=0), rel=1e-8)
    assert "the first node alone" in row["warnings"]
    # A built-in method that has proved nothing leaves the run no track, but the nodes theirs.
    built_in = trial(settings | {"consensus": "metropolis", "param": None})
    assert scores_in(built_in) == pytest.approx(scores_in(row), rel=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"fusion": "superposed", "fading": 0.8},
        {"field": "plane", "track": "auto", "crash": "3@2"},
        {"field": "gp", "consensus": "tree"},
        # Epoch 8 fixes no plane, so it runs before the earlier ones.
        {
            "field": "plane",
            "nodes": 5,
            "topology": "geometric",
            "fading": 0.3,
            "epochs": 12,
            "crash": "1@1",
        },
        {"robust": True, "consensus": "tree"},
        {"consensus": HEAVY_BALL},
        {"tol": 0, "max_rounds": 60},
    ],
)
def test_nodes_that_agree_have_the_track_of_the_run(trial, settings):
    settings = {"nodes": 10, "epochs": 5, "track": 0.02} | settings
    result = run(Scenario(**settings))
    expected = np.mean([abs(result.epoch_tracked - THETA) ** 2, result.epoch_tracked_std**2], 1)
    assert scores_in(trial(settings)) == pytest.approx(expected, rel=1e-5)
    assert "unagreed_track" not in result.warning_kinds


def test_a_column_that_is_empty_has_its_reason(trial, tmp_path):
    row = trial({"field": "plane", "track": "auto", "epochs": 4, "max_rounds": 1})
    assert scores_in(row) == (None, None)
    assert "to fit Q" in row["warnings"]
    assert SOME_LACK_ONE in row["warnings"]

    (log := tmp_path / "log.csv").write_text("time,a,b\n1,9,10\n2,8,10\n")
    row = trial({"readings": log, "sensor_noise": 1, "fusion": "direct", "track": 0})
    assert row.get("tracked_squared_error") is None
    assert row["tracked_variance"] == pytest.approx((1 / 2 + 1 / 4) / 2)
