"""`--track`, against FilterPy's Kalman filter and smoother."""

import numpy as np
import pytest
from field_oracle import least_squares, observed, of_epoch
from filterpy.kalman import predict, rts_smoother, update
from launching import rows
from matplotlib.figure import Figure
from series import Synthetic

import wsn_mpi
from wsn_mpi import InputError, Scenario, run


def library_track(arrays, fusion, noise, steps):
    """The filtered and the smoothed (means, covariances), from the first epoch's own estimate."""
    mean, covariance = least_squares(of_epoch(arrays, 0), fusion)
    means, covariances, identity = [mean], [covariance], np.eye(len(mean))
    for epoch, step in enumerate(steps, 1):
        mean, covariance = predict(mean, covariance, identity, noise * step)
        if not np.isnan(arrays["epoch_readings"][epoch]).all():
            mean, covariance = update(mean, covariance, *observed(of_epoch(arrays, epoch), fusion))
        means.append(mean)
        covariances.append(covariance)
    filtered = np.array(means), np.array(covariances)
    noises = [noise * step for step in (*steps, 0)]
    return filtered, rts_smoother(*filtered, [identity] * len(means), noises)[:2]


@pytest.mark.parametrize(
    ("field", "fusion", "asked", "more"),
    [
        ("constant", "direct", 0.3, {}),
        ("constant", "select", "auto", {"loss": 0.2}),
        ("constant", "superposed", 0, {}),
        ("plane", "lossless", 0.05, {}),
        ("quadratic", "direct", "auto", {}),
        ("gp", "select", 0.2, {}),
    ],
)
def test_the_track_is_the_librarys(field, fusion, asked, more, write):
    data = Synthetic(12, 25, field.replace("gp", "plane"), step=0.3, gaps=0.15)
    data.readings[0], data.readings[[5, 6, -1]], data.readings[9, 2:] = (
        data.truth[0],
        np.nan,
        np.nan,
    )
    steps = np.ones(24)
    steps[[3, 11, 17]] = 4, 0.5, 2.5
    times = 60 * np.append(0, np.cumsum(steps))
    lines = [",".join(map(str, row)) for row in np.column_stack([times, data.readings]).tolist()]
    log = write("\n".join(["time," + ",".join(map(str, range(12))), *lines]))
    result = data.run(
        readings=log, field=field, fusion=fusion, track=asked, consensus="admm", **more
    )

    if field != "gp" and asked != "auto":  # each pattern of mean square 1 moves by that variance
        moments = data.regressors.T @ data.regressors / 12
        np.testing.assert_allclose(result.track_covariance, asked * np.linalg.inv(moments))
    courses = library_track(result.arrays(), fusion, result.track_covariance, steps)
    mean, close = result.regressors.mean(axis=0), {"rtol": 1e-8, "atol": 1e-8}
    for name, (means, covariances) in zip(("tracked", "smoothed"), courses, strict=True):
        np.testing.assert_allclose(getattr(result, f"epoch_{name}"), means @ mean, **close)
        std = np.sqrt(covariances @ mean @ mean)
        np.testing.assert_allclose(getattr(result, f"epoch_{name}_std"), std, **close)
        if result.field:
            np.testing.assert_allclose(getattr(result, f"{name}_coefficients"), means, **close)


@pytest.mark.parametrize(
    ("field", "step"), [("constant", 0.002), ("constant", 5), ("plane", 0.01), ("quadratic", 0.1)]
)
def test_auto_is_within_5_percent_of_the_true_q(field, step):
    data = Synthetic(16, 1000, field, step=step, gaps=0.2)
    fitted, true = data.run(track="auto"), data.run(track=step)
    for kind in ("tracked", "smoothed"):
        assert data.error(fitted, kind) <= 1.05 * data.error(true, kind)
    assert data.error(true, "smoothed") < data.error(true, "tracked") < 1.001 * data.error(true)
    assert 0.9 < data.coverage(fitted.epoch_tracked, fitted.epoch_tracked_std) < 0.98


def test_with_no_movement_a_complex_track_is_the_running_mean(cli, tmp_path):
    assert cli("--epochs", 5, "--track", 0, "--out", "out").code == 0
    table = wsn_mpi.load(tmp_path / "out").to_pandas()
    for part in ("", "_imag"):
        running = table[f"estimate{part}"].cumsum() / np.arange(1, 6)
        assert table[f"tracked{part}"].tolist() == pytest.approx(running.tolist())
        assert table[f"smoothed{part}"].tolist() == pytest.approx([running.iloc[-1]] * 5)
    assert table["smoothed_std"].tolist() == pytest.approx((table["std"] / 5**0.5).tolist())
    assert list(rows(tmp_path / "out" / "estimates.csv")[0])[:2] == ["time", "estimate"]


@pytest.mark.parametrize("asked", [0.01, "auto"])
def test_the_track_fixes_a_field_that_no_epoch_fixes_alone(tmp_path, asked):
    data = Synthetic(10, 200, "plane", step=0.01)
    data.readings[np.argsort(data.random.random((200, 10)), axis=1) > 1] = np.nan
    with pytest.raises(InputError, match=r"no epoch has readings enough.*track"):
        data.run()
    data.run(track=asked, consensus="admm").save(tmp_path / "out")
    result = wsn_mpi.load(tmp_path / "out")
    assert (result.estimate, np.isnan(result.epoch_tracked[0])) == (None, True)
    assert data.error(result, "smoothed") < 0.5
    assert "The track" in wsn_mpi.report(tmp_path / "out").read_text()


def test_q_is_not_fitted_to_too_few_epochs_without_a_word():
    with pytest.raises(InputError, match="cannot fit Q to 2 epochs"):
        run(Scenario(epochs=2, track="auto"))
    result = run(Scenario(epochs=5, track="auto"))
    assert "fitted Q to only 5 epochs" in result.warnings[0]
    assert not result.track["passed"]


@pytest.mark.parametrize("asked", [0, 1e-4, 0.005])
def test_a_q_that_is_too_small_gets_a_warning_with_a_better_one(asked):
    data = Synthetic(10, 300, step=0.1)
    result, right = data.run(track=asked), data.run(track=0.1)
    (warning,) = result.warnings
    assert 0.05 <= float(warning.rpartition("about ")[2]) <= 0.2
    assert (result.track["passed"], right.track["passed"], right.warnings) == (False, True, [])
    legend = wsn_mpi.plot(result, "track", Figure().add_subplot()).get_legend()
    assert legend.get_texts()[0].get_text() == "± 1.96 std"


def test_offsets_too_small_for_one_epoch_to_mind_still_fail_a_track():
    data = Synthetic(20, 500, step=0)
    assert data.run(track=0).warnings == []
    data.readings += data.random.normal(0, 0.15, 20)
    result = data.run(track=0)
    assert (result.model_check["passed"], result.track["passed"]) == (True, False)
    assert result.warnings[0].endswith("add --offsets")
    assert data.run(track=0, offsets=True).track["passed"]


def test_the_track_of_a_process_is_the_same_in_any_unit():
    data = Synthetic(12, 20, "plane")
    large, small = (
        data.run(
            readings=data.readings * unit,
            sensors=data.variance * unit**2,
            field="gp",
            track=unit**2,
        )
        for unit in (1, 1e-8)
    )
    np.testing.assert_allclose(small.epoch_smoothed, 1e-8 * large.epoch_smoothed, 1e-4)


@pytest.mark.parametrize("field", ["constant", "plane", "gp"])
@pytest.mark.parametrize(("epoch", "asked"), [(100, "auto"), (199, "auto"), (199, 0.001)])
def test_a_jump_fails_the_track_and_is_named(field, epoch, asked):
    data = Synthetic(20, 200, step=0)
    assert data.run(track=asked, field=field).track["passed"]
    data.readings[epoch:] += 3
    result = data.run(track=asked, field=field)
    (warning,) = result.warnings
    assert f"jump in epoch {epoch} " in warning
    assert "--track auto" not in warning
    assert not result.track["passed"]


def test_a_jump_that_the_track_follows_is_no_failure():
    data = Synthetic(20, 200, step=25)
    data.readings[100:] += 40
    assert data.run(track="auto").warnings == []


def test_a_restless_stretch_fails_the_track_though_no_single_step_stands_out():
    data = Synthetic(20, 1000, step=0)
    data.readings[500:540] += 0.5 * np.resize([1, -1], (40, 1))
    assert not data.run(track="auto").track["passed"]


def test_a_change_of_all_sensors_is_not_taken_for_movement():
    data = Synthetic(20, 200, step=0)
    data.readings += data.random.normal(0, 3, 20)
    data.readings[:100, :10] = data.readings[100:, 10:] = np.nan
    (warning,) = data.run(track=0, offsets=True).warnings
    assert "all sensors change in epoch 100" in warning
