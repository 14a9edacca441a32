"""Fields, against dense and exact least squares and against kriging."""

import numpy as np
import pytest
from field_oracle import assert_within_bound, kriging, least_squares, matern, of_epoch, polynomials
from launching import rows, stored
from series import Synthetic

import wsn_mpi
from wsn_mpi import InputError, Scenario, run
from wsn_mpi.consensus.state.field import FieldLayout

SCHEMES = ["direct", "select", "lossless"]


@pytest.mark.parametrize("fusion", SCHEMES)
@pytest.mark.parametrize("field", ["plane", "quadratic", "gp"])
def test_a_field_is_dense_least_squares(fusion, field):
    result = run(Scenario(field=field, fusion=fusion, theta=3 - 4j))
    arrays = result.arrays()
    coefficients, covariance = least_squares(arrays, fusion)
    assert_within_bound(arrays, fusion)
    assert result.status == "converged"
    assert (result.coefficient_bound < 1e-6 * np.diag(covariance) ** 0.5).all()
    np.testing.assert_allclose(result.coefficients, coefficients, rtol=1e-7)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-9, atol=1e-12)
    mean = result.regressors.mean(axis=0)
    assert abs(result.estimates - mean @ coefficients).max() <= result.error_bound + 1e-12
    assert result.variance == pytest.approx(mean @ covariance @ mean, rel=1e-10)
    assert mean @ result.true_coefficients == pytest.approx(3 - 4j)


@pytest.mark.slow(keep=8)
@pytest.mark.parametrize(
    "more",
    [
        *(
            {"consensus": name}
            for name in ("chebyshev", "metropolis", "push-sum", "gossip", "tree")
        ),
        {"loss": 0.2, "wake": 0.8, "delay": 2},
        {"consensus": "push-sum", "loss": 0.3},
        {"bits": 8},
        {"message_noise": 1e-16, "tol": 1e-4},
    ],
    ids=str,
)
def test_every_method_and_fault_keeps_the_bound(more):
    result = run(Scenario(nodes=8, field="plane", epochs=2, **more))
    assert result.status == "converged"
    assert_within_bound(result.arrays(), "select")


@pytest.mark.slow(keep=9)
@pytest.mark.parametrize("seed", range(90))
def test_the_bound_holds_with_gaps_loss_and_badly_scaled_regressors(seed):
    random, fusion = np.random.default_rng(seed), SCHEMES[seed % 3]
    size, count, offset = (
        int(random.integers(7, 13)),
        int(random.integers(2, 5)),
        10 ** random.uniform(0, 3),
    )
    regressors = (offset + random.normal(size=(size, 1))) ** np.arange(count)
    readings = random.normal(size=(4, size, 2)) @ [1, 1j if seed % 2 else 0]
    readings += (
        random.normal(size=count)
        / abs(regressors).max(axis=0)
        * 10 ** random.uniform(0, 6)
        @ regressors.T
    )
    readings[1:][random.random((3, size)) < 0.3] = np.nan
    scenario = Scenario(
        regressors=regressors * 10 ** random.uniform(-8, 8, count),
        readings=readings,
        sensors=10 ** random.uniform(-2, 2, size),
        fusion=fusion,
        loss=random.choice([0, 0.3]),
        tol=random.choice([1e-2, 1e-6, 1e-10]),
        seed=seed,
    )
    result = run(scenario)
    assert result.status == "converged"
    assert_within_bound(result.arrays(), fusion)
    is_fixed = np.sum(~np.isnan(readings), axis=1) >= count
    assert not np.isfinite(result.epoch_estimates[~is_fixed]).any()
    assert np.isfinite(result.epoch_estimates[0])


@pytest.mark.parametrize("rounds", [1, 12, 20])
def test_a_run_that_is_cut_short_has_a_true_bound_or_none(rounds):
    result = run(Scenario(field="plane", max_rounds=rounds, track=1, epochs=2))
    assert (result.status, result.error_bound is None) == ("max_rounds", rounds == 1)
    if rounds > 1:
        assert_within_bound(result.arrays(), "select")


@pytest.mark.parametrize("fusion", SCHEMES)
def test_over_2000_draws_the_covariance_is_the_reported_one(fusion):
    result = run(Scenario(field="quadratic", epochs=2000, fusion=fusion, consensus="tree"))
    errors = result.epoch_coefficients - result.true_coefficients
    white = np.linalg.solve(np.linalg.cholesky(result.covariance), errors.T)
    assert abs(white @ white.conj().T / 2000 - np.eye(6)).max() < 4 / 2000**0.5


def test_a_sweep_compares_the_fields_error_with_its_variance(tmp_path):
    study = wsn_mpi.sweep(
        Scenario(epochs=200, consensus="tree"), {"field": ["constant", "plane"]}, 4, tmp_path
    )
    constant, plane = study.summary
    assert constant["field_variance"] is None
    assert plane["field_squared_error"] == pytest.approx(plane["field_variance"], rel=0.1)
    assert plane["error_ratio"] == pytest.approx(1, abs=0.15)


def test_predictions_from_covariates_are_those_of_least_squares(cli, write, saved, tmp_path):
    data = Synthetic(12, 3, "plane", gaps=0.1)
    height, places = data.random.uniform(0, 90, 12), np.array([[0.5, 0.5, 40], [0.2, 0.9, 10]])
    table = np.column_stack([data.positions, height])

    def text(table):
        return "node,x,y,Height\n" + "".join(
            f"{n},{x},{y},{h}\n" for n, (x, y, h) in enumerate(table)
        )

    files = "--positions", write(text(table), "at.csv"), "--predict", write(text(places), "to.csv")
    model = "--field", "plane", "--covariates", "height", "--sensor-noise", 2
    assert cli(*files, *model, "--readings", saved(data.readings.T), "--out", "out").code == 0
    arrays, found = stored(tmp_path / "out")[0], rows(tmp_path / "out" / "predictions.csv")
    np.testing.assert_array_equal(arrays["regressors"], np.column_stack([np.ones(12), table]))
    assert list(found[0]) == ["time", "node", "estimate", "std", "std_reading"]
    assert len(found) == 6
    for row in found:
        coefficients, covariance = least_squares(of_epoch(arrays, int(row["time"])), "select")
        own = np.append(1, places[int(row["node"])])
        variance = own @ covariance @ own
        expected = own @ coefficients, variance**0.5, (variance + 2) ** 0.5
        assert [*map(float, [*row.values()][2:])] == pytest.approx(expected, abs=1e-7)
    assert cli("--config", "out/result.json", "--out", "again").code == 0
    assert rows(tmp_path / "again" / "predictions.csv") == found
    assert wsn_mpi.load(tmp_path / "out").to_pandas("predictions").shape == (6, 4)


def test_the_map_is_the_field_on_its_grid():
    result = run(Scenario(field="quadratic"))
    own = polynomials(np.array([[result.map_x[5], result.map_y[40]]]), 6)[0]
    assert result.map_estimate[40, 5] == pytest.approx(own @ result.coefficients)
    assert result.map_std[40, 5] ** 2 == pytest.approx(own @ result.covariance @ own)


def test_a_process_finds_its_kernel_and_with_a_full_basis_is_kriging():
    random = np.random.default_rng(0)
    points, places = random.random((30, 2)), random.uniform(0.1, 0.9, (5, 2))
    covariance = 4 * matern(points, points, 0.4) + 0.25 * np.eye(30)
    readings = 280 + random.normal(size=(300, 30)) @ np.linalg.cholesky(covariance).T
    common = {"readings": readings, "positions": points, "predict": places, "field": "gp"}
    result = run(Scenario(**common, basis=30, fusion="direct", consensus="tree"))
    kernel = result.field["kernel"]
    assert kernel == pytest.approx({"range": 0.4, "sill": 4, "nugget": 0.25}, rel=0.12)
    values, variance = kriging(points, readings, places, kernel)
    np.testing.assert_allclose(result.place_estimate, values, rtol=1e-9)
    np.testing.assert_allclose(result.place_std[0] ** 2, variance, rtol=1e-7)
    np.testing.assert_allclose(result.place_std_reading[0] ** 2, variance + kernel["nugget"], 1e-7)
    assert result.model_check["passed"]


@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "length"), [(10, 0.15), (10, 0.3), (16, 0.15), (30, 0.3)])
def test_a_process_on_few_sensors_has_a_true_std_or_a_warning(sensors, length):
    silent = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        points = random.random((sensors, 2))
        truth = (
            random.normal(size=(30, sensors)) @ np.linalg.cholesky(matern(points, points, length)).T
        )
        readings = truth + random.normal(0, 0.2, truth.shape)
        result = run(
            Scenario(
                readings=readings, positions=points, field="gp", fusion="direct", consensus="tree"
            )
        )
        misses = abs(result.epoch_estimates - truth.mean(axis=1)) ** 2 / result.epoch_variance
        silent += [] if result.warnings else [misses.mean() ** 0.5]
    assert max(silent, default=0) < 2
    assert len(silent) >= 18 or sensors < 30


def test_a_variance_with_no_residual_to_rest_on_gets_a_warning():
    data = Synthetic(8, 20)
    regressors = np.column_stack([np.ones(8), np.arange(8) == 3])
    assert (
        "follows whatever 3 reads"
        in data.run(regressors=regressors, knows_variances=False).warnings[0]
    )
    assert data.run(regressors=regressors).warnings == []


def test_an_epoch_with_too_few_readings_is_empty_unless_a_prior_or_the_track_carries_it():
    data = Synthetic(12, 30, "plane")
    data.readings[[4, -1], 2:] = np.nan
    plain, tracked, process = data.run(), data.run(track=1), data.run(field="gp")
    assert np.flatnonzero(np.isnan(plain.epoch_estimates)).tolist() == [4, 29]
    assert (plain.time, plain.estimate) == ("28", plain.epoch_estimates[28])
    assert "left 2 epochs empty, with too few readings" in " ".join(plain.notes)
    assert np.isfinite([tracked.epoch_tracked, process.epoch_estimates]).all()


def test_a_far_place_gets_a_warning():
    (warning,) = run(Scenario(field="plane", predict=np.array([[0.5, 0.5], [9, 0.5]]))).warnings
    assert "1 place far outside the network (1)" in warning


LINE = np.column_stack([np.arange(8.0), 2 * np.arange(8.0)])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"topology": "ring"}, "needs the sensors' positions.*give them with"),
        ({"readings": LINE.T}, "needs the sensors' positions"),
        ({"positions": LINE}, "lie on a line.*use"),
        ({"nodes": 5, "field": "quadratic"}, "6 coefficients.*only 5 sensors; add"),
        ({"field": "gp", "basis": 17}, "more than the 16 sensors"),
        ({"field": "constant", "regressors": LINE}, "is a combination of.*leave that column out"),
        ({"basis": 3}, "applies to field=.gp. only"),
        ({"fusion": "superposed"}, "use .*select"),
        ({"constraint": "phase"}, "use .*energy"),
        ({"target_variance": 1}, "give .*energy"),
        ({"optimizer": "power"}, "leave it out"),
    ],
)
def test_a_refusal_names_cause_and_cure(settings, words):
    with pytest.raises(InputError, match=words):
        run(Scenario(**{"field": "plane"} | settings))


def test_gains_that_neglect_the_mean_for_a_few_places_get_a_note():
    data = Synthetic(36, 3, "quadratic")
    common = {"fusion": "select", "energy": 0.1}
    whole, corner = data.run(**common), data.run(predict=data.positions[2:3], **common)
    assert corner.std > 1.5 * whole.std
    for result, is_noted in ((whole, False), (corner, True)):
        assert any("leave --predict out" in note for note in result.notes) == is_noted


@pytest.mark.parametrize(
    ("field", "shift", "is_lost"),
    [("quadratic", 0, False), ("plane", 5e6, False), ("quadratic", 5e6, True)],
)
def test_a_covariance_that_rounding_spoils_gets_a_note(field, shift, is_lost):
    data = Synthetic(20, 2, field)
    positions = 500 * data.positions + shift
    result = data.run(positions=positions, predict=positions)
    rows = result.place_regressors
    variances = np.sum(rows @ result.covariance * rows, axis=1)
    assert np.allclose(variances, result.place_std[-1] ** 2, rtol=1e-3) != is_lost
    assert any("rounding spoils" in note for note in result.notes) == is_lost


def test_only_the_history_that_is_kept_is_solved_for(monkeypatch):
    def counted(layout, rows):
        solved.append(len(rows))
        return solve(layout, rows)

    solved, solve = [], FieldLayout.solve
    monkeypatch.setattr(FieldLayout, "solve", counted)
    settings = {"nodes": 60, "field": "gp", "basis": 20, "consensus": "tree", "fusion": "direct"}
    result = run(Scenario(**settings, epochs=500))
    assert result.rounds >= 3 * result.history_rounds[-1]  # so there were three batches or more
    assert sum(solved) <= 3 * 60  # at first, on the way up, and on the way down
    np.testing.assert_allclose(result.history_estimates[-1], result.estimates, rtol=1e-9)
    assert not np.allclose(result.history_estimates[0], result.estimates, rtol=1e-3)
