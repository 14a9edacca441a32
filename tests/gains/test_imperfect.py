"""Designs for estimated channels, correlated noise, radiated energy and peaks by sensor."""

import numpy as np
import pytest
import radio_oracle as oracle
from numpy.testing import assert_allclose

import wsn_mpi
from wsn_mpi import InputError, Scenario, design_gains
from wsn_mpi.settings.centre import Centre
from wsn_mpi.simulation.design_only import design_only


def designed(centre=None, **settings):
    return design_only(Scenario(**settings), centre)


def sensor_table(folder, peaks):
    rows = (f"{node},{0.4 + node / 5},{peak}" for node, peak in enumerate(peaks))
    (path := folder / "sensors.csv").write_text("\n".join(["node,variance,peak", *rows]))
    return path


def convex_optimum(result, fusion):
    """The least variance, with f = max Σ 1 / (σ² + 1 / q) and q = Σ g p / (σ_n² + ε k p)."""
    cp = pytest.importorskip("cvxpy")
    run, scenario = result.arrays(), result.scenario
    heard = abs(oracle.matrix(run, fusion, "channel_mean")) ** 2
    error, sent = oracle.matrix(run, fusion, "channel_error").real, run["signal_power"]
    sent, variance = sent + run["sensor_variance"], run["sensor_variance"]
    cost = sent if scenario.budget == "radiated" else np.ones(len(sent))
    energy = (scenario.energy or len(sent)) * (1 - (scenario.pilot_share or 0))
    shares, terms = cp.Variable(len(sent), nonneg=True), []
    power = cp.multiply(shares, energy / cost)
    for node in range(len(sent)):
        rows = np.flatnonzero(heard[:, node])
        spread = error[rows, node] * sent[node] / run["link_variance"]
        q = sum(
            g / s * (1 - cp.inv_pos(1 + s * power[node])) if s else g * power[node]
            for g, s in zip(heard[rows, node] / run["link_variance"], spread, strict=True)
        )
        terms.append((1 - cp.inv_pos(1 + variance[node] * q)) / variance[node])
    peaks = np.minimum(run.get("sensor_peak", np.inf), scenario.peak or 1e3)
    problem = cp.Problem(cp.Maximize(sum(terms)), [cp.sum(shares) <= 1, power <= peaks**2])
    return 1 / problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


@pytest.mark.slow(keep=8)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("has_peaks", [False, True])
@pytest.mark.parametrize("budget", ["gains", "radiated"])
@pytest.mark.parametrize("fusion", ["select", "strongest", "lossless"])
@pytest.mark.parametrize("seed", range(6))
def test_a_separable_design_is_cvxpys_optimum(seed, fusion, budget, has_peaks, tmp_path):
    settings = {"channel_error": [0.1, 0.01, 0.4][seed % 3], "theta": 3, "energy": 4 + 6 * seed}
    settings |= {
        "channel_model": ["rayleigh", "path-loss"][seed % 2],
        "self_gain": 0.3 * (seed > 3),
    }
    if has_peaks:
        settings["sensors"] = sensor_table(tmp_path, [0.3, "", 0.5, 2, 0.1, "", 1, 0.7])
    result = designed(nodes=8, seed=seed, fusion=fusion, budget=budget, **settings)
    assert_allclose(result.variance, convex_optimum(result, fusion), 1e-6)
    assert result.variance * (1 - 1e-6) < result.variance_bound <= result.variance
    spent = result.energy_radiated if budget == "radiated" else np.sum(abs(result.gains) ** 2)
    assert_allclose([spent, result.energy], settings["energy"])
    assert not has_peaks or (abs(result.gains) <= result.sensor_peak * (1 + 1e-12)).all()


def drawn_case(seed):
    def choose(*choices):
        return choices[random.integers(len(choices))]

    random = np.random.default_rng(seed)
    centre = choose(None, None, Centre(antennas=2), Centre(antennas=2, orthogonal=True))
    settings = {"nodes": choose(3, 6, 10), "seed": seed, "theta": choose(0.5, 3, 10, 100)}
    settings |= {"link_noise": choose(0.01, 1, 10), "budget": choose("gains", "radiated")}
    settings |= choose({}, {"channel_model": "rician"}, {"channel_model": "path-loss"})
    settings |= choose(
        {"channel_error": choose(0.01, 0.1, 0.6)},
        {"noise_correlation": choose(0.1, 1)},
        {"noise_correlation": 0.3, "channel_error": 0.1},
    )
    limit = {"constraint": "selection", "active": 2, "peak": choose(None, 0.2)}
    settings |= choose({}, {}, {"peak": 1.1}, {"constraint": "phase"}, limit)
    return centre, settings | (
        {} if centre else {"fusion": choose("select", "lossless", "superposed")}
    )


@pytest.mark.slow(keep=30)
@pytest.mark.parametrize("seed", range(300))
def test_allowing_for_the_true_model_is_never_worse(seed):
    centre, settings = drawn_case(seed)
    actual, paper = (designed(centre, assume=each, **settings) for each in ("actual", "ideal"))
    rivals = [paper] + [
        designed(centre, optimizer="none", **settings) for _ in range("active" not in settings)
    ]
    for rival in rivals:
        assert actual.variance <= rival.variance * (1 + 1e-9)
    for result in (actual, *rivals):
        assert result.variance_floor * (1 - 1e-12) <= result.variance_bound
        assert result.variance_bound <= actual.variance * (1 + 1e-12)
    assert (np.diff(actual.design_history) <= 0).all()
    assert actual.energy <= settings["nodes"] * (1 + 1e-9)
    assert abs(actual.gains).max() <= (settings.get("peak") or np.inf) * (1 + 1e-12)


@pytest.mark.slow(keep=12)
@pytest.mark.parametrize("fusion", ["select", "strongest", "lossless"])
@pytest.mark.parametrize(
    "source",
    [
        {"channel_error": 0.1},
        {"budget": "radiated", "pilot_share": 0.3, "energy": 50},
        {"fading": 0.9, "channel_age": 2},
    ],
    ids=["error", "pilots", "age"],
)
@pytest.mark.parametrize("seed", range(12))
def test_the_papers_gains_are_no_better_if_errors_differ_by_link(seed, source, fusion):
    theta, source = [0.5, 3, 100][seed % 3], source | {"channel_model": "path-loss"}
    settings = source | {"nodes": 6, "seed": seed, "theta": theta, "fusion": fusion}
    actual = designed(**settings)
    for optimizer in ("cyclic", "none"):
        paper = designed(assume="ideal", optimizer=optimizer, **settings)
        # The paper's keepers may differ, and its weights may have a bias: only its gains compete.
        variance = oracle.errors(actual.arrays(), fusion, "actual", theta, paper.gains)[0].item()
        assert actual.variance <= variance * (1 + 1e-9)


def test_the_bias_of_old_channels_lowers_the_error_only_of_a_small_theta():
    for theta, helps in ((0.1, True), (10, False)):
        given = {"fading": 0.9, "channel_age": 2, "theta": theta}
        actual, paper = (designed(assume=each, **given) for each in ("actual", "ideal"))
        assert (paper.variance < actual.variance) == helps
        assert paper.variance_bound <= paper.variance


@pytest.mark.parametrize("name", ["Total", "TOTALS:", "Grand Total"])
def test_a_centre_notes_a_row_that_may_sum_up_the_sensors(name, write):
    result = designed(Centre(antennas=2), sensors=write(f"node,variance\na,1\nb,2\n{name},3\n"))
    assert any(f"took {name} for a node" in note for note in result.notes)


@pytest.mark.parametrize("constraint", ["energy", "phase"])
def test_equal_gains_stay_equal_under_a_radiated_budget(constraint):
    result = designed(budget="radiated", energy=50, optimizer="none", constraint=constraint)
    assert_allclose(abs(result.gains) ** 2, 50 / (100 + result.sensor_variance).sum())


def test_a_target_is_reached_with_the_least_radiated_energy():
    given = {"budget": "radiated", "channel_error": 0.01}
    result = designed(target_variance=0.5, **given)
    assert_allclose([result.variance, designed(energy=result.energy, **given).variance], 0.5)
    with pytest.raises(InputError, match="cannot be reached"):
        designed(target_variance=0.1, channel_error=0.1)


def test_peaks_serve_a_field_and_a_selection(tmp_path):
    peaks = [0.3, 0.4, 0.5, 2, 0.1, 3, 1, 0.7]
    table = sensor_table(tmp_path, peaks)
    field = designed(sensors=table, field="plane", budget="radiated", energy=500)
    assert field.field["variance"] <= field.field["variance_bound"] * (1 + 1e-6)
    chosen = designed(sensors=table, constraint="selection", active=3, peak=1.5)
    for result in (field, chosen):
        assert (
            1 - 1e-9
            < (abs(result.gains) / np.minimum(peaks, result.scenario.peak or 9)).max()
            < 1 + 1e-9
        )
    with pytest.raises(InputError, match=r"above a sensor's peak of 0\.1"):
        designed(sensors=table, constraint="phase")


def test_a_table_may_have_peaks_alone(write):
    result = wsn_mpi.run(Scenario(sensors=write("node,peak\na,\nb,n/a\nc,inf\nd,0.2\n")))
    assert result.sensor_peak.tolist() == [np.inf, np.inf, np.inf, 0.2]
    assert_allclose(abs(result.gains[3]), 0.2)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("node,variance,peak (dB)\na,1,3\nb,1,3\n", "is in dB; give the greatest modulus"),
        ("node,variance [dBm]\na,1\nb,1\n", "is in dBm; give the variance"),
        ("node,peak (mW)\na,3\nb,3\n", "is in mW"),
        ("node,peak\na,1\nb,#DIV/0!\n", "line 3: peak is '#DIV/0!'"),
        ("node,peak\na,0\nb,1\n", "line 2: peak is '0'"),
        ("node,peak\na,\na,1\n", "a second peak for a"),
    ],
)
def test_bad_peaks(table, words, write):
    with pytest.raises(InputError, match=words):
        designed(sensors=write(table))


def test_an_error_in_a_workbook_is_not_taken_for_no_peak(tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "sensors.xlsx"
    for row in (["node", "peak"], ["a", 0.5], ["b", None], ["c", 2]):
        book.active.append(row)
    book.save(path)
    assert designed(sensors=path).sensor_peak.tolist() == [0.5, np.inf, 2]
    book.active["B3"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(InputError, match="in B3, so a sensor's peak may be lost"):
        designed(sensors=path)


def correlated_problem(seed, receivers, sensors=6, kind=float):
    random = np.random.default_rng(seed)
    channel, root = (
        random.normal(size=(*shape, 2)) @ [1, 1j]
        for shape in ((receivers or 1, sensors), (sensors, sensors + 3))
    )
    root = root.real if kind is float else root
    return channel if receivers else np.diag(channel[0]), root @ root.conj().T / sensors


def dense_variance(channel, covariance, gains):
    paths = channel * gains
    noise = paths @ covariance @ paths.conj().T + 0.5 * np.eye(len(paths))
    return 1 / np.vdot(paths.sum(1), np.linalg.solve(noise, paths.sum(1))).real


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("receivers", [0, 2, 15])
@pytest.mark.parametrize("limits", [{}, {"peak": 1.2}, {"constraint": "phase"}], ids=str)
def test_a_covariance_matrix_gives_a_local_optimum(limits, receivers, kind):
    channel, covariance = correlated_problem(receivers, receivers, kind=kind)
    design = design_gains(channel, covariance, 0.5, **{"constraint": "energy"} | limits)
    assert_allclose(design.variance, dense_variance(channel, covariance, design.gains), 1e-10)
    assert_allclose(design.variance_floor, 1 / np.linalg.inv(covariance).sum().real)
    assert design.variance_floor * (1 - 1e-12) <= design.variance_bound <= design.variance
    if not receivers:  # the problem is convex
        assert design.variance < design.variance_bound * (1 + 1e-6)
    for step in np.random.default_rng(0).normal(0, 0.01, (200, 2, 6)):
        moduli = np.minimum(
            abs(design.gains) + step[0] * ("constraint" not in limits), limits.get("peak", 9)
        )
        near = moduli * np.exp(1j * (np.angle(design.gains) + step[1]))
        near *= min(1, 6**0.5 / np.linalg.norm(near))
        assert dense_variance(channel, covariance, near) > design.variance * (1 - 1e-6)


def test_a_diagonal_matrix_is_the_same_as_its_variances():
    channel, variances = correlated_problem(0, 2)[0], np.arange(1.0, 7)
    one, other = (
        design_gains(channel, given, 1).gains for given in (variances, np.diag(variances))
    )
    assert (one == other).all()


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        ([[1, 2], [2, 1]], "not positive definite.*eigenvalue -1"),
        ([[1, 1], [1, 1]], "not positive definite"),
        ([[1, 0.5], [0.2, 1]], r"\[0, 1\] is 0.5, and \[1, 0\] is 0.2"),
        ([[1, np.nan], [np.nan, 1]], "finite and Hermitian"),
        ([[-1, 0], [0, 1]], "positive variance"),
        (np.eye(3), "or their covariance matrix"),
    ],
)
def test_bad_covariances(covariance, words):
    with pytest.raises(InputError, match=words):
        design_gains([[1, 1j]], covariance, 1)
