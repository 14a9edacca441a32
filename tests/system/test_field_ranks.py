"""Fields on real MPI ranks, and on the Molène weather stations."""

import numpy as np
import pytest
from field_oracle import assert_within_bound, kriging, least_squares
from launching import as_flags, rows, stored
from series import Synthetic

import wsn_mpi
from wsn_mpi import Scenario, run


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("fusion", ["lossless", "select", "direct"])
def test_on_16_ranks_every_node_has_the_coefficients_of_least_squares(mpi, fusion, tmp_path):
    assert mpi.run(16, "--field", "quadratic", "--fusion", fusion, "--out", tmp_path).code == 0
    arrays = stored(tmp_path)[0]
    misses = abs(arrays["node_coefficients"] - least_squares(arrays, fusion)[0])
    assert misses.shape == (16, 6)
    assert (misses <= arrays["coefficient_bound"]).all()
    assert_within_bound(arrays, fusion)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3, 16])
@pytest.mark.parametrize(
    "more",
    [
        {"field": "gp", "track": 0.5},
        {"field": "plane", "fusion": "lossless", "loss": 0.2, "wake": 0.9, "delay": 1},
        {"field": "plane", "robust": True, "offsets": True, "consensus": "tree"},
        {"robust": True, "loss": 0.1, "tol": 1e-4},
    ],
    ids=["gp", "faults", "robust", "robust with loss"],
)
def test_one_seed_gives_one_result_on_any_ranks(mpich, ranks, more, saved, write, tmp_path):
    data = Synthetic(16, 6, more.get("field", "constant").replace("gp", "plane"), gaps=0.1)
    data.readings[2, :4] += 30
    lines = (f"{node},{x},{y}\n" for node, (x, y) in enumerate(data.positions))
    settings = {
        "positions": write("node,x,y\n" + "".join(lines)),
        "readings": saved(data.readings.T),
    }
    flags = [flag.removesuffix("=True") for flag in as_flags(settings | more)]
    assert mpich.run(ranks, *flags, "--out", tmp_path / "out", limit=400).code == 0
    (arrays, record), alone = stored(tmp_path / "out"), run(Scenario(**settings, **more))
    assert record["rounds"] == alone.rounds
    for name in (
        "gains",
        "epoch_estimates",
        "coefficients",
        "covariance",
        "epoch_weights",
        "epoch_smoothed",
    ):
        if name in arrays:
            np.testing.assert_allclose(
                arrays[name], getattr(alone, name), 1e-10, 1e-12, err_msg=name
            )


@pytest.fixture
def stations(molene):
    """The options that read Molène with variances to be estimated, and the constant's result."""
    options = [*molene[0][:-2], "--fusion", "direct", "--consensus", "tree"]
    return options, run(Scenario(positions=options[1], readings=options[3:-4], fusion="direct"))


@pytest.mark.slow
def test_one_constant_does_not_fit_molene(stations):
    (warning,) = stations[1].warnings
    assert "neighbours' residuals are correlated" in warning
    assert "--field gp" in warning


@pytest.mark.slow
def test_a_process_predicts_held_out_molene_stations_as_kriging_does(
    cli, stations, write, tmp_path
):
    options, whole = stations
    title, *lines = options[1].read_text(encoding="utf-8").splitlines(keepends=True)
    names, readings = whole.node_ids.tolist(), whole.epoch_readings.real
    reporting = [
        name for name, column in zip(names, readings.T, strict=True) if np.isfinite(column).any()
    ]
    ours, exact, held = [], [], []
    for fold in range(5):
        out = reporting[fold::5]
        kept, hidden = (
            [line for line in lines if (line.split(",")[0] in out) == it] for it in (False, True)
        )
        options[1] = write(title + "".join(kept), "kept.csv")
        places = write(title + "".join(hidden), "hidden.csv")
        assert cli(*options, "--field", "gp", "--predict", places, "--out", f"fold{fold}").code == 0
        result = wsn_mpi.load(tmp_path / f"fold{fold}")
        truth = readings[:, [names.index(name) for name in result.place_ids]]
        assert len(rows(tmp_path / f"fold{fold}" / "predictions.csv")) == truth.size
        ours += [*(result.place_estimate - truth).ravel()]
        held += [*(abs(result.place_estimate - truth) / result.place_std_reading).ravel()]
        for values, wanted in zip(result.epoch_readings.real, truth, strict=True):
            has = ~np.isnan(values)
            known = result.positions[has], values[has]
            exact += [*kriging(*known, result.place_positions, result.field["kernel"])[0] - wanted]
    error, exact_error = (np.nanmean(np.square(each)) ** 0.5 for each in (ours, exact))
    coverage = np.mean(np.array(held)[np.isfinite(held)] < 1.96)
    print(f"error {error:.4f} K, exact kriging {exact_error:.4f} K, coverage {coverage:.2%}")
    assert error <= 1.05 * min(exact_error, 0.87)
    assert 0.92 <= coverage <= 0.97
