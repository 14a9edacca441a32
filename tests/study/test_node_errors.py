"""Tests the errors of the nodes' own estimates in a sweep."""

import numpy as np
import pytest

import wsn_mpi
from wsn_mpi import Scenario, run
from wsn_mpi.simulation import estimation
from wsn_mpi.study.node_errors import SOME_LACK_ONE, node_errors

NODES, NOISE, THETA = 8, 0.5, 10
RING = {"topology": "ring", "nodes": NODES, "fusion": "direct", "sensor_noise": NOISE}
METROPOLIS = RING | {"consensus": "metropolis", "tol": 0}
MIXING = sum(np.roll(np.eye(NODES), shift, 0) for shift in (-1, 0, 1)) / 3


@pytest.fixture
def trials(tmp_path):
    def sweep(settings, count=1):
        study = wsn_mpi.sweep(settings, {}, count, tmp_path / "out", force=True)
        assert not study.failed, study.causes
        return study.by_point[0]

    return sweep


def errors_in(trial):
    return trial.node_squared_error, trial.worst_node_squared_error


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_a_ring_has_the_closed_form(trials, rounds):
    settings = METROPOLIS | {"max_rounds": rounds, "epochs": 1500}  # in two batches
    power, found = np.linalg.matrix_power(MIXING, rounds), trials(settings, 4)
    readings = run(Scenario(**settings)).epoch_readings.T
    by_node = np.mean(abs(power @ readings - THETA) ** 2, axis=1)
    assert errors_in(found[0]) == pytest.approx((by_node.mean(), by_node.max()), rel=1e-10)
    mean = np.mean([trial.node_squared_error for trial in found])
    assert mean == pytest.approx(NOISE * np.sum(power[0] ** 2), rel=0.03)


@pytest.mark.parametrize(
    "settings", [{}, {"field": "plane"}, {"robust": True}, {"fading": 0.9}, {"crash": "4@2"}]
)
def test_nodes_that_agree_have_the_error_of_the_estimate(trials, monkeypatch, settings):
    monkeypatch.setattr(estimation, "MOST_EPOCHS_IN_BATCH", 2)
    (trial,) = trials(settings | {"epochs": 3})
    assert errors_in(trial) == pytest.approx([trial.squared_error] * 2, rel=1e-6)
    assert SOME_LACK_ONE not in trial.warnings


def test_every_part_of_a_split_network_counts(trials):
    settings = RING | {"crash": ["0@1", "3@1"], "epochs": 5}
    readings = run(Scenario(**settings)).epoch_readings
    few, many = (
        np.mean(abs(readings[:, part].mean(axis=1) - THETA) ** 2) for part in ([1, 2], [4, 5, 6, 7])
    )
    expected = (2 * few + 4 * many) / 6, max(few, many)
    assert errors_in(trials(settings)[0]) == pytest.approx(expected, rel=1e-6)


class Reticent(wsn_mpi.Algorithm):
    """Keeps its own value, but node 0 has none, or has overflowed."""

    def __init__(self, node, value, overflows=False):
        self.value = value if node.id else value * np.inf if overflows else None

    def send(self, round):
        return None

    def receive(self, round, messages):
        pass

    def state(self):
        return self.value


def test_a_node_with_no_estimate_is_left_out_with_a_warning(trials):
    settings = RING | {"consensus": Reticent, "max_rounds": 1}
    squares = abs(run(Scenario(**settings)).readings[1:] - THETA) ** 2
    (trial,) = trials(settings)
    assert errors_in(trial) == pytest.approx((squares.mean(), squares.max()))
    assert trial.warnings.count(SOME_LACK_ONE) == 1


def test_a_diverged_node_is_not_left_out(trials):
    (trial,) = trials(RING | {"consensus": Reticent, "max_rounds": 1, "param": {"overflows": True}})
    assert errors_in(trial) == (None, None)
    assert node_errors(np.array([[1], [complex(np.inf, np.nan)]]), 0) == (np.inf, np.inf, False)


def test_logged_readings_have_no_error(trials, tmp_path):
    (log := tmp_path / "log.csv").write_text("time,a,b,c\n1,9,10,11\n2,8,10,13\n")
    assert errors_in(trials({"readings": log, "sensor_noise": 1})[0]) == (None, None)


@pytest.mark.parametrize(("nodes", "epochs"), [(1, 1), (16, 1), (3, 37), (300, 9)])
def test_no_bit_depends_on_the_other_trials(nodes, epochs):
    parts = np.random.default_rng(0).normal(size=(2, epochs, nodes, 5))
    estimates = np.where(parts[0] > 2, np.nan, parts[0] + 1j * parts[1]).T
    alone = [node_errors(each.copy(), 0.3) for each in estimates]
    np.testing.assert_array_equal(np.transpose(node_errors(estimates, 0.3)), alone)
