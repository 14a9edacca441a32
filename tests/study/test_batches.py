"""A trial that runs in a batch is the run that its seed gives."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

import wsn_mpi
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.study import batch, jobs
from wsn_mpi.study.batch import Batches
from wsn_mpi.study.grid import Grid
from wsn_mpi.study.inputs import Inputs
from wsn_mpi.study.jobs import Done, Job, Jobs
from wsn_mpi.study.lines import lines_of
from wsn_mpi.study.trial import run_trial

EXAMPLES = Path(__file__).parents[2] / "examples"
METHODS = ["admm", "chebyshev", "metropolis", "gossip", "push-sum", "tree"]
NETWORKS = [
    {"nodes": 2},
    {"nodes": 5},
    {"nodes": 9, "radius": 0.4},
    {"nodes": 6, "topology": "ring"},
    {"nodes": 6, "topology": "grid", "channel_model": "path-loss"},
    {"nodes": 5, "topology": "complete"},
    {"nodes": 8, "topology": "erdos-renyi"},
    {"nodes": 7, "channel_model": "path-loss", "rician_k": 1},
    {"links": EXAMPLES / "links.csv"},
    {"positions": EXAMPLES / "positions.csv", "channel_model": "rician"},
]
MODELS = [
    {},
    {"self_gain": 0.7},
    {"epochs": 3},
    {"theta": "0.01j", "sensor_noise": 2},
    {"theta": 1e12},
    {"link_noise": 30},
    {"optimizer": "waterfill", "energy": 2},
    {"constraint": "phase"},
    {"optimizer": "none"},
]
STOPS = [{}, {}, {"tol": 1e-3}, {"tol": 5}, {"max_rounds": 1}, {"max_rounds": 30}]
STOPS += [{"tol": 0, "max_rounds": 12}, {"tol": 1e-2, "std_tol": 1e-4, "max_rounds": 60}]
FAULTS = [{"loss": 0.3}, {"loss": 0.2, "burst": 3}, {"wake": 0.8, "delay": 1}]
MORE = {
    "admm": [{"rho": 0.5}, {"relax": 1.2}, {"bits": 6}, {"bits": 5, "loss": 0.1}, {"bits": 2}],
    "chebyshev": [{"bits": 8}, {"message_noise": 1e-6, "max_rounds": 80}],
    "metropolis": [{"bits": 4}, {"bits": 8, "loss": 0.1, "max_rounds": 80}],
    "gossip": [{"bits": 8, "max_rounds": 80}],
}
MORE["admm"] += [{"loss": 0.4, "patience": 3}, {"message_noise": 1e-6, "max_rounds": 150}]


def drawn_settings(case):
    choose, method = random.Random(case).choice, METHODS[case % len(METHODS)]
    faults = choose([{}, {}, *FAULTS * (method != "tree"), *MORE.get(method, [])])
    chosen = {"consensus": method, "fusion": choose(["select", "lossless", "direct"]), "seed": case}
    return chosen | choose(NETWORKS) | choose(MODELS) | choose(STOPS) | faults


def untimed(lines):
    records = sorted(map(json.loads, lines.splitlines()), key=lambda record: record["trial"])
    return [{k: v for k, v in each.items() if not k.startswith("seconds")} for each in records]


def check(settings, monkeypatch, trials=6, most_alone=0):
    grid, alone = Grid.of(settings, {}, trials), []
    inputs = Inputs(grid)
    monkeypatch.setattr(batch, "run_trial", lambda *a: alone.append(a[-1]) or run_trial(*a))

    done = Batches(grid, inputs)(Job(0, tuple(range(trials))))
    assert len(alone) <= most_alone, done.notes
    runs = [run_trial(grid, inputs, 0, trial) for trial in range(trials)]
    assert set(done.notes) == {note for _, notes in runs for note in notes} or len(done.notes) == 10
    together = untimed(done.lines)
    for found, expected in zip(together, untimed(lines_of([run for run, _ in runs])), strict=True):
        rounding = 1e-15 * abs(
            grid.settings["theta"]
        )  # of the nodes' mean, summed in another order
        close = {"rel": 1e-10, "abs": 20 * rounding * (rounding > 1e-10)}
        numbers = {name: x for name, x in expected.items() if isinstance(x, float)}
        assert found == expected | {name: pytest.approx(x, **close) for name, x in numbers.items()}

    parts = [Batches(grid, inputs)(Job(0, part)).lines for part in [(1,), (0, *range(2, trials))]]
    assert untimed(b"".join(parts)) == together
    return together


@pytest.mark.slow(keep=12)
@pytest.mark.parametrize("case", range(240))
def test_a_batched_trial_equals_its_run(case, monkeypatch):
    settings = drawn_settings(case)
    check(settings, monkeypatch, most_alone=6 * (settings.get("bits", 9) < 5))


RADIOS = [
    {"channel_error": 0.1},
    {"channel_error": 0.3, "channel_model": "rician", "assume": "ideal"},
    {"budget": "radiated", "pilot_share": 0.4, "energy": 200},
    {"budget": "radiated", "signal_power": 3, "channel_error": 0.05, "optimizer": "none"},
    {"budget": "radiated", "pilot_share": 0.2, "assume": "ideal", "constraint": "phase"},
]


@pytest.mark.parametrize("radio", RADIOS, ids=str)
@pytest.mark.parametrize("fusion", ["select", "strongest", "lossless", "direct"])
def test_so_does_one_with_an_imperfect_radio(fusion, radio, monkeypatch):
    check({"nodes": 6, "fusion": fusion, "epochs": 2} | radio, monkeypatch)


@pytest.mark.parametrize("radio", [*RADIOS, {"fading": 0.9, "channel_age": 2}], ids=str)
@pytest.mark.parametrize("antennas", [1, 2])
def test_so_does_an_orthogonal_centre_with_one(antennas, radio, monkeypatch):
    check({"nodes": 6, "orthogonal": True, "antennas": antennas} | radio, monkeypatch)


@pytest.mark.parametrize("optimizer", ["cyclic", "none"])
def test_so_does_any_centre_under_a_radiated_budget(optimizer, monkeypatch):
    check({"nodes": 6, "antennas": 2, "budget": "radiated", "optimizer": optimizer}, monkeypatch)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", [None, 0.3])
@pytest.mark.parametrize("kernel", ["numpy", "compiled"])
def test_so_does_one_of_many_that_end_far_apart(kernel, method, loss, monkeypatch):
    monkeypatch.setenv("WSN_MPI_KERNEL", kernel)
    settings = {"consensus": method, "loss": loss * (method != "tree") if loss else None}
    records = check(settings | {"tol": 1e-5}, monkeypatch, trials=40)
    assert len({record["rounds"] for record in records}) > 1


def test_a_batched_trial_has_the_numbers_of_the_public_run(tmp_path):
    for row in wsn_mpi.sweep({"seed": 3}, {"loss": [None, 0.3]}, 5, tmp_path).trials:
        loss = None if row["loss"] == "default" else row["loss"]
        run = wsn_mpi.run(wsn_mpi.Scenario(seed=row["seed"], loss=loss))
        assert (row["status"], row["rounds"], row["bytes"]) == (run.status, run.rounds, run.bytes)
        assert (row["estimate"], row["error_bound"]) == (run.estimate.real, run.error_bound)


@pytest.mark.slow
def test_a_long_trial_keeps_the_rounds_that_a_run_records(monkeypatch):
    settings = {"topology": "path", "nodes": 34, "consensus": "metropolis"}
    assert min(record["rounds"] for record in check(settings, monkeypatch, trials=3)) > 4096


def test_a_refused_trial_fails_alone(monkeypatch):
    records = check({"nodes": 6, "radius": 0.24}, monkeypatch, trials=12, most_alone=11)
    assert {record["status"] for record in records} == {"converged", "failed"}


@pytest.mark.parametrize("settings", [{"crash": "1@5"}, {"fusion": "superposed"}, {"track": 1}])
def test_other_settings_go_one_by_one(settings):
    grid = Grid.of(settings | {"nodes": 4}, {}, 1)
    done = Batches(grid, Inputs(grid))(Job(0, (0,)))
    assert (done.most_at_once, done.failed) == (0, 0)


@pytest.mark.parametrize(("left", "is_compiled"), [(50, False), (10**7, True)])
def test_what_is_left_decides_whether_numba_is_worth_loading(left, is_compiled, monkeypatch):
    monkeypatch.setattr(choice, "_work_so_far", 0.0)
    monkeypatch.setattr(choice, "_why_not", lambda: asked.append(True) or "no need to load it")
    grid, asked = Grid.of({}, {}, 50), []
    Batches(grid, Inputs(grid))(Job(0, tuple(range(50)), left))
    assert (bool(asked), choice._work_so_far > 0) == (is_compiled, is_compiled)


def test_jobs_cover_each_trial_once_and_last_about_a_second():
    pending = np.random.default_rng(0).random((3, 4000)) < 0.7
    cutter, seen, speeds = Jobs(pending, ranks=2), np.zeros(pending.shape, int), [1e-4, 0.01, 2]
    largest = [0, 0, 0]
    for point, trials, _ in cutter:
        seen[point, trials] += 1
        largest[point] = max(largest[point], len(trials))
        cutter.learn(Done(point, len(trials), 0, b"", [], speeds[point] * len(trials), 500))
    assert (seen == pending).all()
    assert largest == [500, pytest.approx(100 * jobs._SECONDS, abs=1), 3]


def test_a_fixed_cost_above_a_second_is_shared_by_a_batch():
    cutter, sizes = Jobs(np.ones((1, 2000), bool), ranks=1), []
    for _, trials, _ in cutter:
        sizes.append(len(trials))
        cutter.learn(Done(0, len(trials), 0, b"", [], 2 + 0.01 * len(trials), 500))
    assert len(sizes) < 15
    assert max(sizes) == pytest.approx(400, rel=0.05)
