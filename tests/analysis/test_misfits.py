"""Readings that fit their estimated variances and still mislead: each kind gets its warning."""

import re

import numpy as np
import pytest
from series import Synthetic

import wsn_mpi
from wsn_mpi.model.copies import copies

COEFFICIENTS = {"constant": 1, "plane": 3, "quadratic": 6}


def drawn(seed):
    """A series of 200 epochs or more, and the settings of its run."""
    choose = np.random.default_rng([seed, 1]).choice
    field = str(choose(["constant", "constant", "plane", "quadratic"]))
    sensors = (
        choose([3, 4, 5, 8, 20]) if field == "constant" else choose([3, 5]) * COEFFICIENTS[field]
    )
    shape = {"step": choose([0, 0.01, 1, 30]), "gaps": choose([0, 0.1])}
    data = Synthetic(sensors, choose([200, 400]), field, seed=seed, **shape)
    return data, {"knows_variances": bool(choose([True, False, False]))}


def plant_copies(data, settings):
    original, *others = data.random.permutation(len(data.variance))
    twins = others[: data.random.integers(1, len(others))]
    data.readings[:, twins] = data.readings[:, [original]] + 0 * data.readings[:, twins]


def plant_steady_majority(data, settings):
    random, sensors = data.random, len(data.variance)
    data.truth[:] = random.uniform(4, 5)
    readings = data.truth + random.normal(0, random.choice([0, 0.01, 0.02]), data.truth.shape)
    readings = readings.round(1)
    broken = readings[:, random.integers(sensors // 2 + 1, sensors + 1) :]
    broken += random.normal(random.choice([0, 8]), 1, broken.shape)
    data.readings, settings["knows_variances"] = readings + 0 * data.readings, False


def plant_scales(data, settings):
    random = data.random
    errors = random.normal(0, random.choice([0.02, 0.1, 0.3]), len(data.variance))
    noise = data.readings - data.truth
    data.truth += random.normal(0, random.choice([0, 3, 20]), (len(noise), 1))
    data.readings = data.truth * (1 + errors - errors.mean()) + noise


def plant_sparse_epochs(data, settings):
    """Leaves most epochs just enough readings, of which a quarter may be wild."""
    random, shape, least = data.random, data.truth.shape, COEFFICIENTS[data.field]
    counts = np.where(random.random(shape[0]) < random.choice([0.01, 0.05, 0.3]), least + 2, least)
    data.readings[np.argsort(random.random(shape), axis=1) >= counts[:, None]] = np.nan
    if random.random() < 0.3:
        data.readings += 60 * (random.random(shape) < 0.25)
        settings["robust"] = True


def coverage(data, result):
    return data.coverage(result.epoch_estimates, result.epoch_variance**0.5)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("first", range(0, 100, 10))
def test_no_run_misleads_in_silence(first):
    answered = 0
    for plant in (plant_copies, plant_steady_majority, plant_scales, plant_sparse_epochs):
        for seed in range(first, first + 10):
            data, settings = drawn(seed)
            plant(data, settings)
            try:
                result = data.run(**settings)
            except wsn_mpi.InputError:
                continue
            answered += 1
            assert result.warnings or coverage(data, result) >= 0.8, (plant.__name__, seed)
    assert answered >= 28


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("seeds", [range(50), range(50, 400)], ids=["few", "many"])
def test_clean_series_are_covered_and_seldom_warned_of(seeds):
    results = [(data, data.run(**settings)) for data, settings in map(drawn, seeds)]
    assert np.mean([bool(result.warnings) for _, result in results]) <= 0.02
    for field in COEFFICIENTS:
        assert 0.92 < np.mean([coverage(*r) for r in results if r[0].field == field]) < 0.98


def test_copies_are_found_among_rounded_readings_with_gaps_and_nothing_else_is():
    for seed in range(200):
        random = np.random.default_rng(seed)
        shape = random.choice([3, 10, 100]), random.choice([6, 20, 300])
        noise = random.normal(0, random.choice([0.4, 1, 30]), shape)
        readings = (np.cumsum(random.normal(size=shape[1])) + noise).round()
        assert copies(readings) == []
        readings[2] = readings[0]
        readings[random.random(shape) < 0.1] = np.nan
        assert shape[1] < 300 or copies(readings) == [[0, 2]]


def test_copies_are_found_among_thousands_of_sensors():
    readings = np.random.default_rng(0).normal(size=(3000, 40)).round(1)
    readings[[70, 2999]] = readings[5]
    assert copies(readings) == [[5, 70, 2999]]


@pytest.mark.parametrize("field", ["constant", "plane", "gp"])
def test_a_copy_counts_once(field):
    data = Synthetic(9, 200, "plane" if field == "gp" else field, gaps=0.1)
    data.readings[:, 6] = data.readings[:, 0]
    twice = data.run(field=field, knows_variances=False)
    assert "exact copies of others (6 of 0)" in twice.warnings[0]
    assert not data.run(field=field).model_check["passed"]
    data.readings[:, 6] = np.nan
    once = data.run(field=field, knows_variances=False)
    np.testing.assert_array_equal(twice.epoch_estimates, once.epoch_estimates)


def test_a_refusal_names_the_copies_that_were_left_out():
    with pytest.raises(wsn_mpi.InputError, match=r"exact copies of others \(1 of 0, 2 of 0\)"):
        wsn_mpi.run(wsn_mpi.Scenario(readings=np.arange(30.0).repeat(3).reshape(-1, 3)))


@pytest.mark.parametrize(("sensors", "field"), [(3, "constant"), (5, "constant"), (7, "plane")])
@pytest.mark.parametrize("offset", [0, 2])
def test_a_copy_that_was_rounded_or_shifted_is_named(sensors, field, offset):
    data = Synthetic(sensors, 400, field, step=0)
    data.positions[2] = data.positions[0]
    data.readings[:, 2] = (data.readings[:, 0] + offset).round(1)
    result = data.run(knows_variances=False, offsets=bool(offset))
    assert coverage(data, result) > 0.8 or "0, 2" in result.warnings[0]
    assert coverage(data, result) > 0.8 or not result.model_check["passed"]


def with_a_median(data):
    data.readings[:, 0] = np.median(data.readings[:, 1:], axis=1)


def with_an_average(data):
    data.readings += data.random.normal(0, np.arange(9) / 2, data.truth.shape)
    data.readings[:, 0] = data.readings[:, 1:].mean(axis=1)


def with_minima_and_maxima(data):
    data.readings = data.truth + data.random.normal(size=(300, 3)).repeat(3, axis=1)
    data.readings += data.random.normal(0, 0.1, data.readings.shape)


def with_a_rounded_copy(data):
    data.positions[1], data.readings[:, 1] = data.positions[0] + 1e-4, data.readings[:, 0].round(2)


@pytest.mark.parametrize(
    ("spoil", "settings", "cause"),
    [
        (with_an_average, {}, "0 follows the other sensors"),
        (with_a_median, {}, "0 follows the other sensors"),
        (with_minima_and_maxima, {"positions": None}, "share most of their error"),
        (with_minima_and_maxima, {"positions": None, "sensor_noise": 1.5}, "share most of their"),
        (with_a_rounded_copy, {"field": "gp"}, "rests on 0 and 1"),
    ],
)
def test_columns_that_are_no_sensors_of_their_own_fail_the_check(spoil, settings, cause):
    data = Synthetic(9, 300, seed=3)
    if "field" in settings:
        data.readings += data.random.normal(0, 4, (300, 2)) @ data.positions.T
    assert data.run(knows_variances=False, **settings).warnings == []
    spoil(data)
    result = data.run(knows_variances=False, **settings)
    assert cause in result.warnings[0]
    assert not result.model_check["passed"]


@pytest.mark.parametrize("centre", [np.mean, np.median])
@pytest.mark.parametrize(
    ("digits", "lost"), [((12, 12), 0.2), ((1, 1), 0.2), ((1, 0), 0), ((0, 0), 0)], ids=str
)
def test_an_average_is_named_though_it_is_rounded_or_its_readings_were_lost(centre, digits, lost):
    random = np.random.default_rng(0)
    exact = 3 * np.sin(np.arange(300) / 20)[:, None] + random.normal(0, 0.6, (300, 4))
    readings = exact.round(digits[0])
    average = centre(exact if lost else readings, axis=1).round(digits[1])
    readings[random.random(readings.shape) < lost] = np.nan
    assert wsn_mpi.run(wsn_mpi.Scenario(readings=readings, fusion="direct")).warnings == []
    result = wsn_mpi.run(wsn_mpi.Scenario(readings=np.c_[readings, average], fusion="direct"))
    assert "4 follows the other sensors" in " ".join(result.warnings)
    assert not result.model_check["passed"]


def beside_a_stuck_sensor(centre):
    def computed(readings):
        readings[:, 0] = 0
        return centre(readings, axis=1)

    return computed


def with_an_edited_cell(readings):
    average = (2 * readings.mean(axis=1)).round() / 2
    average[100] += 1
    return average


def before_readings_were_lost(readings):
    average = readings.mean(axis=1)
    readings[np.random.default_rng(1).random(readings.shape) < 0.4] = np.nan
    return average


FORMULAS = {
    "of all but one": lambda readings: readings[:, 1:].mean(axis=1),
    "truncated": lambda readings: np.floor(4 * readings.mean(axis=1)) / 4,
    "trimmed": lambda readings: np.sort(readings)[:, 1:-1].mean(axis=1),
    "lower median": lambda readings: np.sort(readings)[:, 3],
    "weighted": lambda readings: np.average(readings, 1, np.linspace(1, 2, 8)),
    "stuck median": beside_a_stuck_sensor(np.median),
    "edited": with_an_edited_cell,
    "lost": before_readings_were_lost,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_an_average_is_named_whatever_its_formula(formula):
    random = np.random.default_rng(0)
    readings = 3 * np.sin(np.arange(300) / 8)[:, None] + random.normal(0, 0.5, (300, 8))
    average = FORMULAS[formula](readings)
    result = wsn_mpi.run(wsn_mpi.Scenario(readings=np.c_[readings, average], fusion="direct"))
    assert "8 follows the other sensors" in " ".join(result.warnings)
    assert not result.model_check["passed"]


@pytest.mark.parametrize("formula", ["of all but one", "trimmed", "lower median"])
def test_a_noisy_sensor_hides_no_average(formula):
    random = np.random.default_rng(0)
    noise = random.normal(0, [10] + [0.3] * 7, (300, 8))
    readings = 3 * np.sin(np.arange(300) / 8)[:, None] + noise
    average = FORMULAS[formula](readings).round(1)
    result = wsn_mpi.run(wsn_mpi.Scenario(readings=np.c_[readings, average], fusion="direct"))
    assert "8 follows the other sensors" in " ".join(result.warnings)


@pytest.mark.parametrize("centre", [np.mean, np.median])
def test_a_rounded_average_of_a_steady_value_is_named(centre):
    readings = np.random.default_rng(0).normal(20.3, 1.2, (300, 13)).round()
    average = centre(readings, axis=1).round()
    result = wsn_mpi.run(wsn_mpi.Scenario(readings=np.c_[readings, average], fusion="direct"))
    assert "13 follows the other sensors" in " ".join(result.warnings)


@pytest.mark.parametrize("noise", [[0.3] * 5 + [3], [0.02, 0.3, 0.3, 0.3, 3]], ids=len)
@pytest.mark.parametrize("kind", ["plane", "complex"])
def test_unequal_noise_makes_no_sensor_an_average(kind, noise):
    for seed in range(15):
        random = np.random.default_rng(seed)
        positions = random.random((len(noise), 2))
        readings = 20 + random.normal(0, noise, (300, len(noise)))
        settings = {"field": "plane", "positions": positions} if kind == "plane" else {}
        if kind == "complex":
            readings = readings + 10j * random.normal(size=readings.shape)
        result = wsn_mpi.run(wsn_mpi.Scenario(readings=readings, fusion="direct", **settings))
        assert "follows the other" not in " ".join(result.warnings)


@pytest.mark.parametrize("others", ["plain", "heavy tails", "scales", "offsets"])
def test_a_sensor_without_noise_is_not_taken_for_an_average(others):
    for seed in range(10):
        random = np.random.default_rng(seed)
        truth, spread = 3 * np.sin(np.arange(300) / 8)[:, None], np.linspace(-1, 1, 6)
        noise = random.standard_t(3 if others == "heavy tails" else 1000, (300, 6)) / 2
        scales, offsets = 1 + spread * (others == "scales") / 5, spread * (others == "offsets")
        readings = np.c_[truth * scales + offsets + noise, truth]
        scenario = wsn_mpi.Scenario(readings=readings, fusion="direct", offsets=others == "offsets")
        assert "follows the other" not in " ".join(wsn_mpi.run(scenario).warnings)


def test_long_series_of_coarse_readings_are_not_taken_for_averages():
    for seed in range(10):
        random = np.random.default_rng(seed)
        exact = 3 * np.sin(np.arange(3000) / 20)[:, None] + random.normal(0, 0.2, (3000, 4))
        scenario = wsn_mpi.Scenario(readings=exact.round(), fusion="direct", consensus="tree")
        assert "follows the other" not in " ".join(wsn_mpi.run(scenario).warnings)


def test_a_variance_that_the_others_cannot_resolve_is_not_taken_for_nearly_0():
    held = []
    for seed in range(30):
        data = Synthetic(3, 300, seed=seed, gaps=0.3)
        data.readings += data.random.normal(0, [0, 1.5, 3], data.truth.shape)
        held.append(coverage(data, data.run(knows_variances=False)))
    assert (min(held) > 0.8, 0.92 < np.mean(held) < 0.98) == (True, True)


@pytest.mark.parametrize(("noise", "is_shared"), [(0.15, True), (0.4, False)])
def test_the_rounding_of_a_steady_value_is_judged_by_its_noise(noise, is_shared):
    data = Synthetic(20, 300)
    data.truth[:], data.truth[5] = 20.4, 22.4
    data.readings = (data.truth + data.random.normal(0, noise, data.truth.shape)).round()
    result = data.run(knows_variances=False)
    assert (coverage(data, result) < 0.8, bool(result.warnings)) == (is_shared, is_shared)


def test_the_variance_that_is_advised_for_differing_scales_holds():
    data = Synthetic(3, 300, step=30)
    data.readings = data.truth * [0.8, 0.9, 1.3] + data.random.normal(0, 0.1, data.truth.shape)
    failed = data.run(knows_variances=False)
    low, high = re.search(
        r"0 follows (\d+)% of a change, and 2 (\d+)%", failed.warnings[0]
    ).groups()
    assert int(high) / int(low) == pytest.approx(1.3 / 0.8, rel=0.02)
    assert (failed.model_check["passed"], coverage(data, failed) < 0.8) == (False, True)
    cured = data.run(knows_variances=False, sensor_noise=failed.warnings[0].split()[-1])
    assert coverage(data, cured) > 0.95


def test_readings_that_share_their_rounding_error_are_warned_of():
    data = Synthetic(10, 300, step=4)
    data.readings = (data.truth + data.random.normal(0, 0.1, data.truth.shape)).round()
    result = data.run(knows_variances=False)
    assert coverage(data, result) < 0.8
    assert not result.model_check["passed"]
    assert "rounded to 1" in " ".join(result.warnings)


@pytest.mark.parametrize(("field", "readers"), [("constant", 1), ("plane", 3), ("plane", 4)])
def test_robust_says_where_it_has_too_few_readings(field, readers):
    data = Synthetic(20, 30, field)
    assert data.run(robust=True).warnings == []
    data.readings[7, readers:], data.readings[7, 0] = np.nan, 500
    warnings = " ".join(data.run(robust=True).warnings)
    assert (
        "cannot test every reading in 1 epoch (7)" in warnings or "wild in 1 epoch (7)" in warnings
    )


@pytest.mark.parametrize(
    "more", [{}, {"robust": True}, {"offsets": True}, {"field": "gp"}], ids=str
)
@pytest.mark.parametrize("blip", [0, 1])
def test_readings_that_never_change_are_refused_or_warned_of(more, blip):
    data = Synthetic(9, 30)
    data.readings[:] = 4.2
    data.readings[5, 2] += blip
    try:
        words = " ".join(data.run(knows_variances=False, **more).warnings)
    except wsn_mpi.InputError as error:
        words = str(error)
    assert "sensor_noise" in words or "std " in words


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("steady-majority", "", "rests on s8, s9 alone"),
        ("staggered", "--sensor-noise 0.01 --robust --track auto", "in 1,000 epochs"),
        ("three-readers", "--field plane --robust", "cannot test every reading in 1 epoch (50)"),
        ("twins", "--field plane", "s6 of s0"),
        ("scales", "", "scales differ"),
    ],
)
def test_the_shared_series(cli, shared_data, name, options, cause):
    stem = shared_data.parent / "series" / name
    places = ["--positions", f"{stem}-positions.csv"] * ("--field" in options)
    quickly = "--fusion", "direct", "--consensus", "tree", "--quiet"
    assert cause in cli("--readings", f"{stem}.csv", *places, *options.split(), *quickly).stderr


def test_the_advice_for_a_steady_majority_gives_its_value():
    data = Synthetic(10, 100)
    data.readings = np.where(np.arange(10) < 8, 4.2, data.random.normal(12, 1, (100, 10)))
    failed = data.run(knows_variances=False)
    assert "give --sensor-noise with --robust" in failed.warnings[0]
    assert not failed.model_check["passed"]
    cured = data.run(knows_variances=False, sensor_noise=0.01, robust=True)
    assert (cured.estimate, cured.warnings) == (pytest.approx(4.2), [])
