"""Estimated channels, correlated noise and radiated energy, against the dense oracle."""

import json
import shlex
from functools import partial

import features
import numpy as np
import pytest
import radio_oracle as oracle
from numpy.testing import assert_allclose
from oracle import kept_links
from scipy.linalg import block_diag

import wsn_mpi
from wsn_mpi import InputError, Scenario
from wsn_mpi.analysis.tracking.kalman import Sums, filter_and_smooth
from wsn_mpi.analysis.tracking.process_noise import _cost_function

SCHEMES = ["select", "strongest", "lossless", "superposed", "direct"]
OPTIONS = {
    "error": {"channel_error": 0.1},
    "uneven": {"channel_error": 0.2, "channel_model": "path-loss", "rician_k": 1, "self_gain": 0.5},
    "pilots": {"budget": "radiated", "energy": 300, "pilot_share": 0.3},
    "age": {"fading": 0.9, "channel_age": 2, "channel_error": 0.05, "channel_model": "rician"},
    "correlation": {"noise_correlation": 0.4},
    "wrong power": {"channel_error": 0.1, "signal_power": 4},
    "all": {"fading": 0.95, "channel_age": 1, "noise_correlation": 0.2, "budget": "radiated"}
    | {"pilot_share": 0.5, "energy": 900, "peak": 0.8, "channel_model": "path-loss"},
}
each_scheme = pytest.mark.parametrize("fusion", SCHEMES)
each_assumption = pytest.mark.parametrize("assume", ["actual", "ideal"])


def run(**settings):
    return wsn_mpi.run(Scenario(**{"nodes": 9, "seed": 4} | settings))


def assert_matches_oracle(result, theta, held=True):
    """In every epoch. Logged readings have no `theta`, so their own fit stands for it."""
    given, arrays = (result.scenario.fusion, result.scenario.assume), result.arrays()
    mean = result.regressors.mean(axis=0)
    for epoch in np.flatnonzero(np.isfinite(result.epoch_variance)):
        then = oracle.of_epoch(arrays, epoch)
        readings, power, truth = np.nan_to_num(then["readings"]), None, theta
        gains = then["gains"] * (present := ~np.isnan(then["readings"]) & held)
        if theta is None:
            root = present / np.sqrt(result.sensor_variance)
            truth = np.linalg.lstsq(result.regressors * root[:, None], readings * root, rcond=None)
            truth, power = truth[0], abs(readings) ** 2
        true, believed = oracle.errors(then, *given, truth, gains, power)
        distance = abs(result.epoch_estimates[epoch] - mean @ oracle.estimate(then, *given, gains))
        assert distance <= result.epoch_error_bound[epoch] + 1e-11 < 1e-6
        assert_allclose(result.epoch_variance[epoch], mean @ true @ mean, 1e-9)
    assert_allclose(result.covariance, true, 1e-8, 1e-12)
    assert_allclose(
        [result.variance, result.variance_assumed], [true, believed] @ mean @ mean, 1e-9
    )
    unit = oracle.errors(then, *given, truth, present + 0j, power)[0]
    assert_allclose(result.variance_unit_gains, mean @ unit @ mean, 1e-9)
    assert_allclose(result.central_estimate, result.estimate, 1e-8)
    assert result.variance_bound <= result.variance * (1 + 1e-12)
    assert not {"loose_bound", "central_mismatch"} & {*result.warning_kinds}


@each_scheme
@each_assumption
@pytest.mark.parametrize("option", OPTIONS)
def test_the_estimate_and_both_variances_are_the_oracles(option, fusion, assume):
    result = run(fusion=fusion, assume=assume, theta="6-8j", epochs=3, **OPTIONS[option])
    assert_matches_oracle(result, 6 - 8j)
    is_off = max(ratio := result.variance / result.variance_assumed, 1 / ratio) > 1.1
    assert ("wrong_belief" in result.warning_kinds) == is_off
    if assume == "actual" and option != "wrong power":
        assert result.variance == result.variance_assumed


@pytest.fixture
def logged(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    features.write_files(tmp_path)
    return {"positions": "positions.csv", "radius": 1.3, "readings": "log.csv", "nodes": None}


@each_scheme
@each_assumption
@pytest.mark.parametrize("option", ["uneven", "age", "correlation", "all"])
def test_so_are_those_of_real_readings_with_gaps(option, fusion, assume, logged, monkeypatch):
    monkeypatch.setattr("wsn_mpi.simulation.epoch_record._READINGS_AT_ONCE", 40)
    result = run(fusion=fusion, assume=assume, **logged, **OPTIONS[option])
    assert result.is_real
    assert_allclose(result.signal_power, np.nanmean(abs(result.epoch_readings) ** 2))
    assert_matches_oracle(result, None)


@pytest.mark.parametrize("fusion", ["strongest", "lossless"])
@pytest.mark.parametrize("is_logged", [False, True])
@pytest.mark.parametrize(
    ("option", "assume"),
    [("uneven", "actual"), ("pilots", "actual"), ("age", "ideal"), ("all", "ideal")],
)
def test_so_are_a_fields(option, assume, is_logged, fusion, logged):
    given = logged if is_logged else {"epochs": 2}
    result = run(field="plane", fusion=fusion, assume=assume, **given, **OPTIONS[option])
    assert_matches_oracle(result, result.true_coefficients)
    assert np.ptp(result.signal_power) > 1
    assert result.field["variance_bound"] <= result.field["variance"]
    if assume == "actual":
        assert result.field["variance"] < result.field["variance_bound"] * (1 + 1e-4)
    if not is_logged:
        at_sensors = np.mean((result.regressors @ result.covariance) * result.regressors) * 3
        assert_allclose(result.field["variance"], at_sensors, 1e-9)


@pytest.mark.parametrize("fusion", ["select", "strongest"])
@pytest.mark.parametrize(
    ("option", "assume"), [("error", "actual"), ("age", "ideal"), ("correlation", "ideal")]
)
def test_so_are_the_survivors(option, assume, fusion):
    given = {"fusion": fusion, "assume": assume, "nodes": 16} | OPTIONS[option]
    result = run(crash=f"{run(**given).keeper[0]}@3", loss=0.2, **given)
    held = result.alive[result.keeper]
    assert not held.all()
    assert_matches_oracle(result, 10, held)


@each_assumption
@pytest.mark.parametrize("centre", ["--antennas 3", "--orthogonal", "--orthogonal --antennas 2"])
@pytest.mark.parametrize(
    "options",
    [
        "--channel-error 0.1 --signal-power 9",
        "--channel-error 0.1 --constraint quantized --channel-model rician",
        "--budget radiated --pilot-share 0.4 --channel-model path-loss --energy 500",
        "--fading 0.9 --channel-age 3 --theta 3",
        "--noise-correlation 0.3 --channel-error 0.02 --constraint selection --active 4",
    ],
)
def test_so_are_a_centres(options, centre, assume, cli, tmp_path):
    words = shlex.split(f"design --nodes 7 {centre} {options} --assume {assume} --out {tmp_path}/d")
    assert cli(*words).code == 0
    result = wsn_mpi.load(tmp_path / "d")
    theta = 3 if "--theta" in options or "--signal-power" in options else 10
    kind = "orthogonal" if "orthogonal" in centre else "centre"
    expected = oracle.errors(result.arrays(), kind, assume, theta)
    assert_allclose([result.variance, result.variance_assumed], np.ravel(expected), 1e-9)
    assert result.variance_bound <= result.variance * (1 + 1e-12)


WITH_FEATURES = {
    "actual": "--channel-error 0.1 --budget radiated --energy 2000",
    "ideal": "--channel-error 0.1 --assume ideal --fusion strongest",
    "correlated": "--noise-correlation 1",
}
NEED_INDEPENDENCE = {"plane", "gp", "regressors", "robust", "offsets"}


@pytest.mark.slow(keep=10)
@pytest.mark.parametrize("readings", [features.LOGGED, features.SIMULATED], ids=["log", "drawn"])
@pytest.mark.parametrize("radio", WITH_FEATURES)
@pytest.mark.parametrize("feature", sorted(features.FEATURES.keys() - {"survive", "target"}))
def test_every_other_feature_combines_or_is_refused(feature, radio, readings, logged, cli):
    done = cli(*shlex.split(f"{WITH_FEATURES[radio]} {features.line([feature], readings)} --out r"))
    if feature == "offsets" and readings == features.SIMULATED:
        assert done.code == 2
    elif radio == "correlated" and feature in {*NEED_INDEPENDENCE, "crash", "split", "power"}:
        assert (done.code, "correlat" in done.stderr) == (2, True)
    else:
        result = wsn_mpi.load("r")
        assert result.status == ("partitioned" if feature == "split" else "converged")
        assert_allclose(result.central_estimate, result.estimate, 1e-7)
        if radio == "ideal" and feature != "direct":
            assert result.variance > 2 * result.variance_assumed
        if feature not in ("gp", "robust", "offsets", "plug-in"):  # the oracle lacks these
            held = True if result.part is None else result.part[result.keeper] == 0
            theta = result.true_coefficients if result.field else 10
            assert_matches_oracle(result, None if result.is_real else theta, held)


def test_a_seed_has_the_same_channels_and_readings_with_and_without_the_error():
    plain = run(fading=0.8, epochs=3)
    for option in ({"channel_error": 0.3}, {"channel_age": 4}):
        other = run(fading=0.8, epochs=3, **option)
        assert (other.epoch_channel == plain.epoch_channel).all()
        assert (other.epoch_readings == plain.epoch_readings).all()
    aged = run(fading=0.8, epochs=3, channel_age=2)
    assert (aged.epoch_channel_estimate[2] == plain.epoch_channel[0]).all()


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("age", [0, 3])
def test_the_error_has_its_variance_and_is_independent_of_the_estimate(age, is_given):
    network = {"nodes": 150, "topology": "complete", "channel_model": "rician", "rician_k": 3}
    if is_given:
        network = {"links": (1 - np.eye(150)) * 0.5j, "nodes": None}
    result = run(**network, channel_error=0.2, fading=0.9, channel_age=age, consensus="tree")
    error, known = result.link_channel - result.link_channel_mean, result.link_channel_mean
    expected = (1 - 0.9 ** (2 * age) * 0.8) / 4
    assert_allclose(result.link_channel_error, expected)
    assert_allclose(np.mean(abs(error) ** 2), expected, 0.025)
    assert abs(np.mean(error * known.conj())) < 0.025 * (expected * np.mean(abs(known) ** 2)) ** 0.5
    assert not is_given or (result.link_channel_estimate == 0.5j).all()


def test_pilots_are_paid_from_the_budget_and_set_the_error():
    result = run(budget="radiated", energy=90, pilot_share=0.2, link_noise=0.5)
    assert_allclose(result.link_channel_error, 0.5 / (0.5 + 2))
    assert_allclose([result.energy, result.energy_radiated], [90, 72])
    assert_allclose(result.radiated, abs(result.gains) ** 2 * (100 + result.sensor_variance))


def test_correlated_readings_have_their_covariance():
    result = run(noise_correlation=0.5, fusion="direct", epochs=20_000, consensus="tree")
    distances = np.linalg.norm(result.positions[:, None] - result.positions, axis=2)
    deviations = np.sqrt(np.outer(result.sensor_variance, result.sensor_variance))
    assert_allclose(result.sensor_covariance, np.exp(-distances / 0.5) * deviations)
    assert_allclose(np.cov(result.epoch_readings.T), result.sensor_covariance, atol=0.04)
    assert_allclose(result.variance, 1 / np.linalg.inv(result.sensor_covariance).sum())
    assert_allclose(result.variance_floor, result.variance)


@each_assumption
@pytest.mark.parametrize("reach", [0.1, 1, 10])
def test_the_std_holds_if_the_variances_are_estimated(reach, assume):
    given = {"noise_correlation": reach, "fusion": "direct", "nodes": 16, "assume": assume}
    made = run(**given, sensor_noise=2, epochs=1000)
    readings = np.where(
        np.random.default_rng(0).random((1000, 16)) < 0.1, np.nan, made.epoch_readings
    )
    result = run(**given, readings=readings, positions=made.positions)
    assert_allclose(result.sensor_variance, 2, 0.05)
    assert_allclose(np.mean(abs(result.epoch_estimates - 10) ** 2 / result.epoch_variance), 1, 0.12)
    assert {*result.warning_kinds} <= {"wrong_belief"}
    readings[:, 3] += np.random.default_rng(1).normal(0, 8, 1000)
    assert (
        "guessed_variance"
        in run(**given, readings=readings, positions=made.positions).warning_kinds
    )


def test_they_are_not_estimated_beside_given_ones_or_in_silence_from_few_readings(write):
    made = run(noise_correlation=1, epochs=3)
    given = {"noise_correlation": 1, "readings": made.epoch_readings, "positions": made.positions}
    assert any("24 degrees of freedom" in text for text in run(**given).warnings)
    with pytest.raises(InputError, match="cannot be estimated beside given ones"):
        run(**given, sensors=write("node,variance\n0,1\n"))


def test_a_warning_advises_no_assumption_that_would_be_refused():
    given = {"noise_correlation": 1, "assume": "ideal"}
    assert "assume actual" in run(**given).warnings[0]
    assert "assume actual" not in run(**given, field="plane").warnings[0]
    assert run(**given, optimizer="power").warnings[0].endswith("with --optimizer cyclic")


@pytest.mark.parametrize("field", ["constant", "plane"])
def test_a_wild_reading_does_not_set_the_power_under_robust(field):
    random = np.random.default_rng(0)
    readings = 20 + random.normal(size=(30, 9))
    readings[4, 2] = 5000
    result = run(readings=readings, positions=random.random((9, 2)), field=field, robust=True)
    assert_allclose(result.signal_power, 401, 0.06)


@pytest.mark.parametrize("option", ["correlation", "age", "error"])
def test_a_track_is_not_blamed_for_the_errors_of_a_wrong_model(option):
    runs = (
        run(seed=seed, assume="ideal", track=0, epochs=20, **OPTIONS[option]) for seed in range(8)
    )
    assert not any("track_misfit" in result.warning_kinds for result in runs)


def test_a_design_takes_the_power_from_one_option(cli):
    given = "design", "--antennas", 2, "--channel-error", 0.1
    by_theta, by_power = (
        cli(*given, *x, "--json").json() for x in (("--theta", 3), ("--signal-power", 9))
    )
    assert by_theta["variance"] == by_power["variance"] == by_power["variance_assumed"]
    assert "only the power of θ" in cli(*given, "--theta", 10, "--signal-power", 9).refusal()


@pytest.mark.slow(keep=3)
@each_scheme
@each_assumption
@pytest.mark.parametrize("option", OPTIONS)
def test_the_observed_squared_error_is_the_variance(option, fusion, assume, tmp_path):
    settings = {"nodes": 5, "consensus": "tree", "fusion": fusion, "assume": assume, "seed": 1}
    trials = 4000 if option in ("error", "pilots") and fusion != "superposed" else 150
    sweep = wsn_mpi.sweep(settings | OPTIONS[option], {}, trials, tmp_path)
    assert abs(sweep.summary[0]["error_ratio"] - 1) < 3.7 / trials**0.5


@each_assumption
def test_a_lasting_error_does_not_average_away(assume):
    result = run(channel_error=0.1, assume=assume, track=0, epochs=40)
    then = oracle.of_epoch(result.arrays(), -1)
    fresh = oracle.errors(then, "select", assume, 0)[0].item()
    expected = result.variance - fresh + fresh / np.arange(1, 41)
    assert_allclose(result.epoch_tracked_std**2, expected, 1e-9)
    assert_allclose(result.epoch_smoothed_std**2, expected[-1], 1e-9)
    assert expected[-1] > 10 * result.variance / 40


@each_assumption
@pytest.mark.parametrize("fading", [None, 0.7])
def test_the_tracks_std_is_that_of_its_own_weights_in_the_true_model(fading, assume):
    result = run(channel_error=0.1, assume=assume, track=0.05, epochs=6, fading=fading)
    by_epoch = [oracle.of_epoch(result.arrays(), epoch) for epoch in range(6)]
    fresh = np.array([oracle.errors(then, "select", assume, 0)[0].item() for then in by_epoch])
    weighted_by = fresh if (assume, fading) == ("actual", None) else result.epoch_variance_assumed
    lasting, steps = np.sqrt(result.epoch_variance - fresh), np.arange(6)
    alike = (fading or 1) ** abs(steps[:, None] - steps)
    true = np.diag(fresh) + np.outer(lasting, lasting) * alike
    walk = 0.05 * np.minimum.outer(steps, steps)
    for epoch in steps:
        for seen, std in ((epoch + 1, result.epoch_tracked_std), (6, result.epoch_smoothed_std)):
            precision = np.diff(np.eye(6), axis=0).T @ np.diff(np.eye(6), axis=0) / 0.05
            information = np.diag((steps < seen) / weighted_by)
            weights = np.linalg.solve(precision + information, information)[epoch]
            missed = weights - (steps == epoch)
            assert_allclose(
                std[epoch] ** 2, weights @ true @ weights + missed @ walk @ missed, 1e-9
            )


@pytest.mark.parametrize("field", ["constant", "plane"])
@pytest.mark.parametrize("level", [30, 3000])
def test_q_is_fitted_to_the_scatter_that_the_epochs_truly_have(level, field):
    random = np.random.default_rng(5)
    walk = level + np.cumsum(random.normal(0, 0.1, (600, 1)), axis=0)
    given = {"positions": random.random((9, 2)), "readings": walk + random.normal(size=(600, 9))}
    result = run(**given, sensor_noise=1, channel_error=0.05, track="auto", field=field)
    assert 0.005 < result.track["variance"] < 0.02
    assert result.track["passed"]


@each_assumption
@pytest.mark.parametrize("field", ["constant", "plane"])
def test_gaps_are_not_taken_for_movement(field, assume):
    random = np.random.default_rng(5)
    readings = (
        280 + np.cumsum(random.normal(0, 0.3, (300, 1)), axis=0) + random.normal(size=(300, 16))
    )
    readings[random.random(readings.shape) < 0.3] = np.nan
    given = {"readings": readings, "positions": random.random((16, 2)), "nodes": 16, "field": field}
    given |= {"sensor_noise": 1, "channel_error": 0.05, "fusion": "strongest", "assume": assume}
    assert "track_misfit" not in run(**given, track=0.09).warning_kinds
    assert run(**given, track="auto").track["variance"] < 0.5


LONG_GAPS = {
    "none": [],
    "a sparse start": [(node, 0, 1) for node in range(1, 10)],
    "most join late": [(node, 0, 40) for node in range(3, 10)],
    "in turn": [gap for n in range(10) for gap in ((n, 0, 15 * n), (n, 15 * n + 60, 150))],
    "one stops": [(0, 75, 150)],
    "outages": [(node, 12 * node, 40 + 12 * node) for node in range(8)],
    "all replaced": [(node, 75 * (node % 2), 75 + 75 * (node % 2)) for node in range(10)],
}
PLACES = np.random.default_rng(1).random((10, 2))
IN_KELVIN = {
    "positions": PLACES,
    "level": 280 + 2 * np.sin(5 * PLACES[:, 0]) * np.cos(4 * PLACES[:, 1]),
}


def with_long_gaps(gaps, seed, jump=0, level=20, **settings):
    random = np.random.default_rng(seed)
    readings = level + random.normal(0, 0.3, (150, 10))
    readings[75:] += jump
    for node, start, end in LONG_GAPS[gaps]:
        readings[start:end, node] = np.nan
    given = {"readings": readings, "positions": random.random((10, 2)), "nodes": 10, "seed": seed}
    given |= {"sensor_noise": 0.09, "link_noise": 0.1, "channel_error": 0.05, "consensus": "tree"}
    return run(**given | settings, columns="*")


@pytest.mark.slow(keep=6)
@each_assumption
@pytest.mark.parametrize(
    "more", [{}, {"field": "plane"}, {"field": "gp"}, {"fusion": "superposed"}], ids=str
)
@pytest.mark.parametrize("gaps", LONG_GAPS)
def test_long_gaps_are_not_taken_for_movement(gaps, more, assume):
    tracked = partial(with_long_gaps, gaps, assume=assume, **more)
    misfits = sum("track_misfit" in tracked(seed, track=0).warning_kinds for seed in range(8))
    assert misfits <= ("fusion" in more)  # where signals add, the steps are approximate
    assert np.median([tracked(seed, track="auto").track["variance"] for seed in range(3)]) < 0.003
    assert "track_misfit" in tracked(0, jump=100, track=0).warning_kinds


@pytest.mark.parametrize("gaps", ["outages", "all replaced", "a sparse start"])
def test_gaps_in_a_field_far_from_0_are_not_taken_for_movement(gaps):
    for seed in range(4):
        result = with_long_gaps(gaps, seed, field="gp", track="auto", **IN_KELVIN)
        assert "track_misfit" not in result.warning_kinds
        assert result.track["variance"] < 0.05 * result.variance


def test_a_track_that_is_worse_than_none_is_warned_of():
    for field, given in (("gp", IN_KELVIN), ("constant", {})):
        result = with_long_gaps("none", 0, field=field, track=0, **given)
        is_worse = np.mean(result.epoch_smoothed_std**2) > 1.25 * np.mean(result.epoch_variance)
        is_warned = any("rely on estimate and std" in text for text in result.warnings)
        assert is_worse == is_warned == (field == "gp")


def test_the_step_that_a_long_gap_causes_is_noted():
    result = with_long_gaps("one stops", 0, track=0)
    before, after = (oracle.of_epoch(result.arrays(), epoch) for epoch in (0, 75))
    old, new = (
        oracle.estimator(then, "select", "actual", result.gains * ~np.isnan(then["readings"]))[0]
        for then in (before, after)
    )
    error = oracle.matrix(before, "select", "channel_error").real @ abs(result.gains * 20) ** 2
    (note,) = (note for note in result.notes if "by a step" in note)
    noted = float(note.split("up to ")[1].split(";")[0])
    assert_allclose(noted, np.sqrt((new - old) ** 2 @ np.tile(error, 2) / 2), 0.05)


@pytest.mark.parametrize("size", [1, 3])
def test_the_likelihood_and_the_smoother_with_jumps_are_those_of_dense_matrices(size):
    random, epochs = np.random.default_rng(size), 7
    information, jumps, noises = (
        (root := random.normal(size=(count, size, size))) @ root.swapaxes(1, 2) + np.eye(size)
        for count in (epochs, epochs - 1, 2)
    )
    jumps[[0, 3, 4]] = 0
    steps, values = random.uniform(0.5, 2, epochs - 1), random.normal(size=(epochs, size, 1))
    sums = Sums(information, (information @ values)[..., 0], steps, np.zeros((size, size)), jumps)
    differences, errors = np.kron(np.diff(np.eye(epochs), axis=0), np.eye(size)), []
    scatter, changes = block_diag(*np.linalg.inv(information)), differences @ values.ravel()
    for noise in noises:
        walk = block_diag(*(noise * steps[:, None, None] + jumps))
        covariance = differences @ scatter @ differences.T + walk
        solved = np.linalg.solve(covariance, changes)
        cost = np.linalg.slogdet(covariance)[1] + changes @ solved
        errors.append(_cost_function(sums)(noise) - cost)
        smoothed = filter_and_smooth(sums, noise, 0)[1].estimates
        assert_allclose(smoothed.ravel(), values.ravel() - scatter @ differences.T @ solved)
    assert_allclose(errors[0], errors[1], atol=1e-9)  # they differ by a constant


@each_assumption
@pytest.mark.parametrize("jump", [10, 100, -200])
def test_a_jump_is_followed_or_warned_of(jump, assume):
    readings = 280 + np.random.default_rng(5).normal(size=(300, 9))
    readings[200:] += jump
    result = run(readings=readings, sensor_noise=1, channel_error=0.05, track="auto", assume=assume)
    lag = abs(result.epoch_tracked - result.epoch_estimates).max()
    assert lag < 1.5 or "track_misfit" in result.warning_kinds


@each_assumption
@pytest.mark.parametrize("more", [{}, {"field": "plane"}, {"crash": "2@3"}], ids=str)
def test_the_nodes_filters_are_the_runs_track(more, assume, tmp_path):
    given = {"channel_error": 0.1, "track": 0.02, "epochs": 8, "assume": assume} | more
    (row,) = wsn_mpi.sweep(given | {"fusion": "strongest"}, {}, 1, tmp_path).trials
    result = run(**given, fusion="strongest", nodes=16, seed=row["seed"])
    assert_allclose(
        row["tracked_squared_error"], np.mean(abs(result.epoch_tracked - 10) ** 2), 1e-6
    )
    assert_allclose(row["tracked_variance"], np.mean(result.epoch_tracked_std**2))


def test_the_strongest_link_is_the_best_choice_of_keepers():
    result = run(fusion="strongest", nodes=16)
    power, arrays = abs(result.link_channel) ** 2, result.arrays()
    kept = kept_links(arrays)
    best = [power[result.link_src == node].max() for node in result.link_src[kept]]
    assert (power[kept] == best).all()
    assert result.variance_lossless < result.variance < run(nodes=16).variance


def test_it_allows_for_links_whose_errors_differ():
    result = run(fusion="strongest", nodes=16, **OPTIONS["uneven"])
    sent = (100 + result.sensor_variance)[result.link_src]
    quality = abs(result.link_channel_mean) ** 2 / (1 + result.link_channel_error * sent)
    kept = kept_links(result.arrays())
    assert (
        quality[kept] == [quality[result.link_src == n].max() for n in result.link_src[kept]]
    ).all()


@pytest.mark.parametrize("kernel", ["numpy", "compiled"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bits": 8, "epochs": 3},
        {"robust": True},
        {"consensus": "tree"},
        {"consensus": "gossip"},
        {"loss": 0.2, "wake": 0.7, "crash": "2@4"},
        {"consensus": "push-sum"},
        {"consensus": "chebyshev", "loss": 0.1, "max_rounds": 20},
        {"consensus": f"{features._EXAMPLES / 'heavy_ball.py'}:HeavyBall"},
    ],
    ids=str,
)
def test_the_nodes_bytes_sum_to_the_runs(settings, kernel, monkeypatch):
    monkeypatch.setenv("WSN_MPI_KERNEL", kernel)
    result = run(**settings)
    table = result.to_pandas("nodes")
    assert table["bytes_sent"].sum() == result.bytes
    assert_allclose(table["radiated"].sum(), result.energy_radiated)
    by_link = table["bytes_sent"] / table["degree"]
    if "crash" in settings:
        assert by_link["2"] < 0.1 * by_link.drop("2").min()
    elif "consensus" not in settings:
        assert by_link.nunique() == 1


def test_a_tree_sends_one_message_on_each_of_its_links():
    result = run(topology="path", nodes=5, consensus="tree")
    assert (result.bytes_sent * 8 / result.bytes).tolist() == [1, 2, 2, 2, 1]


def test_a_wrong_signal_power_is_said_to_miss_the_budget():
    assert run(budget="radiated", signal_power=1).warning_kinds == ("wrong_power",)
    assert run(budget="radiated", signal_power=95).warning_kinds == ()


def test_a_folder_keeps_all_of_it(tmp_path):
    result = run(assume="ideal", epochs=2, **OPTIONS["all"])
    result.save(tmp_path / "saved")
    loaded = wsn_mpi.load(tmp_path / "saved")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.arrays().keys() == result.arrays().keys()
    record = json.loads((tmp_path / "saved" / "result.json").read_text())
    assert wsn_mpi.run(Scenario(**record["settings"])).estimate == result.estimate


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel_error": 1}, "give a share from 0 to below 1"),
        ({"channel_error": -0.1}, "give a share from 0 to below 1"),
        ({"pilot_share": 0, "budget": "radiated"}, "give a share above 0 and below 1"),
        ({"pilot_share": 0.5}, "add budget"),
        ({"pilot_share": 0.5, "budget": "radiated", "channel_error": 0.1}, "leave one out"),
        ({"pilot_share": 0.5, "budget": "radiated", "target_variance": 1}, "leave one out"),
        ({"channel_age": 1}, "give fading too"),
        ({"channel_age": 1, "fading": 0}, "nothing can be decoded; raise fading"),
        ({"noise_correlation": 1, "topology": "ring"}, "needs every sensor's position"),
        ({"noise_correlation": 1, "nodes": 2001}, "at most 2,000 sensors"),
        ({"noise_correlation": 1e30}, "not positive definite.*shorter range"),
        ({"noise_correlation": 1, "crash": "1@2"}, "assume every node"),
        ({"noise_correlation": 1, "optimizer": "power"}, "is for the paper's model.*or add assume"),
        (
            {"noise_correlation": 1, "positions": np.array([[0, 0], [1, 0], [1, 0]]), "nodes": 3},
            "not positive definite, as 1 and 2 are 0 apart",
        ),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        run(**settings)


def test_the_report_names_who_carries_the_load(tmp_path):
    pytest.importorskip("matplotlib")
    result = run(topology="star", channel_error=0.1, assume="ideal")
    result.save(tmp_path / "run")
    page = wsn_mpi.report(tmp_path / "run").read_text("utf-8")
    assert f"Node {result.radiated.argmax()} has the most radiated energy" in page
    assert "node 0 has the most bytes sent, 4.5 times the mean" in page
    bars = wsn_mpi.plot(result, "variance").get_yticklabels()
    assert bars[-1].get_text() == "as the nodes believe"
