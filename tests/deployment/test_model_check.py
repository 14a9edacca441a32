"""The model check: it sees each kind of misfit, names its cure, and seldom errs."""

import numpy as np
import pytest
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
