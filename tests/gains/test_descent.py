"""Designs for a sparse H under an energy budget, against the dense alternation and an oracle."""

import numpy as np
import pytest
from oracle import variances
from scipy.optimize import rosen, rosen_der

from wsn_mpi import design_gains
from wsn_mpi.gains import bounds, descent
from wsn_mpi.gains.lbfgs import minimise


def banded(seed, size=90):
    rng = np.random.default_rng(seed)
    channel = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return np.triu(np.tril(channel, 2), -2), rng.uniform(0.5, 2, size), rng.uniform(0.1, 2)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("energy", [90, 1, 9000])
@pytest.mark.parametrize("seed", range(3))
def test_the_descent_does_as_well_as_the_alternation(seed, energy, monkeypatch):
    channel, *noise = problem = banded(seed)
    design = design_gains(*problem, "energy", energy=energy)
    bound = design.variance_bound
    monkeypatch.setattr(descent, "suits", lambda *_: False)
    other = design_gains(*problem, "energy", energy=energy)

    assert not np.array_equal(design.gains, other.gains)
    assert np.sum(abs(design.gains) ** 2) <= energy * (1 + 1e-13)
    assert design.variance == pytest.approx(variances(channel, design.gains, *noise), rel=1e-9)
    assert design.variance <= other.variance * (1 + 1e-3)
    assert other.variance_bound * (1 - 1e-4) <= bound <= min(design.variance, other.variance)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("columns", "noises"), [(3, 0), (0, 6)])
def test_sizes_over_many_decades_are_left_to_the_alternation(columns, noises, monkeypatch):
    channel, variance, noise = banded(0)
    spread = np.random.default_rng(0).uniform(-1, 1, len(variance))
    problem = channel * 10 ** (columns * spread), variance * 10 ** (noises * spread), noise
    bound = design_gains(*problem, "energy").variance_bound
    monkeypatch.setattr(descent, "suits", lambda *_: False)
    assert bound == design_gains(*problem, "energy").variance_bound


@pytest.mark.parametrize(("strong", "noisy", "noise"), [(1e6, 1, 1e4), (1, 1e6, 1)])
def test_a_few_extreme_sizes_do_not_loosen_the_bound(strong, noisy, noise, monkeypatch):
    rng, size = np.random.default_rng(1), 90
    channel = rng.uniform(0.5, 1.5, (size, size)) * np.exp(2j * np.pi * rng.random((size, size)))
    channel, variance = np.triu(np.tril(channel, 1), -1), rng.uniform(0.5, 1.5, size)
    some = rng.choice(size, 9, replace=False)
    channel[some, some] *= strong
    variance[some[:4]] *= noisy
    monkeypatch.setattr(descent, "_BOUND_STEPS", (300, 300))  # as on a large network
    monkeypatch.setattr(bounds, "_ITERATIONS", (5, 40))
    design, other = (design_gains(channel, variance, noise, "energy") for _ in range(2))
    bound = design.variance_bound
    monkeypatch.setattr(descent, "suits", lambda *_: False)
    assert other.variance_bound <= bound <= design.variance


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("nodes", [100, 1000, 5000])
def test_the_default_networks_are_bounded_by_the_descent_alone(nodes, cli, monkeypatch):
    monkeypatch.delattr(bounds, "ascend")
    assert cli("design", "--fusion", "superposed", "--nodes", str(nodes), "--json").code == 0


def test_lbfgs_finds_the_minimum_of_rosenbrocks_function():
    point, value = minimise(lambda x: (rosen(x), rosen_der(x)), np.full(4, 0.5), 500, 1e-25)
    np.testing.assert_allclose(point, 1, atol=1e-8)
    assert value == rosen(point)
