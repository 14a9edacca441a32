"""The intervals of a sweep's summary, against SciPy and by their coverage."""

import numpy as np
import pytest
from scipy import stats

from wsn_mpi.study import intervals


@pytest.mark.parametrize("count", [2, 30, 500, 501, 20_000])
def test_a_mean_has_students_interval_whatever_is_missing(count):
    sample = np.random.default_rng(count).uniform(100, 101, count)
    rows = np.full((3, count + 2), np.nan)
    rows[0, 1:-1], rows[1, 3] = sample, 7
    found = np.transpose(intervals.mean_and_interval(rows, is_skewed=False))
    expected = stats.ttest_1samp(sample, 0).confidence_interval(0.95)
    assert found[0] == pytest.approx([sample.mean(), *expected], rel=1e-14)
    assert found[0, 2] - found[0, 0] == pytest.approx(np.ptp(expected) / 2, rel=1e-10)
    np.testing.assert_equal(found[1:], [[7, np.nan, np.nan], [np.nan] * 3])


@pytest.mark.parametrize(("events", "count"), [(0, 1), (0, 50), (3, 50), (50, 50), (97, 10**6)])
def test_a_share_has_the_exact_interval(events, count):
    found = intervals.share_and_interval(np.array([events, 0]), np.array([count, 0]))
    expected = stats.binomtest(events, count).proportion_ci(0.95, "exact")
    assert np.transpose(found)[0] == pytest.approx([events / count, *expected], rel=1e-6)
    assert np.isnan(found)[:, 1].all()


@pytest.mark.parametrize("share", [1e-5, 1e-4, 1e-3, 0.5, 0.9999])
def test_the_interval_of_a_share_covers_rare_events(share):
    events = np.random.default_rng(0).binomial(10_000, share, 4000)
    _, low, high = intervals.share_and_interval(events, np.full(4000, 10_000))
    assert max(np.mean(share < low), np.mean(share > high)) < 0.03


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("count", [1, 5, 6, 35, 36, 100, 30_000])
def test_a_quantile_has_the_interval_of_order_statistics(count, share):
    sample = np.random.default_rng(count).pareto(1, count)
    rows = np.array([[np.nan, *sample], np.full(count + 1, np.nan)])
    found = np.transpose(intervals.quantile_and_interval(rows, share))
    expected = stats.quantile_test(sample, p=share).confidence_interval(0.95)
    np.testing.assert_allclose(found, [[np.quantile(sample, share), *expected], [np.nan] * 3])


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_interval_of_a_quantile_covers_it_without_a_mean(share):
    samples = 1 / np.random.default_rng(0).exponential(size=(3000, 200))
    _, low, high = intervals.quantile_and_interval(samples, share)
    true = -1 / np.log(share)
    assert 0.945 < np.mean((low <= true) & (true <= high)) < 0.98


def test_infinite_values_count_in_a_quantile():
    rows = np.array([[1, 2, np.inf, np.nan], [1, np.inf, np.inf, np.inf], [1, 2, np.inf, np.inf]])
    assert intervals.quantile_and_interval(rows, 0.5)[0].tolist() == [2, np.inf, np.inf]
    assert intervals.has_heavy_tail(rows).all()


@pytest.mark.parametrize(
    ("sensors", "count", "least", "most"),
    [
        (1, 30, 0.95, 1),
        (1, 2000, 0.99, 1),
        (2, 100, 0.85, 1),
        (16, 5, 0, 0.005),
        (16, 300, 0, 0.01),
    ],
)
def test_a_tail_is_heavy_where_few_faded_channels_add_up(sensors, count, least, most):
    """With one such channel the variance has no mean, and with two no finite spread."""
    samples = 1 / np.random.default_rng(0).gamma(sensors, size=(400, count))
    assert least <= intervals.has_heavy_tail(samples).mean() <= most


@pytest.mark.parametrize("count", [5, 20, 100, 2000])
def test_gaussian_errors_have_no_heavy_tail_but_ratios_of_them_do(count):
    one, other = np.random.default_rng(count).normal(size=(2, 400, count)) ** 2
    assert intervals.has_heavy_tail(one, of_errors=True).mean() < 0.02
    if count >= 100:
        assert intervals.has_heavy_tail(one / other, of_errors=True).mean() > 0.9
