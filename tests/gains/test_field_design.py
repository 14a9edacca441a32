"""Gains for a field, against CVXPY and against random gains."""

import numpy as np
import pytest
from field_oracle import best_powers, least_squares, mean_variance, polynomials

from wsn_mpi import Scenario, run
from wsn_mpi.gains.constraints import Energy
from wsn_mpi.gains.field import FieldProblem, design_field, lower_bound
from wsn_mpi.model.likelihood import SeparableModel


def problem(random, sensors, count, *, decades=0, has_prior=False):
    """The arguments of `mean_variance` after the powers, and the same as a `FieldProblem`."""
    channel = (
        random.normal(size=(sensors, 2))
        @ [1, 1j]
        * 10 ** random.uniform(-decades, decades, sensors)
    )
    variance = random.uniform(0.5, 1.5, sensors) * 10 ** random.uniform(-decades, decades, sensors)
    rows = np.linalg.qr(random.normal(size=(sensors, count)))[0] * sensors**0.5
    places = random.normal(size=(3 * count, count))
    prior, moments = np.diag(random.uniform(0, 3, count)) * has_prior, places.T @ places / count
    plain = abs(channel) ** 2, variance, rows, prior, moments
    return plain, FieldProblem(SeparableModel(channel, variance, 1.0), rows, prior, moments)


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("seed", range(24))
def test_the_design_is_cvxpys_optimum(seed):
    random, sensors, count = np.random.default_rng(seed), (12, 40, 100)[seed % 3], 2 + seed % 5
    plain, ours = problem(random, sensors, count, has_prior=seed % 4 == 1)
    energy = sensors * 10 ** random.uniform(-1.5, 1)
    cap = 1.5 * energy / sensors if seed % 2 else np.inf
    design, (powers, solved) = (
        design_field(ours, Energy(energy, cap**0.5)),
        best_powers(*plain, energy, cap),
    )
    variance = mean_variance(design.power, *plain)
    assert variance == pytest.approx(solved.value, rel=1e-5)
    assert design.bound <= variance <= mean_variance(powers, *plain) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_on_hard_problems_the_design_is_feasible_and_meets_its_bound(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 13))
    sensors = count + int(random.integers(0, 60))
    plain, ours = problem(random, sensors, count, decades=seed % 3, has_prior=seed % 4 == 0)
    energy = sensors * 10 ** random.uniform(-4, 4)
    cap = energy / sensors * random.uniform(0.8, 5) if seed % 2 else np.inf
    design = design_field(ours, budget := Energy(energy, cap**0.5))
    assert design.power.sum() <= energy
    assert 0 <= design.power.min() <= design.power.max() <= budget.peak**2
    variance = mean_variance(design.power, *plain)
    assert design.bound <= variance <= design.bound * (1 + 1e-6)
    assert design.history == sorted(design.history, reverse=True)
    assert design.history[-1] == pytest.approx(variance, rel=1e-8)
    poor = np.minimum(random.dirichlet(np.ones(sensors)) * energy, cap)
    assert 0 < lower_bound(ours, budget, poor) <= variance


@pytest.mark.parametrize("fusion", ["select", "lossless"])
def test_a_run_reports_the_variance_of_its_gains_and_beats_the_scalar_design(fusion):
    common = {"nodes": 40, "energy": 4, "peak": 0.6, "fusion": fusion, "consensus": "tree"}
    result, scalar = run(Scenario(field="quadratic", **common)), run(Scenario(**common))
    arrays = result.arrays()
    rows = polynomials(arrays["positions"], 6)

    def variance(gains):
        return np.trace(rows @ least_squares(arrays | {"gains": gains}, fusion)[1] @ rows.T) / 40

    assert (result.energy, abs(result.gains).max()) == pytest.approx((4, 0.6))
    assert result.field["variance"] == pytest.approx(variance(result.gains), rel=1e-10)
    assert result.field["variance_unit_gains"] == pytest.approx(variance(np.ones(40)), rel=1e-10)
    assert 1 <= result.field["variance"] / result.field["variance_bound"] < 1 + 1e-8
    assert variance(scalar.gains) > 1.01 * result.field["variance"]
    assert result.variance_bound <= scalar.variance <= result.variance


def test_the_gains_serve_the_places_to_predict():
    corner, common = (
        np.array([[0.1, 0.1], [0.2, 0.1]]),
        {"nodes": 30, "field": "plane", "energy": 3},
    )
    aimed, general = run(Scenario(predict=corner, **common)), run(Scenario(**common))
    rows = polynomials(corner, 3)
    assert np.mean(aimed.place_std**2) < 0.9 * np.trace(rows @ general.covariance @ rows.T) / 2
