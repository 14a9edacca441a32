"""`design_gains`, against plain formulas, general solvers and exhaustive search."""

import math
import sys
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import variances
from scipy import sparse
from scipy.optimize import minimize

from wsn_mpi import InputError, design_gains
from wsn_mpi.gains import power
from wsn_mpi.gains.constraints import Energy, Phase
from wsn_mpi.gains.quantized import Quantized
from wsn_mpi.gains.search import SearchLimits
from wsn_mpi.gains.selection import Selection
from wsn_mpi.gains.waterfill import waterfill
from wsn_mpi.model import sparse as sparse_model
from wsn_mpi.model.dense import DenseModel
from wsn_mpi.model.likelihood import SeparableModel

SEEDS = st.integers(0, 10**6)
DECADES = st.sampled_from([(0, 0), (-12, -12), (6, 6), (-12, 6), (-3, 3)])
CONSTRAINTS = {
    "energy": {"constraint": "energy"},
    "peak": {"constraint": "energy", "peak": 1.2},
    "low peak": {"constraint": "energy", "peak": 0.5},
    "phase": {"constraint": "phase"},
    "quantized": {"constraint": "quantized", "phase_levels": 3},
    "selection": {"constraint": "selection", "active": 2},
    "selection and peak": {"constraint": "selection", "active": 2, "peak": 1.5},
}
each_constraint = pytest.mark.parametrize("options", CONSTRAINTS.values(), ids=CONSTRAINTS)


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)


def draw(seed, receivers, sensors, decades=(0, 0)):
    """Return a random H, sensor variances and link variance. 0 receivers means a diagonal H.

    The power of each column is scaled by 10^x, with x uniform over the range `decades`.
    """
    rng = np.random.default_rng(seed)
    channel = normal(rng, receivers, sensors) if receivers else np.diag(normal(rng, sensors))
    channel = channel * 10 ** (rng.uniform(*decades, sensors) / 2)
    return channel, rng.uniform(0.1, 2, sensors), rng.uniform(0.1, 2)


def banded(seed, size=90):
    """Return a problem whose H is large and sparse enough to be solved as a sparse model."""
    channel, *noise = draw(seed, size, size)
    return np.triu(np.tril(channel, 2), -2), *noise


def variance_of(gains, channel, *noise):
    return variances(channel, gains, *noise)


def assert_feasible(gains, constraint, energy=None, peak=math.inf, phase_levels=None, active=None):
    energy, moduli = energy or len(gains), abs(gains)
    assert np.sum(moduli**2) <= energy * (1 + 1e-13)
    assert moduli.max() <= peak * (1 + 1e-15)
    assert np.count_nonzero(gains) <= (active or len(gains))
    if constraint in ("phase", "quantized"):
        np.testing.assert_allclose(moduli**2, energy / len(gains), rtol=1e-13)
    if phase_levels:
        np.testing.assert_allclose((gains / moduli) ** phase_levels, 1, atol=1e-13)


def assert_sound(design, problem, options):
    assert_feasible(design.gains, **options)
    assert design.variance == pytest.approx(variance_of(design.gains, *problem), rel=1e-9)
    assert (np.diff(design.history) <= 0).all()
    assert design.history[-1] == design.variance
    assert design.variance_floor * (1 - 1e-12) <= design.variance_bound <= design.variance


def slsqp_variance(gains, problem, peak=None):
    """Return the least variance that SLSQP finds from these gains, with the same sensors on."""
    channel, sensor_variance, link_variance = problem
    on, budget = np.flatnonzero(gains), len(gains)
    few, size = (channel[:, on], sensor_variance[on], link_variance), len(on)
    return minimize(
        lambda x: variance_of(x[:size] * np.exp(1j * x[size:]), *few),
        np.r_[abs(gains[on]), np.angle(gains[on])],
        bounds=[(0, peak)] * size + [(None, None)] * size,
        constraints={"type": "ineq", "fun": lambda x: budget - x[:size] @ x[:size]},
        tol=1e-12,
    ).fun


@pytest.mark.slow(keep=4)
@each_constraint
@settings(max_examples=25)
@given(seed=SEEDS, receivers=st.integers(0, 9), sensors=st.integers(2, 12), decades=DECADES)
def test_gains_are_feasible_and_as_good_as_reported(options, seed, receivers, sensors, decades):
    problem = draw(seed, receivers, sensors, decades)
    design = design_gains(*problem, seed=seed, **options)
    assert_sound(design, problem, options)
    if options in (CONSTRAINTS["energy"], CONSTRAINTS["phase"], CONSTRAINTS["peak"]):
        assert design.variance <= design.variance_unit_gains * (1 + 1e-9)


@pytest.mark.parametrize(
    "constraint",
    [Energy(6), Energy(6, 1.2), Energy(6, 0.5), Phase(6), Quantized(6, 3), Selection(6, 3)],
    ids=repr,
)
@settings(max_examples=20)
@given(seed=SEEDS, receivers=st.integers(1, 8), decades=DECADES)
def test_no_step_lowers_f(constraint, seed, receivers, decades):
    problem = draw(seed, receivers, 6, decades)
    model, steps = (
        DenseModel(*problem),
        [constraint.project(normal(np.random.default_rng(seed), 6))],
    )
    for _ in range(10):
        steps.append(constraint.gain_step(model, model.solve(steps[-1])[0]))
    reached = variance_of(steps, *problem)
    assert (reached[1:] <= reached[:-1] * (1 + 1e-9)).all()


@each_constraint
@settings(max_examples=10)
@given(seed=SEEDS, receivers=st.integers(0, 4), decades=DECADES)
def test_the_bound_holds_after_one_iteration(options, seed, receivers, decades):
    problem = draw(seed, receivers, 7, decades)
    best = design_gains(*problem, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SearchLimits, "for_model", lambda model: SearchLimits(1, 1, 0))
        patch.setattr("wsn_mpi.gains.bounds._ITERATIONS", (1, 1))
        start = normal(np.random.default_rng(seed), 7)
        assert design_gains(*problem, start=start, **options).variance_bound <= best.variance


@pytest.mark.parametrize("optimizer", ["power", "none"])
@pytest.mark.parametrize("constraint", ["energy", "phase"])
@settings(max_examples=5)
@given(seed=SEEDS, receivers=st.integers(0, 3))
def test_the_other_optimizers_are_sound(optimizer, constraint, seed, receivers):
    problem = draw(seed, receivers, 5)
    design = design_gains(*problem, constraint, optimizer, seed=seed, energy=3)
    assert_sound(design, problem, {"constraint": constraint, "energy": 3})


@pytest.mark.parametrize("peak", [None, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_waterfill_matches_a_general_solver(seed, peak):
    problem = draw(seed, 0, 6)
    design = design_gains(*problem, "energy", "waterfill", peak=peak)
    assert design.variance == pytest.approx(
        slsqp_variance(np.full(6, 0.5), problem, peak), rel=1e-8
    )


@given(
    SEEDS, st.integers(1, 40), DECADES | st.just((-40, -40)), st.floats(1e-3, 1e3), st.booleans()
)
def test_waterfill_meets_the_optimality_conditions(seed, size, decades, energy, capped):
    channel, sensor_variance, link_variance = draw(seed, 0, size, decades)
    model = SeparableModel(channel.diagonal(), sensor_variance, link_variance)
    max_power = 1.5 * energy / size if capped else math.inf
    p, g = waterfill(model, energy, max_power), abs(model.channel) ** 2
    slope = g / (g * p * sensor_variance + link_variance) ** 2
    assert 0 <= p.min() <= p.max() <= max_power * (1 + 1e-15)
    assert p.sum() == pytest.approx(energy, rel=1e-13)
    # Moving power from a sensor that has some to one below the cap cannot raise f.
    assert slope[p < max_power * (1 - 1e-13)].max() <= slope[p > 0].min() * (1 + 1e-12)


@pytest.mark.slow
@settings(max_examples=200)
@given(SEEDS, st.integers(1, 60), DECADES, st.floats(1e-2, 1e2), st.sampled_from([None, 1.3, 0.6]))
def test_cyclic_reaches_water_filling(seed, size, decades, energy, peak):
    problem = draw(seed, 0, size, decades)
    options = {"energy": energy, "peak": peak and peak * math.sqrt(energy / size)}
    exact = design_gains(*problem, "energy", "waterfill", **options)
    assert design_gains(*problem, "energy", **options).variance == pytest.approx(
        exact.variance, 1e-7
    )
    assert exact.variance_bound == pytest.approx(exact.variance, rel=1e-12)


def test_cyclic_reaches_water_filling_on_a_model_of_several_chunks():
    channel = sparse.diags_array(normal(np.random.default_rng(0), 40_000))
    design = design_gains(channel, 0.5, 1, "energy")
    assert design.variance == pytest.approx(design.variance_bound, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_power_reaches_water_filling(seed):
    design = design_gains(*draw(seed, 0, 8), "energy", "power", seed=seed)
    assert design.variance_bound <= design.variance <= design.variance_bound * (1 + 1e-6)


@pytest.mark.parametrize("peak", [None, 1.2, 0.5])
@pytest.mark.parametrize("decades", [(0, 0), (-12, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_a_general_solver_cannot_improve_the_design(seed, decades, peak):
    problem = draw(seed, 3, 12, decades)
    design = design_gains(*problem, "energy", peak=peak)
    assert slsqp_variance(design.gains, problem, peak) >= design.variance * (1 - 1e-5)
    assert design.variance <= 1.05 * design.variance_bound


@pytest.mark.parametrize("optimizer", ["cyclic", "power", "sdp"])
def test_phases_for_one_antenna_undo_the_channel(optimizer):
    channel, sensor_variance, link_variance = problem = draw(0, 1, 5)
    strength = abs(channel[0])
    best = (strength**2 @ sensor_variance + link_variance) / strength.sum() ** 2
    design = design_gains(*problem, "phase", optimizer)
    assert (design.variance, design.variance_bound) == pytest.approx((best, best), rel=1e-6)


def test_energy_for_one_antenna_has_a_closed_form():
    channel, sensor_variance, link_variance = problem = draw(1, 1, 9)
    g = abs(channel[0]) ** 2
    best = 1 / np.sum(g / (g * sensor_variance + link_variance / 9))
    design = design_gains(*problem, "energy")
    assert (design.variance, design.variance_bound) == pytest.approx((best, best), rel=1e-11)


@pytest.mark.parametrize(("levels", "sensors"), [(2, 8), (3, 7), (4, 6), (4, 8), (8, 5)])
@pytest.mark.parametrize("receivers", [2, 4, 8])
def test_quantized_against_exhaustive_search(levels, sensors, receivers):
    phases = np.exp(2j * np.pi * np.arange(levels) / levels)
    every = np.array([(1, *rest) for rest in product(phases, repeat=sensors - 1)])
    excess = []
    for seed in range(20):
        channel, sensor_variance, link_variance = problem = draw(seed, receivers, sensors)
        noise = (channel * sensor_variance) @ channel.conj().T + link_variance * np.eye(receivers)
        form = channel.conj().T @ np.linalg.solve(noise, channel)
        best = 1 / ((every.conj() @ form) * every).real.sum(axis=1).max()
        design = design_gains(*problem, "quantized", phase_levels=levels)
        assert design.variance_bound <= best
        excess.append(design.variance / best - 1)
    assert min(excess) > -1e-12
    assert np.mean(excess) < 0.01


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(("active", "peak"), [(1, None), (3, None), (6, None), (3, 1.7)])
@pytest.mark.parametrize("receivers", [0, 3])
def test_selection_against_exhaustive_search(active, peak, receivers):
    excess = []
    for seed in range(3 if receivers else 15):
        channel, sensor_variance, link_variance = problem = draw(seed, receivers, 8)
        inner = {"optimizer": "cyclic" if receivers else "waterfill", "energy": 8, "peak": peak}
        best = min(
            design_gains(
                channel[:, on], sensor_variance[on], link_variance, "energy", **inner
            ).variance
            for on in map(list, combinations(range(8), active))
        )
        design = design_gains(*problem, "selection", active=active, peak=peak)
        assert design.variance_bound <= best
        excess.append(design.variance / best - 1)
    assert np.mean(excess) < 0.01


@pytest.mark.parametrize(("receivers", "sensors"), [(4, 20), (12, 12), (15, 6)])
def test_the_phase_bound_is_the_value_of_the_sdp(receivers, sensors):
    channel, sensor_variance, link_variance = problem = draw(5, receivers, sensors)
    noise = (channel * sensor_variance) @ channel.conj().T + link_variance * np.eye(receivers)
    form = channel.conj().T @ np.linalg.solve(noise, channel)
    lifted = cp.Variable((sensors, sensors), hermitian=True)
    value = cp.Problem(
        cp.Maximize(cp.real(cp.trace(form @ lifted))), [lifted >> 0, cp.diag(lifted) == 1]
    ).solve(solver=cp.SCS, eps=1e-8)
    design, rounded = design_gains(*problem), design_gains(*problem, optimizer="sdp")
    assert 1 / design.variance_bound == pytest.approx(value, rel=1e-5)
    assert_sound(rounded, problem, CONSTRAINTS["phase"])
    assert design.variance * (1 - 1e-9) <= rounded.variance <= 1.1 * design.variance


def test_the_energy_bound_is_the_value_of_its_relaxation():
    channel, sensor_variance, link_variance = problem = draw(2, 4, 25)
    lifted, price = cp.Variable((4, 4), hermitian=True), link_variance / 25
    heard = cp.real(cp.diag(channel.conj().T @ lifted @ channel))
    lost = price * cp.inv_pos(cp.multiply(sensor_variance, heard) + price)
    value = cp.Problem(
        cp.Maximize((1 - lost) @ (1 / sensor_variance)), [lifted >> 0, cp.trace(lifted) == 1]
    ).solve(solver=cp.SCS, eps=1e-8)
    assert 1 / design_gains(*problem, "energy").variance_bound == pytest.approx(value, rel=1e-5)


@pytest.mark.slow(keep=1)
@each_constraint
def test_a_sparse_matrix_gives_what_the_dense_one_does(options, monkeypatch):
    channel, *noise = problem = banded(0)
    monkeypatch.setattr(sparse_model.SparseModel, "matrix", None)
    design = design_gains(sparse.coo_matrix(channel), *noise, **options)
    assert isinstance(design._model, sparse_model.SparseModel)
    assert_sound(design, problem, options)
    monkeypatch.setattr("wsn_mpi.model.structure._SMALL", channel.size)
    monkeypatch.setattr(SearchLimits, "for_model", lambda model: SearchLimits(1, 100, 1e-6))
    dense = design_gains(*problem, start=design.gains, **options)
    assert isinstance(dense._model, DenseModel)
    assert design.variance_bound <= dense.variance == pytest.approx(design.variance, rel=0.02)
    assert options["constraint"] == "quantized" or design.variance <= 1.1 * design.variance_bound


def test_a_sparse_matrix_may_have_indices_of_64_bits():
    channel, *noise = problem = banded(0)
    matrix = sparse.csr_array(channel)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    design = design_gains(matrix, *noise, "energy")
    assert design._model.can_factor
    assert_sound(design, problem, {"constraint": "energy"})


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["energy", "phase"])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_a_sparse_matrix_with_very_weak_or_strong_links(constraint, scale):
    channel, *noise = banded(1)
    problem = channel * scale, *noise
    assert_sound(design_gains(*problem, constraint), problem, {"constraint": constraint})


def test_a_sparse_matrix_too_large_to_factor(monkeypatch):
    problem, best = banded(0), design_gains(*banded(0))
    monkeypatch.setattr(sparse_model, "_MAX_ENTRIES", 0)
    design = design_gains(*problem)
    assert_sound(design, problem, CONSTRAINTS["phase"])
    assert design.variance == pytest.approx(best.variance, rel=1e-3)
    assert design.variance_floor < design.variance_bound < best.variance_bound
    monkeypatch.setattr(sparse_model, "_MAX_CG_STEPS", 3)
    with pytest.raises(InputError, match="too strong to solve"):
        design_gains(*problem)


def test_separate_receptions_of_one_sensor_are_separable():
    channel = np.array([[1, 0], [2j, 0], [0, 0], [0, 3]])
    for stored in (channel, sparse.csc_array(channel)):
        design = design_gains(stored, [1, 2], 0.5, "energy", "waterfill")
        assert design.variance == pytest.approx(variances(channel, design.gains, [1, 2], 0.5))


@each_constraint
@pytest.mark.parametrize("receivers", [0, 3])
def test_a_sensor_that_nobody_hears_changes_nothing_for_the_others(options, receivers):
    channel, sensor_variance, link_variance = problem = draw(3, receivers, 6)
    channel[:, 0] = 0
    design = design_gains(*problem, **options)
    assert_sound(design, problem, options)
    energy = 5 if options["constraint"] in ("phase", "quantized") else 6
    rest = design_gains(
        channel[:, 1:], sensor_variance[1:], link_variance, energy=energy, **options
    )
    assert design.variance == pytest.approx(rest.variance, rel=1e-6)


@each_constraint
def test_equal_gains_may_cancel(options):
    problem = np.array([[1, -1], [2, -2]]), 1.0, 1.0
    for start in (None, [1, 1]):
        design = design_gains(*problem, start=start, **options)
        assert design.variance < 1
        assert design.variance_unit_gains == math.inf


@each_constraint
@pytest.mark.parametrize("receivers", [1, 2, 5])
def test_extreme_channels_and_variances(options, receivers):
    channel = draw(0, receivers, 3)[0]
    for size, sensor_variance, link_variance in product([2e-30, 2e29], repeat=3):
        design = design_gains(channel * size, sensor_variance, link_variance, **options)
        assert_feasible(design.gains, **options)
        assert design.variance_floor * (1 - 1e-12) <= design.variance_bound <= design.variance
        assert design.variance < math.inf


@each_constraint
@pytest.mark.parametrize("receivers", [0, 4])
def test_a_warm_start_ends_no_worse(options, receivers):
    problem = draw(4, receivers, 20)
    cold = design_gains(*problem, **options)
    warm = design_gains(*problem, start=cold.gains, **options)
    assert warm.history[0] == pytest.approx(cold.variance, rel=1e-12)
    assert warm.variance <= warm.history[0]
    assert not receivers or len(warm.history) < len(cold.history)


def test_a_warm_start_can_switch_sensors_back_on():
    problem = draw(0, 0, 10)
    warm = design_gains(*problem, "energy", start=np.eye(10)[0])
    assert warm.variance == pytest.approx(warm.variance_bound, rel=1e-9)


def test_the_least_energy_for_identical_sensors_has_a_closed_form():
    # 5 p / (2 p + 3) = 1 / 0.5 gives p = 6 for each of the five.
    for optimizer in ("cyclic", "waterfill", "none"):
        design = design_gains(np.eye(5), 2, 3, "energy", optimizer, target_variance=0.5)
        assert design.energy == pytest.approx(30, rel=1e-9)
        assert design.variance <= 0.5


@each_constraint
@pytest.mark.parametrize("receivers", [0, 3])
def test_a_target_takes_the_energy_that_gives_it(options, receivers):
    problem = draw(6, receivers, 6)
    target = design_gains(*problem, energy=0.4, **options).variance
    design = design_gains(*problem, target_variance=target, **options)
    assert design.variance <= target
    assert design.energy == pytest.approx(0.4, rel=1e-6)
    assert_sound(design, problem, options | {"energy": design.energy})


@pytest.mark.slow(keep=4)
@each_constraint
@pytest.mark.parametrize("receivers", [0, 3])
def test_an_unreachable_target_is_refused_with_a_reachable_one(options, receivers):
    problem = draw(7, receivers, 6)
    with pytest.raises(InputError, match=r"target_variance 0\.001 cannot be reached") as refusal:
        design_gains(*problem, target_variance=1e-3, **options)
    best = float(str(refusal.value).split("found is ")[1].split(";")[0])
    assert design_gains(*problem, target_variance=best, **options).variance <= best
    assert design_gains(*problem, energy=1e9, **options).variance == pytest.approx(best, rel=1e-4)


def test_a_budget_that_the_peaks_cannot_spend_changes_nothing():
    rng = np.random.default_rng(96)
    problem = rng.normal(size=(1, 8, 2)) @ [1, 1j], rng.uniform(0.1, 2, 8), 1, "selection"
    tight, loose = (design_gains(*problem, active=3, peak=2, energy=e) for e in (12, 1000))
    assert tight.variance == pytest.approx(loose.variance, rel=1e-6)


def test_changing_the_arguments_later_does_not_change_the_bound():
    channel, sensor_variance, link_variance = problem = draw(0, 3, 8)
    design, expected = design_gains(*problem), design_gains(*problem).variance_bound
    channel *= 9
    sensor_variance *= link_variance
    assert design.variance_bound == expected


NAN_AT_1_2 = [[1, 1, 1], [1, 1, math.nan]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"H": [1, 2, 3]}, r"^H has shape \(3,\)"),
        ({"H": np.ones((0, 3))}, r"^H has shape \(0, 3\)"),
        ({"H": [[1, 2], [3]]}, "^H has rows of different lengths"),
        ({"H": [["a", "b", "c"]]}, "^H holds something other"),
        ({"H": np.ma.masked_invalid(NAN_AT_1_2)}, "^H holds something other"),
        ({"H": NAN_AT_1_2}, r"^H has \(nan\+0j\) at index \[1, 2\]"),
        ({"H": sparse.csc_array(NAN_AT_1_2)}, r"^H has \(nan\+0j\) at index \[1, 2\]"),
        ({"H": np.zeros((2, 3))}, "^H is all zeros"),
        ({"H": sparse.csr_array((2, 3))}, "^H is all zeros"),
        ({"sensor_variance": [1, 1]}, r"^sensor_variance has shape \(2,\), but H has 3"),
        ({"sensor_variance": [1, math.nan, 1]}, r"^sensor_variance\[1\] is nan"),
        ({"sensor_variance": [1, 1, 0]}, r"^sensor_variance\[2\] is 0"),
        ({"sensor_variance": 1j}, "^sensor_variance holds complex"),
        ({"link_variance": -1}, "^link_variance is -1"),
        ({"link_variance": np.ones(2)}, "^link_variance is"),
        ({"start": [1, 1]}, "^start has shape"),
        ({"start": [0, 0, 0]}, "^start's largest modulus is 0"),
        ({"start": [1, math.nan, 0]}, "^start's largest modulus is nan"),
        ({"seed": -1}, "^seed is -1"),
        ({"constraint": "best"}, "^constraint is 'best'; give one of"),
        ({"constraint": "selection"}, "give active$"),
        ({"constraint": "selection", "active": 4}, "^active is 4, but .* 3 sensors"),
        ({"constraint": "quantized", "phase_levels": 1}, "^phase_levels is 1"),
        ({"peak": 2}, "^peak does not apply .* constraint energy or selection$"),
        ({"energy": 1, "target_variance": 1}, "^energy and target_variance"),
        ({"optimizer": "waterfill"}, "hear several .*; use cyclic or power or sdp or none$"),
        ({"optimizer": "sdp", "constraint": "energy"}, "^optimizer sdp .*; use cyclic or power"),
        ({"optimizer": "power", "constraint": "energy", "peak": 1}, "does not apply with peak"),
        ({"optimizer": "sdp", "start": [1, 1, 1]}, "with start; use cyclic or power$"),
        ({"optimizer": "sdp", "H": np.ones((2, 501))}, "at most 500"),
        ({"optimizer": "none", "H": [[1, -1]]}, "cancel at every receiver"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    good = {"H": [[1, 2, 3], [1j, 0, 1]], "sensor_variance": 1, "link_variance": 1}
    with pytest.raises(InputError, match=cause):
        design_gains(**good | arguments)


def test_sdp_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match="pip install cvxpy"):
        design_gains(*draw(0, 2, 3), optimizer="sdp")


def test_table_1_steps_are_the_papers(monkeypatch):
    model, rng = DenseModel(*draw(3, 3, 5)), np.random.default_rng(0)
    gains, h, v = Energy(5).project(normal(rng, 5)), model.channel, np.diag(model.sensor_variance)
    covariance = (h * gains) @ v @ (h * gains).conj().T + model.link_variance * np.eye(3)
    r = np.block(
        [[np.array([[1e3]]), (h @ gains).conj()[None]], [(h @ gains)[:, None], covariance]]
    )
    y = np.linalg.inv(r)[:, 0]
    auxiliary = power.auxiliary_step(model, h * gains)
    np.testing.assert_allclose(auxiliary, y[1:] / y[0])

    u = h.conj().T @ auxiliary
    q = np.block([[np.outer(u, u.conj()) * v, u[:, None]], [u.conj()[None], np.zeros((1, 1))]])
    shift = q.diagonal().real.max() + np.linalg.norm(u)
    assert shift > np.linalg.eigvalsh(q)[-1]
    image = ((shift * np.eye(6) - q) @ np.r_[gains, 1])[:5]
    monkeypatch.setattr(power, "_INNER_STEPS", 1)
    stepped = power.gain_step(model, Energy(5), gains, auxiliary)
    np.testing.assert_allclose(stepped, np.sqrt(5) * image / np.linalg.norm(image))
