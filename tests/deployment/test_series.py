"""Fusing users' readings: gaps, real values, estimated variances, and drifting channels."""

import pickle

import numpy as np
import oracle
import pytest
from launching import ROOT, stored
from series import gappy

from wsn_mpi import InputError, Scenario, design_gains, run
from wsn_mpi.deployment.calibration.noise import estimate_noise
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.simulation import coordinator, estimation


def assert_every_epoch(arrays, fusion):
    for epoch, estimate in enumerate(arrays["epoch_estimates"]):
        if np.isnan(arrays["epoch_readings"][epoch]).all():
            assert np.isnan([estimate, arrays["epoch_variance"][epoch]]).all()
            continue
        exact, variance = oracle.ml_of_epoch(arrays, epoch, fusion)
        scale, bound = max(abs(exact), variance**0.5), arrays["epoch_error_bound"][epoch]
        assert abs(estimate - exact) - 1e-12 * scale <= bound <= 1e-9 * scale
        assert arrays["epoch_variance"][epoch] == pytest.approx(variance, rel=1e-10)


@pytest.mark.parametrize("fusion", SCHEMES)
@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("more", [{}, {"fading": 0.7, "self_gain": 0.5}])
def test_every_epoch_is_the_ml_estimate_of_its_readings(saved, monkeypatch, fusion, is_real, more):
    monkeypatch.setattr(estimation, "MOST_EPOCHS_IN_BATCH", 3)
    table = gappy(is_real)
    result = run(Scenario(readings=saved(table), fusion=fusion, sensor_noise=2, peak=1.1, **more))
    assert (result.status, result.time, result.is_real) == ("converged", "10", is_real)
    assert_every_epoch(result.arrays(), fusion)
    np.testing.assert_array_equal(result.epoch_readings, table.T)
    assert result.epoch_sensors.tolist() == (~np.isnan(table)).sum(axis=0).tolist()
    assert (result.estimate, result.variance) == (
        result.epoch_estimates[10],
        result.epoch_variance[10],
    )
    assert result.max_deviation <= result.error_bound + 1e-12
    assert result.variance_floor * (1 - 1e-12) <= result.variance_bound <= result.variance
    assert (result.estimate.imag == 0) == is_real


@pytest.mark.parametrize("fusion", SCHEMES)
def test_the_std_of_a_real_estimate_is_that_observed(saved, fusion):
    table = 3 + np.random.default_rng(1).normal(size=(6, 4000)) / 2
    result = run(Scenario(readings=saved(table), fusion=fusion, sensor_noise=0.25, link_noise=4))
    assert np.mean(abs(result.epoch_estimates - 3) ** 2) == pytest.approx(
        result.variance, rel=0.075
    )


def test_no_energy_goes_to_a_node_that_never_reads(saved):
    result = run(Scenario(readings=saved(gappy(True)), sensor_noise=1))
    assert (abs(result.gains[2]) < 1e-6, result.energy) == (True, pytest.approx(9))


def test_a_rank_gets_only_its_own_readings(saved):
    table = np.random.default_rng(0).normal(size=(5, 3))
    for rank, part in enumerate(
        coordinator.Coordinator(Scenario(readings=saved(table)), 5).rank_inputs()
    ):
        packed = pickle.dumps(part)
        assert [row[0].tobytes() in packed for row in table] == [n == rank for n in range(5)]


def test_the_results_have_a_row_for_every_epoch_and_run_again(cli, saved, tmp_path):
    done = cli("--readings", saved(gappy(True)).name, "--out", "out")
    assert ("(at 10; 12 epochs in all)" in done.stdout, "j ±" in done.stdout) == (True, False)
    lines = (tmp_path / "out" / "estimates.csv").read_text().splitlines()
    assert (lines[0], lines[4], lines[12:]) == ("time,estimate,std,sensors", "3,,,0", ["11,,,0"])
    assert cli("--config", "out/result.json", "--out", "again").code == 0
    assert (tmp_path / "again" / "estimates.csv").read_text().splitlines() == lines


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("wild", ["noisy", "spiky", "biased"])
def test_a_stuck_and_a_wild_sensor_do_not_take_over(saved, seed, swing, wild):
    random, epochs = np.random.default_rng(seed), 300
    theta = 20 + swing * np.sin(np.arange(epochs) / 20)
    variance = np.exp(random.uniform(-2, 2, 16))
    table = theta + np.sqrt(variance)[:, None] * random.normal(size=(16, epochs))
    table[0] = table[0, 0]
    table[1] += {
        "noisy": 100 * random.normal(size=epochs),
        "spiky": 1e4 * (random.random(epochs) < 0.02),
        "biased": 100,
    }[wild]
    result = run(Scenario(readings=saved(table), fusion="direct"))
    best = np.average(table[2:], axis=0, weights=1 / variance[2:])
    error, least = (
        np.mean(abs(series - theta) ** 2) ** 0.5 for series in (result.epoch_estimates, best)
    )
    assert error <= 1.2 * least
    assert result.std == pytest.approx(error, rel=0.2)
    assert "stuck, and all but ignored: 0; over 100 times that: 1" in result.notes[1]


@pytest.mark.parametrize("variance", [[1, 2, 4], [0.05, 1, 1, 1, 1, 9], [2, 2]])
@pytest.mark.parametrize("parts", [[1, 0], [0.5**0.5, 0.5**0.5 * 1j]])
def test_estimated_variances_are_consistent(variance, parts):
    random = np.random.default_rng(2)
    table = np.sqrt(variance)[:, None] * (random.normal(size=(len(variance), 40_000, 2)) @ parts)
    table = np.where(random.random(table.shape) < 0.2, np.nan, table + np.arange(40_000))
    assert estimate_noise(table).variance == pytest.approx(variance, rel=0.08, abs=0.01)


def test_nor_does_a_stuck_majority():
    table = 20 + np.random.default_rng(0).normal(size=(8, 2000))
    table[3:] = 0
    assert estimate_noise(table).is_stuck.tolist() == [False] * 3 + [True] * 5
    assert estimate_noise(table[2:]) is None


def test_a_stuck_sensor_is_given_as_the_cause_of_a_field_without_residuals():
    random = np.random.default_rng(0)
    readings = np.c_[random.normal(20, 1, (300, 3)), np.full(300, 20)]
    with pytest.raises(
        InputError, match=r"without 1 sensor whose readings hardly change \(3\).*leave out"
    ):
        run(Scenario(readings=readings, positions=random.random((4, 2)), field="plane"))


def test_given_variances_win_and_lone_readings_give_none(saved, write):
    result = run(Scenario(readings=saved(gappy(True)), sensors=write("0,7\n")))
    assert (result.sensor_variance[0], "estimated 7 variances" in result.notes[2]) == (7, True)
    with pytest.raises(InputError, match="cannot be estimated"):
        run(Scenario(readings=write("t,a,b\n0,1,\n1,,2\n")))


@pytest.mark.parametrize("model", ["rayleigh", "rician"])
def test_channels_drift_with_the_correlation_asked_for(model):
    result = run(Scenario(epochs=400, fading=0.8, channel_model=model, fusion="direct"))
    channel = result.epoch_channel
    assert channel[0].tolist() == run(Scenario(channel_model=model)).link_channel.tolist()
    assert np.mean(abs(channel) ** 2) == pytest.approx(1, rel=0.04)
    scattered = 1 if model == "rayleigh" else 1 / 5
    assert np.mean(abs(np.diff(channel, axis=0)) ** 2) == pytest.approx(0.4 * scattered, rel=0.03)


def test_each_redesign_is_optimal_and_is_set_beside_the_first_gains(cli, tmp_path):
    done = cli("--epochs", 20, "--fading", 0.9, "--out", "out")
    arrays, report = stored(tmp_path / "out")
    assert_every_epoch(arrays, "select")
    kept = arrays | {"epoch_gains": arrays["epoch_gains"][[0] * 20]}
    first = [oracle.ml_of_epoch(kept, epoch, "select")[1] for epoch in range(20)]
    assert arrays["epoch_variance_first_gains"] == pytest.approx(first)
    assert (
        report["fading"]["variance"]
        < report["fading"]["variance_first_gains"]
        == pytest.approx(np.mean(first))
    )
    assert "with the first" in done.stdout

    channel = oracle.linear_model(arrays, "select")[0]
    best = design_gains(channel, arrays["sensor_variance"], 1, "energy", "waterfill")
    assert report["variance"] == pytest.approx(best.variance, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("fusion", ["select", "lossless"])
def test_molene_over_analog_links(cli, molene, tmp_path, fusion):
    assert cli(*molene[0], "--fusion", fusion, "--out", "out").code == 0
    arrays = stored(tmp_path / "out")[0]
    assert np.mean(abs(arrays["epoch_estimates"] - molene[1]) ** 2) < 0.3**2
    for epoch in (0, 400, 743):
        exact = oracle.ml_of_epoch(arrays, epoch, fusion)[0]
        assert arrays["epoch_estimates"][epoch] == pytest.approx(exact, rel=1e-9)


def test_suthaharan(cli, shared_data):
    path = shared_data / "suthaharan" / "singlehop_data.csv"
    assert "any of reading, temperature could be the value" in cli("--readings", path).refusal()
    report = cli(
        "--readings", path, "--time-column=reading", "--value-column=temperature", "--json"
    ).json()
    assert (report["nodes"], report["epochs"], report["status"]) == (4, 5041, "converged")


@pytest.mark.parametrize("config", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name)
def test_the_examples_run(cli, config):
    assert cli("--config", config, "--json").json()["status"] == "converged"
