from dataclasses import dataclass
from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import dense_ml
from scipy.optimize import minimize

from wsn_mpi.gains import cyclic, power
from wsn_mpi.gains.constraints import Energy, Phase
from wsn_mpi.gains.design import OPTIMIZERS, design
from wsn_mpi.gains.waterfill import waterfill
from wsn_mpi.model.likelihood import SeparableModel


@dataclass
class DenseModel:
    """Any H. Here, unlike under select, phases matter."""

    channel: np.ndarray
    sensor_variance: np.ndarray
    link_variance: float

    def solve(self, gains):
        paths = self.channel * gains
        covariance = paths @ np.diag(self.sensor_variance) @ paths.conj().T
        covariance += self.link_variance * np.eye(len(paths))
        weights = np.linalg.solve(covariance, self.channel @ gains)
        return weights, np.vdot(self.channel @ gains, weights).real

    def adjoint(self, weights):
        return self.channel.conj().T @ weights

    def matrix(self):
        return self.channel


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def separable(seed, size, decades=(0, 0)):
    rng = np.random.default_rng(seed)
    channel = normal(rng, size) * 10 ** (rng.uniform(*decades, size) / 2)
    return SeparableModel(channel, rng.uniform(0.1, 2, size), rng.uniform(0.1, 2))


def dense(seed, antennas=3, size=5):
    rng = np.random.default_rng(seed)
    return DenseModel(normal(rng, antennas, size), rng.uniform(0.1, 1, size), 0.7)


def oracle_variance(model, gains):
    matrix = model.matrix()
    return dense_ml(matrix, gains, model.sensor_variance, model.link_variance, matrix[:, 0])[1]


DECADES = st.sampled_from([(0, 0), (-12, -12), (6, 6), (-12, 6), (-40, -40), (-3, 3)])


@pytest.mark.parametrize("seed", range(5))
def test_waterfill_matches_a_general_solver(seed):
    model = separable(seed, 6)
    found = minimize(
        lambda p: -1 / oracle_variance(model, np.sqrt(abs(p))),
        np.full(6, 0.5),
        bounds=[(0, None)] * 6,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 3},
        tol=1e-13,
    )
    np.testing.assert_allclose(waterfill(model, 3), found.x, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 40), DECADES, st.floats(1e-3, 1e3))
def test_waterfill_meets_the_optimality_conditions(seed, size, decades, energy):
    model = separable(seed, size, decades)
    p, g = waterfill(model, energy), abs(model.channel) ** 2
    slope = g / (g * p * model.sensor_variance + model.link_variance) ** 2
    assert p.min() >= 0
    assert p.sum() == pytest.approx(energy, rel=1e-13)
    np.testing.assert_allclose(slope[p > 0], slope.max(), rtol=1e-12)


@given(st.integers(0, 10**6), st.integers(2, 40), DECADES, st.floats(1e-2, 1e2))
def test_cyclic_reaches_the_bound_and_never_beats_it(seed, size, decades, energy):
    model = separable(seed, size, decades)
    plan = design(model, Energy(energy), "cyclic", 0)
    assert np.sum(abs(plan.gains) ** 2) == pytest.approx(energy, rel=1e-13)
    assert plan.variance == pytest.approx(oracle_variance(model, plan.gains), rel=1e-12)
    assert plan.variance_bound <= plan.variance <= plan.variance_bound * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_power_reaches_the_bound(seed):
    plan = design(separable(seed, 8), Energy(8), "power", seed)
    assert plan.variance_bound <= plan.variance <= plan.variance_bound * (1 + 1e-6)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_sensor_that_is_not_heard_is_legal(optimizer):
    model = SeparableModel(np.array([0, 2j, 0]), np.ones(3), 1.0)
    expected = 5 / 4 if optimizer == "none" else 13 / 12
    assert design(model, Energy(3), optimizer, 0).variance == pytest.approx(expected)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_phases_do_not_matter_in_a_separable_model(optimizer):
    model = separable(1, 6)
    plan = design(model, Phase(6), optimizer, 0)
    np.testing.assert_allclose(abs(plan.gains), 1)
    assert plan.variance == pytest.approx(oracle_variance(model, np.ones(6)))
    assert plan.variance_bound == pytest.approx(plan.variance)


@pytest.mark.parametrize("iterate", [cyclic.iterate, power.iterate])
@pytest.mark.parametrize("constraint", [Energy(5), Phase(5)])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_every_iterate_is_feasible_and_no_worse(iterate, constraint, seed):
    model = dense(seed)
    iterates = np.array(list(islice(iterate(model, constraint, seed), 15)))
    variances = np.array([oracle_variance(model, gains) for gains in iterates])
    assert (variances[1:] <= variances[:-1] * (1 + 1e-12)).all()
    assert variances[-1] < variances[0]
    np.testing.assert_allclose(np.sum(abs(iterates) ** 2, axis=1), 5)
    assert isinstance(constraint, Energy) or np.allclose(abs(iterates), 1)


@pytest.mark.parametrize("iterate", [cyclic.iterate, power.iterate])
def test_phases_for_one_antenna_undo_the_channel(iterate):
    model = dense(0, antennas=1)
    *_, gains = islice(iterate(model, Phase(5), 0), 60)
    strength = abs(model.channel[0])
    best = (strength**2 @ model.sensor_variance + model.link_variance) / strength.sum() ** 2
    assert oracle_variance(model, gains) == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("iterate", [cyclic.iterate, power.iterate])
def test_phases_are_as_good_as_a_search_of_a_grid(iterate):
    model = dense(2, antennas=2, size=3)
    levels = np.exp(2j * np.pi * np.arange(40) / 40)
    searched = min(oracle_variance(model, np.array([1, *a])) for a in product(levels, repeat=2))
    *_, gains = islice(iterate(model, Phase(3), 0), 200)
    assert 0.99 * searched <= oracle_variance(model, gains) <= searched


def test_table_1_steps_are_the_papers(monkeypatch):
    model, rng = dense(3), np.random.default_rng(0)
    gains, h, v = Energy(5).project(normal(rng, 5)), model.channel, np.diag(model.sensor_variance)
    covariance = (h * gains) @ v @ (h * gains).conj().T + 0.7 * np.eye(3)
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
