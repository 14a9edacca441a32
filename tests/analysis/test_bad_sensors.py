"""`--robust` and `--offsets`, against the truth of synthetic series."""

import numpy as np
import pytest
from launching import rows
from series import Synthetic

from wsn_mpi import InputError


def a_quarter(data):
    return np.argsort(data.random.random(data.truth.shape), axis=1) < len(data.variance) // 4


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("sizes", [[10], [-10, 10, 25, -1e6]], ids=["one-sided", "mixed"])
@pytest.mark.parametrize(
    ("sensors", "field", "knows"),
    [
        (16, "constant", False),
        (16, "plane", True),
        (8, "constant", True),
        (40, "plane", False),
        (60, "quadratic", True),
    ],
)
def test_a_quarter_of_wild_readings_cost_little(sensors, field, knows, sizes):
    data = Synthetic(sensors, 200, field, seed=1)
    is_wild = a_quarter(data)
    errors = is_wild * data.random.choice(sizes, is_wild.shape) * data.variance**0.5
    result = data.run(readings=data.readings + errors, robust=True, knows_variances=knows)
    good = data.run(readings=np.where(is_wild, np.nan, data.readings))
    assert data.error(result) <= 1.2 * data.error(good)
    assert np.sum((result.epoch_weights < 0.1) != is_wild) <= 0.01 * is_wild.sum()
    assert data.coverage(result.epoch_estimates, result.epoch_variance**0.5) > 0.92
    assert result.warnings == []


@pytest.mark.parametrize("field", ["constant", "quadratic"])
def test_on_clean_readings_robust_costs_little(field):
    data = Synthetic(16, 400, field, gaps=0.1)
    result = data.run(robust=True)
    assert data.error(result) <= 1.1 * data.error(data.run())
    assert result.outliers <= 3


@pytest.mark.parametrize("more", [{}, {"loss": 0.2, "delay": 1}], ids=str)
def test_the_estimate_is_least_squares_with_the_listed_weights(more):
    data = Synthetic(12, 3, "plane", gaps=0.1)
    data.readings[1] = data.truth[1] + 30 * (np.arange(12) < 3)
    result = data.run(robust=True, consensus="admm", **more)
    assert (result.outlier_epochs.tolist(), result.outlier_nodes.tolist()) == ([1] * 3, [0, 1, 2])
    for weights, readings, found in zip(
        result.epoch_weights, data.readings, result.epoch_coefficients, strict=True
    ):
        roots = np.sqrt(np.nan_to_num(weights) / data.variance)
        weighted = data.regressors * roots[:, None], np.nan_to_num(readings) * roots
        exact = np.linalg.lstsq(*weighted, rcond=None)[0]
        np.testing.assert_allclose(found, exact, atol=1e-7)


def test_a_sensor_that_fails_late_is_trusted_until_then(cli, saved, tmp_path):
    data = Synthetic(8, 120)
    data.readings[100:, 3] += 40
    options = "--readings", saved(data.readings.T), "--robust", "--link-noise", 0.01
    assert cli(*options, "--out", "out").code == 0
    listed = rows(tmp_path / "out" / "outliers.csv")
    assert list(listed[0]) == ["time", "node", "value", "weight"]
    late = [(int(row["time"]), float(row["value"])) for row in listed if row["node"] == "3"]
    assert late == [*enumerate(data.readings[:, 3])][100:]
    variance = float(rows(tmp_path / "out" / "nodes.csv")[3]["sensor_variance"])
    assert variance == pytest.approx(data.variance[3], rel=0.4)


def test_a_third_of_the_readings_wild_gets_a_warning():
    data = Synthetic(8, 10)
    data.readings[4, :3] += 50
    assert (
        "over a third of the readings are wild in 1 epoch (4)" in data.run(robust=True).warnings[0]
    )


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("field", "knows", "spread"),
    [("constant", True, 2), ("constant", False, 0.5), ("plane", False, 1)],
)
def test_intervals_hold_with_offsets_and_drop_outs(field, knows, spread):
    held = []
    for seed in range(200):
        data = Synthetic(12, 30, field, seed=seed, gaps=0.2)
        data.readings += data.random.normal(0, spread, 12)
        data.readings[15:, :3] = np.nan
        result = data.run(offsets=True, knows_variances=knows)
        held.append(data.coverage(result.epoch_estimates, result.epoch_variance**0.5))
    assert 0.92 <= np.mean(held) <= 0.97


def test_offsets_are_found_up_to_their_mean_and_a_drop_out_causes_no_jump():
    data, offsets = Synthetic(6, 600), np.array([9.0, -1, 0, 2, -3, -1])
    data.readings += offsets
    data.readings[300:, 0] = np.nan
    data.readings[100, 2] = 500
    result = data.run(offsets=True, robust=True, track=1)
    assert result.to_pandas("nodes")["offset"].tolist() == pytest.approx(offsets - 1, abs=0.2)
    errors = result.epoch_estimates.real - data.truth[:, 0]
    assert (errors[:300].mean(), errors[300:].mean()) == pytest.approx((1, 1), abs=0.1)
    assert result.variance_offsets > offsets.var(ddof=1) / 6
    assert result.epoch_smoothed_std.min() ** 2 > result.variance_offsets  # no filter removes it
    assert (result.outlier_values.max(), result.readings[1]) == (500, data.readings[-1, 1])


def test_offsets_need_more_than_one_epoch():
    with pytest.raises(InputError, match="cannot tell its offset from its noise"):
        Synthetic(6, 1).run(offsets=True)


@pytest.mark.parametrize("field", ["constant", "gp"])
def test_rounded_readings_that_mostly_tie_are_not_wild(field):
    data = Synthetic(12, 60, step=0.01)
    readings = np.round(data.truth + 0.05 * (data.readings - data.truth), 1)
    readings[7, 2] += 5
    result = data.run(readings=readings, field=field, robust=True, knows_variances=False)
    assert result.epoch_weights[7, 2] < 0.1
    assert result.outliers <= 3
    assert np.median(result.sensor_variance) == pytest.approx(0.05**2 + 0.1**2 / 12, rel=0.4)


@pytest.mark.parametrize(("start", "warns"), [(30, True), (70, False)])
def test_a_fault_that_passes_for_an_offset_gets_a_warning(start, warns):
    data = Synthetic(12, 100)
    data.readings[start:, 3] += 15
    warnings = data.run(robust=True, offsets=True).warnings
    assert any("the wild readings of 3 fit without the offset" in w for w in warnings) == warns
