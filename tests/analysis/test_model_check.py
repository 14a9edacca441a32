"""The model check: it sees each kind of misfit, names its cure, and seldom errs."""

import numpy as np
import pytest
from field_oracle import matern
from matplotlib.figure import Figure
from series import Synthetic

import wsn_mpi


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("sensors", "epochs", "field", "knows"),
    [
        (12, 30, "constant", True),
        (5, 6, "constant", False),
        (43, 100, "constant", False),
        (30, 1, "constant", True),
        (14, 50, "plane", False),
    ],
)
def test_at_most_2_percent_of_series_that_obey_the_model_fail(sensors, epochs, field, knows):
    series = (Synthetic(sensors, epochs, field, seed=seed, gaps=0.1) for seed in range(200))
    assert sum(not each.run(knows_variances=knows).model_check["passed"] for each in series) <= 4


def with_slope(data):
    return data.random.normal(0, 4, (100, 2)) @ data.positions.T


def with_offsets(data):
    return data.random.normal(0, 1, 20)


def with_spikes(data):
    return 30 * (data.random.random((100, 20)) < 0.02)


def with_more_noise(data):
    return data.random.normal(0, 1, (100, 20))


@pytest.mark.parametrize(
    ("spoil", "advice", "cure"),
    [
        (with_slope, "use --field gp, plane", {"field": "plane"}),
        (with_offsets, "add --offsets", {"offsets": True}),
        (with_spikes, "add --robust", {"robust": True}),
        (with_more_noise, "leave out --sensor-noise", {"knows_variances": False}),
    ],
)
def test_a_misfit_is_seen_and_the_option_named_cures_it(spoil, advice, cure):
    data = Synthetic(20, 100)
    data.readings += spoil(data)
    failed, cured = data.run(), data.run(**cure)
    warning = failed.warnings[-1]
    assert warning.startswith("std is too small")
    assert advice in warning
    assert (cured.warnings, cured.model_check["passed"]) == ([], True)
    for result, label in ((failed, "± 1.96 std"), (cured, "95% band")):
        legend = wsn_mpi.plot(result, "series", Figure().add_subplot()).get_legend()
        assert legend.get_texts()[0].get_text() == label


def test_the_statistics_are_those_of_the_residuals():
    data = Synthetic(10, 50)
    data.readings += with_offsets(data)[:10]
    result = data.run()
    residuals = data.readings - np.average(data.readings, 1, 1 / data.variance)[:, None]
    np.testing.assert_allclose(result.residual_mean, residuals.mean(axis=0))
    np.testing.assert_allclose(result.residual_rms**2, np.mean(residuals**2, axis=0))
    assert result.model_check["scatter"] == pytest.approx(
        np.sum(residuals**2 / data.variance) / 450
    )


@pytest.mark.parametrize("unit", [1, 1j])
def test_offsets_do_not_hide_a_steady_field(unit):
    data = Synthetic(36, 48)
    readings = data.readings + unit * 8 * data.positions[:, 0]
    if unit == 1j:
        readings += 1j * data.random.normal(0, data.variance**0.5, readings.shape)
    hidden = data.run(readings=readings, offsets=True, knows_variances=False)
    assert (hidden.model_check["passed"], hidden.model_check["offset_correlation"] > 0.8) == (
        False,
        True,
    )
    assert "neighbours' offsets are correlated" in hidden.warnings[0]
    assert "use --field plane" in hidden.warnings[0]
    assert (
        data.run(readings=readings, offsets=True, field="plane", knows_variances=False).warnings
        == []
    )


@pytest.mark.parametrize("field", ["constant", "plane"])
def test_independent_offsets_pass(field):
    for seed in range(20):
        data = Synthetic(16, 20, field, seed=seed, gaps=0.2)
        data.readings += data.random.normal(0, 2, 16)
        assert data.run(offsets=True).model_check["passed"]


@pytest.mark.parametrize(("patterns", "epochs"), [(1, 1), (1, 40), (40, 40)])
def test_repeats_of_one_pattern_fix_a_kernel_no_better_than_one_epoch(patterns, epochs):
    data = Synthetic(10, epochs, gaps=0.1)
    root = np.linalg.cholesky(matern(data.positions, data.positions, 0.4))
    data.readings += 5 * data.random.normal(size=(patterns, 10)) @ root.T
    result = data.run(field="gp")
    assert ("uncertain_kernel" in result.warning_kinds) == (patterns == 1)
    assert result.model_check["passed"] == (patterns > 1)


@pytest.mark.parametrize(
    "is_noisy",
    [np.arange(200) >= 160, np.arange(200) < 100, np.arange(200) % 20 < 2],
    ids=["last fifth", "first half", "bursts"],
)
@pytest.mark.parametrize(("factor", "passes"), [(10, False), (1.7, True)])
def test_noise_that_changes_fails_only_if_it_changes_much(is_noisy, factor, passes):
    data = Synthetic(20, 200)
    data.readings[is_noisy] += (factor - 1) * (data.readings - data.truth)[is_noisy]
    result = data.run(knows_variances=False)
    assert result.model_check["passed"] == passes
    if not passes:
        assert result.model_check["noise_contrast"] == pytest.approx(100, rel=0.4)
        assert result.warnings[-1].endswith("run the noisy and the quiet epochs separately")
        assert not data.run(robust=True).model_check["passed"]


def test_persistence_is_seen_in_sensors_that_take_turns():
    data = Synthetic(20, 100)
    errors = data.readings - data.truth
    for epoch in range(1, 100):
        errors[epoch] = 0.95 * errors[epoch - 1] + 0.31 * errors[epoch]
    errors[np.indices(errors.shape).sum(axis=0) % 2 == 0] = np.nan
    check = data.run(readings=data.truth + errors, offsets=True).model_check
    assert (check["passed"], check["persistence"] > 0.6) == (False, True)
