"""A user's own optimiser: what it is given, and the checks on its gains."""

import numpy as np
import oracle
import pytest

from wsn_mpi import InputError, Scenario, design_gains, run
from wsn_mpi.gains.design import OPTIMIZERS, Optimizer
from wsn_mpi.gains.search import OptimizeResult

H = np.random.default_rng(0).normal(size=(3, 4, 2)) @ [1, 1j]


def giving(gains):
    return lambda H, sensor_variance, link_variance, spec: gains


def test_it_gets_the_problem_and_its_gains_are_used_as_they_are():
    def mine(H, sensor_variance, link_variance, spec, share=1.0):
        given.extend([H.copy(), link_variance, spec[:5]])
        gains = np.sqrt(share * spec.energy * sensor_variance / sensor_variance.sum())
        H[:] = sensor_variance[:] = 0  # these are copies
        return gains

    given = []
    settings = {"fusion": "superposed", "nodes": 5, "energy": 3, "peak": 2, "link_noise": 0.5}
    result = run(Scenario(optimizer=mine, param={"share": 0.5}, **settings))
    np.testing.assert_array_equal(given[0], oracle.linear_model(result.arrays(), "superposed")[0])
    assert given[1:] == [0.5, ("energy", 3, 2, None, None)]
    assert result.energy == pytest.approx(1.5)
    oracle.assert_proved(result.arrays(), result.to_dict(), fusion="superposed")
    assert result.variance > run(Scenario(**settings)).variance >= result.variance_bound


@pytest.mark.parametrize(
    ("gains", "settings", "words"),
    [
        ([2, 2, 2, 2], {"constraint": "energy"}, "spend 16, which is 4 times the energy budget"),
        ([1.5, 0, 0, 0], {"constraint": "energy", "peak": 1.2}, "reach 1.5, above the peak"),
        ([1, 1, 1, 0], {"constraint": "selection", "active": 2}, "use 3 sensors"),
        ([1, 1, 1, 0.5], {"constraint": "phase"}, "do not all have the modulus 1"),
        ([1, 1, 1, np.exp(0.3j)], {"constraint": "quantized"}, "between the 4 levels"),
        ([1, 1, 1, np.nan], {}, "not all finite"),
        ([0, 0, 0, 0], {"constraint": "energy"}, "are all 0"),
        ([1, 1, 1], {}, r"returned shape \(3,\)"),
        (None, {}, "returned a NoneType"),
    ],
)
def test_gains_that_break_the_constraint_are_refused(gains, settings, words):
    with pytest.raises(InputError, match=words):
        design_gains(H, 1.0, 1.0, optimizer=giving(gains), **settings)


def test_so_are_those_of_an_optimiser_that_was_added_to_the_table(monkeypatch):
    def search(problem):
        return OptimizeResult.best_of(problem.model, np.full((1, 16), 2 + 0j))

    monkeypatch.setitem(OPTIMIZERS, "greedy", Optimizer(search))
    with pytest.raises(InputError, match="4 times the energy budget"):
        run(Scenario(optimizer="greedy"))


@pytest.mark.parametrize("constraint", ["energy", "phase"])
def test_a_solvers_slight_excess_does_not_beat_the_bound(constraint):
    best = design_gains(H[:1], 1.0, 1.0, constraint)
    mine = design_gains(H[:1], 1.0, 1.0, constraint, giving(best.gains * (1 + 4e-7)))
    assert mine.energy <= 4 * (1 + 1e-15)
    assert mine.variance == pytest.approx(best.variance, rel=1e-13)
